"""Hours and periods that are numbered from midnight, on the days that have 23 or 25 hours."""

from dataclasses import replace

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.stamps import DAY
from tclcore.reader.times.wall import WallTimes
from tclcore.reader.times.zones import Instants, to_utc

_HOUR = 3600.0


def counted_to_utc(
    wall: WallTimes, valued: BoolArray, table: Table, columns: list[Column], site_zone: str
) -> tuple[Instants, BoolArray]:
    """The times of a `counted` wall, and the rows for which the table leaves open how its hours are numbered.

    Some markets count a day's hours, so that 25 is the last. Others follow the clock, and call the repeated hour 25.
    """

    def utc(seconds: FloatArray, second_pass: bool = False) -> Instants:
        return to_utc(seconds, wall.zone, table, columns, site_zone, in_order=False, second_pass=second_pass)

    midnight = utc(wall.day)
    counted = replace(midnight, seconds=midnight.seconds + wall.clock)
    stated, extra, nowhere = table.options.hour_numbers, wall.clock >= DAY, np.zeros(len(table), bool)
    if not wall.by_hours or stated == "counted":
        return counted, nowhere
    clock = utc(wall.seconds)
    for hour in range(24):
        within = np.where(extra, wall.seconds - DAY + hour * _HOUR, np.nan)
        earlier, later = utc(within).seconds, utc(within, second_pass=True).seconds
        clock.seconds[later > earlier] = later[later > earlier]
    length = utc(wall.day + DAY).seconds - midnight.seconds
    past_a_short_day = valued & ~extra & (wall.clock >= length)
    follows_clock = bool(stated or past_a_short_day.any() or _between_two_hours(wall))
    meaning = "follow the clock, and 25 is the repeat" if follows_clock else "are counted from local midnight"
    table.reading.note("hours", meaning)
    if follows_clock:
        return clock, nowhere
    return counted, nowhere if (clock.skipped & valued).any() else valued & (length > DAY)


def _between_two_hours(wall: WallTimes) -> bool:
    """Whether hour 25 stands between neighbours, as in 1, 2, 25, 3."""
    hours = np.floor(wall.seconds / _HOUR)
    rows = np.flatnonzero(np.diff(hours, prepend=np.nan) != 0)
    before, own, after = rows[:-2], rows[1:-1], rows[2:]
    same_day = (wall.day[before] == wall.day[own]) & (wall.day[after] == wall.day[own])
    neighbours = (np.abs(hours[after] - hours[before]) == 1) & (wall.clock[before] < 5 * _HOUR)
    # Sorted as text, the hours of any day run 2, 20 to 25, 3, where 25's neighbours are far apart.
    return bool((same_day & neighbours & (wall.clock[own] >= DAY)).any())
