"""Simulate one group's devices under a policy, on every core."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numba
import numpy as np

from tclcore.arrays import FloatArray, IntArray
from tclcore.fleet.physics import Surroundings, lift, time_constant
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.kernel import DRAWS, Firmware, Hardware, run_block

# A block's arrays fit in a core's cache. The size is fixed so that sums do not depend on the threads.
_BLOCK = 1024
TEMPERATURE_SLOTS = 40
GAP_SLOTS = 241


@dataclass(frozen=True)
class Simulation:
    """What a group did. `power` is scaled to the whole group; counts are of the simulated devices."""

    power: FloatArray
    """Mean over each step [MW]."""
    switches: int
    short_cycles: int
    excursion: float
    """Furthest that any device went outside the band [°C]."""
    final_state: GroupState
    """The devices in their original order."""
    temperature_counts: IntArray
    """Devices at each step's start, indexed [step, slot of `temperature_slot_edges`]."""
    gap_counts: IntArray
    """Switches by whole minutes since the one before; the last slot holds all longer gaps."""


def temperature_slot_edges(group: DeviceGroup) -> FloatArray:
    """Edges [°C] of the histogram: the band and a third of it on each side. The outer slots are open-ended."""
    margin = group.band / 3
    return np.linspace(group.min_temperature - margin, group.max_temperature + margin, TEMPERATURE_SLOTS + 1)


def _draw_hardware(
    group: DeviceGroup, count: int, step_hours: float, seed: int, device_seed: int, missed_share: float
) -> Hardware:
    factors = np.ones((3, count))
    if group.spread:
        factors = np.exp(group.spread * np.random.default_rng([device_seed, 2]).standard_normal((3, count)))
    resistance, capacitance, power = factors
    rate = 1 / (time_constant(group) * resistance * capacitance)
    draws = np.random.default_rng([seed, 1])
    return Hardware(
        resistance=group.resistance * resistance,
        rated_power=group.rated_power * power,
        lift=lift(group) * resistance * power,
        step_decay=np.exp(-step_hours * rate),
        lockout_decay=np.exp(-group.lockout_minutes / 60 * rate),
        listens=draws.random(count) >= missed_share,
        key=draws.integers(2**64, size=count, dtype=np.uint64),
    )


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
    (by default `seed`) sets their parameters, so a fleet stays the same fleet from one call to the next.
    The result does not depend on `threads`, which defaults to NUMBA_NUM_THREADS or else every core.
    """
    steps = len(surroundings)
    if len(policy.switch_probability) < steps:
        raise ValueError(f"the policy has {len(policy.switch_probability)} steps, but {steps} are to be run")
    firmware = Firmware(
        low=float(group.min_temperature),
        high=float(group.max_temperature),
        heating=group.kind == "heating",
        lockout=float(group.lockout_minutes),
        step=surroundings.step_seconds / 60,
        noise=float(group.noise * np.sqrt(surroundings.step_hours)),
        sensor_resolution=float(sensor_resolution),
        guard=guard and policy.rule == "default",
        paper_rule=policy.rule == "paper",
    )
    device_seed = seed if device_seed is None else device_seed
    hardware = _draw_hardware(group, len(state), surroundings.step_hours, seed, device_seed, missed_share)
    final = GroupState(state.temperature.astype(float), state.on.astype(bool), state.minutes_since_switch.astype(float))
    # Fresh copies give the kernel one signature, whatever the layout of the caller's arrays.
    ambient, heat_gain = surroundings.ambient.astype(float), surroundings.heat_gain.astype(float)
    chances = np.array(np.rint(policy.in_band * DRAWS), np.uint32, order="C").reshape(-1, 2 * policy.in_band.shape[2])
    edges = temperature_slot_edges(group)
    starts = range(0, len(state), _BLOCK)
    workers = min(threads or numba.config.NUMBA_NUM_THREADS, len(starts))  # type: ignore[attr-defined]
    temperature_counts = np.zeros((workers, steps, TEMPERATURE_SLOTS if histograms else 0), np.int64)
    gap_counts = np.zeros((workers, GAP_SLOTS if histograms else 0), np.int64)
    blocks: dict[int, tuple[FloatArray, int, int, float]] = {}

    def work(worker: int) -> None:
        for start in starts[worker::workers]:
            block = slice(start, start + _BLOCK)
            blocks[start] = run_block(
                firmware,
                Hardware._make(values[block] for values in hardware),
                final.temperature[block],
                final.on[block],
                final.minutes_since_switch[block],
                ambient,
                heat_gain,
                chances,
                edges,
                temperature_counts[worker],
                gap_counts[worker],
            )

    with ThreadPoolExecutor(workers) as pool:
        list(pool.map(work, range(workers)))
    power, switches, short_cycles, excursions = zip(*(blocks[start] for start in starts), strict=True)
    return Simulation(
        power=np.sum(power, axis=0) * group.count / len(state) / 1000,
        switches=sum(switches),
        short_cycles=sum(short_cycles),
        excursion=max(excursions),
        final_state=final,
        temperature_counts=temperature_counts.sum(axis=0),
        gap_counts=gap_counts.sum(axis=0),
    )
