"""The lengths that a table states for its intervals, by their ends or their durations."""

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.reader.tables.cells import Kind, distinct
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Table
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
    """An end written as 00:14:59 or 00:14 is the last moment inside its interval, if the next starts at 00:15."""
    following = np.append(np.diff(times), np.inf)
    short = following - lengths
    return np.where((short <= 1) | ((short == 60) & (np.fmin(following, _LONGEST) % 300 == 0)), following, lengths)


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
    return np.where(np.isin(clock % 300, (240, 299)) & (lengths > 300), np.ceil(lengths / 300) * 300, lengths)


def _durations(table: Table) -> FloatArray | None:
    column = next((column for column in table.columns if "duration" in words(column.name)), None)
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
