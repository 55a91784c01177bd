"""From the writer's clock to UTC, through the hours that clocks skip and repeat."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.reader.reading import DAY, HOUR
from tclcore.reader.tables.cells import NO_WORDS, YES_WORDS, distinct
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.table import Table, comparable
from tclcore.reader.times.stamps import usual_spacing
from tclcore.reader.times.wall import Times
from tclcore.reader.times.zones import both_passes

#: Marks on a repeated hour. Agencies differ on which of the two they mark, so the order of rows decides.
_REPEAT_MARKS = ("DST", "*")
_REPEAT_FLAG = re.compile(r"dstflag|fold|(is)?((repeat(ed)?|duplicated?)(h(ou)?r)?|extrah(ou)?r)(flag|ind(icator)?)?")
_SUMMER_FLAG = re.compile(r"(is)?(dst|daylightsavings?(time)?|summertime)(flag|ind(icator)?|active)?")
_RAISED = YES_WORDS | {"*"}


@dataclass(frozen=True)
class Instants:
    seconds: FloatArray
    """Unix time. A row that is skipped or unsettled has its nearest likely time."""
    skipped: BoolArray
    """The clocks never showed this time."""
    unsettled: BoolArray
    """The clocks showed it twice, and nothing tells which is meant."""
    doubted: BoolArray | bool = False
    """Its day has an hour 25, which may be the last hour or the repeated one."""

    @property
    def sure(self) -> FloatArray:
        return np.where(self.skipped | self.unsettled, np.nan, self.seconds)


def passes(times: Times, wall: FloatArray) -> tuple[FloatArray, FloatArray, BoolArray]:
    """`both_passes` of a `wall` time [s] for each row, in the row's own zone or else the table's."""
    earlier, later, skipped = wall.copy(), wall.copy(), np.zeros(len(wall), bool)
    known = np.flatnonzero(~np.isnan(wall))
    codes, texts = distinct(times.zone[known])
    labels = np.array(["" if text.upper() in _REPEAT_MARKS else text for text in texts], object)
    times.table.reading.note("time zone", f"written with each time ({', '.join(labels[:4])})")
    for label in dict.fromkeys(labels):
        rows = known[(labels == label)[codes]]
        earlier[rows], later[rows], skipped[rows] = both_passes(wall[rows], times.zone_of(label, int(rows[0])))
    return earlier, later, skipped


def to_utc(times: Times, valued: BoolArray, *, in_order: bool, at_end: bool = False) -> Instants:
    """Of dated rows. Those that are `in_order` of time show by that which pass of a repeated hour they are in."""
    if times.counted:
        return _counted(times, valued)
    wall = _with_closing_midnights(times) if in_order else times.seconds
    found = _settled(times, wall, in_order)
    if not at_end:
        return found
    # As the clocks change, some agencies label an interval by the clock at its end, others by the clock at
    # its start plus its length. The right reading leaves the rows evenly spaced.
    spacing = usual_spacing(wall)
    by_start = _settled(times, wall - min(spacing, HOUR), in_order)

    def disorder(each: Instants) -> int:
        uneven = np.abs(np.diff(np.sort(each.seconds)) - spacing) > 1e-3
        return uneven.sum() + each.skipped.sum() + each.unsettled.sum()

    return min(found, replace(by_start, seconds=by_start.seconds + min(spacing, HOUR)), key=disorder)


def _settled(times: Times, wall: FloatArray, in_order: bool) -> Instants:
    """A repeated hour is settled by a column of flags, or else by the order of the rows."""
    earlier, later, skipped = passes(times, wall)
    unsettled, second = later > earlier, np.zeros(len(wall), bool)
    if unsettled.any() and (flagged := _flagged_second(times.table, earlier, unsettled)) is not None:
        second, unsettled[:] = flagged, False
    elif unsettled.any() and in_order:
        known = wall[~np.isnan(wall)]
        repeated = np.flatnonzero(unsettled)[:: -1 if np.sign(np.diff(known)).sum() < 0 else 1]
        nights = np.round((wall[repeated] - wall[repeated[0]]) / (30 * DAY))
        for rows in (repeated[nights == night] for night in np.unique(nights)):
            if (found := _second_by_order(wall[rows], known)) is not None:
                second[rows], unsettled[rows] = found, False
    return Instants(np.where(second, later, earlier), skipped, unsettled)


def _flagged_second(table: Table, times: FloatArray, twice: BoolArray) -> BoolArray | None:
    """Which rows come after the clocks went back, if a column says so of those whose time came `twice`."""
    timed = ~np.isnan(times)
    for column in table.columns:
        repeat, summer = (bool(flag.fullmatch(squeezed(column.name))) for flag in (_REPEAT_FLAG, _SUMMER_FLAG))
        if not (repeat or summer) or not set((cells := column.each(comparable, object))[timed]) <= _RAISED | NO_WORDS:
            continue
        flagged = np.isin(cells, list(_RAISED)) & timed
        # ERCOT's DSTFlag marks the repeat alone. A flag that is up on other rows too means summer time.
        summer &= bool(flagged[~twice].any())
        if summer or (flagged[twice].any() and (repeat or (times < times[twice].min()).any())):
            table.reading.note("clock change", f"{column.name!r} marks {'summer time' if summer else 'the repeat'}")
            return flagged != summer
    return None


def _second_by_order(times: FloatArray, everything: FloatArray) -> BoolArray | None:
    """Which of one night's repeated times, oldest row first, come after the clocks went back."""
    if len(falls := np.flatnonzero(np.diff(times) < 0)):
        return np.arange(len(times)) > falls[0] if len(falls) == 1 else None
    rows = pd.Series(times).groupby(times)
    copies = rows.transform("size").to_numpy()
    if (copies % 2 == 0).all():
        return np.asarray(rows.cumcount().to_numpy() >= copies // 2)
    before, after = everything.min() < times.min(), everything.max() > times.max()
    # Data that stop within the hour, or begin within it, show only one pass.
    return np.full(len(times), after) if before != after else None


def _with_closing_midnights(times: Times) -> FloatArray:
    """A 00:00 between one day's last hour and the next day's first, under the earlier date, is its 24:00."""
    padded, midnight = np.r_[np.nan, np.nan, times.seconds, np.nan], times.day + DAY
    earlier, before, own, after = padded[:-3], padded[1:-2], padded[2:-1], padded[3:]
    follows = (times.clock == 0) & (earlier < before) & (before >= midnight - HOUR) & (before < midnight)
    closing = follows & (np.isnan(after) | ((after > midnight) & (after <= midnight + HOUR)))
    # If some day opens with 00:00, the others that close with it are only out of order.
    if not closing.any() or (closing != (times.clock == 0)).any():
        return own
    times.table.reading.note("midnight", "00:00 follows the evening of its date, and is read as 24:00")
    return own + DAY * closing


def _counted(times: Times, valued: BoolArray) -> Instants:
    """Some markets count a day's hours, so that 25 is the last. Others follow the clock, and call the repeat 25."""
    stated, nowhere = times.table.options.hour_numbers, np.zeros(len(valued), bool)
    midnight, _, no_midnight = passes(times, times.day)
    counted = Instants(midnight + times.clock, no_midnight, nowhere)
    if not times.by_hours or stated == "counted":
        return counted
    by_clock, _, skipped = passes(times, times.seconds)
    extra, length = times.clock >= DAY, passes(times, times.day + DAY)[0] - midnight
    past_a_short_day = valued & ~extra & (times.clock >= length)
    if not (stated or past_a_short_day.any() or _between_two_hours(times)):
        times.table.reading.note("hours", "are counted from local midnight")
        return replace(counted, doubted=not (skipped & valued).any() and valued & (length > DAY))
    for hour in range(24):
        earlier, later, _ = passes(times, np.where(extra, times.seconds - DAY + hour * HOUR, np.nan))
        by_clock = np.where(later > earlier, later, by_clock)
    times.table.reading.note("hours", "follow the clock, and 25 is the repeat")
    return Instants(by_clock, skipped, nowhere)


def _between_two_hours(times: Times) -> bool:
    """Whether hour 25 stands between neighbours, as in 1, 2, 25, 3."""
    hours = np.floor(times.seconds / HOUR)
    rows = np.flatnonzero(np.diff(hours, prepend=np.nan) != 0)
    before, own, after = rows[:-2], rows[1:-1], rows[2:]
    same_day = (times.day[before] == times.day[own]) & (times.day[after] == times.day[own])
    # Sorted as text, the hours of any day run 2, 20 to 25, 3, where 25's neighbours are far apart.
    neighbours = (np.abs(hours[after] - hours[before]) == 1) & (times.clock[before] < 5 * HOUR)
    return bool((same_day & neighbours & (times.clock[own] >= DAY)).any())
