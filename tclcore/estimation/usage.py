"""Keeping count of what each cohort was sent, for its daily limits and its turn."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.estimation.course import Course
from tclcore.estimation.source import Findings
from tclcore.fleet.cohort_memory import recalled, remembered
from tclcore.fleet.estimate import Memory
from tclcore.fleet.period import between
from tclcore.fleet.turns import Usage
from tclcore.settings.site import SiteSettings


@dataclass(frozen=True)
class UsageSource:
    """It observes nothing but the commands. They are those really sent, so a failed run or a release counts too."""

    site: SiteSettings

    def needs_since(self, memory: Memory) -> None:
        return None

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        found = Findings()
        for course in courses:
            if course.group.control != "policy":
                found.memory |= remembered(course.group, self._after(course, recalled(course.group, Usage, memory)))
        return found

    def _after(self, course: Course, usage: Usage) -> Usage:
        nothing = np.zeros((1, course.group.cohorts))
        counted = pd.Timestamp(usage.until, unit="s", tz="UTC")
        if counted < course.since:
            usage = usage.after(nothing, counted, (course.since - counted).total_seconds(), self.site)
        for period in between(course.periods, counted, course.until):
            schedule = period.policy.schedule
            commands = nothing.repeat(len(period.surroundings), axis=0) if schedule is None else schedule.commands
            usage = usage.after(commands, period.start, period.surroundings.step_seconds, self.site)
        return usage
