"""Which columns of a table make up its times, and which give the other end of each interval."""

import itertools
import re
from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import replace

import numpy as np

from tclcore.errors import InputError
from tclcore.reader.reading import listed
from tclcore.reader.tables.cells import Kind, sample_rows
from tclcore.reader.tables.headings import squeezed, units_in
from tclcore.reader.tables.table import Column, Table, without_copies
from tclcore.reader.times.grammar import SPELT_HOUR, in_iso, month_number
from tclcore.reader.times.stamps import parse_stamps, range_ends
from tclcore.reader.times.zones import zone_in_heading
from tclcore.settings.units import power_unit

#: By role. "main" holds a full time, a date, a time of day or a number, and "clock" the time of day beside a date.
#: The others are the keys of _PART_NAMES, a "period" of the day or the hour, "half" for AM and PM, and "zone".
TimeColumns = dict[str, Column]

_PART_NAMES = {
    "year": "year|yr|yyyy|yy|jahr",
    "month": "month|mo|mon|mm|m|monat",
    "day": "day|dy|dd|d|tag",
    "yearday": "doy|dayofyear|yearday|yday|julianday|jday",
    "hour": "hh|hh24|he|hb|stunde|heure|h?ora|(hour|hr)(end(ing)?|begin(ning)?|start(ing)?|number|no|ofday)?",
    "minute": "minute|min|mn|mi|mm",
    "second": "second|sec|ss",
    "period": "(settlement|trading|delivery)?(period|interval)(id|number)?",
}
_LONG_TIME = re.compile(r"1\d{9}(\d{3}){0,3}|20\d\d[01]\d[0-3]\d(\d\d){1,3}")
_DATE_WORDS = {"date", "datum", "yyyymmdd"}
_TIME_NAMES = {"time", "timestamp", "datetime", "date", "valid", "validtime", "ts", "t", "dt", "yyyymmdd"}
_TIME_WORDS = {"time", "timestamp", "datetime", "date", "datum", "zeit", "zeitstempel", "epoch", "unix", "unixtime"}
_TIME_WORDS |= {"elapsed", "seconds", "minutes", "hours", "reported", "updated", "seen"}
_STARTS = {"start", "starts", "starting", "dtstart", "begin", "begins", "beginning", "from", "hb"}
_STARTS |= {"von", "anfang", "beginn", "debut", "inicio"}
_ENDS = {"end", "ends", "ending", "dtend", "to", "until", "till", "through", "thru", "he", "bis", "ende", "fin"}
_ENDS |= {"stop", "stops", "finish", "expires", "expiry", "expiration"}
# When a row was written is its time only if nothing better is given; these other events never are.
_BOOKKEEPING = {"issue", "issued", "publish", "published", "created", "updated", "run", "evaluated", "received"}
_BOOKKEEPING |= {"changed", "lastchanged", "modified"}
_OTHER_EVENTS = {"switch", "switched", "install", "installed", "peak", "sunrise", "sunset"}
_SINCE_AN_EVENT = re.compile(r"\bsince\b(?! (the |plan )?(start|epoch|1970)\b)")


def own_columns(columns: TimeColumns) -> list[Column]:
    """The table's columns that they were made from."""
    return [own for column in columns.values() for own in column.origin or (column,)]


def side_of(column: Column) -> str | None:
    """Whether the heading calls its times the "start" or the "end" of an interval."""
    said = set(itertools.takewhile("since".__ne__, column.words))
    name = squeezed(column.name)
    starts = bool(said & _STARTS) or name.startswith(("intervalstart", "starttime", "hourbeginning"))
    ends = bool(said & _ENDS) or name.startswith(("intervalend", "endtime", "hourending"))
    return None if starts == ends else "start" if starts else "end"


def how_to_state_times(table: Table) -> str:
    """The remedy for times that were not understood."""
    column, form = table.key("time_column"), table.key("time_format")
    if table.options.time_format:
        return f"Check {form} = {table.options.time_format!r} against the cells of {column}, joined by spaces"
    return (
        f"Write times like 2026-07-15T16:00Z, or set {column} to their column or a list of columns, and {form} to "
        'their strptime format, like "%Y%m%d %H%M"'
    )


def unread_date(table: Table, used: list[Column]) -> Column | None:
    """A column that gives the day in a form that is not read."""
    for column in table.unused(used):
        named = re.fullmatch(f"(?!d$)(datum|yyyymmdd|{_PART_NAMES['day']}|{_PART_NAMES['yearday']})", column.bare)
        other = column.says(_OTHER_EVENTS | _BOOKKEEPING) or units_in(column.name, power_unit)
        if (named or "date" in column.words) and not other and re.search(r"\d", "".join(column.sample)):
            return column
    return None


def time_columns(table: Table) -> tuple[TimeColumns, TimeColumns]:
    """The columns of the rows' times, and those of their intervals' ends. Either is empty if the table has none."""
    stated, form = table.options.time_column or (), table.options.time_format
    named = [table.column(name, "time_column") for name in ((stated,) if isinstance(stated, str) else stated)]
    tests = {"half": _holds_halves, "zone": _holds_zones}
    marks = {role: column for role, holds in tests.items() for column in table.columns[::-1] if holds(column)}
    if len(named) > 1:
        found = {"main": _formatted(_joined(named), form)} if form else _from_several(table, named, marks)
    elif form:
        fitting = [c for c in table.columns if c in named or ((side_of(c) or not named) and _fits(c, form))]
        if not (rewritten := {column: _formatted(column, form) for column in fitting}):
            raise table.refusal(
                f"none of the columns {table.names} has times like {form!r}",
                f"Correct {table.key('time_format')}, or list the columns that it spans in {table.key('time_column')}",
            )
        table = replace(table, columns=tuple(rewritten.get(column, column) for column in table.columns))
        found = _choose(table, _OTHER_EVENTS, rewritten[named[0]] if named else _best([*rewritten.values()], table))
    else:
        found = _choose(table, _OTHER_EVENTS | _BOOKKEEPING, *named) or _choose(table, _OTHER_EVENTS, *named)
    marks = {role: column for role, column in marks.items() if column not in own_columns(found)}
    return _with_ends(found | marks, table) if found else ({}, {})


def _from_several(table: Table, named: list[Column], marks: TimeColumns) -> TimeColumns:
    """In their usual roles if each has one, and otherwise as one text."""
    with suppress(InputError):
        found = _choose(replace(table, columns=tuple(named)), ())
        if {*found.values(), *marks.values()}.issuperset(named):
            return found
    return {"main": _joined(named)}


def _joined(columns: list[Column]) -> Column:
    rows = zip(*(column.each(str, object) for column in columns), strict=True)
    cells = np.array([" ".join(row).strip() for row in rows], dtype=object)
    notes = tuple(note for column in columns for note in column.notes)
    return Column(" ".join(column.name for column in columns), cells, notes, tuple(columns))


def _fits(column: Column, form: str) -> bool:
    sample = column.sample[-20:]
    return 2 * sum(in_iso(cell.strip(), form) != "?" for cell in sample) > len(sample)


def _formatted(column: Column, form: str) -> Column:
    cells = column.each(lambda text: text and in_iso(text, form), object)
    return replace(column, cells=cells, origin=column.origin or (column,))


def _content(column: Column) -> str:
    """Whether its times are "full", or each only a "date" or a "clock"; "" if they are not written as times."""
    if column.kind is not Kind.TIME:
        return ""
    stamps = parse_stamps(column.sample)
    if 2 * stamps.dated.sum() < len(stamps.dated):
        return "clock"
    # A spreadsheet gives a plain date a time of midnight.
    return "full" if (stamps.clock > 0).any() or (stamps.zone != "").any() else "date"


def _choose(table: Table, passed_over: Collection[str], main: Column | None = None) -> TimeColumns:
    """By the columns' content first and their names second, around the `main` one if that is stated."""
    candidates = [c for c in table.columns if not (c.says(passed_over) or _SINCE_AN_EVENT.search(" ".join(c.words)))]
    contents = {column: _content(column) for column in candidates}
    full, dates, clocks = ([c for c in candidates if contents[c] == each] for each in ("full", "date", "clock"))
    parts = _numbered_parts(table)
    within_day: TimeColumns = {
        role: own for role, own in parts.items() if role in ("hour", "minute", "second", "period")
    }
    numeric = [c for c in candidates if c.kind is Kind.NUMBER and _named_as_time(c) and c not in parts.values()]
    if not (main or full or dates) and "year" in parts and ("yearday" in parts or {"month", "day"} <= parts.keys()):
        return ({"clock": _best(clocks, table)} if clocks else {}) | parts
    # "Hours run" beside times of day is a measurement, not the time.
    options = full or dates or [column for column in numeric if column.says(_DATE_WORDS)] or clocks or numeric
    if not (main or options):
        return within_day if "hour" in within_day else _lone_number(table, candidates, within_day)
    main = main or _best(options, table)
    content = contents.get(main) or _content(main)
    # Some services write a trading day as its midnight, with an offset.
    divided = any(len(set(within_day[role].sample)) > 1 for role in ("hour", "period") if role in within_day)
    if content == "full" and divided and _all_midnight(main):
        content = "date"
    if content in ("full", "clock"):
        return {"main": main}
    if clocks:
        return {"main": main, "clock": _best(clocks, table)}
    if not within_day and (content == "date" or main.says(_DATE_WORDS)):
        within_day = dict(zip(["hour"], (c for c in numeric if c.bare == "time" and c is not main), strict=False))
    return {"main": main} | {role: column for role, column in within_day.items() if column is not main}


def _lone_number(table: Table, candidates: list[Column], within_day: TimeColumns) -> TimeColumns:
    """A count of minutes or seconds, numbers named as a start, or digits that can only be times."""
    found = [within_day[role] for role in ("minute", "second") if role in within_day]
    # In telemetry, such digits are as likely a device's serial number.
    if not found and table.reading.section != "state":
        long = [
            c for c in candidates if len(set(c.sample)) > 1 and all(map(_LONG_TIME.fullmatch, map(str.strip, c.sample)))
        ]
        found = [column for column in candidates if column.kind is Kind.NUMBER and column.bare in _STARTS] or long
    return {"main": found[0]} if len(found) == 1 else {}


def _all_midnight(column: Column) -> bool:
    stamps = parse_stamps(column.sample)
    return len(set(column.sample)) < len(column.sample) and not (stamps.clock > 0).any()


def _named_as_time(column: Column) -> bool:
    other = column.says({"zone", "temperature", "temp"}) or units_in(column.name, power_unit)
    return not other and (column.bare in _TIME_NAMES or column.says(_TIME_WORDS))


def _holds_halves(column: Column) -> bool:
    return column.kind is Kind.TEXT and set(map(squeezed, column.sample)) <= {"am", "pm"}


def _holds_zones(column: Column) -> bool:
    names = {column.bare, "".join(word for word in column.words if word not in _STARTS)}
    return bool(names & {"timezone", "tz", "tzcd", "utcoffset", "zeitzone"}) and column.kind is not Kind.MISSING


def _numbered_parts(table: Table) -> TimeColumns:
    """Columns of numbers that are named as a part of a time. Months may be names, and hours like HE01 or 18-19."""
    parts: TimeColumns = {}
    for column in table.columns:
        said = column.words
        roles = [role for role, names in _PART_NAMES.items() if re.fullmatch(names, column.bare)]
        hourly = said[-1:] in (["hour"], ["hr"]) and len(said) <= 2 and "per" not in said and not _named_as_time(column)
        if hourly or (column.bare == "hours" and column.kind is Kind.TEXT):
            roles.append("hour")
        role = next((role for role in roles if role not in parts), "")
        spelt = (month_number(cell) if role == "month" else SPELT_HOUR.fullmatch(cell) for cell in column.sample)
        worded = role in ("month", "hour") and column.kind is Kind.TEXT and all(spelt)
        if worded or (role and column.kind is Kind.NUMBER):
            parts[role] = column
    if {"hour", "period"} <= parts.keys() and ("minute" in parts or not _divides_hours(parts["period"], parts["hour"])):
        del parts["period"]
    return parts


def _divides_hours(period: Column, hour: Column) -> bool:
    """A tariff's periods are numbered from 1 as well, but do not change within an hour."""
    changes = ((hour.cells[1:] == hour.cells[:-1]) & (period.cells[1:] != period.cells[:-1])).any()
    numbers = {text.lstrip("0") for text in period.texts} - {""}
    return changes and len(numbers) in (2, 4, 6, 12) and numbers == {str(n + 1) for n in range(len(numbers))}


def _best(columns: list[Column], table: Table) -> Column:
    """Narrow by each preference that some column meets; a choice that is left is the user's."""
    preferences: list[Callable[[Column], object]] = [
        lambda column: 2 * len(column.sample) > len(sample_rows(len(table))),
        lambda column: len(set(column.sample)) > 1,
        lambda column: any(parse_stamps(column.sample[:3]).zone) or zone_in_heading(column) == "UTC",
        lambda column: side_of(column) == "start",
        lambda column: zone_in_heading(column) == "UTC",
        lambda column: column.bare in _TIME_NAMES,
    ]
    for preferred in preferences if len(columns) > 1 else ():
        columns = list(filter(preferred, columns)) or columns
    if len(columns := without_copies(columns)) > 1:
        remedy = f"Set {table.key('time_column')} to one of: {listed(column.name for column in columns)}"
        raise table.refusal("several columns hold times", f"{remedy}; or to a list of those that make up one time")
    return columns[0]


def _with_ends(found: TimeColumns, table: Table) -> tuple[TimeColumns, TimeColumns]:
    """The starts and the ends of the intervals, from a second column or from cells like 16:00 - 17:00."""
    role = next((role for role in ("hour", "clock", "main") if role in found), None)
    if role is None or found.keys() & {"minute", "period"}:
        return found, {}
    own = found[role]
    if any(range_ends(own.sample)):
        ends = replace(own, cells=range_ends(own.cells), origin=tuple(own_columns(found)))
        return found, {"main": ends} | ({"zone": found["zone"]} if "zone" in found else {})
    if (partner := _partner(own, table)) is None:
        return found, {}
    other = found | {role: partner}
    if role != "main" and "main" in found and side_of(found["main"]):
        other["main"] = _partner(found["main"], table) or found["main"]
    if side_of(own) != "end":
        return found, other
    return (found, {}) if table.setting("labels", "instant") == "instant" else (other, found)


def _partner(own: Column, table: Table) -> Column | None:
    """The column of the intervals' other ends: written alike, and if numbers, named alike too."""

    def manner(column: Column) -> tuple[object, ...]:
        if column.kind is Kind.TIME:
            return _content(column) == "clock", zone_in_heading(column)
        return column.kind, [word for word in column.words if word not in _STARTS | _ENDS]

    wanted = "start" if side_of(own) == "end" else "end"
    others = [column for column in table.columns if side_of(column) == wanted and manner(column) == manner(own)]
    if side_of(own) is None:
        # Beside a plain "time", the end of something else is not its interval's.
        plain = {*own.words, *_ENDS, *_TIME_WORDS, "valid", "interval", "period", "event"}
        others = [column for column in others if plain.issuperset(column.words)]
    if len(others) > 1:
        others = [column for column in others if _content(column) == _content(own)]
    return others[0] if len(others) == 1 else None
