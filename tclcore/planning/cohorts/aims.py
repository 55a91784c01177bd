"""What the cohorts of a site are asked for, block by block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.problem import Problem
from tclcore.planning.blocks import Blocks
from tclcore.planning.market import Market

# The weight of a squared miss of the request, beside that of a squared departure where nothing is asked.
_MISSED_REQUEST = 200.0
# Beside that too, the weight of the departure's change in a block. Many commands at once make a fleet swing.
_ROUGHNESS = 4.0
# When commands are retimed, a miss where nothing is asked has this share of that weight.
_ELSEWHERE = 0.05
# A request for a smaller share of rated power than this is a request to do nothing.
_NEGLIGIBLE = 0.002
# Whole cohorts leave a ripple of about this share of one cohort's rated power.
_RIPPLE = 0.3


@dataclass(frozen=True)
class Aims:
    """Powers are departures from the baseline, as shares of `capacity`."""

    capacity: float
    """The rated power of the groups that are steered by cohort [MW]."""
    hours: float
    """The length of a block."""
    asked: FloatArray
    """The share of each block in which there is a request."""
    wanted: FloatArray
    """0 where there is none."""
    room: FloatArray | None
    """What the limit leaves, if there is one."""
    margin: float
    """How far below the limit to aim, for the ripple and the devices' own scatter."""
    near_limit: BoolArray
    market: Market | None

    @property
    def needed(self) -> BoolArray:
        """The blocks in which a request or the limit calls for commands."""
        return (np.abs(self.wanted) > _NEGLIGIBLE) | self.near_limit

    @property
    def directions(self) -> set[int]:
        """Which ways power may be worth moving: −1 for less, and 1 for more.

        A need calls for its own way. One that has still to begin may be prepared for in the other.
        """
        if self.market:
            return {-1, 1}
        need = np.where(self.near_limit, -1, np.sign(self.wanted) * self.needed).astype(int)
        still_to_begin = need[1:][np.diff(need) != 0].any() or (self.near_limit & (self.wanted > 0)).any()
        return {-1, 1} if still_to_begin else set(need.tolist()) - {0}

    @property
    def on_departure(self) -> FloatArray:
        """The matrix M for which ‖M · departure‖² is the cost of a rebound, or of preparing, where nothing is asked."""
        each = np.eye(len(self.asked))
        weight = self.market.gentleness if self.market else 1.0
        rough = _ROUGHNESS * (weight * (1 - self.asked * np.roll(self.asked, 1)))[1:, None]
        return np.vstack([each * np.sqrt(weight * (1 - self.asked)), np.sqrt(rough) * np.diff(each, axis=0)])

    @cached_property
    def on_request(self) -> FloatArray:
        """The same for the miss of the request."""
        return _metric(_MISSED_REQUEST * self.asked)

    @cached_property
    def on_program(self) -> FloatArray:
        """The same for whole cohorts' miss of the program's power, which counts in every block."""
        return _metric(np.maximum(np.maximum(self.asked, self.near_limit), _ELSEWHERE))


def _metric(weights: FloatArray) -> FloatArray:
    """Means over three blocks count most: a grid operator sees those, and single blocks are noisy."""
    single = np.diag(np.sqrt(weights))
    three = sum(np.eye(len(weights), k=shift) for shift in (-1, 0, 1)) @ single / 3
    return np.vstack([0.4 * single, three])[np.tile(weights > 0, 2)]


def aims_of(problem: Problem, blocks: Blocks) -> Aims:
    """The aims of the groups of `problem`.

    The site's policy groups are planned afterwards, for what is left. Those that have an allowance can hold a change
    as long as cohorts can, so they are left their share of it, by rated power.
    """
    shared = problem.capacity + problem.helping
    wanted = blocks.means(np.nan_to_num(np.minimum(problem.request, problem.limit) - problem.baseline))
    room = blocks.means(problem.limit - problem.baseline)
    devices = min(sum(group.count for group in problem.fleet), sum(map(len, problem.states)))
    market = None if problem.price is None else Market.of(problem, blocks)
    return Aims(
        capacity=problem.capacity,
        hours=blocks.hours,
        asked=blocks.means(problem.asked.astype(float)),
        # A request beyond the fleet's reach would swamp the other aims, to no purpose.
        wanted=np.clip(wanted / shared, -1, 1),
        room=np.maximum(room / shared, -1) if np.isfinite(room).all() else None,
        margin=_RIPPLE / max(group.cohorts for group in problem.fleet) + 1 / np.sqrt(devices),
        near_limit=blocks.anywhere(problem.near_limit),
        market=market,
    )
