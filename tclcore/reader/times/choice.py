"""Which columns of a table hold its times."""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tclcore.errors import InputError
from tclcore.reader.reading import listed
from tclcore.reader.tables.cells import Kind, sample_rows
from tclcore.reader.tables.headings import bare_name, squeezed, units_in, words
from tclcore.reader.tables.table import Column, Table, without_copies
from tclcore.reader.times.columns import STARTS, TIME_WORDS, TimeColumns, content_of, side_of, with_ends
from tclcore.reader.times.grammar import SPELT_HOUR, month_number
from tclcore.reader.times.stamps import parse_stamps
from tclcore.reader.times.stated import fits, formatted, joined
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
# When a row was written is its time only if nothing better is given; these other events never are.
_BOOKKEEPING = {"issue", "issued", "publish", "published", "created", "updated", "run", "evaluated", "received"}
_BOOKKEEPING |= {"changed", "lastchanged", "modified"}
_OTHER_EVENTS = {"switch", "switched", "install", "installed", "peak", "sunrise", "sunset"}
_SINCE_AN_EVENT = re.compile(r"\bsince\b(?! (the |plan )?(start|epoch|1970)\b)")


def choose_time_columns(table: Table) -> TimeColumns | None:
    """The time columns, by their content first and their names second; None if there are none."""
    stated, form = table.options.time_column or (), table.options.time_format
    named = [table.column(name, "time_column") for name in ((stated,) if isinstance(stated, str) else stated)]
    half, zone = (next(filter(holds, table.columns), None) for holds in (_holds_halves, _holds_zones))
    found: TimeColumns | None
    if len(named) > 1:
        found = _from_several(table, named)
        found = replace(found, zone=found.zone or (None if zone in named else zone))
    elif form:
        rewritten = {
            c: formatted(c, form) for c in table.columns if c in named or (_may_end(c, named) and fits(c, form))
        }
        if not rewritten:
            raise table.refusal(
                f"none of the columns {table.names} has times like {form!r}",
                f"Correct {table.key('time_format')}, or list the columns that it spans in {table.key('time_column')}",
            )
        main = rewritten[named[0]] if named else _best(list(rewritten.values()), table)
        table = replace(table, columns=tuple(rewritten.get(column, column) for column in table.columns))
        found = _choose(table, _OTHER_EVENTS, main)
    else:
        first = named[0] if named else None
        found = _choose(table, _OTHER_EVENTS | _BOOKKEEPING, first) or _choose(table, _OTHER_EVENTS, first)
    if found and half and half not in found.used:
        found = replace(found, half=half)
    return found and with_ends(found, table)


def how_to_state_times(table: Table) -> str:
    """The remedy for times that were not understood."""
    column, form = table.key("time_column"), table.key("time_format")
    if table.options.time_format:
        return f"Check {form} = {table.options.time_format!r} against the cells of {column}, joined by spaces"
    return (
        f"Write times like 2026-07-15T16:00Z, or set {column} to their column or a list of columns, and {form} to "
        'their strptime format, like "%Y%m%d %H%M"'
    )


def _may_end(column: Column, named: list[Column]) -> bool:
    return not named or side_of(column) is not None


def _from_several(table: Table, named: list[Column]) -> TimeColumns:
    if table.options.time_format:
        return TimeColumns(formatted(joined(named), table.options.time_format))
    with suppress(InputError):
        found = _choose(replace(table, columns=tuple(named)), set(), None)
        if found and {*found.used, *filter(_holds_halves, named)} == set(named):
            return found
    return TimeColumns(joined(named))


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


def _choose(table: Table, passed_over: set[str], stated: Column | None) -> TimeColumns | None:
    candidates = [
        column
        for column in table.columns
        if not passed_over.intersection(words(column.name)) and not _SINCE_AN_EVENT.search(" ".join(words(column.name)))
    ]
    written: dict[str, list[Column]] = {"full": [], "date": [], "clock": []}
    for column in candidates:
        if column.kind is Kind.TIME:
            written[content_of(column)].append(column)
    parts = _numbered_parts(table)
    zone = next(filter(_holds_zones, table.columns), None)
    within_day = {name: column for name, column in parts.items() if name not in _DATE_PARTS}
    numeric = [c for c in candidates if c.kind is Kind.NUMBER and _named_as_time(c) and c not in parts.values()]
    if stated is not None:
        main = stated
        content = content_of(main) if main.kind is Kind.TIME else "number"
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
            starts = [
                column for column in candidates if column.kind is Kind.NUMBER and bare_name(column.name) in STARTS
            ]
            alone = starts or alone
        return TimeColumns(alone[0]) if len(alone) == 1 else None
    # Some services write a trading day as its midnight, with an offset.
    divided = any(len(set(within_day[name].sample)) > 1 for name in ("hour", "period") if name in within_day)
    if content == "full" and divided and _all_midnight(main):
        content = "date"
    if content in ("full", "clock"):
        return TimeColumns(main, zone=zone)
    if written["clock"]:
        return TimeColumns(main, _best(written["clock"], table), zone=zone)
    if not within_day and (content == "date" or _DATE_WORDS.intersection(words(main.name))):
        clocks = (c for c in numeric if bare_name(c.name) == "time" and c is not main)
        within_day = dict(zip(["hour"], clocks, strict=False))
    return TimeColumns(main, None, {k: c for k, c in within_day.items() if c is not main}, zone)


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
    if said & {"zone", "temperature", "temp"} or units_in(column.name, power_unit):
        return False
    return bare_name(column.name) in _TIME_NAMES or bool(said & TIME_WORDS)


def _holds_zones(column: Column) -> bool:
    name = "".join(word for word in words(column.name) if word not in STARTS)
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
    numbers = {text.lstrip("0") for text in period.texts} - {""}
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
            f"Set {table.key('time_column')} to one of: {listed(column.name for column in columns)}; "
            "or to a list of those that make up one time",
        )
    return columns[0]
