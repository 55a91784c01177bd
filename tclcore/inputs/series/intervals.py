"""The ends that a table states for its intervals, and the one rule for those that overlap or stay open."""

import re

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.reader.reading import DAY, HOUR
from tclcore.reader.tables.cells import Kind, kind_of
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.columns import own_columns, side_of
from tclcore.reader.times.instants import passes
from tclcore.reader.times.wall import Times, parse_times, seconds_in_unit

#: How long [s] an interval with no end yet lasts. Sums of such lengths stay within the calendar.
FOR_GOOD = 1e9
# Some services write "no end" as the first or the last year that they can hold.
_NO_END = re.compile(r"(?i).{0,6}9999|0001-|open|ongoing|current|present|indefinite|infinity|(until )?further notice")


def stated_lengths(times: Times, starts: FloatArray) -> FloatArray | None:
    """Of each row's interval [s], from its start in UTC; None if the table states none.

    It is infinite where the end is left blank, and NaN where it cannot be read or is not after the start.
    """
    lengths: FloatArray | None
    column: Column | None
    if times.ends:
        lengths = _to_ends(times, starts)
        column = times.ends.get("clock") or times.ends.get("hour") or own_columns(times.ends)[0]
    elif column := next(filter(holds_durations, times.table.columns), None):
        lengths = _durations(times.table, column)
    else:
        blank = (side_of(other) == "end" and other.each(_is_open).all() for other in times.table.columns)
        return np.full(len(starts), np.inf) if any(blank) else None
    if lengths is None:
        return None
    unended = column.each(_is_open) & np.isnan(lengths)
    lengths = np.where(unended | (lengths >= FOR_GOOD), np.inf, np.where(lengths > 0, lengths, np.nan))
    return None if np.isnan(lengths).all() else lengths


def _is_open(end: str) -> bool:
    return kind_of(end) is Kind.MISSING or bool(_NO_END.match(end))


def _to_ends(times: Times, starts: FloatArray) -> FloatArray:
    ends = parse_times(times.table, times.ends, near=float(np.nanmin(times.seconds)))
    if times.frame == "elapsed":
        return ends.seconds - times.seconds
    clock = np.where(np.isnan(ends.seconds), np.nan, ends.clock + HOUR * ends.by_hours)
    if ends.frame == "dated" and times.ends.get("main") is not times.columns.get("main"):
        lengths = ends.day + clock - times.seconds
    else:
        # A time of day that is before its start is on the next day.
        lengths = clock + DAY * (clock < times.clock) - times.clock
    if times.frame == "dated" and not times.counted:
        ends.zone, ends.usual_zone = np.where(ends.zone == "", times.zone, ends.zone), times.usual_zone
        early, late, _ = passes(ends, times.seconds + lengths)
        lengths = np.where(early > starts, early, late) - starts
    # An end at 00:59 or 00:00:59 is the last moment inside its interval.
    lengths = np.where((clock % 300 == 240) & (lengths >= 240), np.ceil(lengths / 300) * 300, lengths)
    return np.where((clock % 60 >= 59) & (lengths >= 59), np.ceil(lengths / 60) * 60, lengths)


def holds_durations(column: Column) -> bool:
    said = [word for word in column.words if word not in ("event", "interval", "period")]
    return "duration" in said or bool(said[:1] == ["length"] and seconds_in_unit(column))


def _durations(table: Table, column: Column) -> FloatArray | None:
    if column.kind is Kind.NUMBER and (unit := seconds_in_unit(column)):
        lengths = read_numbers(table, column).values * unit
    elif column.sample and all(cell.strip().startswith("PT") for cell in column.sample):
        lengths = column.each(lambda cell: pd.to_timedelta(cell, errors="coerce").total_seconds(), float)
    else:
        table.reading.warn(
            f"{column.name!r} is not used, so each value holds until the next; to end one sooner, give columns "
            'named start and end, or a unit, as in "duration (min)".'
        )
        return None
    table.reading.note("lengths", repr(column.name))
    return lengths


def superseded(starts: FloatArray, lengths: FloatArray, values: FloatArray) -> BoolArray:
    """The rows that a later one repeats with a new end. An end takes the place of none, wherever it stands."""
    rows = pd.DataFrame({"start": starts, "value": values, "length": np.where(np.isinf(lengths), np.nan, lengths)})
    last = rows.groupby(["start", "value"]).length.transform("last").to_numpy()
    return ~np.isnan(last) & (last != lengths)


def closed(starts: FloatArray, lengths: FloatArray, *, for_good: bool) -> FloatArray:
    """The lengths of intervals in order of their starts. One with no end holds until the next, or `for_good`."""
    following = np.append(starts, np.inf)[np.searchsorted(starts, starts, "right")] - starts
    stated = np.isfinite(lengths)
    usual = np.median(lengths[stated] if stated.any() else following)
    assumed = np.minimum(following, np.where(np.isinf(lengths) & for_good, FOR_GOOD, min(usual, FOR_GOOD)))
    lengths = np.where(stated, lengths, assumed)
    beyond = lengths - following
    # On the night that the clocks change, an end by the clock may seem an hour late, or a day.
    by_the_clock = np.isin(beyond, (HOUR, DAY - HOUR, DAY)) & ((beyond > 60).sum() <= len(starts) / 20)
    # An end within a minute of the next start, like 00:14 or 00:14:57 before 00:15, leaves no pause or overlap.
    return np.where(by_the_clock | (np.abs(beyond) <= np.clip(lengths, 1, 60)), following, lengths)


def layered(starts: FloatArray, lengths: FloatArray) -> tuple[FloatArray, FloatArray, IntArray]:
    """The starts and lengths of pieces that do not overlap, and the interval that each is of.

    The intervals are in order of their starts, the longer first. Each lies over those before it, which go on after it.
    """
    ends = np.round(starts + lengths, 3)
    if (ends[:-1] <= starts[1:] + 1e-3).all():
        return starts, lengths, np.arange(len(starts))
    edges = np.union1d(starts, ends)
    owner = np.full(len(edges) - 1, -1)
    for interval, (first, stop) in enumerate(zip(edges.searchsorted(starts), edges.searchsorted(ends), strict=True)):
        owner[first:stop] = interval
    changes = np.flatnonzero(np.diff(owner, prepend=-2, append=-2))
    pieces = owner[changes[:-1]] >= 0
    return edges[changes[:-1]][pieces], np.diff(edges[changes])[pieces], owner[changes[:-1]][pieces]
