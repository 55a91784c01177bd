"""A table's times as its writer's clock showed them."""

import re
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from typing import Literal

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
from tclcore.errors import InputError
from tclcore.reader.reading import DAY, HOUR, show_cell, show_time
from tclcore.reader.tables.cells import Cells, Kind
from tclcore.reader.tables.headings import squeezed, words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.columns import (
    TimeColumns,
    how_to_state_times,
    own_columns,
    side_of,
    time_columns,
    unread_date,
)
from tclcore.reader.times.grammar import SPELT_HOUR, month_number
from tclcore.reader.times.stamps import midnights, parse_stamps, settle_dates
from tclcore.reader.times.zones import table_zone, zone_named

_EXCEL_EPOCH_DAYS = 25_569
_SECONDS_IN = {
    **dict.fromkeys(("ms", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), HOUR),
}
_DATE_IN_HEADING = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")


@dataclass
class Times:
    """`day + clock` is each row's time in seconds: from 1970, from midnight or from the caller's start."""

    table: Table
    columns: TimeColumns
    day: FloatArray
    clock: FloatArray
    zone: Cells
    """What each row says of its zone; "" for nothing."""
    frame: Literal["dated", "daily", "elapsed"] = "daily"
    ends: TimeColumns = field(default_factory=dict)
    """The columns of the intervals' ends, where the table gives both ends."""
    side: str | None = None
    """"start" or "end", if the table says which end of an interval its times are."""
    counted: bool = False
    """Whether `clock` is time passed since midnight, which differs from the clock on the day it changes."""
    by_hours: bool = False
    """Whether that count comes from hours numbered up to 25, which may follow the clock all the same."""
    period: float = DAY
    """After how long [s] times of day repeat. A week's begin on Monday."""
    usual_zone: str | None = None
    """Of times for which neither the file nor its settings give one."""

    @property
    def seconds(self) -> FloatArray:
        total = self.day + self.clock
        return np.where(np.isfinite(total), total, np.nan)

    @property
    def used(self) -> list[Column]:
        """The table's columns of both ends of the intervals."""
        return own_columns(self.columns) + own_columns(self.ends)

    def written(self, row: int) -> str:
        """A row's time as the file has it, in quotation marks."""
        return show_cell(" ".join(column.cells[row].strip() for column in own_columns(self.columns)))

    def repeated(self, rows: IntArray, day: FloatArray) -> "Times":
        """These `rows` of the table, each on another `day` [s]."""
        taken = replace(self, table=self.table.take(rows), day=day, clock=self.clock[rows], zone=self.zone[rows])
        taken.columns, taken.ends = time_columns(taken.table)
        return taken

    def zone_of(self, label: str, row: int) -> tzinfo:
        """The zone of a `row` that says `label` of it."""
        table = self.table
        name = label or table_zone(table, own_columns(self.columns)) or self.usual_zone
        if name and (zone := zone_named(name, [table.options.timezone or table.site.timezone, table.site.timezone])):
            return zone
        cell = self.written(row)
        cause = f"the time zone {name!r} of {cell} is unknown" if name else f"the time {cell} has no zone"
        remedy = f'Set {table.key("timezone")}, as in "UTC", "America/New_York", or "Etc/GMT+5" for UTC−5 all year'
        raise table.refusal(cause, remedy, row)

    def unreadable(self, row: int = 0) -> InputError:
        remedy = f"Correct or remove the row. {how_to_state_times(self.table)}"
        if self.table.options.date_order:
            remedy += f". Check {self.table.key('date_order')} too"
        return self.table.refusal(f"{self.written(row)} is not a date and time", remedy, row)

    def require_dates(self) -> None:
        if self.frame != "dated":
            raise self.table.refusal("the times have no date", how_to_state_times(self.table))


def read_times(table: Table, near: float | None = None, found: tuple[TimeColumns, TimeColumns] | None = None) -> Times:
    """From the columns that `time_columns` finds, or has `found`.

    `near` is the start of the span wanted [Unix s], which may settle a single date in a heading.
    """
    columns, ends = found or time_columns(table)
    if not columns:
        raise table.refusal(f"none of the columns {table.names} holds times", how_to_state_times(table))
    table.reading.note("time", " + ".join(repr(column.name) for column in own_columns(columns)))
    times = replace(parse_times(table, columns, near), ends=ends)
    if np.isnan(times.seconds).all():
        raise times.unreadable()
    return times


def parse_times(table: Table, columns: TimeColumns, near: float | None) -> Times:
    """The times in these `columns`, even if none can be read."""
    main, nothing = columns.get("main"), np.zeros(len(table))
    times = blank = Times(table, columns, nothing, nothing, np.full(len(table), "", dtype=object))
    if "clock" in columns:
        stamps = parse_stamps(columns["clock"].cells)
        times = replace(blank, clock=stamps.clock, zone=stamps.zone, side="start" if stamps.ranged else None)
    elif {"hour", "period"} & columns.keys():
        times = _numbered_clock(blank, columns)
    if main is None:
        times = replace(times, frame="dated", day=_numbered_days(table, columns)) if "year" in columns else times
    elif main.kind is Kind.NUMBER:
        numbered = _from_numbers(blank, main)
        whole_days = numbered.frame == "dated" and not np.nan_to_num(numbered.clock).any()
        times = replace(times, frame="dated", day=numbered.day) if times is not blank and whole_days else numbered
    elif times is blank:
        times = _from_stamps(blank, main)
    else:
        # A date may be written only on the first row of its day.
        written = np.maximum.accumulate(np.where(main.cells != "", np.arange(len(table)), 0))
        times.frame, times.day = "dated", settle_dates(parse_stamps(main.cells), times.clock, table, main)[written]
    if "half" in columns:
        added = columns["half"].each(lambda text: {"am": 0, "pm": DAY / 2}.get(squeezed(text), np.nan))
        # A clock that is past 12:59 already needs no AM or PM.
        times.clock = np.where(times.clock < 13 * HOUR, np.nan_to_num(times.clock) % (DAY / 2) + added, times.clock)
        times.side = None
    if times.frame != "dated" and table.setting("elapsed_unit"):
        times.frame = "elapsed"
    if times.frame != "elapsed" and not times.counted:
        times.clock = np.where(times.clock < DAY + HOUR, times.clock, np.nan)
    if times.frame == "daily":
        _date_times_of_day(times, near)
    if "zone" in columns:
        zones = columns["zone"].each(lambda text: f"+{text}" if text[:1].isdigit() else text, object)
        times.zone = np.where(times.zone == "", zones, times.zone)
    sides = [side for column in times.used if column is not columns.get("zone") and (side := side_of(column))]
    # AEMO gives the end of each interval these names. Elsewhere a settlement date is a plain date.
    if [squeezed(c.name) for c in times.used] in (["settlementdate"], ["intervaldatetime"]) and times.clock.any():
        sides = ["end"]
    if sides and not times.counted and "period" not in columns:
        times.side = sides[-1]
    return times


def _numbers(table: Table, column: Column) -> FloatArray:
    return read_numbers(table, column, small=True).values


def _numbered_days(table: Table, parts: TimeColumns) -> FloatArray:
    year = read_numbers(table, parts["year"]).values
    if not {"month", "day"} <= parts.keys():
        one, count = np.ones(len(year)), _numbers(table, parts["yearday"])
        days = midnights(year, one, one) + (count - 1) * DAY
        return np.where((count >= 1) & (days < midnights(year + 1, one, one)), days, np.nan)
    named = parts["month"].each(lambda text: month_number(text) or np.nan)
    month = np.where(np.isnan(named), _numbers(table, parts["month"]), named)
    return midnights(year, month, _numbers(table, parts["day"]))


def _from_stamps(times: Times, column: Column) -> Times:
    table, stamps = times.table, parse_stamps(column.cells)
    times = replace(times, zone=stamps.zone, side="start" if stamps.ranged else None)
    if (~stamps.dated).sum() <= np.isnan(stamps.clock).sum():
        # A spreadsheet leaves 00:00 off the stamps at midnight.
        clock = np.where(np.isnan(stamps.clock), 0.0, stamps.clock)
        return replace(times, frame="dated", day=settle_dates(stamps, clock, table, column), clock=clock)
    # In a count of minutes, 12:30 is twelve and a half of them.
    short = table.setting("elapsed_unit") in ("seconds", "minutes") or re.search(r"(?i)(?<!h:)mm:ss", column.heading)
    scale = 60 if short and all(cell.count(":") == 1 for cell in column.sample if ":" in cell) else 1
    elapsed = short or table.setting("elapsed_unit") or "elapsed" in column.words
    known = stamps.clock[np.isfinite(stamps.clock)]
    test_signal = known.size > 1 and known.min() == 0 and known.max() < min(DAY / 2, 30 * known.size)
    if test_signal and not elapsed and table.reading.section == "request":
        elapsed = True
        table.reading.warn(
            "times from 0:00:00, seconds apart and far short of a day, are counted from the plan's start; "
            'set request.elapsed_unit = "hours" to say so.'
        )
    return replace(times, frame="elapsed" if elapsed else "daily", clock=stamps.clock / scale)


def _numbered_clock(times: Times, parts: TimeColumns) -> Times:
    table, column = times.table, parts.get("hour") or parts["period"]
    # The repeated hour may be marked, as in 02X or 2B; the order of the rows tells the two apart.
    unmarked = column.each(lambda text: SPELT_HOUR.sub(r"\g<end>\g<start>", text).rstrip("XAB*"), object)
    numbers = _numbers(table, replace(column, cells=unmarked))
    highest, lowest = np.nanmax(numbers, initial=0), np.nanmin(numbers, initial=np.inf)
    counted = highest == 25 or table.options.hour_numbers == "counted"
    if "hour" in parts and "period" in parts:
        # Markets number the periods within an hour from 1, and mostly the hours too.
        side = side_of(column) or ("start" if lowest == 0 else "end" if highest >= 24 else None)
        if side is None:
            remedy = 'Give whole days, or name the column "hour ending" or "hour beginning"'
            raise table.refusal(f"{column.name!r} could count the hours from 0 or from 1", remedy)
        count = np.nanmax(periods := _numbers(table, parts["period"]))
        table.reading.note("periods", f"{count:g} an hour, and the hours are numbered by their {side}")
        clock = np.round((numbers - (side == "end") + (periods - 1) / count) * HOUR)
        return replace(times, clock=clock, side="start", counted=counted, by_hours=counted)
    if "period" in parts or (highest == 25 and lowest < 1):
        # The day that the clocks go back has an hour's periods more.
        daily = next((n for n in (24, 48, 96, 288) if n <= highest <= n * 25 / 24), None)
        if daily is None or lowest != 1:
            cause = f"{column.name!r} does not number a whole day's periods from 1, so their length is unknown"
            raise table.refusal(cause, "Give whole days, or a column of times")
        table.reading.note("periods", f"{daily} a day, counted from local midnight")
        return replace(times, clock=(numbers - 1) * DAY / daily, side="start", counted=True)
    within = np.zeros(len(table))
    for role, seconds in (("minute", 60), ("second", 1)):
        if role in parts:
            value = _numbers(table, parts[role])
            within += np.where((value >= 0) & (value <= 60), value * seconds, np.nan)
    if counted and lowest >= 1:
        # Minutes beside such an hour are those at which an interval within it starts.
        clock = np.where(numbers <= 25, (numbers - 1) * HOUR + within, np.nan)
        return replace(times, clock=clock, side="start", counted=True, by_hours=True)
    hours = numbers if "minute" in parts else _as_hours(numbers, table, column)
    usual = "end" if (lowest, highest) == (1, 24) and "minute" not in parts else None
    side = next((found.lastgroup for found in map(SPELT_HOUR.fullmatch, column.sample) if found), usual)
    return replace(times, clock=np.where(hours >= 0, np.round(hours * HOUR) + within, np.nan), side=side)


def _as_hours(numbers: FloatArray, table: Table, column: Column) -> FloatArray:
    """Half past four in the afternoon may be 16.5, 16.30, 1630, 163000, or 0.6875 of the day."""
    highest, hundredths = np.nanmax(numbers, initial=0), np.round(numbers[~np.isnan(numbers)] % 1 * 100, 6)
    if highest < 1 and hundredths.any() and column.bare == "time":
        table.reading.note("clock", "shares of a day")
        return np.round(numbers * 1440, 1) / 60
    if np.isin(hundredths, np.arange(60)).all() and not np.isin(hundredths, (0, 25, 50)).all():
        table.reading.note("clock", "hours, with minutes after the decimal mark")
        numbers = np.round(numbers * 100)
    elif highest < 100:
        return numbers
    return _unpacked_clock(numbers if highest >= 10_000 else numbers * 100) / HOUR


def _unpacked_clock(digits: FloatArray) -> FloatArray:
    """Seconds after midnight, from HHMMSS."""
    hours, minutes, seconds = digits // 10_000, digits // 100 % 100, digits % 100
    return np.where((minutes < 60) & (seconds < 60), hours * HOUR + minutes * 60 + seconds, np.nan)


def seconds_in_unit(column: Column) -> float | None:
    """The length of the unit of time that the heading names."""
    return next((_SECONDS_IN[word] for word in reversed(words(column.heading)) if word in _SECONDS_IN), None)


def _from_numbers(times: Times, column: Column) -> Times:
    """Elapsed time, packed digits, Unix time or a spreadsheet's count of days, by heading and size."""
    table, stated = times.table, times.table.setting("elapsed_unit")
    if column.bare == "hour" and not stated:
        return _numbered_clock(times, {"hour": column})
    numbers = _numbers(table, column)
    known = numbers[~np.isnan(numbers)]
    typical = float(np.median(known)) if known.size else 0.0
    unit = _SECONDS_IN[stated] if stated else seconds_in_unit(column)
    if unit and (stated or typical * unit < 1e7):
        return replace(times, frame="elapsed", clock=np.where(abs(numbers * unit) < 1e9, numbers * unit, np.nan))
    # YYYYMMDD, with HH, HHMM or HHMMSS after it.
    extra = len(f"{typical:.0f}") - 8
    if extra in (0, 2, 4, 6) and 1900 <= typical / 10 ** (extra + 4) <= 2100:
        date, clock = numbers // 10**extra, _unpacked_clock(numbers % 10**extra * 10 ** (6 - extra))
        day = np.where(clock <= DAY, midnights(date // 10_000, date // 100 % 100, date % 100), np.nan)
        if np.isfinite(day).sum() > 0.9 * known.size:
            return replace(times, frame="dated", day=day, clock=clock)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= typical / per_second < 5e9:
            table.reading.note("dates", "Unix times")
            seconds = np.where(np.abs(numbers / per_second) < 7e9, np.round(numbers / per_second, 3), np.nan)
            return replace(times, frame="dated", day=seconds, zone=np.full(len(numbers), "Z", dtype=object))
    if 25_000 < typical < 75_000 and known.min() > 20_000:
        table.reading.note("dates", "a spreadsheet's count of days")
        seconds = np.where(numbers < 1e5, np.round((numbers - _EXCEL_EPOCH_DAYS) * DAY), np.nan)
        # Five decimals of a day, as often shown, are within a second of the minute that was meant.
        minutes = np.round(seconds / 60) * 60
        seconds = minutes if np.nanmax(np.abs(seconds - minutes)) <= 5 and np.ptp(known) > 1e-3 else seconds
        return replace(times, frame="dated", day=np.floor(seconds / DAY) * DAY, clock=seconds % DAY)
    remedy = how_to_state_times(table)
    if table.reading.section == "request":
        remedy += '. Or set request.elapsed_unit = "seconds", "minutes" or "hours" to count from the plan\'s start'
    raise table.refusal(f"the times in {column.name!r} are plain numbers, like {show_cell(column.sample[0])}", remedy)


def _date_times_of_day(times: Times, near: float | None) -> None:
    """Times of day are those of a date in their heading, or else of every day in the site's zone."""
    table = times.table
    if dates := unread_date(table, times.used):
        remedy = f"{how_to_state_times(table)}. Remove the column if the times of day apply to every day"
        raise table.refusal(f"{show_cell(dates.sample[0])} in {dates.name!r} is not a full date", remedy)
    # Times that fall back by most of a day have passed midnight.
    change = pd.Series(times.clock).ffill().diff().fillna(0).to_numpy()
    direction = -1 if np.sign(change).sum() < 0 else 1
    passed = direction * np.cumsum(direction * change < -DAY / 2)
    times.day = (passed - passed.min()) * DAY
    if not (found := _DATE_IN_HEADING.search(times.used[0].heading)):
        if any(map(_DATE_IN_HEADING.search, table.preamble)):
            table.reading.warn("the date above the header is not used: times of day alone apply to every day.")
        times.usual_zone = table.site.timezone
        return
    readings = parse_stamps([found[0]]).dates
    stated = table.options.date_order
    orders = [stated] if stated in readings else [order for order in readings if order != "year-first"]
    days = {float(readings[order][0]) for order in orders if not np.isnan(readings[order][0])}
    if len(days) > 1 and near is not None and (close := {day for day in days if abs(near - day) < 2 * DAY}):
        days = close
        table.reading.warn(
            f"{found[0]} in the heading is taken as {show_time(min(days))[:10]}, the only reading near the "
            f"start; set {table.key('date_order')} to be sure."
        )
    if len(days) != 1:
        cause = (
            f"the date {found[0]} in the heading {'could be day-first or month-first' if days else 'does not exist'}"
        )
        raise table.refusal(cause, f'Set {table.key("date_order")} = "day-first" or "month-first"')
    times.frame, times.day = "dated", times.day + days.pop()
