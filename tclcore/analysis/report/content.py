"""Everything that a report tells, gathered from the archive."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.course import Course
from tclcore.analysis.history.datasets import timeline_of
from tclcore.analysis.history.measurements import Source, score_measured
from tclcore.analysis.history.regulation import Regulation, no_regulation, read_regulation
from tclcore.analysis.history.selection import Selection, Time, select, select_file
from tclcore.analysis.report.distributions import Distributions
from tclcore.analysis.report.metering import Metering
from tclcore.analysis.terms import Terms, is_backtest, plan_terms
from tclcore.analysis.worth import worth
from tclcore.archive.files import read_plan
from tclcore.archive.in_force import Span, timeline
from tclcore.archive.index import Entry
from tclcore.errors import ArchiveError, InputError
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

_SERIES = (
    *("request_power", "baseline_power", "reference_power", "simulated_power"),
    *("ambient_temperature", "capacity"),
)


@dataclass(frozen=True)
class Report:
    selection: Selection
    spans: list[Span]
    series: xr.Dataset
    """The timeline; with a meter, also what `score` adds to it."""
    distributions: Distributions
    of_one_plan: bool
    remarks: tuple[str, ...]
    """On the files that were read, or could not be."""
    course: Course
    regulation: Regulation
    terms: dict[Path, Terms]
    """Of each plan shown."""
    now: pd.Timestamp

    @cached_property
    def worth(self) -> dict[str, Any]:
        return worth(self.course)

    @property
    def past(self) -> list[Span]:
        """The spans as far as they have happened."""
        return [replace(span, end=min(span.end, self.now)) for span in self.spans if span.start < self.now]

    @property
    def metered(self) -> bool:
        return "delivered_power" in self.series

    @property
    def of_backtest(self) -> bool:
        return is_backtest(self.selection.site)

    @property
    def shown(self) -> list[Entry]:
        """The plans whose series are shown, each once."""
        return list({span.entry.path: span.entry for span in self.spans if span.entry}.values())


class _UnreadableError(ArchiveError):
    def __init__(self, entry: Entry, error: ArchiveError):
        super().__init__(str(error))
        self.entry = entry


def _add_unfollowed(course: Course, selection: Selection, span: Span) -> None:
    """An event is missed, not cancelled, by a hold or a rejected plan. So take what those plans were asked."""
    made = [entry for entry in selection.entries if entry.status != "fallback" and not entry.what_if]
    as_live = [replace(entry, attributes=entry.attributes | {"status": "published"}) for entry in made]
    for start, end, entry in timeline(as_live, span.start, span.end, holds=()):
        if entry:
            with suppress(ArchiveError):
                course.add(read_plan(entry.path), start, end, followed=False)


def _gather(
    selection: Selection,
    spans: list[Span],
    *,
    metered: Source | None,
    observed: Source | None,
    settings: Settings | None,
    now: pd.Timestamp,
    of_one_plan: bool = False,
) -> Report:
    series = timeline_of(selection, spans)
    times, step = series.time.to_index().tz_localize("UTC"), series.attrs["step_seconds"]
    distributions, course, terms = Distributions(times), Course(times, step), {}
    for span in spans:
        if span.entry is None:
            _add_unfollowed(course, selection, span)
            continue
        try:
            plan = read_plan(span.entry.path)
        except ArchiveError as error:
            raise _UnreadableError(span.entry, error) from None
        distributions.add(plan, span.start, span.end)
        course.add(plan, span.start, span.end)
        terms[span.entry.path] = plan_terms(plan.attrs)
    series = series[list(_SERIES)].load()
    # What the site measured is of what was in force, which a plan taken by itself need not have been.
    alone = of_one_plan and not metered
    regulation = no_regulation(len(times)) if alone else read_regulation(selection.folder, times, step, spans)
    metering = Metering(series, spans, regulation)
    if metered:
        series = score_measured(series, spans, metered, observed, regulation)
    elif not alone:
        series = metering.scored(selection.folder, observed, settings)
    if "delivered_power" in series:
        course.measured, course.reading = series.delivered_power.to_numpy(), series.reading.to_numpy()
    elif observed:
        raise InputError("Observed weather only serves to explain the metered power. Give --metered FILE too.")
    for signalled in (course.asked, course.promised):
        signalled += np.nan_to_num(regulation.signal)
    remarks = (*selection.damaged, *metering.remarks)
    return Report(selection, spans, series, distributions, of_one_plan, remarks, course, regulation, terms, now)


def gather_report(
    source: Path,
    start: Time = None,
    end: Time = None,
    metered: Source | None = None,
    observed: Source | None = None,
    *,
    settings: Settings | None = None,
    now: pd.Timestamp | None = None,
) -> Report:
    """Of a plan's file, over its whole horizon; or of what was in force in a site's folder from `start` up to `end`.

    A plan of the span that turns out damaged is named and passed over. The site's [meter] is that of `settings`,
    or else the file that its plans name.
    """
    gather = partial(_gather, metered=metered, observed=observed, settings=settings, now=now or pd.Timestamp.now("UTC"))
    if source.is_file():
        if start or end:
            raise InputError("A report is of one plan or of a span. Leave out the plan, or the start and end.")
        return gather(*select_file(source), of_one_plan=True)
    selection = select(source, start, end)
    while True:
        try:
            return gather(selection, selection.spans())
        except _UnreadableError as error:
            if len(selection.entries) == 1:
                raise
            logger.warning("Skipped: %s", error)
            others = tuple(entry for entry in selection.entries if entry is not error.entry)
            selection = replace(selection, entries=others, damaged=(*selection.damaged, str(error)))
