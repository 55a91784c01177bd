"""Everything that one plan is made from, as arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings, baseline_power
from tclcore.fleet.state import LONG_AGO, PLANNING_SAMPLE, GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window


@dataclass(frozen=True)
class Problem:
    """The tuples hold one entry a group. Every series covers the window's steps and all of its look-ahead."""

    window: Window
    fleet: tuple[DeviceGroup, ...]
    surroundings: tuple[Surroundings, ...]
    states: tuple[GroupState, ...]
    request: FloatArray
    """Total power wanted [MW]."""

    def __post_init__(self) -> None:
        lengths = {len(self.request), *map(len, self.surroundings)}
        if lengths != {self.window.steps + self.window.lookahead_steps}:
            raise ValueError(f"series of {sorted(lengths)} steps do not fit {self.window}")

    @property
    def capacity(self) -> float:
        """The fleet's rated power [MW]."""
        return sum(group.capacity for group in self.fleet)

    @property
    def baseline(self) -> FloatArray:
        """[MW]"""
        return np.sum([baseline_power(*pair) for pair in zip(self.fleet, self.surroundings, strict=True)], axis=0)

    @cached_property
    def planning_states(self) -> tuple[GroupState, ...]:
        """`states` at the size and precision that a plan file keeps, so that a rerun starts from the very same."""
        return tuple(_for_planning(*pair) for pair in zip(self.fleet, self.states, strict=True))


def _for_planning(group: DeviceGroup, state: GroupState) -> GroupState:
    locked = state.minutes_since_switch < group.lockout_minutes - 1e-9
    waited = np.where(locked, np.floor(state.minutes_since_switch * 60 + 1e-6) / 60, LONG_AGO)
    rounded = GroupState(state.temperature.round(3), state.on, waited)
    return rounded.resampled(PLANNING_SAMPLE, group.lockout_minutes)
