"""Placing a table's rows in time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.series.doubts import doubt_total
from tclcore.inputs.series.intervals import closed, layered, stated_lengths, superseded
from tclcore.inputs.series.profile import every_period, one_period
from tclcore.inputs.series.samples import Fault, Labels, Samples, infer_spans, merge_repeats, sparse_spans
from tclcore.inputs.series.unused import parting, refuse_mixed_series
from tclcore.reader.reading import NoRowsError, counted, show_cell, show_time
from tclcore.reader.tables.table import Column
from tclcore.reader.times.stamps import DAY, usual_spacing
from tclcore.reader.times.table_times import TableTimes
from tclcore.reader.times.zones import Instants, profile_zone
from tclcore.window import Window


@dataclass(frozen=True)
class Measure:
    """One quantity on each row of a table."""

    values: FloatArray
    flaws: dict[str, tuple[BoolArray, np.ndarray, str]]
    """For each thing that can be wrong with a cell: the rows, the column's cells, and the remedy."""
    labels: Labels = "instant"
    tolerance: float = 1e-9
    """Rows for one time that differ by more than this conflict."""
    longest_span: float = DAY + 3600
    energy: bool = False
    """Whether a value is the total over its interval, to be divided by the interval's hours."""
    sparse: bool = False
    """Whether a value ends with its own interval, however long it is until the next row."""
    tariff: bool = False
    """Whether rows that are hours apart are a schedule, however evenly they are spaced."""
    recorded: bool = False
    """Whether it is a record of the past, in which no value lasts for good."""

    def take(self, rows: IntArray) -> "Measure":
        flaws = {cause: (mask[rows], cells[rows], remedy) for cause, (mask, cells, remedy) in self.flaws.items()}
        return replace(self, values=self.values[rows], flaws=flaws)


def table_samples(times: TableTimes, measure: Measure, window: Window, unused: Sequence[Column] = ()) -> Samples:
    """The rows' values in order of UTC time. A profile is repeated over the window.

    The `unused` columns may show that the rows are of several series.
    """
    table, wall = times.table, times.wall
    cumulative = measure.energy and getattr(table.options, "cumulative", None)
    measure = replace(measure, labels="start" if cumulative else _labels(times, measure.labels))
    check_times(times, measure.values)
    instants = _instants(times, measure, window)
    usable = ~np.isnan(instants.seconds) & ~instants.skipped & ~instants.unsettled
    faults = _row_faults(times, instants, measure)
    if not usable.any():
        raise table.reading.refusal(*faults[0].explain(0)) if faults else times.unreadable()
    starts = np.where(usable, instants.seconds, np.nan)
    lengths = stated_lengths(times, starts) if measure.labels == "start" and not cumulative else None
    placer = _Placer(times, measure, window, unused, starts, faults)
    samples = placer.by_spacing() if lengths is None else placer.by_ends(lengths)
    if wall.frame != "daily":
        return samples
    advice = "Extend the profile, which is read as times of day"
    if table.reading.section == "request":
        advice += " (request.elapsed_unit counts them from the plan's start)"
    zone = profile_zone(wall.zone[np.argmax(usable)], table, times.columns.used, times.site_zone)
    extend = not samples.ended and not placer.sparse(samples.values)
    return every_period(replace(samples, advice=advice), wall.period, window, zone, table.reading, extend=extend)


def near(seconds: FloatArray, window: Window) -> BoolArray:
    """Whether each time is on or about the window's days, so that a doubt about its row concerns the plan."""
    return (seconds > window.start.timestamp() - DAY / 2) & (seconds < window.end.timestamp())


@dataclass
class _Placer:
    """Gives each row its span of time."""

    times: TableTimes
    measure: Measure
    window: Window
    unused: Sequence[Column]
    starts: FloatArray
    """[Unix s]; NaN for a row that is not used."""
    faults: list[Fault]

    def sparse(self, values: FloatArray) -> bool:
        """A blank last row closes a schedule, in which each value holds until the next row."""
        return self.measure.sparse and (self.measure.recorded or not np.isnan(values[-1]))

    def by_spacing(self) -> Samples:
        measure, table, daily = self.measure, self.times.table, self.times.wall.frame == "daily"
        if measure.recorded or not measure.sparse:
            self._refuse_mixed_series()
        rows, values = self._merged(self.starts)
        times = self.starts[rows]
        infer = sparse_spans if self.sparse(values) else infer_spans
        spans = infer(times, measure.labels, np.inf if measure.energy else measure.longest_span)
        if measure.tariff and measure.labels == "start" and usual_spacing(times) > 3600:
            spans = np.diff(times, append=times[0] + self.times.wall.period if daily else times[-1] + spans[-1])
        if not spans.all() and (measure.labels != "instant" or measure.energy or measure.sparse):
            spans = spans + self._lone_span(bool((~np.isnan(values) & (daily | near(times, self.window))).any()))
        if measure.energy and getattr(table.options, "cumulative", None):
            values = _differences(values, np.diff(times, append=np.inf) > 1.5 * spans)
        return Samples(times, self._per_hour(values, spans), spans, measure.labels, tuple(self.faults))

    def by_ends(self, lengths: FloatArray) -> Samples:
        measure = self.measure
        replaced = superseded(self.starts, lengths, measure.values)
        self._warn(
            np.flatnonzero(replaced), lengths[replaced], "is given again with another end, which takes its place"
        )
        intervals = pd.DataFrame(
            {"start": np.where(replaced, np.nan, self.starts), "shortness": -np.nan_to_num(lengths)}
        )
        rows, values = self._merged(intervals.groupby(["start", "shortness"]).ngroup().to_numpy(float))
        starts, lengths, valued = self.starts[rows], lengths[rows], ~np.isnan(values)
        for_good = not (measure.recorded or measure.energy)
        spans = closed(starts, lengths, for_good=for_good)
        unended = np.isinf(lengths) & for_good
        assumed = valued & ~np.isfinite(lengths) & ~unended
        self._warn(rows[assumed], spans[assumed], "has no end after its start, so it lasts as long as the others")
        # It is usual for a tariff to stand until further notice.
        unended &= valued & (measure.sparse or (0 < usual_spacing(starts) <= 3600 and spans > 3600))
        self._warn(rows[unended], spans[unended], "has no end yet, so it holds until another starts")
        # In a list of events, unlike a series that is mostly blank, a row is there to ask something.
        if measure.sparse and not measure.recorded and (~valued).sum() <= max(1, valued.sum()):
            self._warn(rows[~valued], spans[~valued], "has no value, so it asks nothing")
        covers = np.r_[False, starts[1:] + 1e-3 < np.maximum.accumulate(starts + spans)[:-1]]
        if covers.any():
            self._refuse_mixed_series()
        self._warn(
            rows[covers], spans[covers], "overlaps another, and takes its place while it lasts; they are not added"
        )
        times, pieces, owner = layered(starts, spans)
        return Samples(times, self._per_hour(values, spans)[owner], pieces, "start", tuple(self.faults), ended=True)

    def _refuse_mixed_series(self) -> None:
        live = ~np.isnan(self.starts + self.measure.values)
        refuse_mixed_series(self.times.table, self.unused, self.starts, live)

    def _merged(self, keys: FloatArray) -> tuple[IntArray, FloatArray]:
        """A row and a value for each of the rows' distinct `keys`, in order. Values that conflict become a fault."""
        rows = np.flatnonzero(~np.isnan(keys))
        _, values, low, high = merge_repeats(keys[rows], self.measure.values[rows], self.measure.tolerance)
        pairs = np.sort(rows[np.c_[low, high][(low != high) & np.isnan(values)]])
        if len(pairs):
            self.faults.append(Fault(self.starts[pairs[:, 0]], lambda index: self._conflict(*pairs[index])))
        if close := int((low != high).sum()) - len(pairs):
            self.times.table.reading.note("repeats", f"{counted(close, 'time')} with two close readings, averaged")
        return rows[low], values

    def _conflict(self, first: int, second: int) -> tuple[str, str, str]:
        table, wall = self.times.table, self.times.wall
        when = show_time(self.starts[first]) if wall.frame == "dated" else self.times.columns.written(first)
        cause = f"its value for {when} conflicts with that on {table.place(first)}"
        keys, choose = parting(table, self.unused, wall.seconds, (first, second))
        if keys:
            return f"{cause}, which has {keys}", f"Remove one of them, or {choose}", table.place(second)
        remedy = f"Remove one of them. If more columns make up the time, list them in {table.key('time_column')}"
        return cause, remedy, table.place(second)

    def _warn(self, rows: IntArray, lengths: FloatArray, doubt: str) -> None:
        """Of those of the intervals in `rows` that concern the plan."""
        table, starts = self.times.table, self.starts[rows]
        latest = np.minimum(starts + np.nan_to_num(lengths), np.maximum(starts, self.window.start.timestamp()))
        if (found := rows[near(latest, self.window) | (self.times.wall.frame == "daily")]).size:
            table.reading.warn(f"the interval on {table.place(found[0])} {doubt} ({counted(found.size, 'row')}).")

    def _per_hour(self, values: FloatArray, spans: FloatArray) -> FloatArray:
        table = self.times.table
        if self.measure.energy and getattr(table.options, "cumulative", None) is None:
            doubt_total(values, table.reading.facts.get("column", ""), table.reading)
        return values * 3600 / spans if self.measure.energy else values

    def _lone_span(self, needed: bool) -> float:
        """The length [s] of a table's only interval, where it states none."""
        table, measure = self.times.table, self.measure
        if measure.sparse and not measure.energy:
            if needed:
                table.reading.warn(
                    "the only row has no end, so it holds for one step; give columns named start and end."
                )
            return self.window.step_seconds
        if self.times.wall.frame == "daily" and measure.labels != "instant":
            return DAY
        cause = "there is only one time, so the length of its interval is unknown"
        error = table.refusal(cause, "Add a row for the next interval, or give columns named start and end")
        raise NoRowsError(str(error)) if measure.sparse and (measure.recorded or not needed) else error


def _differences(totals: FloatArray, before_a_gap: BoolArray) -> FloatArray:
    """The energy until each next reading. It is unknown across a reset, and across the recovery from a dip."""
    rises = np.diff(np.abs(totals), append=np.nan)
    recovers = np.r_[False, (rises[:-1] < 0) & (rises[:-1] + rises[1:] >= 0)]
    return np.where((rises < 0) | recovers | before_a_gap, np.nan, np.diff(totals, append=np.nan))


def _labels(times: TableTimes, given: Labels) -> Labels:
    table, side = times.table, times.wall.side
    if given == "instant":
        return given
    # With both ends the rows are placed by their starts, to which hours numbered to 25 have been moved as well.
    if times.columns.until or times.wall.by_hours:
        return "start"
    if side in (None, given):
        return given
    marks, key = f"the table marks its times as the {side} of each interval", table.key("labels")
    if "labels" in table.options.model_fields_set and not times.wall.counted:
        table.reading.warn(f'{marks}, but {key} = "{given}" is used.')
        return given
    table.reading.warn(f'{marks}, so they are read that way; set {key} = "{side}".')
    return "end" if side == "end" else "start"


def check_times(times: TableTimes, values: FloatArray) -> None:
    """A value with no time could belong anywhere, unless it is in a comment, or a total under the last row."""
    table, timed = times.table, ~np.isnan(times.wall.seconds)
    stray = np.flatnonzero(~timed & ~np.isnan(values))
    for row in stray.tolist():
        comment = table.columns[0].cells[row].lstrip().startswith("#")
        if not comment and (timed[row:].any() or re.match(r".\s*\d", times.columns.written(row))):
            raise times.unreadable(row)
    if stray.size:
        table.reading.note("skipped", f"{counted(stray.size, 'row')} with no time, from {table.place(stray[0])}")


def _instants(times: TableTimes, measure: Measure, window: Window) -> Instants:
    table, wall, nowhere = times.table, times.wall, np.zeros(len(measure.values), bool)
    if wall.frame == "daily":
        return Instants(one_period(wall.seconds, measure.labels, wall.period), nowhere, nowhere)
    if wall.frame == "elapsed":
        table.reading.note("time zone", "none: times count from the plan's start")
        return Instants(wall.seconds + window.start.timestamp(), nowhere, nowhere)
    instants, unsure = times.instants(~np.isnan(measure.values), at_end=measure.labels == "end", in_order=True)
    if (unsure & near(instants.seconds, window)).any():
        table.reading.warn(
            "hour 25 is taken as the last of the day that the clocks go back; set "
            f'{table.key("hour_numbers")} = "counted" if it is, or "clock" if it is the repeated hour.'
        )
    return instants


def _row_faults(times: TableTimes, instants: Instants, measure: Measure) -> list[Fault]:
    table = times.table

    def fault(mask: BoolArray, cells: np.ndarray | None, cause: str, remedy: str) -> Fault:
        rows = np.flatnonzero(mask & ~np.isnan(instants.seconds))

        def explain(index: int) -> tuple[str, str, str]:
            cell = times.columns.written(rows[index]) if cells is None else show_cell(cells[rows[index]])
            return f"{cell} {cause}", remedy, table.place(rows[index])

        return Fault(instants.seconds[rows], explain)

    valued = ~np.isnan(measure.values)
    fixed = f'If the times ignore summer time, set {table.key("timezone")} to a fixed zone, like "Etc/GMT+5" for UTC−5'
    twice = "came twice as the clocks went back, and the rows do not show which is meant"
    faults = [
        fault(instants.skipped & valued, None, "never showed on the clocks, which went forward then", fixed),
        fault(instants.unsettled & valued, None, twice, f"Give both hours in order, or write offsets. {fixed}"),
        *(fault(mask, cells, cause, remedy) for cause, (mask, cells, remedy) in measure.flaws.items()),
    ]
    return [fault for fault in faults if fault.times.size]
