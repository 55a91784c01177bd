"""Placing a table's rows in time."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.series.conflicts import as_where, series_keys, shown_keys
from tclcore.inputs.series.ends import stated_lengths, up_to_next
from tclcore.inputs.series.profile import days_around, every_day, one_day
from tclcore.inputs.series.samples import (
    Fault,
    Labels,
    Samples,
    infer_spans,
    merge_repeats,
    sparse_spans,
    usual_spacing,
)
from tclcore.reader.reading import NoRowsError, counted, show_cell, show_time
from tclcore.reader.tables.table import Table, check_size, listed
from tclcore.reader.times.choice import choose_time_columns, how_to_state_times
from tclcore.reader.times.columns import TimeColumns
from tclcore.reader.times.long_day import counted_to_utc
from tclcore.reader.times.stamps import DAY
from tclcore.reader.times.wall import WallTimes
from tclcore.reader.times.zones import Instants, profile_zone, to_utc
from tclcore.window import Window

# More than a morning's ramp of hourly values.
_RISES_OF_A_TOTAL = 16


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

    def take(self, rows: IntArray) -> "Measure":
        flaws = {cause: (mask[rows], cells[rows], remedy) for cause, (mask, cells, remedy) in self.flaws.items()}
        return replace(self, values=self.values[rows], flaws=flaws)


def require_time_columns(table: Table) -> TimeColumns:
    columns = choose_time_columns(table)
    if columns is None:
        raise table.refusal(
            f"none of the columns {listed(column.name for column in table.columns)} holds times",
            how_to_state_times(table),
        )
    table.reading.note("time", " + ".join(repr(column.name) for column in columns.used))
    return columns


def table_samples(
    table: Table, columns: TimeColumns, wall: WallTimes, measure: Measure, window: Window, site_zone: str
) -> Samples:
    """The rows' values in order of UTC time. A daily profile is repeated over the window."""
    labels = "start" if columns.until and measure.labels == "end" else _labels(table, wall, measure.labels)
    check_times(table, columns, wall, measure.values)
    nowhere = np.zeros(len(table), bool)
    instants = Instants(wall.seconds, nowhere, nowhere)
    advice = "Extend the data"
    if wall.frame == "dated":
        wall = _closing_midnights(wall, table)
        if wall.counted:
            instants = _counted(table, columns, wall, ~np.isnan(measure.values), window, site_zone)
        else:
            instants = _dated(table, columns, wall, labels, site_zone)
    elif wall.frame == "elapsed":
        table.reading.note("time zone", "none: times count from the plan's start")
        instants = replace(instants, seconds=wall.seconds + window.start.timestamp())
    else:
        advice = "Extend the profile, which is read as times of day"
        if table.reading.section == "request":
            advice += " (request.elapsed_unit counts them from the plan's start)"
        instants = replace(instants, seconds=one_day(wall.seconds, labels))
    rows = np.flatnonzero(~np.isnan(instants.seconds) & ~instants.skipped & ~instants.unsettled)
    faults = _row_faults(table, columns, instants, measure)
    if not rows.size:
        raise table.reading.refusal(*faults[0].explain(0)) if faults else _no_times(table, columns)
    times, values, low, high = merge_repeats(instants.seconds[rows], measure.values[rows], measure.tolerance)
    if (clash := (low != high) & np.isnan(values)).any():
        faults.append(_conflict(table, columns, wall, measure, times[clash], rows[np.c_[low, high][clash]]))
    if close := int(((low != high) & ~clash).sum()):
        table.reading.note("repeats", f"{counted(close, 'time')} with two close readings, averaged")
    lengths = stated_lengths(table, columns, wall, instants.seconds, site_zone) if labels == "start" else None
    # A blank last row closes a schedule, in which each value holds until the next row.
    sparse = measure.sparse and not (np.isnan(values[-1]) and table.reading.section == "request")
    spans = (sparse_spans if sparse else infer_spans)(times, labels, np.inf if measure.energy else measure.longest_span)
    if measure.tariff and labels == "start" and usual_spacing(times) > 3600:
        spans = np.diff(times, append=times[0] + DAY if wall.frame == "daily" else times[-1] + spans[-1])
    needed = ~np.isnan(values) & (_near(times, window) | (wall.frame == "daily"))
    if ended := lengths is not None:
        spans = _as_stated(spans, lengths[rows[low]], times, np.where(needed, rows[low], -1), table)
    if not spans.all() and (labels != "instant" or measure.energy or measure.sparse):
        spans = spans + _lone_span(table, measure, wall, window, warn=bool(needed.any()))
    if measure.energy:
        _warn_if_running_total(values[~np.isnan(values)], table)
        values = values * 3600 / spans
    samples = Samples(times, values, spans, labels, tuple(faults), advice, ended)
    if wall.frame != "daily":
        return samples
    check_size(len(times) * len(days := days_around(window)), 1, table.reading)
    zone = profile_zone(wall.zone[rows[0]], table, columns.used, site_zone)
    return every_day(samples, days, zone, extend=not ended and not sparse)


def _near(times: FloatArray, window: Window) -> BoolArray:
    """Whether each time is on or about the window's days, so that a doubt about its row concerns the plan."""
    return (times > window.start.timestamp() - DAY / 2) & (times < window.end.timestamp())


def _as_stated(
    inferred: FloatArray, lengths: FloatArray, times: FloatArray, rows: IntArray, table: Table
) -> FloatArray:
    """The stated lengths where there are any. `rows` has the table's row where a doubt matters, and else -1."""
    # On the night that the clocks change, an end by the clock may seem an hour late, or a day.
    overlap = (beyond := lengths - np.append(np.diff(times), np.inf)) > 60
    overlap &= ~(np.isin(beyond, (3600, DAY - 3600, DAY)) & (overlap.sum() <= len(times) / 20))
    for doubtful, doubt in (
        (np.isnan(lengths), "has no end after its start, so it lasts as long as the rows around it"),
        (overlap, "runs past the start of the next, and is cut short there"),
    ):
        if (found := rows[doubtful & (rows >= 0)]).size:
            table.reading.warn(f"the interval on {table.place(found[0])} {doubt} ({counted(found.size, 'row')}).")
    return np.where(np.isnan(lengths), inferred, up_to_next(lengths, times))


def _lone_span(table: Table, measure: Measure, wall: WallTimes, window: Window, *, warn: bool) -> float:
    """The length [s] of a table's only interval, where it states none."""
    if measure.sparse and not measure.energy:
        if warn:
            table.reading.warn("the only row has no end, so it holds for one step; give columns named start and end.")
        return window.step_seconds
    if wall.frame == "daily" and measure.labels != "instant":
        return DAY
    cause = "there is only one time, so the length of its interval is unknown"
    error = table.refusal(cause, "Add a row for the next interval, or give columns named start and end")
    if measure.sparse and (table.reading.section == "meter" or not warn):
        raise NoRowsError(str(error))
    raise error


def _warn_if_running_total(energy: FloatArray, table: Table) -> None:
    rises = np.diff(energy)
    if (rises >= 0).all() and (rises > 0).sum() >= _RISES_OF_A_TOTAL:
        table.reading.warn(
            "the energy only ever rises, like a meter's running total, but is read as the energy in each interval; "
            "if it is a total, give its differences."
        )


def _labels(table: Table, wall: WallTimes, stated: Labels) -> Labels:
    if stated == "instant" or wall.side in (None, stated):
        return stated
    # Hours numbered to 25 have been moved to their starts already, so "end" was no mistake.
    if wall.by_hours:
        return "start"
    table.reading.warn(
        f"the table marks its times as the {wall.side} of each interval, so they are read that way; "
        f'set {table.key("labels")} = "{wall.side}".'
    )
    return "end" if wall.side == "end" else "start"


def _written(columns: TimeColumns, row: int) -> str:
    return " ".join(column.cells[row].strip() for column in columns.used)


def _no_times(table: Table, columns: TimeColumns, row: int = 0) -> Exception:
    remedy = f"Correct or remove the row. {how_to_state_times(table)}"
    if table.options.date_order:
        remedy += f". Check {table.key('date_order')} too"
    return table.refusal(f"{show_cell(_written(columns, row))} is not a date and time", remedy, row)


def check_times(table: Table, columns: TimeColumns, wall: WallTimes, values: FloatArray) -> None:
    """A value with no time could belong anywhere, unless it is in a comment, or a total under the last row."""
    timed = ~np.isnan(wall.seconds)
    if not timed.any():
        raise _no_times(table, columns)
    stray = np.flatnonzero(~timed & ~np.isnan(values))
    last = np.flatnonzero(timed)[-1]
    for row in stray:
        comment = table.columns[0].cells[row].lstrip().startswith("#")
        if not comment and (row < last or re.match(r"\s*\d", _written(columns, int(row)))):
            raise _no_times(table, columns, int(row))
    if stray.size:
        table.reading.note("skipped", f"{counted(stray.size, 'row')} with no time, from {table.place(stray[0])}")


def _closing_midnights(wall: WallTimes, table: Table) -> WallTimes:
    """A 00:00 between one day's last hour and the next day's first, under the earlier date, is its 24:00."""
    padded, midnight = np.r_[np.nan, np.nan, wall.seconds, np.nan], wall.day + DAY
    earlier, before, after = padded[:-3], padded[1:-2], padded[3:]
    follows = (wall.clock == 0) & (earlier < before) & (before >= midnight - 3600) & (before < midnight)
    closing = follows & (np.isnan(after) | ((after > midnight) & (after <= midnight + 3600)))
    # If some day opens with 00:00, the others that close with it are only out of order.
    if not closing.any() or (closing != (wall.clock == 0)).any():
        return wall
    table.reading.note("midnight", "00:00 follows the evening of its date, and is read as 24:00")
    return replace(wall, clock=np.where(closing, DAY, wall.clock))


def _counted(
    table: Table, columns: TimeColumns, wall: WallTimes, valued: BoolArray, window: Window, site_zone: str
) -> Instants:
    instants, open_to_doubt = counted_to_utc(wall, valued, table, columns.used, site_zone)
    if (open_to_doubt & _near(instants.seconds, window)).any():
        table.reading.warn(
            "hour 25 is taken as the last of the day that the clocks go back; set "
            f'{table.key("hour_numbers")} = "counted" if it is, or "clock" if it is the repeated hour.'
        )
    return instants


def _dated(table: Table, columns: TimeColumns, wall: WallTimes, labels: Labels, site_zone: str) -> Instants:
    def shifted(by: float) -> Instants:
        found = to_utc(wall.seconds - by, wall.zone, table, columns.used, site_zone, in_order=True)
        return replace(found, seconds=found.seconds + by)

    plain = shifted(0.0)
    if labels != "end":
        return plain
    # As the clocks change, some agencies label an interval by the clock at its end, others by the clock at
    # its start plus its length. The right reading leaves the rows evenly spaced.
    spacing = usual_spacing(wall.seconds)

    def disorder(found: Instants) -> int:
        uneven = np.abs(np.diff(np.sort(found.seconds)) - spacing) > 1e-3
        return int(uneven.sum() + found.skipped.sum() + found.unsettled.sum())

    return min(plain, shifted(min(spacing, 3600.0)), key=disorder)


def _row_faults(table: Table, columns: TimeColumns, instants: Instants, measure: Measure) -> list[Fault]:
    def fault(mask: BoolArray, cells: np.ndarray | None, cause: str, remedy: str) -> Fault:
        rows = np.flatnonzero(mask & ~np.isnan(instants.seconds))

        def explain(index: int) -> tuple[str, str, str]:
            cell = _written(columns, rows[index]) if cells is None else cells[rows[index]]
            return f"{show_cell(cell)} {cause}", remedy, table.place(rows[index])

        return Fault(instants.seconds[rows], explain)

    valued = ~np.isnan(measure.values)
    fixed = f'If the times ignore summer time, set {table.key("timezone")} to a fixed zone, like "Etc/GMT+5" for UTC−5'
    faults = [
        fault(instants.skipped & valued, None, "never showed on the clocks, which went forward then", fixed),
        fault(
            instants.unsettled & valued,
            None,
            "came twice as the clocks went back, and the rows do not show which is meant",
            f"Give both hours in order, or write offsets. {fixed}",
        ),
        *(fault(mask, cells, cause, remedy) for cause, (mask, cells, remedy) in measure.flaws.items()),
    ]
    return [fault for fault in faults if fault.times.size]


def _conflict(
    table: Table, columns: TimeColumns, wall: WallTimes, measure: Measure, times: FloatArray, pairs: IntArray
) -> Fault:
    def explain(index: int) -> tuple[str, str, str]:
        first, second = sorted(pairs[index])
        when = show_time(times[index]) if wall.frame == "dated" else show_cell(_written(columns, first))
        measured = [c for c in table.columns if any(c.cells is cells for _, cells, _ in measure.flaws.values())]
        ends = columns.until.used if columns.until else []
        keys = series_keys(table, wall.seconds, (first, second), [*columns.used, *ends, *measured])
        cause, remedy = f"its value for {when} conflicts with that on {table.place(first)}", "Remove one of them"
        if keys:
            cause += f", which has {shown_keys(keys, first)}"
            remedy += f", or choose one series, as in {table.key('where')} = {as_where(keys, first)}"
        else:
            remedy += f". If more columns make up the time, list them in {table.key('time_column')}"
        return cause, remedy, table.place(second)

    return Fault(times, explain)
