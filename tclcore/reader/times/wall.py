"""A table's times as its writer's clock showed them."""

import re
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.reader.reading import show_cell, show_time
from tclcore.reader.tables.cells import Cells, Kind
from tclcore.reader.tables.headings import bare_name, squeezed, words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.choice import how_to_state_times, unread_date
from tclcore.reader.times.columns import TimeColumns, side_of
from tclcore.reader.times.grammar import SPELT_HOUR, month_number
from tclcore.reader.times.stamps import DAY, date_readings, midnights, parse_stamps, settle_dates

_EXCEL_EPOCH_DAYS = 25_569
_ELAPSED_UNITS = {
    **dict.fromkeys(("ms", "milliseconds"), 1e-3),
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1.0),
    **dict.fromkeys(("min", "mins", "minute", "minutes"), 60.0),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600.0),
}
_DATE_IN_HEADING = re.compile(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}")


@dataclass(frozen=True)
class WallTimes:
    """`day + clock` is the time in seconds, from 1970, from midnight or from the caller's start."""

    frame: Literal["dated", "daily", "elapsed"]
    day: FloatArray
    clock: FloatArray
    zone: Cells
    """What each row says of its zone; "" for nothing."""
    side: str | None = None
    """"start" or "end", if the table says which end of an interval its times are."""
    counted: bool = False
    """Whether `clock` is time passed since midnight, which differs from the clock on the day it changes."""
    by_hours: bool = False
    """Whether that count comes from hours numbered up to 25, which may follow the clock all the same."""
    elapsed_unit: str | None = None
    """As the settings gave it."""
    period: float = DAY
    """After how long [s] times of day repeat. A week's begin on Monday."""

    @property
    def seconds(self) -> FloatArray:
        total = self.day + self.clock
        return np.where(np.isfinite(total), total, np.nan)


def read_wall_times(
    table: Table, columns: TimeColumns, elapsed_unit: str | None = None, near: float | None = None
) -> WallTimes:
    """`near` is the start of the span wanted [Unix s], which may settle a single date in a heading."""
    main, nothing = columns.main, np.zeros(len(table))
    no_zone = np.full(len(table), "", dtype=object)
    wall = WallTimes("daily", nothing, nothing, no_zone)
    if columns.clock is not None:
        stamps = parse_stamps(columns.clock.cells)
        wall = WallTimes("daily", nothing, stamps.clock, stamps.zone, "start" if stamps.ranged else None)
    elif {"hour", "period"} & columns.parts.keys():
        wall = _numbered_clock(table, columns.parts, wall)
    divided = wall.clock is not nothing
    if main is None and "year" in columns.parts:
        wall = replace(wall, frame="dated", day=_numbered_days(table, columns.parts))
    elif main is not None and main.kind is Kind.NUMBER:
        numbered = _from_numbers(table, main, elapsed_unit, no_zone)
        whole_days = numbered.frame == "dated" and not np.nan_to_num(numbered.clock).any()
        wall = replace(wall, frame="dated", day=numbered.day) if divided and whole_days else numbered
    elif main is not None:
        wall = _from_stamps(table, main, wall if divided else None, elapsed_unit)
    if columns.half is not None:
        wall = _on_twelve_hours(wall, columns.half)
    if wall.frame != "dated" and elapsed_unit:
        wall = replace(wall, frame="elapsed", elapsed_unit=elapsed_unit)
    if wall.frame != "elapsed" and not wall.counted:
        wall = replace(wall, clock=np.where(wall.clock <= DAY + 3599, wall.clock, np.nan))
    if wall.frame == "daily":
        if dates := unread_date(table, columns):
            raise table.refusal(
                f"{show_cell(dates.sample[0])} in {dates.name!r} is not a full date",
                f"{how_to_state_times(table)}. Remove the column if the times of day apply to every day",
            )
        wall = _dated_by_heading(table, columns.used[0], _past_midnight(wall), near)
    if columns.zone is not None:
        zones = columns.zone.each(lambda text: f"+{text}" if text[:1].isdigit() else text, object)
        wall = replace(wall, zone=np.where(wall.zone == "", zones, wall.zone))
    sides = [side for column in columns.used if column is not columns.zone and (side := side_of(column))]
    # AEMO gives the end of each interval these names. Elsewhere a settlement date is a plain date.
    named_so = [squeezed(column.name) for column in columns.used] in (["settlementdate"], ["intervaldatetime"])
    if named_so and wall.clock.any():
        sides = ["end"]
    numbered_from_start = wall.counted or "period" in columns.parts
    return replace(wall, side=sides[-1]) if sides and not numbered_from_start else wall


def _numbers(table: Table, column: Column) -> FloatArray:
    return read_numbers(table, column, small=True).values


def _numbered_days(table: Table, parts: dict[str, Column]) -> FloatArray:
    year = read_numbers(table, parts["year"]).values
    if not {"month", "day"} <= parts.keys():
        one, count = np.ones(len(year)), _numbers(table, parts["yearday"])
        days = midnights(year, one, one) + (count - 1) * DAY
        return np.where((count >= 1) & (days < midnights(year + 1, one, one)), days, np.nan)
    named = parts["month"].each(lambda text: month_number(text) or np.nan)
    month = np.where(np.isnan(named), _numbers(table, parts["month"]), named)
    return midnights(year, month, _numbers(table, parts["day"]))


def _on_twelve_hours(wall: WallTimes, half: Column) -> WallTimes:
    """A clock that is past 12:59 already needs no AM or PM."""
    added = half.each(lambda text: {"am": 0, "pm": DAY / 2}.get(squeezed(text), np.nan))
    clock = np.where(np.isfinite(wall.clock), wall.clock, np.nan)
    return replace(wall, clock=np.where(clock < 13 * 3600, clock % (DAY / 2) + added, clock), side=None)


def _from_stamps(table: Table, column: Column, within_day: WallTimes | None, elapsed_unit: str | None) -> WallTimes:
    stamps = parse_stamps(column.cells)
    side = "start" if stamps.ranged else None
    if np.isnan(stamps.year).sum() > np.isnan(stamps.clock).sum() and within_day is None:
        elapsed = bool(elapsed_unit) or "elapsed" in words(column.name)
        # In a count of minutes, 12:30 is twelve and a half of them.
        heading = column.heading.lower()
        short = elapsed_unit in ("seconds", "minutes") or bool(re.search(r"(?<!h:)mm:ss", heading))
        scale = 60 if short and all(cell.count(":") == 1 for cell in column.sample if ":" in cell) else 1
        if not (elapsed or short) and _is_test_signal(stamps.clock) and table.reading.section == "request":
            elapsed = True
            table.reading.warn(
                "times from 0:00:00, seconds apart and far short of a day, are counted from the plan's start; "
                'set request.elapsed_unit = "hours" to say so.'
            )
        frame: Literal["elapsed", "daily"] = "elapsed" if elapsed or short else "daily"
        return WallTimes(frame, np.zeros(len(table)), stamps.clock / scale, stamps.zone, side)
    if within_day is None:
        # A spreadsheet leaves 00:00 off the stamps at midnight.
        clock = np.where(np.isnan(stamps.clock), 0.0, stamps.clock)
        return WallTimes("dated", settle_dates(stamps, clock, table, column), clock, stamps.zone, side)
    day = settle_dates(stamps, within_day.clock, table, column)
    # A date may be written only on the first row of its day.
    written = np.maximum.accumulate(np.where(column.cells != "", np.arange(len(table)), 0))
    return replace(within_day, frame="dated", day=day[written])


def _is_test_signal(clock: FloatArray) -> bool:
    known = clock[np.isfinite(clock)]
    return bool(known.size > 1 and known.min() == 0 and known.max() < min(DAY / 2, 30 * known.size))


def _numbered_clock(table: Table, parts: dict[str, Column], wall: WallTimes) -> WallTimes:
    column = parts.get("hour") or parts["period"]
    # The repeated hour may be marked, as in 02X or 2B; the order of the rows tells the two apart.
    unmarked = column.each(lambda text: SPELT_HOUR.sub(r"\g<end>\g<start>", text).rstrip("XAB*"), object)
    numbers = _numbers(table, replace(column, cells=unmarked))
    highest, lowest = np.nanmax(numbers, initial=0), np.nanmin(numbers, initial=np.inf)
    if "hour" in parts and "period" in parts:
        return _periods_of_hours(table, parts, numbers, wall)
    if "period" not in parts and lowest >= 1 and (highest == 25 or table.options.hour_numbers == "counted"):
        # Minutes beside such an hour are those at which an interval within it starts.
        minutes = _numbers(table, parts["minute"]) if "minute" in parts else 0.0
        clock = np.where(numbers <= 25, (numbers - 1) * 3600 + minutes * 60, np.nan)
        return replace(wall, clock=clock, side="start", counted=True, by_hours=True)
    if "period" in parts or highest == 25:
        # The day that the clocks go back has an hour's periods more.
        daily = next((n for n in (24, 48, 96, 288) if n <= highest <= n * 25 / 24), None)
        if daily is None or lowest != 1:
            raise table.refusal(
                f"{column.name!r} does not number a whole day's periods from 1, so their length is unknown",
                "Give whole days, or a column of times",
            )
        table.reading.note("periods", f"{daily} a day, counted from local midnight")
        clock = np.where(numbers >= 1, (numbers - 1) * DAY / daily, np.nan)
        return replace(wall, clock=clock, side="start", counted=True)
    if "minute" not in parts:
        numbers = _as_hours(numbers, table, column)
    clock = np.where(numbers >= 0, np.round(numbers * 3600), np.nan)
    for name, seconds in (("minute", 60), ("second", 1)):
        if name in parts:
            value = _numbers(table, parts[name])
            clock = np.where((value >= 0) & (value <= 60), clock + value * seconds, np.nan)
    hour_ending = (lowest, highest) == (1, 24) and "minute" not in parts
    side = next(
        (found.lastgroup for found in map(SPELT_HOUR.fullmatch, column.sample) if found), "end" if hour_ending else None
    )
    return replace(wall, clock=clock, side=side)


def _as_hours(numbers: FloatArray, table: Table, column: Column) -> FloatArray:
    """Half past four in the afternoon may be 16.5, 16.30, 1630, 163000, or 0.6875 of the day."""
    highest, hundredths = np.nanmax(numbers, initial=0), np.round(numbers[~np.isnan(numbers)] % 1 * 100, 6)
    if highest < 1 and hundredths.any() and bare_name(column.name) == "time":
        table.reading.note("clock", "shares of a day")
        return np.round(numbers * 1440, 1) / 60
    if np.isin(hundredths, np.arange(60)).all() and not np.isin(hundredths, (0, 25, 50)).all():
        table.reading.note("clock", "hours, with minutes after the decimal mark")
        numbers = np.round(numbers * 100)
    elif highest < 100:
        return numbers
    packed = numbers if highest >= 10_000 else numbers * 100
    hours, minutes, seconds = packed // 10_000, packed // 100 % 100, packed % 100
    return np.where((minutes < 60) & (seconds < 60), hours + minutes / 60 + seconds / 3600, np.nan)


def _periods_of_hours(table: Table, parts: dict[str, Column], hours: FloatArray, wall: WallTimes) -> WallTimes:
    """Markets number the periods within an hour from 1, and mostly the hours too."""
    periods = _numbers(table, parts["period"])
    side = side_of(parts["hour"]) or ("start" if (hours == 0).any() else "end" if (hours >= 24).any() else None)
    if side is None:
        raise table.refusal(
            f"{parts['hour'].name!r} could count the hours from 0 or from 1",
            'Give whole days, or name the column "hour ending" or "hour beginning"',
        )
    count = np.nanmax(periods)
    table.reading.note("periods", f"{count:g} an hour, and the hours are numbered by their {side}")
    clock = np.round((hours - (side == "end") + (periods - 1) / count) * 3600)
    counted = bool((hours == 25).any()) or table.options.hour_numbers == "counted"
    return replace(wall, clock=clock, side="start", counted=counted, by_hours=counted)


def seconds_in_unit(column: Column) -> float | None:
    """The length of the unit of time that the heading names."""
    said = [word for text in (column.name, *column.notes) for word in words(text)]
    return next((_ELAPSED_UNITS[word] for word in reversed(said) if word in _ELAPSED_UNITS), None)


def _from_numbers(table: Table, column: Column, elapsed_unit: str | None, no_zone: Cells) -> WallTimes:
    """Elapsed time, packed digits, Unix time or a spreadsheet's count of days, by heading and size."""
    numbers = _numbers(table, column)
    known = numbers[~np.isnan(numbers)]
    typical = float(np.median(known)) if known.size else 0.0
    nothing = np.zeros(len(numbers))
    unit = _ELAPSED_UNITS[elapsed_unit] if elapsed_unit else seconds_in_unit(column)
    if bare_name(column.name) == "hour" and not elapsed_unit:
        return _numbered_clock(table, {"hour": column}, WallTimes("daily", nothing, nothing, no_zone))
    if unit and (elapsed_unit or typical * unit < 1e7):
        return WallTimes("elapsed", nothing, np.where(abs(numbers * unit) < 1e9, numbers * unit, np.nan), no_zone)
    if (packed := _packed_digits(numbers, typical)) is not None:
        return WallTimes("dated", *packed, no_zone)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= typical / per_second < 5e9:
            table.reading.note("dates", "Unix times")
            seconds = np.where(np.abs(numbers / per_second) < 7e9, np.round(numbers / per_second, 3), np.nan)
            return WallTimes("dated", seconds, nothing, np.full(len(numbers), "Z", dtype=object))
    if 25_000 < typical < 75_000 and known.min() > 20_000:
        table.reading.note("dates", "a spreadsheet's count of days")
        seconds = np.where(numbers < 1e5, np.round((numbers - _EXCEL_EPOCH_DAYS) * DAY), np.nan)
        # Five decimals of a day, as often shown, are within a second of the minute that was meant.
        minutes = np.round(seconds / 60) * 60
        seconds = minutes if np.nanmax(np.abs(seconds - minutes)) <= 5 and np.ptp(known) > 1e-3 else seconds
        return WallTimes("dated", np.floor(seconds / DAY) * DAY, seconds % DAY, no_zone)
    remedy = how_to_state_times(table)
    if table.reading.section == "request":
        remedy += '. Or set request.elapsed_unit = "seconds", "minutes" or "hours" to count from the plan\'s start'
    raise table.refusal(f"the times in {column.name!r} are plain numbers, like {show_cell(column.sample[0])}", remedy)


def _packed_digits(numbers: FloatArray, typical: float) -> tuple[FloatArray, FloatArray] | None:
    """Dates written as YYYYMMDD, with HH, HHMM or HHMMSS after."""
    extra = len(f"{typical:.0f}") - 8
    if extra not in (0, 2, 4, 6) or not 1900 <= typical / 10 ** (extra + 4) <= 2100:
        return None
    date, rest = numbers // 10**extra, numbers % 10**extra * 10 ** (6 - extra)
    day = midnights(date // 10_000, date // 100 % 100, date % 100)
    valid = (rest < 240_001) & (rest // 100 % 100 < 60)
    clock = np.where(valid, rest // 10_000 * 3600 + rest // 100 % 100 * 60 + rest % 100, np.nan)
    return (day, clock) if np.isfinite(day + clock).sum() > 0.9 * np.isfinite(numbers).sum() else None


def _past_midnight(wall: WallTimes) -> WallTimes:
    """Times of day that fall back by most of a day have passed midnight."""
    change = np.nan_to_num(np.diff(pd.Series(wall.clock).ffill().to_numpy(), prepend=np.nan))
    direction = -1 if (change < 0).sum() > (change > 0).sum() else 1
    days = direction * np.cumsum(direction * change < -DAY / 2)
    return replace(wall, day=(days - days.min()) * DAY)


def _dated_by_heading(table: Table, column: Column, wall: WallTimes, near: float | None) -> WallTimes:
    """Times of day under a heading that holds a date are times of that day."""
    found = _DATE_IN_HEADING.search(column.heading)
    if not found:
        if any(_DATE_IN_HEADING.search(line) for line in table.preamble):
            table.reading.warn("the date above the header is not used: times of day alone apply to every day.")
        return wall
    readings = date_readings(parse_stamps(np.array([found[0]], dtype=object)))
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
        raise table.refusal(
            f"the date {found[0]} in the heading {'could be day-first or month-first' if days else 'does not exist'}",
            f'Set {table.key("date_order")} = "day-first" or "month-first"',
        )
    return replace(wall, frame="dated", day=wall.day + days.pop())
