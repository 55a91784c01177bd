"""The house, as a kind of device. The paper's device is a house of one node: no mass, no sun, one band for all."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import numba
import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.houses import Houses, evenly_scattered, heater_size, houses_of, own_shift
from tclcore.fleet.physics import Surroundings, heat_sign, output_share, stage_draws, warming_mode
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.state import BACKUP, LONG_AGO, SECOND_STAGE, GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.chance import stream_keys
from tclcore.simulation.cohorts import commands_of, members_of, shares_running
from tclcore.simulation.house_kernel import DRAWS, Building, Devices, Drivers, Firmware, Hardware, run_block
from tclcore.simulation.kind import Traits
from tclcore.simulation.result import GAP_SLOTS, TEMPERATURE_SLOTS, Options, Simulation, temperature_slot_edges
from tclcore.simulation.stages import stages_of, staging_of

TRAITS = Traits()

# A block's arrays fit in a core's cache, and six blocks make the planner's sample. The size is fixed so that sums do
# not depend on the threads.
_BLOCK = 3336
# Fewer steps than this are less work than starting threads for them.
_FEWEST_THREADED_STEPS = 8
# An equilibrium this close to a limit counts as lying on it, as a share of the band.
_NEAR_LIMIT = 0.05
_SETTLING_HOURS, _MOST_SETTLING_STEPS = 2, 720


def _firmware(group: DeviceGroup, policy: Policy, step_minutes: float, options: Options) -> Firmware:
    return Firmware(
        low=float(group.min_temperature),
        high=float(group.max_temperature),
        heating=group.kind == "heating",
        lockout=float(group.lockout_minutes),
        step=step_minutes,
        sensor_resolution=float(options.sensor_resolution),
        allowance=float(group.max_offset),
        guard=options.guard and policy.rule == "default" and not group.mass_capacitance,
        paper_rule=policy.rule == "paper",
    )


def _building(group: DeviceGroup, step_minutes: float) -> Building:
    lags = step_minutes / group.lag_minutes if group.lag_minutes else np.inf
    return Building(
        has_mass=bool(group.mass_capacitance),
        mass_gain_share=float(group.mass_gain_share if group.mass_capacitance else 0),
        setpoint_step=float(group.setpoint_step),
        noise=float(group.noise * np.sqrt(step_minutes / 60)),
        lag_decay=float(np.exp(-lags)),
        lag_mean=float(-np.expm1(-lags) / lags),
    )


def _hardware(group: DeviceGroup, houses: Houses, step_hours: float, seed: int) -> Hardware:
    resistance = 1 / (houses.leak + houses.coupling)
    rate = 1 / (resistance * houses.capacitance)
    return Hardware(
        resistance=resistance,
        lift=heat_sign(group) * group.cop * houses.rated_power * resistance,
        step_decay=np.exp(-step_hours * rate),
        lockout_decay=np.exp(-group.lockout_minutes / 60 * rate),
        mass_decay=np.exp(-step_hours * houses.coupling / np.maximum(houses.mass_capacitance, 1e-9)),
        mass_resistance=1 / np.maximum(houses.coupling, 1e-9),
        keys=stream_keys(seed, len(resistance)),
    )


def _devices(group: DeviceGroup, state: GroupState) -> Devices:
    """Fresh copies, which also give the kernel one signature whatever the layout of the caller's arrays."""
    on, waited = state.on.astype(bool), state.minutes_since_switch.astype(float)
    unfelt = np.exp(-np.minimum(waited / group.lag_minutes, 30)) if group.lag_minutes else 0.0
    return Devices(state.temperature.astype(float), on, waited, state.mass.astype(float), np.abs(on - unfelt))


def run(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, policy: Policy, options: Options
) -> Simulation:
    """Step each house of `state` through `surroundings`, on every core."""
    steps, step_minutes = len(surroundings), surroundings.step_seconds / 60
    series = surroundings.series | {"output": output_share(group, surroundings), "offset": policy.offset[:steps]}
    commands = commands_of(group, policy, steps, step_minutes)
    staging = staging_of(group, surroundings)
    shared = (
        _firmware(group, policy, step_minutes, options),
        _building(group, step_minutes),
        Drivers._make(series[name].astype(float) for name in Drivers._fields),
        np.array(np.rint(policy.in_band * DRAWS), np.uint32, order="C").reshape(-1, 2 * policy.in_band.shape[2]),
        commands,
        staging,
    )
    houses = houses_of(group, state.house, options.device_seed)
    members = members_of(group, state, surroundings.step_hours, options.deaf)
    devices, stages = _devices(group, state), stages_of(group, state, houses, staging)
    by_device: tuple[Any, ...] = (
        _hardware(group, houses, surroundings.step_hours, options.seed),
        houses,
        members,
        devices,
        stages,
    )

    starts = range(0, len(state), _BLOCK)
    cores = options.threads or numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    workers = min(cores, len(starts)) if steps >= _FEWEST_THREADED_STEPS else 1
    counts = (
        np.zeros((workers, steps, TEMPERATURE_SLOTS * options.histograms), np.int64),
        np.zeros((workers, GAP_SLOTS * options.histograms), np.int64),
        np.zeros((workers, steps * (options.comfort or options.histograms)), np.int64),
        np.zeros((workers, steps, commands.sent.shape[1] * options.by_cohort)),
    )
    edges = temperature_slot_edges(group)
    blocks: dict[int, tuple[FloatArray, FloatArray, int, int, float]] = {}

    def work(worker: int) -> None:
        for start in starts[worker::workers]:
            block = (each._make(values[start : start + _BLOCK] for values in each) for each in by_device)
            blocks[start] = run_block(*shared, *block, edges, *(each[worker] for each in counts))  # type: ignore[call-arg]

    with ThreadPoolExecutor(workers) as pool:
        others = pool.map(work, range(1, workers))
        work(0)
        list(others)
    power, warmth, switches, short_cycles, strayed = zip(*(blocks[start] for start in starts), strict=True)
    temperature_counts, gap_counts, uncomfortable, cohort_counts = (each.sum(axis=0) for each in counts)
    running = np.sum(power, axis=0) / (len(state) * group.rated_power)
    final_stages = np.asarray(SECOND_STAGE * stages.second_on + BACKUP * stages.backup_on, float)
    return Simulation(
        power=group.capacity * (running * stage_draws(group, surroundings)).sum(axis=1),
        running=running,
        mean_temperature=np.sum(warmth, axis=0) / len(state),
        switches=sum(switches),
        short_cycles=sum(short_cycles),
        strayed=max(strayed),
        excursion=max(max(strayed) - group.max_offset, 0.0),
        final_state=GroupState(
            *devices[:3], state.house, devices.mass, members.command, members.minutes_opted_out, final_stages
        ),
        temperature_counts=temperature_counts,
        gap_counts=gap_counts,
        uncomfortable_share=uncomfortable / len(state),
        cohort_running=shares_running(members, cohort_counts),
        opted_out=float(members.has_opted_out.mean()),
    )


def _in_balance(group: DeviceGroup, houses: Houses, now: Surroundings) -> tuple[FloatArray, FloatArray, FloatArray]:
    """Each house's mass [°C] once it has settled, and where its air then heads while warming and while cooling."""
    gain = houses.gain_factor * now.heat_gain + houses.aperture * now.sun / 1000
    resting = now.ambient - houses.usual + (gain + now.unexplained) / houses.leak
    first_stage = heat_sign(group) * group.cop * houses.rated_power * output_share(group, now)
    wanted = group.setpoint + own_shift(group, houses, now.setpoint_shift[0])
    staging = staging_of(group, now)
    heat = first_stage * (1 + staging.second_heat)
    if staging.backup_heat[0]:
        # A house that the compressor cannot hold sinks until backup heat does.
        held = group.band / 2 + max(group.backup_droop - group.backup_differential / 2, 0)
        wanted = np.clip(resting + heat / houses.leak, wanted - held, wanted)
        heat = heat + first_stage * heater_size(group, houses) * staging.backup_heat[0]
    duty = np.clip((wanted - resting) * houses.leak / heat, 0, 1)
    air, lift = resting + duty * heat / houses.leak, heat / (houses.leak + houses.coupling)
    mass = air + group.mass_gain_share * gain / houses.coupling if group.mass_capacitance else air
    off, on = air - duty * lift, air + (1 - duty) * lift
    return mass, np.maximum(off, on), np.minimum(off, on)


def settled(group: DeviceGroup, surroundings: Surroundings, count: int, options: Options) -> GroupState:
    """Houses on thermostats in the first step's surroundings: spread evenly over their cycles, or where they stall."""
    numbers, now = np.arange(count), surroundings.between(0, 1)
    houses = houses_of(group, numbers, options.device_seed)
    mass, warmest, coldest = _in_balance(group, houses, now)
    low = group.min_temperature + own_shift(group, houses, now.setpoint_shift[0])
    high, hours = low + group.band, houses.capacitance / (houses.leak + houses.coupling)

    # With an equilibrium on a limit, devices would take for ever to gather there, and then all switch at a breath.
    # They are taken to have been cycling slowly instead.
    margin = _NEAR_LIMIT * group.band
    near_limit = (np.abs(warmest - high) < margin) | (np.abs(coldest - low) < margin)
    stays_warming, stays_cooling = warmest <= high - margin, coldest >= low + margin
    top, bottom = np.maximum(warmest, high + margin), np.minimum(coldest, low - margin)
    # A thermostat notices a limit half a step late on average.
    late = -np.expm1(-surroundings.step_hours / 2 / hours)
    low, high = low + (bottom - low) * late, high + (top - high) * late
    rise = hours * np.log((top - low) / (top - high))
    fall = hours * np.log((high - bottom) / (low - bottom))
    quantile = evenly_scattered(numbers + 1, 2**0.5)
    phase = quantile * (rise + fall)
    rising = phase < rise
    elapsed = np.where(rising, phase, phase - rise)
    origin, target = np.where(rising, low, high), np.where(rising, top, bottom)

    # A mode that cannot cross the band holds a device at its equilibrium. If neither can, it rests.
    stays_off, stays_on = (stays_cooling, stays_warming) if warming_mode(group) else (stays_warming, stays_cooling)
    stalled = stays_off | stays_on
    on = np.where(stalled, ~stays_off, rising == warming_mode(group))
    scatter = group.noise * np.sqrt(hours / 2) * scipy.special.ndtri(quantile) if group.noise else 0.0
    held_at = np.where(on == warming_mode(group), warmest, coldest) + scatter
    temperature = np.where(stalled, held_at, target + (origin - target) * np.exp(-elapsed / hours))
    state = GroupState(temperature, on, np.where(stalled, LONG_AGO, 60 * elapsed), numbers, mass)
    if near_limit.all():
        return state
    # Lockouts, noise, lag and the step's grain bend the ideal cycle; a short run lets them.
    steps = min(int(np.ceil(_SETTLING_HOURS / surroundings.step_hours)), _MOST_SETTLING_STEPS)
    final = run(group, state, surroundings.held(steps), thermostat_policy(group, steps), options).final_state
    return final if group.mass_capacitance else replace(final, mass=final.temperature)
