"""The most that any policy holds, found with none of the planner's code. Powers are in MW, and steps are minutes."""

import cvxpy as cp
import numpy as np


def best_of_one_node(group, outdoor, state, first, minutes, sign, rounds=80):
    """An upper bound for like air conditioners with no mass, by weak duality.

    The worst step is at most any weighted mean of the steps, and one device's best weighted mean is a dynamic program
    over its temperature, with the band and the lockout kept. The weights are improved by following that program.
    """
    low, high, lock, steps = group.min_temperature, group.max_temperature, int(group.lockout_minutes), first + minutes
    grid = np.linspace(low - 0.3, high + 0.3, 521)
    targets = outdoor - np.array([0, group.cop * group.rated_power * group.resistance])
    decay = np.exp(-1 / 60 / group.resistance / group.capacitance)
    baseline = (outdoor - (low + high) / 2) / (targets[0] - targets[1])

    def after(temperature, mode, count):
        return targets[mode] + (temperature - targets[mode]) * decay**count

    stays, ends = ([after(grid, mode, count) for mode in (0, 1)] for count in (1, lock))
    forced = grid >= high, grid <= low
    safe = [(end >= low) & (end <= high) & (grid > low) & (grid < high) for end in ends]
    devices = state.resampled(2000, lock)
    weights, least, trend = np.full(minutes, 1 / minutes), np.inf, 0.0
    for attempt in range(rounds):
        reward = np.pad(sign * weights, (first, lock))
        value, switches = np.zeros((steps + lock, 2, len(grid))), np.zeros((steps, 2, len(grid)), bool)
        for step in reversed(range(steps)):
            for mode, other in ((0, 1), (1, 0)):
                stay = mode * reward[step] + np.interp(stays[mode], grid, value[step + 1, mode])
                later = np.interp(ends[other], grid, value[step + lock, other])
                leave = other * reward[step : step + lock].sum() + later
                switches[step, mode] = forced[mode] | (safe[other] & (leave > stay))
                value[step, mode] = np.where(switches[step, mode], leave, stay)
        temperature, on, waited = devices.temperature, devices.on.astype(int), devices.minutes_since_switch
        running = np.zeros(steps)
        for step in range(steps):
            nearest = np.rint((temperature - grid[0]) / (grid[1] - grid[0])).astype(int)
            switch = switches[step, on, nearest] & (waited >= lock)
            on, waited = on ^ switch, np.where(switch, 0, waited) + 1
            temperature, running[step] = after(temperature, on, 1), on.mean()
        held = sign * (running[first:] - baseline)
        least = min(least, weights @ held)
        trend = 0.7 * trend + 0.3 * held
        weights = weights * np.exp(-0.5 * trend * 0.03 ** (attempt / rounds))
        weights /= weights.sum()
    return least * group.capacity


def best_of_houses(group, outdoor, first, minutes, sign, cycling=True, count=24):
    """A linear program over houses with mass, in steady weather, each free to run at any duty within its limits.

    Without `cycling` it knows nothing of the lockout, and is a strict bound. With it, a house's mean keeps half of its
    shortest cycle's swing from the limits, except as the preparation and the event end, when it need not turn back.
    """
    hours, heats, steps = 5 / 60, 1 if group.kind == "heating" else -1, (first + minutes) // 5
    draws = np.random.default_rng(0).standard_normal((7, count // 2, 1))
    draws = np.concatenate([draws, -draws], axis=1) / draws.std(axis=1, keepdims=True)
    leak, coupling, air_heat, mass_heat, rated, gain = np.exp(group.spread * draws[:6] - group.spread**2 / 2)
    leak, coupling, gain = leak / group.resistance, coupling / group.mass_resistance, gain * group.heat_gain
    air_heat, mass_heat, rated = (
        air_heat * group.capacitance,
        mass_heat * group.mass_capacitance,
        rated * group.rated_power,
    )
    excess = outdoor - (8.3 if heats > 0 else 35)
    output, draw = group.cop * rated * (1 + group.output_slope * excess), rated * (1 + group.power_slope * excess)
    usual = np.clip(
        -heats * (leak * (outdoor - group.setpoint - group.setpoint_spread * draws[6]) + gain) / output, 0, 1
    )

    air, mass, duty = cp.Variable((count, steps + 1)), cp.Variable((count, steps + 1)), cp.Variable((count, steps))
    mean_air, mean_mass = (air[:, 1:] + air[:, :-1]) / 2, (mass[:, 1:] + mass[:, :-1]) / 2
    stored, reach = cp.multiply(coupling, mean_air - mean_mass), group.band / 2 + group.max_offset
    supplied = cp.multiply(heats * output, duty - usual) - cp.multiply(leak, mean_air) - stored
    turns = np.ones((1, steps))
    turns[0, [first // 5 - 1, -1]] = 0
    swing = cycling * turns * output / air_heat * group.lockout_minutes / 60
    held = cp.Variable()
    constraints = [
        *(air[:, 0] == 0, mass[:, 0] == 0, duty >= 0, duty <= 1),
        cp.multiply(air_heat, cp.diff(air, axis=1)) == hours * supplied,
        cp.multiply(mass_heat, cp.diff(mass, axis=1)) == hours * stored,
        cp.abs(air[:, 1:]) + cp.multiply(swing, cp.maximum(duty, 1 - duty)) / 2 <= reach,
        sign * draw[:, 0] @ (duty - usual)[:, first // 5 :] >= held,
    ]
    cp.Problem(cp.Maximize(held), constraints).solve("CLARABEL", canon_backend="SCIPY")
    return float(held.value) * group.count / count / 1000
