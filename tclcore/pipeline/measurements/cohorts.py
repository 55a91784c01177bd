"""What each cohort was sent, counted for its daily limits and its turn; and the opt-outs that vendors have reported.

The commands are those really sent, so a failed run or a release counts too.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, no_values
from tclcore.estimation.course import Course
from tclcore.estimation.source import Findings, Source
from tclcore.fleet.cohort_memory import ignored_key, recalled, remembered
from tclcore.fleet.estimate import Memory
from tclcore.fleet.period import between
from tclcore.fleet.turns import Usage
from tclcore.pipeline.measurements.context import RunContext
from tclcore.settings.site import SiteSettings


def read(run: RunContext) -> list[Source]:
    """One source for each group that has cohorts."""
    steps = run.window.steps + run.window.lookahead_steps
    return [
        CohortSource(index, run.past.opted_out(group, run.window.times(steps)), run.settings.site)
        for index, group in enumerate(run.settings.fleet)
        if group.control != "policy"
    ]


class CohortSource(Source):
    def __init__(self, index: int, opted_out: FloatArray | None, site: SiteSettings) -> None:
        """`opted_out` is the share of each cohort of group `index` that is out, indexed [step ahead, cohort]."""
        super().__init__("cohorts", no_values(), no_values())
        self._index = index
        self._opted_out = no_values() if opted_out is None else opted_out
        self._site = site

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        course = courses[self._index]
        group, usage = course.group, recalled(course.group, Usage, memory)
        counted = pd.Timestamp(usage.until, unit="s", tz="UTC")
        if counted < course.since:
            seconds = (course.since - counted).total_seconds()
            usage = usage.after(np.zeros((1, group.cohorts)), counted, seconds, self._site)
        for period in between(course.periods, counted, course.until):
            usage = usage.after(course.commands_in(period), period.start, period.surroundings.step_seconds, self._site)
        return Findings(memory=remembered(group, usage) | {ignored_key(group): self._opted_out})
