"""Simulate one group's devices under a policy, on every core."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

from tclcore.arrays import FloatArray, IntArray
from tclcore.fleet.houses import Houses, houses_of
from tclcore.fleet.physics import Surroundings, draw_share, heat_sign, lift, output_share, time_constant
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.kernel import DRAWS, Building, Devices, Drivers, Firmware, Hardware, run_block

# A block's arrays fit in a core's cache. The size is fixed so that sums do not depend on the threads.
_BLOCK = 1024
TEMPERATURE_SLOTS = 40
GAP_SLOTS = 241


@dataclass(frozen=True)
class Simulation:
    """What a group did. `power` is scaled to the whole group; counts are of the simulated devices."""

    power: FloatArray
    """Mean over each step [MW]."""
    mean_temperature: FloatArray
    """At each step's start [°C]."""
    switches: int
    short_cycles: int
    excursion: float
    """Furthest that any device went outside its own band and its allowance [°C]."""
    final_state: GroupState
    """The devices in their original order."""
    temperature_counts: IntArray
    """Devices at each step's start, indexed [step, slot of `temperature_slot_edges`]; houses by place in their band."""
    gap_counts: IntArray
    """Switches by whole minutes since the one before; the last slot holds all longer gaps."""


def temperature_slot_edges(group: DeviceGroup) -> FloatArray:
    """Edges [°C] of the histogram: the band and a third of it on each side. The outer slots are open-ended."""
    margin = group.band / 3
    return np.linspace(group.min_temperature - margin, group.max_temperature + margin, TEMPERATURE_SLOTS + 1)


def _hardware(
    group: DeviceGroup, houses: Houses, count: int, step_hours: float, seed: int, device_seed: int, missed_share: float
) -> Hardware:
    if len(houses.leak):
        resistance, power = 1 / (houses.leak + houses.coupling), houses.rated_power
        rate, lifts = 1 / (resistance * houses.capacitance), heat_sign(group) * group.cop * power * resistance
    else:
        factors = np.ones((3, count))
        if group.spread:
            factors = np.exp(group.spread * np.random.default_rng([device_seed, 2]).standard_normal((3, count)))
        resistance, power = group.resistance * factors[0], group.rated_power * factors[2]
        rate, lifts = 1 / (time_constant(group) * factors[0] * factors[1]), lift(group) * factors[0] * factors[2]
    draws = np.random.default_rng([seed, 1])
    return Hardware(
        resistance=resistance,
        rated_power=power,
        lift=lifts,
        step_decay=np.exp(-step_hours * rate),
        lockout_decay=np.exp(-group.lockout_minutes / 60 * rate),
        listens=draws.random(count) >= missed_share,
        key=draws.integers(2**64, size=count, dtype=np.uint64),
    )


def _building(group: DeviceGroup, step_minutes: float, allowance: float) -> Building:
    lags = step_minutes / max(group.lag_minutes, 1e-9)
    to_mass = group.mass_gain_share if group.mass_capacitance else 0.0
    return Building(*map(float, (to_mass, group.setpoint_step, allowance, np.exp(-lags), -np.expm1(-lags) / lags)))


def _devices(group: DeviceGroup, state: GroupState, houses: Houses, step_hours: float) -> Devices:
    """Fresh copies, which also give the kernel one signature whatever the layout of the caller's arrays."""
    on, waited = state.on.astype(bool), state.minutes_since_switch.astype(float)
    mass = mass_decay = felt = np.zeros(0)
    if state.mass is not None:
        mass = state.mass.astype(float)
        mass_decay = np.exp(-step_hours * houses.coupling / np.maximum(houses.mass_capacitance, 1e-9))
        felt = np.abs(on - np.exp(-np.minimum(waited / max(group.lag_minutes, 1e-9), 30)))
    return Devices(state.temperature.astype(float), on, waited, mass, mass_decay, felt)


def simulate(
    group: DeviceGroup,
    state: GroupState,
    surroundings: Surroundings,
    policy: Policy,
    *,
    seed: int = 0,
    device_seed: int | None = None,
    guard: bool = True,
    sensor_resolution: float = 0.0,
    missed_share: float = 0.0,
    histograms: bool = False,
    threads: int | None = None,
) -> Simulation:
    """Run each device of `state` through `surroundings`, by the device rule that `policy` was made for.

    `seed` sets the coin flips, the noise and which `missed_share` of the devices get no policy. `device_seed`
    sets their parameters, so a fleet stays the same fleet from one call to the next. By default it is `seed`, or for
    houses the planner's own population.
    The result does not depend on `threads`, which defaults to NUMBA_NUM_THREADS or else every core.
    """
    steps = len(surroundings)
    if len(policy.switch_probability) < steps:
        raise ValueError(f"the policy has {len(policy.switch_probability)} steps, but {steps} are to be run")
    if group.houses and state.house is None:
        raise ValueError(f"group {group.name!r} needs the state of houses")
    firmware = Firmware(
        low=float(group.min_temperature),
        high=float(group.max_temperature),
        heating=group.kind == "heating",
        lockout=float(group.lockout_minutes),
        step=surroundings.step_seconds / 60,
        noise=float(group.noise * np.sqrt(surroundings.step_hours)),
        sensor_resolution=float(sensor_resolution),
        guard=guard and policy.rule == "default" and not group.mass_capacitance,
        paper_rule=policy.rule == "paper",
    )
    if device_seed is None:
        device_seed = seed if state.house is None else 0
    houses = Houses._make([np.zeros(0)] * len(Houses._fields))
    if state.house is not None:
        houses = houses_of(group, state.house, device_seed)
    hardware = _hardware(group, houses, len(state), surroundings.step_hours, seed, device_seed, missed_share)
    devices = _devices(group, state, houses, surroundings.step_hours)
    building = _building(group, firmware.step, group.max_offset)
    series = surroundings.series | {"output": output_share(group, surroundings), "offset": policy.offset[:steps]}
    drivers = Drivers._make(series[name].astype(float) for name in Drivers._fields)
    chances = np.array(np.rint(policy.in_band * DRAWS), np.uint32, order="C").reshape(-1, 2 * policy.in_band.shape[2])
    edges = temperature_slot_edges(group)
    starts = range(0, len(state), _BLOCK)
    workers = min(threads or numba.config.NUMBA_NUM_THREADS, len(starts))  # type: ignore[attr-defined]
    temperature_counts = np.zeros((workers, steps, TEMPERATURE_SLOTS if histograms else 0), np.int64)
    gap_counts = np.zeros((workers, GAP_SLOTS if histograms else 0), np.int64)
    blocks: dict[int, tuple[FloatArray, FloatArray, int, int, float]] = {}

    def work(worker: int) -> None:
        for start in starts[worker::workers]:
            block = slice(start, start + _BLOCK)
            blocks[start] = run_block(
                firmware,
                building,
                Hardware._make(values[block] for values in hardware),
                Houses._make(values[block] for values in houses),
                Devices._make(values[block] for values in devices),
                drivers,
                chances,
                edges,
                temperature_counts[worker],
                gap_counts[worker],
            )

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(work, range(workers)))
    power, warmth, switches, short_cycles, excursions = zip(*(blocks[start] for start in starts), strict=True)
    return Simulation(
        power=np.sum(power, axis=0) * group.count / len(state) / 1000 * draw_share(group, surroundings),
        mean_temperature=np.sum(warmth, axis=0) / len(state),
        switches=sum(switches),
        short_cycles=sum(short_cycles),
        excursion=max(excursions),
        final_state=GroupState(*devices[:3], state.house, None if state.mass is None else devices.mass),
        temperature_counts=temperature_counts.sum(axis=0),
        gap_counts=gap_counts.sum(axis=0),
    )
