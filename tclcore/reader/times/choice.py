"""Which columns of a table hold its times."""

import itertools
import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from tclcore.reader.tables.cells import Kind, distinct, sample_rows
from tclcore.reader.tables.headings import bare_name, squeezed, units_in, words
from tclcore.reader.tables.table import Column, Table, listed, without_copies
from tclcore.reader.times.grammar import SPELT_HOUR, month_number
from tclcore.reader.times.stamps import parse_stamps
from tclcore.reader.times.zones import zone_in_heading
from tclcore.settings.units import power_unit

_PART_NAMES = {
    "year": {"year", "yr", "yyyy", "yy", "jahr"},
    "month": {"month", "mo", "mon", "mm", "m", "monat"},
    "day": {"day", "dy", "dd", "d", "tag"},
    "yearday": {"doy", "dayofyear", "yearday", "yday", "julianday", "jday"},
    "hour": {"hour", "hr", "hh", "hh24", "he", "hb", "stunde", "heure", "hora", "ora"},
    "minute": {"minute", "min", "mn", "mi", "mm"},
    "second": {"second", "sec", "ss"},
}
_DATE_PARTS = ("year", "month", "day", "yearday")
_HOUR_NAME = re.compile(r"(hour|hr)(end(ing)?|begin(ning)?|start(ing)?|number|no|ofday)")
_PERIOD_NAME = re.compile(r"(settlement|trading|delivery)?(period|interval)(id|number)?")
_LONG_TIME = re.compile(r"1\d{9}(\d{3}){0,3}|20\d\d[01]\d[0-3]\d(\d\d){1,3}")
_DATE_WORDS = {"date", "datum", "yyyymmdd"}
_TIME_NAMES = {"time", "timestamp", "datetime", "date", "valid", "validtime", "ts", "t", "dt", "yyyymmdd"}
_TIME_WORDS = {
    *("time", "timestamp", "datetime", "date", "datum", "zeit", "zeitstempel", "epoch", "unix", "unixtime"),
    *("elapsed", "seconds", "minutes", "hours", "reported", "updated", "seen"),
}
# When a row was written is its time only if nothing better is given; these other events never are.
_BOOKKEEPING = {"issue", "issued", "publish", "published", "created", "updated", "run", "evaluated", "received"}
_BOOKKEEPING |= {"changed", "lastchanged", "modified"}
_OTHER_EVENTS = {"switch", "switched", "install", "installed", "peak", "sunrise", "sunset"}
_SINCE_AN_EVENT = re.compile(r"\bsince\b(?! (the |plan )?(start|epoch|1970)\b)")
_STARTS = {"start", "starting", "begin", "beginning", "from", "von", "hb", "anfang"}
_ENDS = {"end", "ending", "to", "until", "bis", "he", "ende"}


@dataclass(frozen=True)
class TimeColumns:
    """`main` holds a full time, a date, a time of day or a number; or else `parts` holds the date."""

    main: Column | None
    clock: Column | None = None
    parts: dict[str, Column] = field(default_factory=dict)
    """Numbered year, month, day, day of the year, hour, minute, second, or period of the day or the hour."""
    zone: Column | None = None
    until: Column | None = None
    """The intervals' ends, where the table gives both ends."""
    half: Column | None = None
    """AM or PM."""

    @property
    def used(self) -> list[Column]:
        return [column for column in (self.main, self.clock, *self.parts.values(), self.half, self.zone) if column]


def side_of(column: Column) -> str | None:
    """Whether the heading calls its times the "start" or the "end" of an interval."""
    said = set(itertools.takewhile("since".__ne__, words(column.name)))
    name = squeezed(column.name)
    starts = bool(said & _STARTS) or name.startswith(("intervalstart", "starttime", "hourbeginning"))
    ends = bool(said & _ENDS) or name.startswith(("intervalend", "endtime", "hourending"))
    return None if starts == ends else "start" if starts else "end"


def choose_time_columns(table: Table) -> TimeColumns | None:
    """The time columns, by their content first and their names second; None if there are none."""
    found = _choose(table, _OTHER_EVENTS | _BOOKKEEPING) or _choose(table, _OTHER_EVENTS)
    half = next(filter(_holds_halves, table.columns), None)
    return found and replace(found, half=half)


def unread_date(table: Table, columns: TimeColumns) -> Column | None:
    """A column that gives the day in a form that is not read, unless the settings chose its rows."""
    names = {*_DATE_WORDS, *_PART_NAMES["day"], *_PART_NAMES["yearday"]} - {"d"}
    chosen = [table.column(name, "where") for name in table.options.where or {}]
    for column in table.columns:
        named = bare_name(column.name) in names or "date" in words(column.name)
        other = (_OTHER_EVENTS | _BOOKKEEPING).intersection(words(column.name)) or units_in(column.name, power_unit)
        if named and not other and column not in (*columns.used, *chosen) and re.search(r"\d", "".join(column.sample)):
            return column
    return None


def _choose(table: Table, passed_over: set[str]) -> TimeColumns | None:
    candidates = [
        column
        for column in table.columns
        if not passed_over.intersection(words(column.name)) and not _SINCE_AN_EVENT.search(" ".join(words(column.name)))
    ]
    written: dict[str, list[Column]] = {"full": [], "date": [], "clock": []}
    for column in candidates:
        if column.kind is Kind.TIME:
            written[_content(column)].append(column)
    parts = _numbered_parts(table)
    zone = next(filter(_holds_zones, table.columns), None)
    within_day = {name: column for name, column in parts.items() if name not in _DATE_PARTS}
    numeric = [c for c in candidates if c.kind is Kind.NUMBER and _named_as_time(c) and c not in parts.values()]
    if table.options.time_column is not None:
        main = table.column(table.options.time_column, "time_column")
        content = _content(main) if main.kind is Kind.TIME else "number"
    elif written["full"]:
        main, content = _best(written["full"], table), "full"
    elif written["date"]:
        main, content = _best(written["date"], table), "date"
    elif {"year", "month", "day"} <= parts.keys() or {"year", "yearday"} <= parts.keys():
        clock = _best(written["clock"], table) if written["clock"] else None
        return TimeColumns(None, clock, parts, zone)
    elif numeric:
        dated = [column for column in numeric if _DATE_WORDS.intersection(words(column.name))]
        main, content = _best(dated or numeric, table), "number"
        # "Hours run" beside times of day is a measurement, not the time.
        if written["clock"] and not dated:
            main, content = _best(written["clock"], table), "clock"
    elif written["clock"]:
        main, content = _best(written["clock"], table), "clock"
    elif "hour" in within_day:
        return TimeColumns(None, None, within_day, zone)
    else:
        alone = [within_day[name] for name in ("minute", "second") if name in within_day]
        # In telemetry, such digits are as likely a device's serial number.
        if not alone and table.reading.section != "state":
            alone = [column for column in candidates if _holds_long_times(column)]
        return TimeColumns(alone[0]) if len(alone) == 1 else None
    # Some services write a trading day as its midnight, with an offset.
    divided = any(len(set(within_day[name].sample)) > 1 for name in ("hour", "period") if name in within_day)
    if content == "full" and divided and _all_midnight(main):
        content = "date"
    if content in ("full", "clock"):
        return TimeColumns(main, zone=zone, until=_partner(main, written[content]))
    if written["clock"]:
        return TimeColumns(main, _best(written["clock"], table), zone=zone)
    if not within_day and (content == "date" or _DATE_WORDS.intersection(words(main.name))):
        clocks = (c for c in numeric if bare_name(c.name) == "time" and c is not main)
        within_day = dict(zip(["hour"], clocks, strict=False))
    return TimeColumns(main, None, {k: c for k, c in within_day.items() if c is not main}, zone)


def _content(column: Column) -> str:
    stamps = parse_stamps(np.array(column.sample, dtype=object))
    if np.isnan(stamps.year).sum() > len(stamps.year) / 2:
        return "clock"
    # A spreadsheet gives a plain date a time of midnight.
    return "full" if (stamps.clock > 0).any() or (stamps.zone != "").any() else "date"


def _all_midnight(column: Column) -> bool:
    stamps = parse_stamps(np.array(column.sample, dtype=object))
    return len(set(column.sample)) < len(column.sample) and not (stamps.clock > 0).any()


def _holds_long_times(column: Column) -> bool:
    """Whether the cells are Unix times of this century, or dates and hours packed into digits."""
    return len(set(column.sample)) > 1 and all(_LONG_TIME.fullmatch(cell.strip()) for cell in column.sample)


def _holds_halves(column: Column) -> bool:
    return column.kind is Kind.TEXT and set(map(squeezed, column.sample)) <= {"am", "pm"}


def _named_as_time(column: Column) -> bool:
    said = set(words(column.name))
    if "zone" in said or units_in(column.name, power_unit):
        return False
    return bare_name(column.name) in _TIME_NAMES or bool(said & _TIME_WORDS)


def _holds_zones(column: Column) -> bool:
    name = "".join(word for word in words(column.name) if word not in _STARTS)
    named = bool({name, bare_name(column.name)} & {"timezone", "tz", "tzcd", "utcoffset", "zeitzone"})
    return named and column.kind is not Kind.MISSING


def _numbered_parts(table: Table) -> dict[str, Column]:
    parts: dict[str, Column] = {}
    for column in table.columns:
        name, said = bare_name(column.name), words(column.name)
        part = next((part for part, names in _PART_NAMES.items() if name in names and part not in parts), None)
        hourly = said[-1:] in (["hour"], ["hr"]) and len(said) <= 2 and "per" not in said and not _named_as_time(column)
        if part is None and (hourly or _HOUR_NAME.fullmatch(name)):
            part = "hour"
        if part is None and name == "hours" and _spells("hour", column):
            part = "hour"
        if part is None and _PERIOD_NAME.fullmatch(name):
            part = "period"
        if part and (column.kind is Kind.NUMBER or _spells(part, column)):
            parts.setdefault(part, column)
    if (
        "hour" in parts
        and "period" in parts
        and ("minute" in parts or not _divides_hours(parts["period"], parts["hour"]))
    ):
        del parts["period"]
    return parts


def _spells(part: str, column: Column) -> bool:
    """Whether the cells are months by name, or hours like HE01 or 18-19."""
    readers: dict[str, Callable[[str], object]] = {"month": month_number, "hour": SPELT_HOUR.fullmatch}
    return part in readers and column.kind is Kind.TEXT and all(map(readers[part], column.sample))


def _divides_hours(period: Column, hour: Column) -> bool:
    """A tariff's periods are numbered from 1 as well, but do not change within an hour."""
    if not ((hour.cells[1:] == hour.cells[:-1]) & (period.cells[1:] != period.cells[:-1])).any():
        return False
    numbers = {text.lstrip("0") for text in distinct(period.cells)[1]} - {""}
    return len(numbers) in (2, 4, 6, 12) and numbers == {str(number + 1) for number in range(len(numbers))}


def _carries_zone(column: Column) -> bool:
    in_cells = (parse_stamps(np.array(column.sample[:3], dtype=object)).zone != "").any()
    return bool(in_cells) or zone_in_heading(column) == "UTC"


def _best(columns: list[Column], table: Table) -> Column:
    """Narrow by each preference that some column meets; a choice that is left is the user's."""
    sampled = len(sample_rows(len(table)))
    preferences: list[Callable[[Column], bool]] = [
        lambda column: 2 * len(column.sample) > sampled,
        lambda column: len(set(column.sample)) > 1,
        _carries_zone,
        lambda column: side_of(column) == "start",
        lambda column: zone_in_heading(column) == "UTC",
        lambda column: bare_name(column.name) in _TIME_NAMES,
    ]
    for preferred in preferences:
        columns = [column for column in columns if preferred(column)] or columns
    columns = without_copies(columns)
    if len(columns) > 1:
        raise table.refusal(
            "several columns hold times",
            f"Set {table.key('time_column')} to one of: {listed(column.name for column in columns)}",
        )
    return columns[0]


def _partner(main: Column, columns: list[Column]) -> Column | None:
    """The column of ends that goes with a column of starts."""
    if side_of(main) != "start":
        return None
    ends = [c for c in columns if side_of(c) == "end" and zone_in_heading(c) == zone_in_heading(main)]
    return ends[0] if len(ends) == 1 else None
