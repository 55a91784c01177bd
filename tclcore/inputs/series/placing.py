"""Placing a table's rows in time."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.inputs.series.doubts import doubt_total
from tclcore.inputs.series.intervals import closed, layered, stated_lengths, superseded
from tclcore.inputs.series.profile import every_period, one_period
from tclcore.inputs.series.quantities import Flaw, Measure, Quantity
from tclcore.inputs.series.samples import Fault, Labels, Samples, infer_spans, merge_repeats, used_between
from tclcore.inputs.series.unused import parting, refuse_mixed_series
from tclcore.reader.reading import DAY, HOUR, NoRowsError, counted, show_cell, show_time
from tclcore.reader.tables.table import Column
from tclcore.reader.times.columns import side_of
from tclcore.reader.times.instants import to_utc
from tclcore.reader.times.stamps import usual_spacing
from tclcore.reader.times.wall import Times
from tclcore.window import Window

_SKIPPED = "never showed on the clocks, which went forward then"
_TWICE = "came twice as the clocks went back, and the rows do not show which is meant"
_FIXED_ZONE = 'If the times ignore summer time, set {} to a fixed zone, like "Etc/GMT+5" for UTC−5'


class Placer:
    """Gives each row its span of time. The `unused` columns may show that the rows are of several series."""

    def __init__(
        self, times: Times, quantity: Quantity, measure: Measure, window: Window, unused: Sequence[Column] = ()
    ) -> None:
        self.times = times
        self.table = times.table
        self.quantity = quantity
        self.measure = measure
        self.window = window
        self.unused = unused
        self.labels: Labels = "start" if self.table.setting("cumulative") else _labels(times)
        self.faults: list[Fault] = []
        check_times(times, measure.values, recorded=quantity.recorded)
        self.starts = self._starts()

    def samples(self) -> Samples:
        """The rows' values in order of UTC time. A profile is repeated over the window."""
        times, table = self.times, self.table
        may_end = self.labels == "start" and not table.setting("cumulative")
        lengths = stated_lengths(times, self.starts) if may_end else None
        samples = self._by_spacing() if lengths is None else self._by_ends(lengths)
        if times.frame != "daily":
            return samples
        advice = "Extend the profile, which is read as times of day"
        if table.reading.section == "request":
            advice += " (request.elapsed_unit counts them from the plan's start)"
        extend = not samples.ended and not self._sparse(samples.values)
        return every_period(replace(samples, advice=advice), times, self.window, extend=extend)

    def _starts(self) -> FloatArray:
        """[Unix s], or for a profile from its beginning; NaN for a row that has no sure time."""
        times, table, flaws = self.times, self.table, self.measure.flaws
        if times.frame == "daily":
            starts = seconds = one_period(times, self.labels)
        elif times.frame == "elapsed":
            table.reading.note("time zone", "none: times count from the plan's start")
            starts = seconds = times.seconds + self.window.start.timestamp()
        else:
            valued = ~np.isnan(self.measure.values)
            found = to_utc(times, valued, at_end=self.labels == "end", in_order=True)
            seconds, starts = found.seconds, found.sure
            if (found.doubted & self._near(seconds)).any():
                table.reading.warn(
                    "hour 25 is taken as the last of the day that the clocks go back; set "
                    f'{table.key("hour_numbers")} = "counted" if it is, or "clock" if it is the repeated hour.'
                )
            fixed = _FIXED_ZONE.format(table.key("timezone"))
            twice = Flaw(found.unsettled & valued, None, _TWICE, f"Give both hours in order, or write offsets. {fixed}")
            flaws = [Flaw(found.skipped & valued, None, _SKIPPED, fixed), twice, *flaws]
        for flaw in flaws:
            if (rows := np.flatnonzero(flaw.rows & ~np.isnan(seconds))).size:
                self.faults.append(Fault(seconds[rows], partial(self._explained, flaw, rows)))
        if np.isnan(starts).all():
            raise table.reading.refusal(*self.faults[0].explain(0)) if self.faults else times.unreadable()
        return starts

    def _explained(self, flaw: Flaw, rows: IntArray, index: int) -> tuple[str, str, str]:
        cell = self.times.written(rows[index]) if flaw.cells is None else show_cell(flaw.cells[rows[index]])
        return f"{cell} {flaw.cause}", flaw.remedy, self.table.place(rows[index])

    def _near(self, seconds: FloatArray) -> BoolArray:
        """Whether each time is on or about the window's days, so that a doubt about its row concerns the plan."""
        within = (seconds > self.window.start.timestamp() - DAY / 2) & (seconds < self.window.end.timestamp())
        return within | (self.times.frame == "daily")

    def _sparse(self, values: FloatArray) -> bool:
        """A blank last row closes a schedule, in which each value holds until the next row."""
        return self.quantity.sparse and (self.quantity.recorded or not np.isnan(values[-1]))

    def _by_spacing(self) -> Samples:
        quantity, labels, energy = self.quantity, self.labels, self.measure.energy
        if quantity.recorded or not quantity.sparse:
            refuse_mixed_series(self.table, self.unused, self.starts, self.measure.values)
        rows, values = self._merged(self.starts)
        times = self.starts[rows]
        spans = infer_spans(times, labels, np.inf if energy else quantity.longest_span, sparse=self._sparse(values))
        if quantity.tariff and labels == "start" and usual_spacing(times) > HOUR:
            last = times[0] + self.times.period if self.times.frame == "daily" else times[-1] + spans[-1]
            spans = np.diff(times, append=last)
        if not spans.all() and (labels != "instant" or energy or quantity.sparse):
            spans = spans + self._lone_span(bool((~np.isnan(values) & self._near(times)).any()))
        if self.table.setting("cumulative"):
            values = np.where(np.diff(times, append=np.inf) > 1.5 * spans, np.nan, used_between(values))
        return Samples(times, self._per_hour(values, spans), spans, labels, tuple(self.faults))

    def _by_ends(self, lengths: FloatArray) -> Samples:
        sparse, recorded = self.quantity.sparse, self.quantity.recorded
        replaced = superseded(self.starts, lengths, self.measure.values)
        again = np.flatnonzero(replaced)
        self._warn(again, lengths[again], "is given again with another end, which takes its place")
        keys = pd.DataFrame({"start": np.where(replaced, np.nan, self.starts), "shortness": -np.nan_to_num(lengths)})
        rows, values = self._merged(keys.groupby(["start", "shortness"]).ngroup().to_numpy(float))
        starts, lengths, valued = self.starts[rows], lengths[rows], ~np.isnan(values)
        for_good = not (recorded or self.measure.energy)
        spans = closed(starts, lengths, for_good=for_good)
        unended = np.isinf(lengths) & for_good
        covers = np.r_[False, starts[1:] + 1e-3 < np.maximum.accumulate(starts + spans)[:-1]]
        if covers.any():
            refuse_mixed_series(self.table, self.unused, self.starts, self.measure.values)
        # It is usual for a tariff to stand until further notice.
        lasting = sparse or (0 < usual_spacing(starts) <= HOUR and spans > HOUR)
        # In a list of events, unlike a series that is mostly blank, a row is there to ask something.
        events = sparse and not recorded and (~valued).sum() <= max(1, valued.sum())
        doubts = {
            "has no end after its start, so it lasts as long as the others": valued & ~np.isfinite(lengths) & ~unended,
            "has no end yet, so it holds until another starts": valued & unended & lasting,
            "has no value, so it asks nothing": ~valued & events,
            "overlaps another, and takes its place while it lasts; they are not added": covers,
        }
        for doubt, doubted in doubts.items():
            self._warn(rows[doubted], spans[doubted], doubt)
        times, pieces, owner = layered(starts, spans)
        return Samples(times, self._per_hour(values, spans)[owner], pieces, "start", tuple(self.faults), ended=True)

    def _merged(self, keys: FloatArray) -> tuple[IntArray, FloatArray]:
        """A row and a value for each of the rows' distinct `keys`, in order. Values that conflict become a fault."""
        rows = np.flatnonzero(~np.isnan(keys))
        _, values, low, high = merge_repeats(keys[rows], self.measure.values[rows], self.quantity.tolerance)
        pairs = np.sort(rows[np.c_[low, high][(low != high) & np.isnan(values)]])
        if len(pairs):
            self.faults.append(Fault(self.starts[pairs[:, 0]], lambda index: self._conflict(*pairs[index])))
        if close := int((low != high).sum()) - len(pairs):
            self.table.reading.note("repeats", f"{counted(close, 'time')} with two close readings, averaged")
        return rows[low], values

    def _conflict(self, first: int, second: int) -> tuple[str, str, str]:
        table, times = self.table, self.times
        when = show_time(self.starts[first]) if times.frame == "dated" else times.written(first)
        cause = f"its value for {when} conflicts with that on {table.place(first)}"
        if found := parting(table, self.unused, times.seconds, (first, second)):
            return f"{cause}, which has {found[0]}", f"Remove one of them, or {found[1]}", table.place(second)
        remedy = f"Remove one of them. If more columns make up the time, list them in {table.key('time_column')}"
        return cause, remedy, table.place(second)

    def _warn(self, rows: IntArray, lengths: FloatArray, doubt: str) -> None:
        """Of those of the intervals in `rows` that concern the plan."""
        table, starts = self.table, self.starts[rows]
        latest = np.minimum(starts + np.nan_to_num(lengths), np.maximum(starts, self.window.start.timestamp()))
        if (found := rows[self._near(latest)]).size:
            table.reading.warn(f"the interval on {table.place(found[0])} {doubt} ({counted(found.size, 'row')}).")

    def _per_hour(self, values: FloatArray, spans: FloatArray) -> FloatArray:
        if self.measure.energy and getattr(self.table.options, "cumulative", None) is None:
            doubt_total(values, self.table.reading)
        return values * HOUR / spans if self.measure.energy else values

    def _lone_span(self, needed: bool) -> float:
        """The length [s] of a table's only interval, where it states none."""
        reading, sparse = self.table.reading, self.quantity.sparse
        if sparse and not self.measure.energy:
            if needed:
                reading.warn("the only row has no end, so it holds for one step; give columns named start and end.")
            return self.window.step_seconds
        if self.times.frame == "daily" and self.labels != "instant":
            return DAY
        raise reading.refusal(
            "there is only one time, so the length of its interval is unknown",
            "Add a row for the next interval, or give columns named start and end",
            kind=NoRowsError if sparse and (self.quantity.recorded or not needed) else InputError,
        )


def _labels(times: Times) -> Labels:
    """What the times mark, by the settings and the table. Those of the weather, which has no such key, are instants."""
    table, side, given = times.table, times.side, times.table.setting("labels", "instant")
    # With both ends the rows are placed by their starts, to which hours numbered to 25 have been moved as well.
    if given != "instant" and (times.ends or times.by_hours):
        return "start"
    if given == "instant" or side in (None, given):
        return given
    marks, key = f"the table marks its times as the {side} of each interval", table.key("labels")
    if table.states("labels") and not times.counted:
        table.reading.warn(f'{marks}, but {key} = "{given}" is used.')
        return given
    # A heading like "Hour Ending" leaves no doubt, unlike hours from 1 to 24.
    if table.states("labels") or not any(map(side_of, times.used)):
        table.reading.warn(f'{marks}, so they are read that way; set {key} = "{side}".')
    return "end" if side == "end" else "start"


def check_times(times: Times, values: FloatArray, *, recorded: bool = False) -> None:
    """A value with no time could belong anywhere, unless it is in a comment, or a total under the last row.

    A few are only left out of what was `recorded`, as where a logger was cut off in the middle of a line.
    """
    table, timed = times.table, ~np.isnan(times.seconds)
    if not (stray := np.flatnonzero(~timed & ~np.isnan(values))).size:
        return
    rows, first = counted(stray.size, "row"), table.place(stray[0])
    if recorded and stray.size <= max(1, timed.sum() / 20):
        table.reading.warn(f"{rows} with no date and time left out, from {first}.")
        return
    for row in stray.tolist():
        comment = table.columns[0].cells[row].lstrip().startswith("#")
        if not comment and (timed[row:].any() or re.match(r".\s*\d", times.written(row))):
            raise times.unreadable(row)
    table.reading.note("skipped", f"{rows} with no time, from {first}")
