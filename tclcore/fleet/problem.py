"""Everything that one plan is made from, as arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.physics import Surroundings, baseline_power
from tclcore.fleet.state import LONG_AGO, PLANNING_SAMPLE, GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

# As a share of a group.
_CROWD = 0.01


@dataclass(frozen=True)
class Twin:
    """A group's houses as they would be had there never been a plan."""

    state: GroupState
    uncertainty: FloatArray
    """The covariance of what is not known of these houses, which the next run's estimate starts from."""
    power: FloatArray
    """The baseline [MW]."""
    temperature: FloatArray
    """Their mean [°C]."""


@dataclass(frozen=True)
class Problem:
    """The tuples hold one entry a group. Every series covers the window's steps and all of its look-ahead."""

    window: Window
    fleet: tuple[DeviceGroup, ...]
    surroundings: tuple[Surroundings, ...]
    states: tuple[GroupState, ...]
    request: FloatArray
    """Total power wanted [MW]; NaN where nothing is asked."""
    price: FloatArray | None = None
    """Per MWh."""
    twins: tuple[Twin | None, ...] = ()
    """For the groups whose state is that of houses. By default there are none."""
    offsets: tuple[float, ...] = ()
    """By how much the devices' bands are moved at the start [°C]. By default they are not."""

    def __post_init__(self) -> None:
        lengths = {len(self.request), *map(len, self.surroundings)}
        if lengths != {self.window.steps + self.window.lookahead_steps}:
            raise ValueError(f"series of {sorted(lengths)} steps do not fit {self.window}")
        object.__setattr__(self, "twins", self.twins or (None,) * len(self.fleet))
        object.__setattr__(self, "offsets", self.offsets or (0.0,) * len(self.fleet))

    @property
    def capacity(self) -> float:
        """The fleet's rated power [MW]."""
        return sum(group.capacity for group in self.fleet)

    @property
    def asked(self) -> BoolArray:
        return ~np.isnan(self.request)

    @property
    def has_events(self) -> bool:
        """Whether something is asked in some steps, but not in all."""
        return bool(self.asked.any() and not self.asked.all())

    @property
    def baselines(self) -> list[FloatArray]:
        """What each group would draw with no plan [MW]."""
        parts = zip(self.fleet, self.surroundings, self.twins, strict=True)
        return [twin.power if twin else baseline_power(group, around) for group, around, twin in parts]

    @property
    def baseline(self) -> FloatArray:
        """[MW]"""
        return np.sum(self.baselines, axis=0)

    @cached_property
    def planning_states(self) -> tuple[GroupState, ...]:
        """`states` at the size and precision that a plan file keeps, so that a rerun starts from the very same."""
        return tuple(as_kept(*pair) for pair in zip(self.fleet, self.states, strict=True))


def _rounded(group: DeviceGroup, temperature: FloatArray) -> FloatArray:
    """To a thousandth of a degree, but not so that a crowd just inside a limit lands on it and switches as one."""
    rounded, low, high = temperature.round(3), group.min_temperature, group.max_temperature
    pushed = (temperature > low) & (temperature < high) & ((rounded <= low) | (rounded >= high))
    if pushed.mean() < _CROWD:
        return rounded
    return np.where(pushed, rounded.clip(low + 0.001, high - 0.001).round(3), rounded)


def as_kept(group: DeviceGroup, state: GroupState) -> GroupState:
    """Houses keep their order, which tells them apart, and the time in which they have still to feel a switch."""
    recent = state.minutes_since_switch < max(group.lockout_minutes, 4 * group.lag_minutes) - 1e-9
    waited = np.where(recent, np.floor(state.minutes_since_switch * 60 + 1e-6) / 60, LONG_AGO)
    rounded = replace(state, temperature=_rounded(group, state.temperature), minutes_since_switch=waited)
    if state.mass is None:
        return rounded.resampled(PLANNING_SAMPLE, group.lockout_minutes)
    return replace(rounded, mass=state.mass.round(3))
