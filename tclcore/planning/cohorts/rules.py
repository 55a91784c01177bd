"""What each cohort may be asked to do in one plan."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.turns import SAME_COMMAND, Usage
from tclcore.planning.blocks import Blocks
from tclcore.planning.cohorts.lever import Lever, Moves, levels_of
from tclcore.planning.cohorts.recovery import Haste
from tclcore.settings.fleet import DeviceGroup


@dataclass(frozen=True)
class Rules:
    """The limits on each cohort's course. Every course is taken to end at level 0, and that change counts too."""

    level: FloatArray
    """Each cohort's at the start. It is not whole if the command in force is none of the lever's."""
    age: FloatArray
    """For how many blocks each has had that command."""
    spacing: int
    """The fewest blocks between two changes."""
    allowed: BoolArray
    """Where a cohort may be away from level 0, indexed [cohort, block]."""
    in_day: FloatArray
    """1 where a block is in a day, indexed [block, day]."""
    changes_left: FloatArray
    """Indexed [cohort, day]."""
    blocks_left: FloatArray
    """Of being away from level 0, indexed [cohort, day]."""

    @cached_property
    def whole_level(self) -> IntArray:
        return np.rint(self.level).astype(np.int64)

    @cached_property
    def shortest(self) -> IntArray:
        """The courses [cohort, block] that end the commands in force as soon as the spacing allows."""
        waiting = np.arange(len(self.in_day)) + self.age[:, None] < self.spacing
        return self.whole_level[:, None] * waiting

    def allow(self, cohorts: IntArray, courses: IntArray) -> BoolArray:
        """Whether each of `courses` [course, block] keeps the limits of its one of `cohorts`."""
        away = courses != 0
        changed = np.diff(courses, prepend=self.level[cohorts, None]) != 0
        changes = changed @ self.in_day + away[:, -1:] * self.in_day[-1]
        # The command in force at the end of a day must not be the day's last: a planner that stopped would end it.
        changes[:, :-1] += away[:, np.flatnonzero(np.diff(self.in_day, axis=0).any(axis=1))]
        times = np.where(changed, np.arange(courses.shape[1]), -self.age[cohorts, None])
        last = np.maximum.accumulate(np.column_stack([-self.age[cohorts], times]), axis=1)
        return (
            ~(away & ~self.allowed[cohorts]).any(axis=1)
            & ~(changed & (np.diff(last) < self.spacing)).any(axis=1)
            & (changes <= self.changes_left[cohorts]).all(axis=1)
            & (away @ self.in_day <= self.blocks_left[cohorts]).all(axis=1)
        )


@dataclass(frozen=True)
class Choices:
    """One group's part of the program. Powers are departures from its baseline, as shares of its rated power."""

    group: DeviceGroup
    lever: Lever
    rules: Rules
    moves: Moves
    unmoved: FloatArray
    """If every cohort kept the command that it has."""
    lowest: FloatArray
    """If every device that can be reached were off."""
    highest: FloatArray
    part_of_day: float = 1.0
    """How much the plan covers of what is left of its last day."""
    haste: Haste | None = None


def rules_for(lever: Lever, usage: Usage, start: float, blocks: Blocks, days: IntArray, allowed: BoolArray) -> Rules:
    """The rules from `start` [Unix s] on, given each step's day, and where cohorts are `allowed` [step, cohort]."""
    block_minutes = 60 * blocks.hours
    block_days = days[blocks.starts]
    numbers = np.unique(block_days)
    today = numbers == usage.day
    levels = levels_of(lever)
    level = np.interp(usage.command, lever.commands, levels, left=levels[0] - 0.25, right=levels[-1] + 0.25)
    exact = np.abs(usage.command[:, None] - lever.commands).min(axis=1) <= SAME_COMMAND
    return Rules(
        level=np.where(exact, np.rint(level), level),
        age=(start - usage.changed_at) / 60 / block_minutes + 1e-9,
        spacing=max(1, math.ceil(lever.spacing_minutes / block_minutes - 1e-9)),
        allowed=blocks.throughout(allowed).T,
        in_day=(block_days[:, None] == numbers).astype(float),
        changes_left=np.maximum(lever.max_changes - usage.changes[:, None] * today, 0),
        blocks_left=np.maximum(lever.max_minutes - usage.minutes[:, None] * today, 0) / block_minutes + 1e-9,
    )
