"""One group's schedule while it is being planned."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.cohort_memory import SHARE, Learnt, ignored_in, recalled
from tclcore.fleet.physics import peak_share
from tclcore.fleet.policy import Schedule, scheduled
from tclcore.fleet.problem import Problem
from tclcore.fleet.turns import Usage, day_numbers, held_out
from tclcore.planning.blocks import Blocks
from tclcore.planning.cohorts.aims import Aims
from tclcore.planning.cohorts.hand_out import hand_out, retime
from tclcore.planning.cohorts.hours import steerable
from tclcore.planning.cohorts.lever import Lever, levels_of
from tclcore.planning.cohorts.recovery import haste_of
from tclcore.planning.cohorts.rules import Choices, rules_for
from tclcore.settings.site import SiteSettings
from tclcore.simulation.evaluation import evaluate

# A simulation is smoothed over so many blocks at the start, more for each block ahead, and so many at most.
_SMOOTHING, _SMOOTHING_GROWTH, _MOST_SMOOTHING = 0.7, 0.1, 3.0
# So long after their last command, devices draw what their twins do [s].
_FORGOTTEN_SECONDS = 86400
# A cohort is not worth a command once this share of it is known to have opted out.
_MOSTLY_OUT = 0.75


def _smoothed(values: FloatArray) -> FloatArray:
    """Without the sample's noise. Commands already sent make real swings at the start, so less is smoothed there."""
    block = np.arange(len(values))
    width = np.minimum(_SMOOTHING + _SMOOTHING_GROWTH * block, _MOST_SMOOTHING)
    weights = np.exp(-0.5 * ((block - block[:, None]) / width[:, None]) ** 2)
    return weights @ values / weights.sum(axis=1)


class Draft:
    """`policy` and `power` [MW] are always those of the latest `courses`, over the horizon and the look-ahead."""

    def __init__(self, problem: Problem, index: int, site: SiteSettings, blocks: Blocks, lever: Lever):
        self.group, self.lever = problem.fleet[index], lever
        self.usage = recalled(self.group, Usage, problem.start.memory)
        self._learnt = recalled(self.group, Learnt, problem.start.memory)
        self._window, self._blocks = problem.window, blocks
        self._alone = problem.for_groups([index]).shortened(blocks.steps)
        self._surroundings = problem.surroundings[index]
        self._baseline = problem.baselines[index]
        self.full = self.group.capacity * peak_share(self.group, self._surroundings)
        self._days = day_numbers(problem.times(), site)
        later = day_numbers(pd.date_range(problem.times()[-1], periods=25, freq="h")[1:], site) == self._days[-1]
        covered = (self._days == self._days[-1]).sum() * self._surroundings.step_hours
        self._part_of_day = covered / (covered + later.sum())
        self._held_out = held_out(self.group, self._days)
        self._ignored = ignored_in(self.group, problem.start.memory, blocks.steps)
        self.steerable = steerable(self.group, problem.times(), site) & (self._ignored < _MOSTLY_OUT)

    def allow(self, steps: BoolArray) -> None:
        """Let cohorts be steered in these `steps`, as far as the settings do."""
        allowed = self.steerable & steps[:, None]
        self.rules = rules_for(
            self.lever, self.usage, self._window.start.timestamp(), self._blocks, self._days, allowed
        )

    @property
    def has_choices(self) -> bool:
        return len(self.lever.commands) > 1 and bool(self.rules.allowed.any())

    @property
    def departure(self) -> FloatArray:
        """From the baseline, by block, as a share of the group's rated power."""
        return self._blocks.means(self.power - self._baseline) / self.group.capacity

    @property
    def reached(self) -> FloatArray:
        """The share of the group that commands can move, by step."""
        taking_part = (1 - self.group.offline_share) * min(1 + self._learnt.errors[SHARE], 1)
        return taking_part * (~self._held_out * (1 - self._ignored)).mean(axis=1)

    def follow(self, courses: IntArray) -> None:
        """Simulate `courses` [cohort, block]."""
        self.courses = courses
        self.send(self._ending_in_time(self.lever.commands[self._blocks.held(courses.T) - levels_of(self.lever)[0]]))

    def send(self, commands: FloatArray) -> None:
        """Simulate `commands` [step, cohort]. The control group gets none."""
        self.policy = scheduled(self.group, Schedule(commands, self._held_out, self._ignored))
        long_ago = self._window.start.timestamp() - self.usage.changed_at.max() > _FORGOTTEN_SECONDS
        if long_ago and not (commands.any() or self.usage.command.any()):
            self.power = self._baseline
        else:
            self.power = evaluate(self._alone, [self.policy]).power

    def _ending_in_time(self, commands: FloatArray) -> FloatArray:
        """The plan's end ends every command, so none may begin less than the spacing before it."""
        end = self._window.steps
        last = max(end - math.ceil(60 * self.lever.spacing_minutes / self._window.step_seconds), 0)
        tail = commands[last:end]
        tail *= np.logical_and.accumulate(tail != 0)
        tail[:] = np.where(tail != 0, tail[0], 0)
        return commands

    def _response(self, courses: IntArray) -> FloatArray:
        pairs = zip(courses, self.rules.whole_level, strict=True)
        return self._learnt.gain * np.mean([self.lever.response(each[None], level)[0] for each, level in pairs], axis=0)

    def _unmoved(self) -> FloatArray:
        """The departure if no cohort moved, such that adding the latest courses' responses gives their simulation."""
        return _smoothed(self.departure - self._response(self.courses))

    def choices(self) -> Choices:
        """The group's part of the program."""
        moves = self.lever.moves(np.asarray(self.rules.allowed.any(axis=0)))
        lowest, highest = (
            self._blocks.means(self.reached * (power - self._baseline)) / self.group.capacity
            for power in (0, self.full)
        )
        moves = replace(moves, responses=self._learnt.gain * moves.responses)
        haste = haste_of(self.group, self.lever.commands, self._surroundings, self._blocks)
        unmoved = self._unmoved()
        return Choices(self.group, self.lever, self.rules, moves, unmoved, lowest, highest, self._part_of_day, haste)

    def take(self, choices: Choices, shares: FloatArray, aims: Aims) -> None:
        """Hand out the `shares` that the program chose for its moves."""
        moves = choices.moves
        self._aim = choices.unmoved + np.bincount(moves.row, shares, len(moves.responses)) @ moves.responses
        courses = hand_out(self.lever, self.rules, moves, shares, self.usage.burden, self._blocks.hours)
        self._retime(courses, choices.unmoved, aims)

    def refine(self, aims: Aims) -> None:
        """Correct the commands' timing by the latest simulation."""
        self._retime(self.courses, self._unmoved(), aims)

    def _retime(self, courses: IntArray, unmoved: FloatArray, aims: Aims) -> None:
        miss = (unmoved + self._response(courses) - self._aim) / self._learnt.gain
        self.follow(retime(self.lever, self.rules, courses, miss, aims.on_program))
