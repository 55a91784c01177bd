"""Everything that a report tells, gathered from the archive."""

import logging
from bisect import bisect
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
from tclcore.analysis.history.lazy import series_in
from tclcore.analysis.history.measurements import Source
from tclcore.analysis.history.regulation import Regulation, no_regulation, read_regulation
from tclcore.analysis.history.selection import Selection, Time, select, select_file
from tclcore.analysis.report.distributions import Distributions
from tclcore.analysis.report.metering import Metering
from tclcore.analysis.report.settling import settle_course
from tclcore.analysis.terms import Terms, is_backtest, plan_terms
from tclcore.analysis.worth import Deliveries, worth
from tclcore.archive.files import read_extract
from tclcore.archive.in_force import Span, as_if_live, timeline
from tclcore.archive.index import Entry
from tclcore.errors import ArchiveError, InputError
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

#: Of a longer span, only the last plans are replayed in the observed weather, which is slow.
MOST_REPLAYED = 400
_SERIES = ("request_power", "baseline_power", "reference_power", "simulated_power", "ambient_temperature")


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
    deliveries: Deliveries | None
    whole_homes: str
    """Why the meter is not taken for the devices' own power, if it covers whole homes or seems to."""

    @cached_property
    def worth(self) -> dict[str, Any]:
        return worth(self.course, self.deliveries)

    @cached_property
    def past(self) -> list[Span]:
        """The spans as far as they have happened."""
        return [
            replace(span, end=self.now) if span.end > self.now else span for span in self.spans if span.start < self.now
        ]

    @property
    def metered(self) -> bool:
        return "delivered_power" in self.series

    @property
    def of_backtest(self) -> bool:
        return is_backtest(self.selection.site)

    @cached_property
    def shown(self) -> list[Entry]:
        """The plans whose series are shown, each once."""
        return list({span.entry.path: span.entry for span in self.spans if span.entry}.values())


class _UnreadableError(ArchiveError):
    def __init__(self, entry: Entry, error: ArchiveError):
        super().__init__(str(error))
        self.entry = entry


def _add_unfollowed(course: Course, asked: list[Span], idle: list[Span]) -> None:
    """An event is missed, not cancelled, by a hold or a rejected plan. So take what those plans were `asked`."""
    for gap in idle:
        for start, end, entry in asked[bisect(asked, gap.start, key=lambda span: span.end) :]:
            if start >= gap.end:
                break
            if entry:
                with suppress(ArchiveError):
                    plan = read_extract(entry.path, min(end, gap.end))
                    course.add(plan, max(start, gap.start), min(end, gap.end), followed=False)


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
    course = Course(times, step)
    distributions, terms = Distributions(course.seconds), {}
    filled = {name: np.full(len(times), np.nan) for name in _SERIES}
    for start, end, entry in spans:
        if entry is None:
            continue
        try:
            plan = read_extract(entry.path, end, cache=not of_one_plan)
        except ArchiveError as error:
            raise _UnreadableError(entry, error) from None
        distributions.add(plan, start, end)
        course.add(plan, start, end)
        terms[entry.path] = plan_terms(plan.attrs)
        # The timeline would open every plan again for each series.
        cells, steps = plan.locate(course.seconds, start, end)
        for name, values in filled.items():
            if len(own := series_in(plan, name)):
                values[cells] = own[steps]
    if idle := [span for span in spans if span.entry is None]:
        _add_unfollowed(course, timeline(as_if_live(selection.entries), selection.start, selection.end, ()), idle)
    series = series[["capacity"]].assign({name: ("time", filled[name], series[name].attrs) for name in _SERIES})
    # What the site measured is of what was in force, which a plan taken by itself need not have been.
    alone = of_one_plan and not metered
    regulation = no_regulation(len(times)) if alone else read_regulation(selection.folder, times, step, spans)
    replayed = spans[-MOST_REPLAYED:]
    homes = float(np.nanmax(course.homes, initial=1))
    metering = Metering(series, replayed, regulation, selection.folder, homes, settings)
    if not alone:
        series = metering.scored(metered, observed)
    if scored := "delivered_power" in series:
        course.measured, course.reading = series.delivered_power.to_numpy(), series.reading.to_numpy()
    for signalled in (course.asked, course.promised):
        signalled += np.nan_to_num(regulation.signal)
    deliveries = None
    if not alone and np.isfinite(course.asked).any():
        deliveries = settle_course(course, metering.sources(metered, observed, scored=scored), metering.remarks)
    if observed and not (scored or metering.whole_homes or (deliveries and deliveries.baselines)):
        raise InputError("Observed weather only serves to explain the metered power. Give --metered FILE too.")
    remarks = (*selection.damaged, *metering.remarks)
    return Report(
        selection,
        spans,
        series,
        distributions,
        of_one_plan,
        remarks,
        course,
        regulation,
        terms,
        now,
        deliveries,
        metering.whole_homes,
    )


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
