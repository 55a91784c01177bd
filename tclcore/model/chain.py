"""The default model of one group: a Markov chain over the unlocked devices' mode and temperature bin.

A device that stays moves one step. One that switches is locked, so it needs no state of its own: it comes back
`lockout_steps` later, moved by the exact flow over that whole time. A thermostat that feels a switch late goes on the
old way for a while, which comes to a jump at the switch.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import (
    ON,
    Surroundings,
    drift,
    equilibria,
    lift,
    output_share,
    steps_to_wait,
    time_constant,
    warming_mode,
)
from tclcore.fleet.state import GroupState
from tclcore.model.reach import comfort_floor, grid_edges, lowest_reach, stays_within
from tclcore.model.transition import Transition, flow_transition
from tclcore.settings.fleet import DeviceGroup

STAY, FREE, FORCED = 0, 1, 2

# Room left between a switched device's path and the band's limits, in standard deviations of its noise.
_NOISE_MARGIN = 1.0
# How much further outside the band than the thermostats a device may be taken [°C].
_COMFORT_SLACK = 0.02
# Each count divides the next, so that the policies of all groups fit one table.
_BIN_COUNTS = (36, 72, 144, 288)
# Standard deviation of the grid's smearing over one crossing, as a share of the band.
_MAX_SMEAR = 0.036


class Dynamics(NamedTuple):
    """What the solvers need of a chain. Arrays are indexed [step, mode, bin] unless noted."""

    stay: Transition
    switch: Transition
    """Rows are indexed by the mode that is left."""
    choice: NDArray[np.int8]
    """STAY, FREE to switch, or FORCED to."""
    arrivals: FloatArray
    """The initial devices, as shares of the group, at the step in which they are first unlocked."""
    locked_on: FloatArray
    """Share of the group that is on and still in its initial lockout, by step."""
    lockout_steps: int


@dataclass(frozen=True)
class Chain:
    """One group's model on one grid."""

    group: DeviceGroup
    surroundings: Surroundings
    edges: FloatArray
    """[°C]"""
    band: slice
    """The bins inside the band."""
    dynamics: Dynamics


def effective_noise(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """Noise [°C/√h; step, mode] that stands for the group's own and for the spread of its parameters.

    Devices whose drift differs by δ are δ·t apart after the time t that crossing the band takes,
    as they would be under noise of variance δ²·t an hour.
    """
    rate, hours = drift(group, surroundings), time_constant(group)
    gain = surroundings.heat_gain[:, None] / group.capacitance
    machine = np.outer(output_share(group, surroundings), [0, lift(group) / hours])
    # The drift's sensitivities to log C, log R and log P.
    variance = group.spread**2 * (rate**2 + (rate - gain - machine) ** 2 + machine**2)
    crossing = group.band / np.maximum(np.abs(rate), group.band / hours)
    return np.sqrt(group.noise**2 + variance * crossing)


def policy_bins(group: DeviceGroup, surroundings: Surroundings) -> int:
    """The fewest bins in the band whose smearing the optimiser cannot exploit.

    Sharing mass between bins acts like noise. Beyond the group's real noise, it must stay small
    over one crossing of the band, so slow devices need more bins.
    """
    move = np.abs(drift(group, surroundings)).mean(axis=0) * surroundings.step_hours
    crossing = np.minimum(len(surroundings), group.band / np.maximum(move, 1e-12))
    real = (effective_noise(group, surroundings) ** 2).mean(axis=0) * surroundings.step_hours
    for bins in _BIN_COUNTS:
        width = group.band / bins
        smear = crossing * (np.minimum(width**2 / 6, width * move) - real)
        # The coarsest grid serves only where real noise hides its smearing altogether.
        if smear.max() <= (bins > _BIN_COUNTS[0]) * (_MAX_SMEAR * group.band) ** 2:
            break
    return bins


def _held_flow(targets: FloatArray, decay: float, steps: int) -> FloatArray:
    """The shift of θ → decayⁿ·θ + shift over n = `steps` steps from each step: [step, mode]."""
    count = len(targets) - steps + 1
    shift = np.zeros((count, 2))
    for ahead in range(steps):
        shift = decay * shift + (1 - decay) * targets[ahead : ahead + count]
    return shift


def _carry_on(group: DeviceGroup, targets: FloatArray) -> FloatArray:
    """How far [°C] the lag leaves a device from the exact flow, by step and by the mode that it has switched to."""
    return (targets[:, ::-1] - targets) / time_constant(group) * group.lag_minutes / 60


def _blur(noise: FloatArray, hours: float, group: DeviceGroup, width: float) -> FloatArray:
    """Standard deviation [°C] of `hours` of noise, less the Δ²/6 that sharing by overlap adds anyway."""
    settling = time_constant(group) / 2 * -np.expm1(-2 * hours / time_constant(group))
    variance = noise**2 * settling - width**2 / 6
    return np.sqrt(np.where(variance > (width / 100) ** 2, variance, 0))


def _choices(
    group: DeviceGroup,
    edges: FloatArray,
    targets: FloatArray,
    step_hours: float,
    lockout: int,
    excursion: FloatArray,
) -> NDArray[np.int8]:
    """Offer only safe switches, and force those of the thermostat and those that comfort will need."""
    low, high, warming = group.min_temperature, group.max_temperature, warming_mode(group)
    steps, hours = len(targets) - lockout, time_constant(group)
    decay = max(np.exp(-step_hours / hours), 1e-9)
    guard_decay = max(np.exp(-group.lockout_minutes / 60 / hours), 1e-9)

    def floor_of(limit: float, warm: FloatArray, cool: FloatArray) -> FloatArray:
        refused_below = np.where(warm < limit, warm + (limit - warm) / guard_decay + np.diff(edges).min(), -1e6)
        return np.pad(comfort_floor(limit - excursion, decay, warm, cool, refused_below), (0, lockout), "edge")

    warm, cool = targets[:steps, warming].copy(), targets[:steps, 1 - warming].copy()
    floor, ceiling = floor_of(low, warm, cool), -floor_of(-high, -cool, -warm)
    margin = _NOISE_MARGIN * group.noise * np.sqrt(lockout * step_hours)
    safe = stays_within(
        edges, decay, targets, np.maximum(floor, low + margin), np.minimum(ceiling, high - margin), lockout
    )
    # A device's own guard assumes that the present weather lasts. Never offer what it would refuse.
    bounds = np.full(steps + 1, low), np.full(steps + 1, high)
    accepted = stays_within(edges, guard_decay, targets[: steps + 1], *bounds, 1)[:, ::-1]
    below, above = edges[1:] <= low, edges[:-1] >= high
    accepted &= ~(below | above)
    choice = np.where(safe[:, ::-1] & accepted, FREE, STAY).astype(np.int8)

    # Ahead of weather that one mode cannot hold, leave the other before it takes a device too far.
    never = np.full(steps + 1, 1e6)
    for mode, least, most in ((1 - warming, floor, never), (warming, -never, ceiling)):
        holds = stays_within(edges, decay, targets[: steps + 1], least, most, 1)[:, mode]
        choice[:, mode][~holds & accepted[:, mode]] = FORCED
    choice[:, 1 - warming, below] = choice[:, warming, above] = FORCED
    return choice


def _arrivals(
    group: DeviceGroup,
    state: GroupState,
    edges: FloatArray,
    targets: FloatArray,
    step_hours: float,
    steps: int,
) -> tuple[FloatArray, FloatArray]:
    """Carry each device exactly to the end of its lockout, and bin it there."""
    remaining = (group.lockout_minutes - state.minutes_since_switch) / (60 * step_hours)
    wait = np.clip(np.ceil(remaining - 1e-9), 0, steps).astype(np.int64)
    mode, decay = state.on.astype(np.int64), np.exp(-step_hours / time_constant(group))
    shift = np.zeros((wait.max() + 1, 2))
    for step in range(wait.max()):
        shift[step + 1] = decay * shift[step] + (1 - decay) * targets[step]
    temperature = decay**wait * state.temperature + shift[wait, mode]
    if group.lag_minutes:
        temperature += _carry_on(group, targets)[0, mode] * np.exp(-state.minutes_since_switch / group.lag_minutes)
    # The lower limit itself counts as outside the band, as it does for a thermostat.
    temperature[temperature == group.min_temperature] -= 1e-9
    bins = len(edges) - 1
    index = (2 * wait + mode) * bins + np.searchsorted(edges[1:-1], temperature, side="right")
    shares = np.bincount(index, minlength=(steps + 1) * 2 * bins).reshape(steps + 1, 2, bins) / len(state)
    return shares[:steps], np.cumsum(shares[:0:-1, ON].sum(axis=1))[::-1].copy()


class _Motion:
    """How a group's devices move in each step, and over a lockout that starts in it, on a grid of any width."""

    def __init__(self, group: DeviceGroup, surroundings: Surroundings):
        self.group, self.steps, self.step_hours = group, len(surroundings), surroundings.step_hours
        self.lockout = steps_to_wait(group.lockout_minutes, surroundings.step_seconds)
        self.decay = float(np.exp(-self.step_hours / time_constant(group)))
        self.targets = np.pad(equilibria(group, surroundings), ((0, self.lockout), (0, 0)), "edge")
        self.noise = effective_noise(group, surroundings)
        self.switch_shift = _held_flow(self.targets, self.decay, self.lockout)[: self.steps]
        self.switch_shift += _carry_on(group, self.targets)[: self.steps] * self.decay**self.lockout

    def blur(self, steps: int, bins: int) -> FloatArray:
        return _blur(self.noise, steps * self.step_hours, self.group, self.group.band / bins)

    def dynamics(self, state: GroupState, edges: FloatArray, bins: int, choice: NDArray[np.int8]) -> Dynamics:
        stay = self.decay, _held_flow(self.targets, self.decay, 1)[: self.steps], self.blur(1, bins)
        switch = self.decay**self.lockout, self.switch_shift[:, ::-1], self.blur(self.lockout, bins)[:, ::-1]
        return Dynamics(
            flow_transition(edges, *stay, choice != FORCED),
            flow_transition(edges, *switch, choice != STAY),
            choice,
            *_arrivals(self.group, state, edges, self.targets, self.step_hours, self.steps),
            self.lockout,
        )


def build_chain(
    group: DeviceGroup,
    state: GroupState,
    surroundings: Surroundings,
    bins: int,
    thermostat_excursion: FloatArray,
    outer_bins: int | None = None,
) -> Chain:
    """The chain with `bins` bins in the band, and up to `outer_bins` on each side of it; by default, as many again.

    `thermostat_excursion` [°C] is how far outside the band thermostats go in these surroundings, given for each
    step's start and for the last one's end. The chain offers no switch that leads further.
    """
    low, high, warming = group.min_temperature, group.max_temperature, warming_mode(group)
    motion = _Motion(group, surroundings)
    decay, targets, lockout = motion.decay, motion.targets, motion.lockout

    # Beyond the thermostat's overshoot, a lockout can carry a device from one limit past the other.
    warm, cool = targets[:, warming].copy(), targets[:, 1 - warming].copy()
    locked = np.sort(decay**lockout * np.array([[high], [low]]) + motion.switch_shift[:, [1 - warming, warming]].T)
    scatter = 2 * motion.blur(lockout, bins).max()
    lowest = min(lowest_reach(state.temperature.min(), low, decay, warm, cool), locked[0, 0]) - scatter
    highest = max(-lowest_reach(-state.temperature.max(), -high, decay, -cool, -warm), locked[1, -1]) + scatter
    edges = grid_edges(group, bins, lowest, highest, outer_bins)

    choice = _choices(group, edges, targets, surroundings.step_hours, lockout, thermostat_excursion + _COMFORT_SLACK)
    first = int(np.searchsorted(edges, low))
    return Chain(group, surroundings, edges, slice(first, first + bins), motion.dynamics(state, edges, bins, choice))


def refined(chain: Chain, state: GroupState, steps: int, factor: int) -> Dynamics:
    """The first `steps` of the chain, with every bin cut into `factor` parts that have its choices."""
    edges = np.interp(np.arange((len(chain.edges) - 1) * factor + 1) / factor, np.arange(len(chain.edges)), chain.edges)
    bins, choice = (chain.band.stop - chain.band.start) * factor, chain.dynamics.choice[:steps].repeat(factor, axis=2)
    return _Motion(chain.group, chain.surroundings.between(0, steps)).dynamics(state, edges, bins, choice)
