"""A table's times, from the choice of their columns to instants in UTC."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.choice import choose_time_columns, how_to_state_times
from tclcore.reader.times.columns import TimeColumns
from tclcore.reader.times.stamps import DAY, usual_spacing
from tclcore.reader.times.wall import WallTimes, read_wall_times
from tclcore.reader.times.zones import Instants, to_utc

_HOUR = 3600.0


@dataclass(frozen=True)
class TableTimes:
    table: Table
    columns: TimeColumns
    wall: WallTimes
    site_zone: str

    @property
    def used(self) -> list[Column]:
        """The columns of both ends of the intervals."""
        return [*self.columns.used, *(self.columns.until.used if self.columns.until else ())]

    def repeated(self, rows: IntArray, day: FloatArray) -> "TableTimes":
        """These `rows` of the table, each on another `day` [s]."""
        table = self.table.take(rows)
        wall = replace(self.wall, day=day, clock=self.wall.clock[rows], zone=self.wall.zone[rows])
        return TableTimes(table, require_time_columns(table), wall, self.site_zone)

    def unreadable(self, row: int = 0) -> InputError:
        remedy = f"Correct or remove the row. {how_to_state_times(self.table)}"
        if self.table.options.date_order:
            remedy += f". Check {self.table.key('date_order')} too"
        return self.table.refusal(f"{self.columns.written(row)} is not a date and time", remedy, row)

    def require_dates(self) -> None:
        if self.wall.frame != "dated":
            raise self.table.refusal("the times have no date", how_to_state_times(self.table))

    def utc(self, seconds: FloatArray, *, in_order: bool = False, second_pass: bool | None = None) -> Instants:
        """`seconds` on the table's clock, one for each row."""
        used, zones = self.columns.used, self.wall.zone
        return to_utc(seconds, zones, self.table, used, self.site_zone, in_order=in_order, second_pass=second_pass)

    def instants(self, valued: BoolArray, *, at_end: bool, in_order: bool) -> tuple[Instants, BoolArray]:
        """Of dated rows; and those of the `valued` rows for which it is left open how the hours are numbered."""
        if self.wall.counted:
            return self._counted(valued)
        seconds = self._with_closing_midnights() if in_order else self.wall.seconds
        readings = [self.utc(seconds, in_order=in_order)]
        # As the clocks change, some agencies label an interval by the clock at its end, others by the clock at
        # its start plus its length. The right reading leaves the rows evenly spaced.
        if at_end:
            spacing = usual_spacing(seconds)
            by_start = self.utc(seconds - min(spacing, _HOUR), in_order=in_order)
            readings.append(replace(by_start, seconds=by_start.seconds + min(spacing, _HOUR)))
            readings.sort(key=lambda found: _disorder(found, spacing))
        return readings[0], np.zeros(len(seconds), bool)

    def _with_closing_midnights(self) -> FloatArray:
        """A 00:00 between one day's last hour and the next day's first, under the earlier date, is its 24:00."""
        wall = self.wall
        padded, midnight = np.r_[np.nan, np.nan, wall.seconds, np.nan], wall.day + DAY
        earlier, before, after = padded[:-3], padded[1:-2], padded[3:]
        follows = (wall.clock == 0) & (earlier < before) & (before >= midnight - _HOUR) & (before < midnight)
        closing = follows & (np.isnan(after) | ((after > midnight) & (after <= midnight + _HOUR)))
        # If some day opens with 00:00, the others that close with it are only out of order.
        if not closing.any() or (closing != (wall.clock == 0)).any():
            return wall.seconds
        self.table.reading.note("midnight", "00:00 follows the evening of its date, and is read as 24:00")
        return wall.seconds + DAY * closing

    def _counted(self, valued: BoolArray) -> tuple[Instants, BoolArray]:
        """Some markets count a day's hours, so that 25 is the last. Others follow the clock, and call the repeat 25."""
        wall, stated, nowhere = self.wall, self.table.options.hour_numbers, np.zeros(len(valued), bool)
        utc = partial(self.utc, second_pass=False)
        midnight = utc(wall.day)
        counted = replace(midnight, seconds=midnight.seconds + wall.clock)
        if not wall.by_hours or stated == "counted":
            return counted, nowhere
        clock, extra = utc(wall.seconds), wall.clock >= DAY
        for hour in range(24):
            within = np.where(extra, wall.seconds - DAY + hour * _HOUR, np.nan)
            earlier, later = (utc(within, second_pass=second).seconds for second in (False, True))
            clock.seconds[later > earlier] = later[later > earlier]
        length = utc(wall.day + DAY).seconds - midnight.seconds
        past_a_short_day = valued & ~extra & (wall.clock >= length)
        if stated or past_a_short_day.any() or _between_two_hours(wall):
            self.table.reading.note("hours", "follow the clock, and 25 is the repeat")
            return clock, nowhere
        self.table.reading.note("hours", "are counted from local midnight")
        return counted, nowhere if (clock.skipped & valued).any() else valued & (length > DAY)


def require_time_columns(table: Table) -> TimeColumns:
    if (columns := choose_time_columns(table)) is None:
        raise table.refusal(f"none of the columns {table.names} holds times", how_to_state_times(table))
    return columns


def read_times(
    table: Table, columns: TimeColumns, site_zone: str, elapsed_unit: str | None = None, near: float | None = None
) -> TableTimes:
    """`near` is the start of the span wanted [Unix s], which may settle a single date in a heading."""
    table.reading.note("time", " + ".join(repr(column.name) for column in columns.used))
    times = TableTimes(table, columns, read_wall_times(table, columns, elapsed_unit, near), site_zone)
    if np.isnan(times.wall.seconds).all():
        raise times.unreadable()
    return times


def _disorder(found: Instants, spacing: float) -> int:
    steps = np.diff(np.sort(found.seconds))
    return int(((np.abs(steps - spacing) > 1e-3).sum()) + found.skipped.sum() + found.unsettled.sum())


def _between_two_hours(wall: WallTimes) -> bool:
    """Whether hour 25 stands between neighbours, as in 1, 2, 25, 3."""
    hours = np.floor(wall.seconds / _HOUR)
    rows = np.flatnonzero(np.diff(hours, prepend=np.nan) != 0)
    before, own, after = rows[:-2], rows[1:-1], rows[2:]
    same_day = (wall.day[before] == wall.day[own]) & (wall.day[after] == wall.day[own])
    neighbours = (np.abs(hours[after] - hours[before]) == 1) & (wall.clock[before] < 5 * _HOUR)
    # Sorted as text, the hours of any day run 2, 20 to 25, 3, where 25's neighbours are far apart.
    return bool((same_day & neighbours & (wall.clock[own] >= DAY)).any())
