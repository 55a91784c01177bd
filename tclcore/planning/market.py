"""The price as the slow programs see it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.problem import ASKED_UNTIL, Problem
from tclcore.planning.blocks import Blocks
from tclcore.planning.mean_house import conductance
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import traits_of

# Unless the settings say, a degree-hour is worth this share of the energy that holds it, at the usual price.
_COMFORT_SHARE = 0.2
# The weight of a squared departure from the baseline, in usual prices: with a price alone, and near a request [h].
_GENTLE_BUYING, _GENTLE_RECOVERY, _RECOVERY_HOURS = 0.25, 2.0, 4


@dataclass(frozen=True)
class Market:
    """Only the distance from the usual price counts, so that a flat price moves nothing."""

    price: FloatArray
    """Per MWh, by block."""
    near_request: BoolArray
    comfort_cost: float | None
    min_saving: float

    @classmethod
    def of(cls, problem: Problem, blocks: Blocks) -> "Market":
        """That of a problem that has a price."""
        assert problem.price is not None
        near_request = blocks.anywhere(problem.around(problem.asked, _RECOVERY_HOURS, _RECOVERY_HOURS, ASKED_UNTIL))
        return cls(blocks.means(problem.price), near_request, problem.comfort_cost, problem.min_saving)

    @cached_property
    def usual(self) -> float:
        return float(np.median(self.price))

    @cached_property
    def size(self) -> float:
        """The usual price's size, which is never zero."""
        return max(float(np.median(np.abs(self.price))), 0.01 * float(np.abs(self.price).max())) or 1.0

    @cached_property
    def scale(self) -> float:
        """What a program divides money by, so that a share of rated power is worth 1 at most."""
        return max(float(np.abs(self.price - self.usual).max()), self.size)

    @property
    def gentleness(self) -> FloatArray:
        """The weight of the squared departure from the baseline, by block."""
        return np.where(self.near_request, _GENTLE_RECOVERY, _GENTLE_BUYING) * self.size / self.scale

    def comfort_price(self, group: DeviceGroup) -> float:
        """The price per MWh at which the group's rated power costs as much as its homes being 1 °C off."""
        cost = self.comfort_cost
        if cost is None:
            holding = traits_of(group).power_per_degree or conductance(group) / group.cop
            cost = _COMFORT_SHARE * self.size * holding / 1000
        return cost * 1000 / group.rated_power

    def is_worth(self, departure: FloatArray, hours: float, homes: int) -> bool:
        """Whether this `departure` from the baseline [MW], in blocks of `hours`, saves enough to trouble `homes`."""
        return bool((self.usual - self.price) @ departure * hours >= self.min_saving * homes)
