"""The lengths that a table states for its intervals, by their ends or their durations."""

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.reader.tables.cells import Kind, distinct
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.columns import TimeColumns
from tclcore.reader.times.stamps import DAY
from tclcore.reader.times.wall import WallTimes, read_wall_times, seconds_in_unit
from tclcore.reader.times.zones import to_utc

# No interval is longer [s]; sums of such lengths stay within the calendar.
_LONGEST = 1e9


def stated_lengths(
    table: Table, columns: TimeColumns, wall: WallTimes, starts: FloatArray, site_zone: str
) -> FloatArray | None:
    """Of each row's interval [s], NaN where it has none; None if the table states none. `starts` are in UTC."""
    lengths = _durations(table) if columns.until is None else _to_ends(table, columns, wall, starts, site_zone)
    if lengths is None or not (usable := (lengths > 0) & (lengths < _LONGEST)).any():
        return None
    return np.where(usable, lengths, np.nan)


def up_to_next(lengths: FloatArray, times: FloatArray) -> FloatArray:
    """An end up to a minute before the next start, like 00:14 or 00:14:57 before 00:15, leaves no pause."""
    following = np.append(np.diff(times), np.inf)
    return np.where(following - lengths <= np.clip(lengths, 1, 60), following, lengths)


def _to_ends(table: Table, columns: TimeColumns, wall: WallTimes, starts: FloatArray, site_zone: str) -> FloatArray:
    until = columns.until
    assert until is not None
    ends = read_wall_times(table, until, wall.elapsed_unit, near=float(np.nanmin(wall.seconds)))
    if wall.frame == "elapsed":
        return ends.seconds - wall.seconds
    clock = np.where(np.isnan(ends.seconds), np.nan, ends.clock + 3600 * ends.by_hours)
    if ends.frame == "dated" and until.main is not columns.main:
        lengths = ends.day + clock - wall.seconds
    else:
        # A time of day that is before its start is on the next day.
        lengths = clock + DAY * (clock < wall.clock) - wall.clock
    if wall.frame == "dated" and not wall.counted:
        zones = np.where(ends.zone == "", wall.zone, ends.zone)
        early, late = (
            to_utc(wall.seconds + lengths, zones, table, until.used, site_zone, in_order=False, second_pass=second)
            for second in (False, True)
        )
        lengths = np.where(early.seconds > starts, early.seconds, late.seconds) - starts
    # An end at 00:59 or 00:00:59 is the last moment inside its interval.
    lengths = np.where((clock % 300 == 240) & (lengths >= 240), np.ceil(lengths / 300) * 300, lengths)
    return np.where((clock % 60 >= 59) & (lengths >= 59), np.ceil(lengths / 60) * 60, lengths)


def _holds_durations(column: Column) -> bool:
    said = [word for word in words(column.name) if word not in ("event", "interval", "period")]
    return "duration" in said or bool(said[:1] == ["length"] and seconds_in_unit(column))


def _durations(table: Table) -> FloatArray | None:
    column = next(filter(_holds_durations, table.columns), None)
    if column is None:
        return None
    if column.kind is Kind.NUMBER and (unit := seconds_in_unit(column)):
        table.reading.note("lengths", repr(column.name))
        return read_numbers(table, column).values * unit
    if column.sample and all(cell.strip().startswith("PT") for cell in column.sample):
        table.reading.note("lengths", repr(column.name))
        codes, texts = distinct(column.cells)
        return np.asarray(pd.to_timedelta(texts, errors="coerce").total_seconds())[codes]
    table.reading.warn(
        f"{column.name!r} is not used, so each value holds until the next; to end one sooner, give columns "
        'named start and end, or a unit, as in "duration (min)".'
    )
    return None
