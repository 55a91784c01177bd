"""Everything that a report tells, gathered from the archive."""

import logging
from bisect import bisect
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Record
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.history.datasets import timeline_of, window_of
from tclcore.analysis.history.lazy import series_in
from tclcore.analysis.history.regulation import Regulation, no_regulation, read_regulation
from tclcore.analysis.history.selection import Selection, Time, select, select_file
from tclcore.analysis.key_figures import Deliveries, key_figures
from tclcore.analysis.report.deliveries import best_deliveries
from tclcore.analysis.report.distributions import Distributions
from tclcore.analysis.report.metering import Metering, Remarks, site_settings
from tclcore.analysis.stored_settings import StoredSettings, is_backtest, stored_settings
from tclcore.archive.files import read_extract
from tclcore.archive.in_force import Span, as_if_live, timeline
from tclcore.archive.index import Entry
from tclcore.errors import ArchiveError, InputError
from tclcore.settings.root import Settings
from tclcore.settlement.sources import Source

logger = logging.getLogger(__name__)

#: Of a longer span, only the last plans are replayed in the observed weather, which is slow.
MOST_REPLAYED = 400
_SERIES = ("request_power", "baseline_power", "reference_power", "simulated_power", "ambient_temperature")


@dataclass(frozen=True)
class Report:
    selection: Selection
    spans: list[Span]
    of_one_plan: bool
    now: pd.Timestamp
    series: xr.Dataset
    """The timeline; with a meter, also what `score` adds to it."""
    fleet: FleetSeries
    distributions: Distributions
    regulation: Regulation
    settings: dict[Path, StoredSettings]
    """Of each plan shown."""
    remarks: tuple[str, ...]
    """On the files that were read, or could not be."""
    deliveries: Deliveries | None = None
    whole_homes: str = ""
    """Why the meter is not taken for the devices' own power, if it covers whole homes or seems to."""

    @cached_property
    def figures(self) -> Record:
        return key_figures(self.fleet, self.deliveries)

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
    def has_settled_events(self) -> bool:
        return bool(self.deliveries and self.deliveries.baselines)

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


def _add_unfollowed(fleet: FleetSeries, selection: Selection, idle: list[Span]) -> None:
    """An event is missed, not cancelled, by a hold or a rejected plan. So take what those plans were asked."""
    asked = timeline(as_if_live(selection.entries), selection.start, selection.end, ())
    for gap in idle:
        for start, end, entry in asked[bisect(asked, gap.start, key=lambda span: span.end) :]:
            if start >= gap.end:
                break
            if entry:
                with suppress(ArchiveError):
                    plan = read_extract(entry.path, min(end, gap.end))
                    fleet.add(plan, max(start, gap.start), min(end, gap.end), followed=False)


def _from_plans(selection: Selection, spans: list[Span], now: pd.Timestamp, *, of_one_plan: bool) -> Report:
    """The report as far as the plans tell it, with nothing measured."""
    series = timeline_of(selection, spans)
    window = window_of(series)
    fleet = FleetSeries(window.times(), window.step_seconds)
    distributions = Distributions(fleet.seconds)
    settings = {}
    # Left to itself, the timeline would open every plan again for each series.
    filled = {name: np.full(window.steps, np.nan) for name in _SERIES}
    for start, end, entry in spans:
        if entry is None:
            continue
        try:
            plan = read_extract(entry.path, end, cache=not of_one_plan)
        except ArchiveError as error:
            raise _UnreadableError(entry, error) from None
        distributions.add(plan, start, end)
        fleet.add(plan, start, end)
        settings[entry.path] = stored_settings(plan.attrs["settings"])
        cells, steps = plan.locate(fleet.seconds, start, end)
        for name, values in filled.items():
            if len(own := series_in(plan, name)):
                values[cells] = own[steps]
    if idle := [span for span in spans if span.entry is None]:
        _add_unfollowed(fleet, selection, idle)
    series = series[["capacity"]].assign({name: ("time", filled[name], series[name].attrs) for name in _SERIES})
    regulation = no_regulation(window.steps)
    return Report(
        selection, spans, of_one_plan, now, series, fleet, distributions, regulation, settings, selection.damaged
    )


def _from_span(selection: Selection, now: pd.Timestamp) -> Report:
    """A plan that turns out damaged is named and passed over."""
    while True:
        try:
            return _from_plans(selection, selection.spans(), now, of_one_plan=False)
        except _UnreadableError as error:
            if len(selection.entries) == 1:
                raise
            logger.warning("Skipped: %s", error)
            others = tuple(entry for entry in selection.entries if entry is not error.entry)
            selection = replace(selection, entries=others, damaged=(*selection.damaged, str(error)))


def _with_measurements(
    report: Report, metered: Source | None, observed: Source | None, settings: Settings | None
) -> Report:
    """Add the regulator's log, the meter's scores, and what the events delivered."""
    fleet = report.fleet
    folder = report.selection.folder
    remarks = Remarks(report.remarks)
    regulation = read_regulation(folder, fleet.times, fleet.step_seconds, report.spans)
    replayed = report.spans[-MOST_REPLAYED:]
    homes = float(np.nanmax(fleet.homes, initial=1))
    settings = site_settings(settings, replayed, remarks)
    metering = Metering(report.series, replayed, regulation, folder, homes, settings, remarks)
    series = metering.scored(metered, observed)
    if scored := "delivered_power" in series:
        fleet.measured = series.delivered_power.to_numpy()
        fleet.reading = series.reading.to_numpy()
    fleet.asked += np.nan_to_num(regulation.signal)
    fleet.promised += np.nan_to_num(regulation.signal)
    deliveries = None
    if np.isfinite(fleet.asked).any():
        deliveries = best_deliveries(fleet, metering.sources(metered, observed, scored=scored), remarks)
    return replace(
        report,
        series=series,
        regulation=regulation,
        remarks=tuple(remarks),
        deliveries=deliveries,
        whole_homes=metering.whole_homes,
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

    The site's [meter] is that of `settings`, or else the file that its plans name.
    """
    now = now or pd.Timestamp.now("UTC")
    if not source.is_file():
        report = _from_span(select(source, start, end), now)
    elif start or end:
        raise InputError("A report is of one plan or of a span. Leave out the plan, or the start and end.")
    else:
        report = _from_plans(*select_file(source), now, of_one_plan=True)
    # What the site measured is of what was in force, which a plan taken by itself need not have been.
    if metered or not report.of_one_plan:
        report = _with_measurements(report, metered, observed, settings)
    if observed and not (report.metered or report.whole_homes or report.has_settled_events):
        raise InputError("Observed weather only serves to explain the metered power. Give --metered FILE too.")
    return report
