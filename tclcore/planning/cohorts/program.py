"""The convex program: what share of each group makes each move.

With y the fleet's departure from its baseline as a share of rated power, it minimises, each far outweighing the next:

1. cohorts away from level 0 where, or for longer than, their rules allow, and homes harmed beyond their cap;
2. power above the limit;
3. (y − request)² where there is a request;
4. the price of the energy, discomfort, the number of changes, and y² where nothing is asked, which flattens a rebound.
"""

from collections.abc import Sequence
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.planning.cohorts.aims import Aims
from tclcore.planning.cohorts.lever import levels_of
from tclcore.planning.cohorts.rules import Choices
from tclcore.planning.mean_house import WASTE_WEIGHT
from tclcore.settings.planning import PlanSettings
from tclcore.solvers.backends import REFINEMENT, Limits, solve_convex
from tclcore.solvers.solution import Solution

_TOLERANCE = 1e-6
_BROKEN_RULE, _OVER_LIMIT = 300.0, 100.0
# A share of homes harmed beyond the cap counts as so many blocks of a broken rule.
_OVER_CAP = 100.0
# With no price: what a block of 1 °C in every home costs, and a change for every cohort, beside y².
_DISCOMFORT, _CHANGE = 0.004, 0.3
# With a price, a change costs as much as 1 °C for so many hours.
_CHANGE_HOURS = 0.25
# A move is not undone sooner than this [h].
_SETTLING_HOURS = 1 / 3


def _counting(rows: IntArray, count: int) -> sparse.csr_array:
    """The matrix that sums each move's share into its one of `count` rows. A row beyond those is left out."""
    kept = np.flatnonzero(rows < count)
    return sparse.csr_array((np.ones(len(kept)), (rows[kept], kept)), shape=(count, len(rows)))


class _Part:
    """One group's variables, constraints and own costs.

    A *rung* is the gap between two neighbouring levels, and every move crosses one. Counting the share above each rung,
    and not that at each level, ties a rung only to its neighbours, which makes the program sparser.
    """

    def __init__(self, choices: Choices):
        self.choices = choices
        moves, rules = choices.moves, choices.rules
        self.levels = levels_of(choices.lever)
        self.cohorts, self.blocks = rules.allowed.shape
        self.shares = cp.Variable(len(moves.start), nonneg=True)
        # Both are shares of the group, before the first block and then in each.
        self.above = cp.Variable((len(self.levels) - 1, self.blocks + 1))
        everyone = np.ones((1, self.blocks + 1))
        self.at = cp.vstack([everyone, self.above]) - cp.vstack([self.above, 0 * everyone])
        self.departure = cp.Variable(self.blocks)
        self.away = 1 - self.at[-self.levels[0], 1:]
        self.changes = (_counting(moves.start, self.blocks) + _counting(moves.stop, self.blocks)) @ self.shares

    def _crossing(self, chosen: BoolArray, block: IntArray) -> Any:
        """The shares of the `chosen` moves, each at its rung and its one of `block`, indexed [rung, block]."""
        moves, shape = self.choices.moves, (len(self.levels) - 1, self.blocks)
        rung, size = np.minimum(moves.before, moves.after) - self.levels[0], shape[0] * shape[1]
        rows = np.where(chosen & (block < self.blocks), rung * self.blocks + block, size)
        return cp.reshape(_counting(rows, size) @ self.shares, shape, order="C")

    def flow(self) -> list[Any]:
        """Shares are conserved, and only those who were at a level in the block before can leave it."""
        moves = self.choices.moves
        up = moves.after > moves.before
        rising = self._crossing(up, moves.start) + self._crossing(~up, moves.stop)
        falling = self._crossing(~up, moves.start) + self._crossing(up, moves.stop)
        none = np.zeros((1, self.blocks))
        return [
            self.above[:, 0] == (self.choices.rules.whole_level >= self.levels[1:, None]).mean(axis=1),
            self.above[:, 1:] == self.above[:, :-1] + rising - falling,
            cp.vstack([rising, none]) + cp.vstack([none, falling]) <= self.at[:, :-1],
        ]

    def no_pulses(self, hours: float) -> list[Any]:
        """Those who crossed a rung lately are still beyond it, since only settled responses add up."""
        moves = self.choices.moves
        lately = sum(
            sparse.eye_array(self.blocks, k=shift)
            for shift in range(min(round(_SETTLING_HOURS / hours) + 1, self.blocks))
        )
        up, lasting = moves.after > moves.before, moves.stop >= self.blocks
        return [
            self._crossing(up & lasting, moves.start) @ lately <= self.above[:, 1:],
            self._crossing(~up & lasting, moves.start) @ lately <= 1 - self.above[:, 1:],
        ]

    def backup_waste(self, aims: Aims) -> Any:
        """The cost of the backup heat that cohorts call by rising too fast."""
        haste, rules = self.choices.haste, self.choices.rules
        if haste is None or haste.levels >= len(self.levels) - 1:
            return 0
        # A cohort that had a command lately is taken to have risen by one level then.
        earlier = rules.whole_level[:, None] - (rules.age[:, None] < np.arange(haste.blocks, 0, -1))
        at_least = cp.vstack([np.ones((1, self.blocks)), self.above[:, 1:]])
        course = cp.hstack([(earlier >= self.levels[:, None, None]).mean(axis=1), at_least])
        # Those now at a level who were too far below it at any of three times lately.
        before = (course[1 : -haste.levels, haste.blocks * third // 3 :][:, : self.blocks] for third in range(3))
        hasty = cp.pos(at_least[1 + haste.levels :] - cp.minimum(*before))
        worth = np.maximum(aims.market.price, 0) / aims.market.scale if aims.market else WASTE_WEIGHT
        return cp.sum(hasty @ (worth * haste.waste))

    def power(self) -> list[Any]:
        """The responses add up, but no more devices can be off, or on, than there are."""
        choices, moves = self.choices, self.choices.moves
        made = cp.Variable(len(moves.responses))
        return [
            made == _counting(moves.row, len(moves.responses)) @ self.shares,
            self.departure == choices.unmoved + sparse.csr_array(moves.responses.T) @ made,
            self.departure >= np.minimum(choices.lowest, choices.unmoved),
            self.departure <= np.maximum(choices.highest, choices.unmoved),
        ]

    def daily_changes(self, aims: Aims) -> list[Any]:
        """A day's changes, and those that would bring every cohort back at its end, are within what is left."""
        rules = self.choices.rules
        if np.isinf(rules.changes_left).any():
            return []
        last_blocks = np.cumsum(rules.in_day.sum(axis=0)).astype(int)
        way_back = np.abs(self.levels) @ self.at[:, last_blocks]
        # A cohort that is left alone all day has changes that no other can use. One that is out can always come back.
        usable = rules.changes_left * (rules.allowed @ rules.in_day > 0) * (rules.changes_left >= 2)
        left = np.maximum(usable, np.abs(rules.whole_level)[:, None]).mean(axis=0)
        made = self.changes @ rules.in_day
        within = [made + way_back <= left + _TOLERANCE]
        if aims.asked.all():
            # A request with no gap will go on past the plan, so the rest of the day keeps its part.
            within.append(made[-1] <= max(left[-1] * self.choices.part_of_day, np.abs(rules.whole_level).mean(), 1))
        return within

    def broken_rules(self) -> Any:
        """A cost and not a constraint, since the program starts from commands that may already be too many."""
        rules = self.choices.rules
        able = (rules.changes_left >= 2) | (rules.whole_level != 0)[:, None]
        free = rules.allowed & (able @ rules.in_day.T > 0)
        time_left = np.minimum(rules.blocks_left, free @ rules.in_day).mean(axis=0)
        broken = cp.sum(cp.pos(self.away - free.mean(axis=0))) + cp.sum(cp.pos(self.away @ rules.in_day - time_left))
        harm = self.choices.moves.harm
        return broken + _OVER_CAP * cp.pos(harm.shares @ self.shares - harm.most) if harm else broken

    def trouble(self, aims: Aims) -> Any:
        """What discomfort and changes cost the group's customers."""
        felt = cp.sum(self.choices.lever.discomfort @ self.at[:, 1:])
        if harm := self.choices.moves.harm:
            felt += harm.discomfort * harm.shares @ self.shares
        if aims.market is None:
            return _DISCOMFORT * felt + _CHANGE * cp.sum(self.changes)
        worth = aims.market.comfort_price(self.choices.group) / aims.market.scale
        return worth * (felt + _CHANGE_HOURS / aims.hours * cp.sum(self.changes))


def choose_shares(groups: Sequence[Choices], aims: Aims, settings: PlanSettings) -> tuple[list[FloatArray], Solution]:
    """For each group, the share of it that makes each of its moves. The solution's power is y."""
    parts = [_Part(choices) for choices in groups]
    weights = [choices.group.capacity / aims.capacity for choices in groups]
    departure: Any = sum(weight * part.departure for weight, part in zip(weights, parts, strict=True))
    cost = cp.sum_squares(sparse.csr_array(aims.on_departure) @ departure)
    if aims.asked.any():
        cost += cp.sum_squares(sparse.csr_array(aims.on_request) @ (departure - aims.wanted))
    if aims.room is not None:
        over = cp.pos(departure - aims.room + aims.margin)
        cost += _OVER_LIMIT * (cp.sum(over) + 10 * cp.sum_squares(over))
    if aims.market:
        cost += (aims.market.price - aims.market.usual) / aims.market.scale @ departure
    for weight, part in zip(weights, parts, strict=True):
        cost += weight * (_BROKEN_RULE * part.broken_rules() + part.trouble(aims) + part.backup_waste(aims))
    constraints = [
        each
        for part in parts
        for each in (*part.flow(), *part.no_pulses(aims.hours), *part.power(), *part.daily_changes(aims))
    ]
    program = cp.Problem(cp.Minimize(cost), constraints)
    answer = solve_convex(program, settings.solver, Limits(settings.time_limit_seconds, _TOLERANCE, (REFINEMENT,)))
    solution = Solution(np.asarray(departure.value), float(program.value), *answer)
    return [np.asarray(part.shares.value) for part in parts], solution
