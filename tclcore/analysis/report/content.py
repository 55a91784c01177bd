"""Everything that a report tells, gathered from the archive."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import xarray as xr

from tclcore.analysis.history.datasets import timeline_of
from tclcore.analysis.history.measurements import METERED_FILE, OBSERVED_FILE, Source, score_measured
from tclcore.analysis.history.selection import Selection, Time, select, select_file
from tclcore.analysis.report.distributions import Distributions
from tclcore.archive.files import read_plan
from tclcore.archive.in_force import Span
from tclcore.archive.index import Entry
from tclcore.errors import ArchiveError, InputError

logger = logging.getLogger(__name__)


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

    @property
    def metered(self) -> bool:
        return "delivered_power" in self.series

    @property
    def shown(self) -> list[Entry]:
        """The plans whose series are shown, each once."""
        return list({span.entry.path: span.entry for span in self.spans if span.entry}.values())


class _UnreadableError(ArchiveError):
    def __init__(self, entry: Entry, error: ArchiveError):
        super().__init__(str(error))
        self.entry = entry


def _measured(
    series: xr.Dataset, spans: list[Span], folder: Path, metered: Source | None, observed: Source | None
) -> tuple[xr.Dataset, list[str]]:
    """`series` scored against the files given, or else those kept in the site's folder; and remarks on the latter."""
    kept = [folder / name if (folder / name).is_file() else None for name in (METERED_FILE, OBSERVED_FILE)]
    meter, weather = metered or kept[0], observed or (None if metered else kept[1])
    if meter is None:
        if observed:
            raise InputError("Observed weather only serves to explain the metered power. Give --metered FILE too.")
        return series, []
    remarks = [f"Measurements were read from {path}." for path in kept if path and path in (meter, weather)]
    try:
        return score_measured(series, spans, meter, weather), remarks
    except InputError as error:
        if metered or observed:
            raise
        # Nobody asked for these files, and a meter's data often come days late.
        logger.warning("The measurements in %s were set aside. %s", folder, error)
        return series, [f"The measurements in {folder} were set aside. {error}"]


def _gather(
    selection: Selection, spans: list[Span], metered: Source | None, observed: Source | None, of_one_plan: bool
) -> Report:
    series = timeline_of(selection, spans)
    distributions = Distributions(series.time.to_index().tz_localize("UTC"))
    for start, end, entry in spans:
        if entry:
            try:
                plan = read_plan(entry.path)
            except ArchiveError as error:
                raise _UnreadableError(entry, error) from None
            distributions.add(plan, start, end)
    series = series.load()
    remarks: list[str] = []
    # The kept measurements are of what was in force, which a plan taken by itself need not have been.
    if metered or observed or not of_one_plan:
        series, remarks = _measured(series, spans, selection.entries[0].path.parent.parent, metered, observed)
    return Report(selection, spans, series, distributions, of_one_plan, (*selection.damaged, *remarks))


def gather_report(
    source: Path, start: Time = None, end: Time = None, metered: Source | None = None, observed: Source | None = None
) -> Report:
    """Of a plan's file, over its whole horizon; or of what was in force in a site's folder from `start` up to `end`.

    A plan of the span that turns out damaged is named and passed over.
    """
    if source.is_file():
        if start or end:
            raise InputError("A report is of one plan or of a span. Leave out the plan, or the start and end.")
        return _gather(*select_file(source), metered, observed, of_one_plan=True)
    selection = select(source, start, end)
    while True:
        try:
            return _gather(selection, selection.spans(), metered, observed, of_one_plan=False)
        except _UnreadableError as error:
            if len(selection.entries) == 1:
                raise
            logger.warning("Skipped: %s", error)
            others = tuple(entry for entry in selection.entries if entry is not error.entry)
            selection = replace(selection, entries=others, damaged=(*selection.damaged, str(error)))
