"""Everything that one plan is made from, as arrays."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, no_values
from tclcore.fleet.estimate import Estimate
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

#: Where an estimate's memory has the end of the last step in which something was asked [Unix s].
ASKED_UNTIL = "request/asked_until"
#: The same for the last step in which the baseline was near the limit.
NEAR_LIMIT_UNTIL = "request/near_limit_until"
# Closer to the limit than this share of rated power, a rebound could break it.
_NEAR_LIMIT = 0.1


@dataclass(frozen=True)
class Problem:
    """The tuples hold one entry a group. Every series covers the window's steps and all of its look-ahead."""

    window: Window
    start: Estimate
    surroundings: tuple[Surroundings, ...]
    baselines: tuple[FloatArray, ...]
    """What each group would draw with no plan [MW]."""
    idle_temperatures: tuple[FloatArray, ...]
    """Its mean temperature with no plan [°C]."""
    request: FloatArray
    """Total power wanted [MW]; NaN where nothing is asked."""
    price: FloatArray | None = None
    """Per MWh."""
    limit: FloatArray = field(default_factory=no_values)
    """The most power that may be drawn [MW]; by default, infinite."""
    comfort_cost: float | None = None
    """What a home being 1 °C from its setpoint for an hour is worth; None if it follows from the usual price."""
    min_saving: float = 0.0
    """The least that the price must save a home for a setpoint to be moved."""
    prescribed: tuple[FloatArray, ...] = ()
    """Each group's offsets [°C], if they are given and only to be simulated."""
    helping: float = 0.0
    """The rated power of the site's other groups that have a policy and an allowance, and so can hold a change [MW]."""

    def __post_init__(self) -> None:
        lengths = {len(self.request), *map(len, self.surroundings)}
        if lengths != {self.window.steps + self.window.lookahead_steps}:
            raise ValueError(f"series of {sorted(lengths)} steps do not fit {self.window}")
        if not len(self.limit):
            object.__setattr__(self, "limit", np.full(len(self.request), np.inf))

    @cached_property
    def fleet(self) -> tuple[DeviceGroup, ...]:
        return tuple(each.group for each in self.start.groups)

    @property
    def states(self) -> tuple[GroupState, ...]:
        return tuple(each.devices for each in self.start.groups)

    @property
    def offsets(self) -> tuple[float, ...]:
        """By how much a policy has moved each group's bands at the start [°C]."""
        return tuple(each.offset for each in self.start.groups)

    @property
    def capacity(self) -> float:
        """The fleet's rated power [MW]."""
        return sum(group.capacity for group in self.fleet)

    @property
    def baseline(self) -> FloatArray:
        """What the whole fleet would draw with no plan [MW]."""
        return np.sum(self.baselines, axis=0)

    @property
    def asked(self) -> BoolArray:
        return ~np.isnan(self.request)

    @property
    def near_limit(self) -> BoolArray:
        return self.baseline > self.limit - _NEAR_LIMIT * self.capacity

    @property
    def has_events(self) -> bool:
        """Whether something is asked in some steps, but not in all."""
        return bool(self.asked.any() and not self.asked.all())

    def around(self, steps: BoolArray, hours_before: float, hours_after: float, *earlier: str) -> BoolArray:
        """These `steps`, and those that lie wholly within so many hours before or after one of them.

        Inputs tell only of the future. `earlier` are the keys under which the memory has the end of such steps.
        """
        step_hours = self.window.step_seconds / 3600
        begins = np.arange(len(steps)) * step_hours
        ends = begins + step_hours
        until = max(float(self.start.memory.get(key, -np.inf)) for key in earlier)
        last = np.maximum.accumulate(np.where(steps, ends, (until - self.window.start.timestamp()) / 3600))
        coming = np.minimum.accumulate(np.where(steps, begins, np.inf)[::-1])[::-1]
        return (ends <= last + hours_after + 1e-9) | (begins >= coming - hours_before - 1e-9)

    def times(self) -> pd.DatetimeIndex:
        """The start of every step, the look-ahead's included."""
        return self.window.times(len(self.request))

    def shortened(self, steps: int) -> "Problem":
        """The first `steps`, with no look-ahead."""
        return replace(
            self,
            window=replace(self.window, steps=steps, lookahead_steps=0),
            surroundings=tuple(each.between(0, steps) for each in self.surroundings),
            baselines=tuple(each[:steps] for each in self.baselines),
            idle_temperatures=tuple(each[:steps] for each in self.idle_temperatures),
            request=self.request[:steps],
            price=None if self.price is None else self.price[:steps],
            limit=self.limit[:steps],
        )

    def for_groups(self, indexes: Sequence[int], others: FloatArray | float = 0.0) -> "Problem":
        """What is left for some of the groups to do, when the others draw `others` [MW]."""
        left_out = (group for index, group in enumerate(self.fleet) if index not in indexes)
        return replace(
            self,
            start=replace(self.start, groups=tuple(self.start.groups[index] for index in indexes)),
            surroundings=tuple(self.surroundings[index] for index in indexes),
            baselines=tuple(self.baselines[index] for index in indexes),
            idle_temperatures=tuple(self.idle_temperatures[index] for index in indexes),
            request=self.request - others,
            limit=self.limit - others,
            helping=sum(group.capacity for group in left_out if group.control == "policy" and group.max_offset),
        )
