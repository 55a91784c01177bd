"""Cohorts as a way to steer: choose shares of moves, hand them out, simulate the schedule, and correct by that."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from importlib import import_module

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.cohort_memory import recalled
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.physics import Surroundings, heat_sign
from tclcore.fleet.problem import ASKED_UNTIL, NEAR_LIMIT_UNTIL, Problem
from tclcore.fleet.turns import SAME_COMMAND, Usage
from tclcore.planning.blocks import Blocks
from tclcore.planning.cohorts.aims import Aims, aims_of
from tclcore.planning.cohorts.draft import Draft
from tclcore.planning.cohorts.lever import Lever
from tclcore.planning.cohorts.setpoint import Setpoints
from tclcore.planning.cohorts.switch import Switches
from tclcore.planning.promise import GroupPromise, Promise
from tclcore.planning.stages import StageRunner
from tclcore.settings.root import Settings
from tclcore.solvers.solution import Solution, unsolved

#: The lever of each `control`, made from the group at the start, its surroundings, the blocks and `Aims.directions`.
LEVERS: dict[str, Callable[[GroupEstimate, Surroundings, Blocks, set[int]], Lever]] = {
    "setpoint": Setpoints,
    "switch": Switches,
}

# The program's work grows with the cube of this.
_MOST_BLOCKS = 300
# The first program does not know what its own moves will cost in opt-outs and saturation. The second does.
_PROGRAMS = 2


def load(problem: Problem, settings: Settings) -> None:
    if problem.asked.any() or problem.price is not None:
        import_module("tclcore.planning.cohorts.program")


class _Planner:
    def __init__(self, problem: Problem, settings: Settings):
        self._problem, self._settings = problem, settings
        self._blocks = Blocks(problem, _MOST_BLOCKS)
        aims = aims_of(problem, self._blocks)
        self.drafts = []
        for index, (start, around) in enumerate(zip(problem.start.groups, problem.surroundings, strict=True)):
            # Cohorts that have a command must be able to keep it, and to come back from it.
            in_force = recalled(start.group, Usage, problem.start.memory).command
            directions = aims.directions | set(np.sign(heat_sign(start.group) * in_force).astype(int).tolist())
            lever = LEVERS[start.group.control](start, around, self._blocks, directions - {0} or {-1, 1})
            self.drafts.append(Draft(problem, index, settings.site, self._blocks, lever))
        self._at_rest = not any(draft.usage.command.any() for draft in self.drafts)
        self._aim_at(aims)
        if (market := self._aims.market) and self._at_rest:
            # No program can save more than every machine off while it is dear, and on while it is cheap.
            full = self._blocks.means(np.sum([draft.full for draft in self.drafts], axis=0))
            self._drop_petty_price(
                np.where(market.price < market.usual, full, 0) - self._blocks.means(problem.baseline)
            )

    def _aim_at(self, aims: Aims) -> None:
        """A price may be answered at any time, but an event or a limit only in the hours around it."""
        self._aims = aims
        needed = self._blocks.held(aims.needed)
        for draft in self.drafts:
            hours = draft.group.prepare_hours, draft.group.recovery_hours
            draft.allow(self._problem.around(needed, *hours, ASKED_UNTIL, NEAR_LIMIT_UNTIL) | bool(aims.market))

    @property
    def _is_quiet(self) -> bool:
        aims = self._aims
        asked = (aims.asked * aims.needed).any() or (aims.room is not None and (aims.room < aims.margin).any())
        return self._at_rest and not asked and not aims.market

    def solve(self) -> Solution:
        free = [] if self._is_quiet else [draft for draft in self.drafts if draft.has_choices]
        for draft in self.drafts:
            held = draft.rules.whole_level[:, None].repeat(len(self._blocks), axis=1)
            draft.follow(held if draft in free else draft.rules.shortest)
        if not free:
            return unsolved("There was nothing to decide")
        # This brings in CVXPY, which a quiet plan does without.
        from tclcore.planning.cohorts.program import choose_shares

        for _ in range(_PROGRAMS):
            choices = [draft.choices() for draft in free]
            shares, solution = choose_shares(choices, self._aims, self._settings.plan)
            if self._at_rest and self._drop_petty_price(solution.power * self._problem.capacity):
                return self.solve()
            for draft, each, share in zip(free, choices, shares, strict=True):
                draft.take(each, share, self._aims)
        for draft in free:
            draft.refine(self._aims)
        return solution

    def _drop_petty_price(self, departure: FloatArray) -> bool:
        """Leave the price out if this `departure` [MW] saves too little, and say whether it was left out."""
        market, homes = self._aims.market, sum(group.count for group in self._problem.fleet)
        if market is None or market.is_worth(departure, self._blocks.hours, homes):
            return False
        self._aim_at(replace(self._aims, market=None))
        return True

    def promise(self, solution: Solution) -> Promise:
        steps = self._problem.window.steps
        groups = tuple(promise_of(draft, steps) for draft in self.drafts)
        return Promise(groups, solution, "handed to whole cohorts", tuple(self._obstacles()))

    def _obstacles(self) -> Iterator[str]:
        """Why a group can do nothing for what is asked, where that is the settings' doing."""
        steps, aims = self._problem.window.steps, self._aims
        asked = self._blocks.held(aims.asked * aims.needed)[:steps] == 1
        commanded = any(draft.courses.any() for draft in self.drafts)
        for draft in self.drafts:
            name = draft.group.name
            if len(draft.lever.commands) == 1:
                yield f"Group {name!r} cannot be steered, since its max_offset is less than its offset_step."
            elif (closed := asked & ~draft.steerable[:steps].any(axis=1)).any():
                minutes = closed.sum() * self._problem.window.step_seconds / 60
                yield f"For {minutes:.4g} min of the request, group {name!r} is outside its allowed_hours or opted out."
            elif asked.any() and not commanded:
                yield f"Group {name!r} gets no command for the request: none that its limits allow would help."


def promise_of(draft: Draft, steps: int) -> GroupPromise:
    """What the first `steps` of a draft promise."""
    policy, power = draft.policy.between(0, steps), draft.power[:steps]
    assert policy.schedule is not None
    commands, group = policy.schedule.commands, draft.group
    changes = (np.abs(np.diff(commands, axis=0, prepend=draft.usage.command[None], append=0)) > SAME_COMMAND).sum(
        axis=0
    )
    words = f"No command for any of the {group.cohorts} cohorts"
    if commands.any():
        words = f"{commands.any(axis=0).sum()} of {group.cohorts} cohorts get up to {changes.max()} commands each"
    free = np.column_stack([draft.full[:steps] - power, power]).clip(min=0) * draft.reached[:steps, None]
    return GroupPromise(policy, power, free, f"{words}; {group.held_out} held out.", "simulation")


def plan(problem: Problem, settings: Settings, stage: StageRunner) -> Promise:
    planner = stage("build", lambda: _Planner(problem, settings))
    solution = stage("solve", planner.solve)
    return stage("extract", lambda: planner.promise(solution))
