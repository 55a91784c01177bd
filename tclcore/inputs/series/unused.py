"""Columns that hold neither the time nor the value, but tell rows apart. Each is used, or else named to the user."""

import json
import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.reader.reading import DAY, HOUR, counted, listed
from tclcore.reader.tables.cells import NO_WORDS, YES_WORDS, Kind, kind_of
from tclcore.reader.tables.headings import BRACKETED, words
from tclcore.reader.tables.table import Column, Table, comparable
from tclcore.reader.times.stamps import usual_spacing
from tclcore.reader.times.wall import Times

_MOST_KEYS = 3
_KEY_WORDS = {
    *("station", "site", "location", "city", "region", "area", "zone", "country", "node", "pnode", "hub"),
    *("meter", "feeder", "series", "respondent", "authority", "id", "name", "sensor", "entity", "device", "channel"),
    *("circuit", "phase", "account", "premise", "feed", "tag", "topic"),
}
# Headings that say whether a row counts, on which days it does, and that only describe it.
_STATUS = {"status", "state", "quality", "active", "enabled", "confirmed", "approved", "test", "estimated", "validity"}
_CALENDAR = re.compile(r"(season|month|day|weekday|weekend|holiday)s?|dow|applies")
_IN_CALENDAR = re.compile(
    r"(?i)\b(summer|winter|weekday|weekend|holiday|jan(uary)?|june?|sep(t|tember)?|oct(ober)?|sat(urday)?)s?\b"
)
_DESCRIPTION = re.compile(r"(id|name|title|label|note|remark|comment|description|reason|event|period|tier|rate|unit)s?")
_VOID = (
    "cancel(l?ed|lation)?|called off|withdrawn|revoked|rescinded|deleted|void(ed)?|rejected|superseded|aborted|invalid"
    "|offline|disconnected"
)
_VOID_CELL = re.compile(rf"(?!.*\bnot?\b)(\w+ ({_VOID})|((event|is|was|has|been) )*({_VOID})( \w+){{0,3}})")
_VOID_REMARK = re.compile(rf"(?i)\b({_VOID}|test)\b")
_LIVE = {
    *("active", "confirmed", "scheduled", "far", "near", "completed", "accepted", "approved", "issued", "published"),
    *("ok", "valid", "good", "actual", "final", "online", "connected", "all", ""),
}
_WEEK = ("mon", "tue", "wed", "thu", "fri", "sat", "sun")
_SPANS_OF_DAYS = {
    r"week ?days?|work(ing)? ?days?": "mon-fri",
    "weekends?": "sat-sun",
    "all|daily|every ?day": "mon-sun",
}
_DAY = r"(mon|tue|wed|thu|fri|sat|sun)(?:s|rs?|(?:s|nes|rs|ur)?days?)?\b\.?"
_DAYS = re.compile(rf"{_DAY}(?:\s*(?:-|–|to|through)\s*{_DAY})?")


def _remedy(table: Table, keys: Sequence[Column], row: int) -> str:
    pairs = ((json.dumps(text[:100], ensure_ascii=False) for text in (c.name, c.cells[row].strip())) for c in keys)
    return f"choose rows, as in {table.key('where')} = {{ {', '.join(map(' = '.join, pairs))} }}"


def _or_ignore(table: Table, column: Column, row: int) -> str:
    ignore = f"{table.key('ignore')} = {json.dumps([column.name], ensure_ascii=False)}"
    return f"If that means nothing, set {ignore}; or else {_remedy(table, [column], row)}"


def _named_void(column: Column) -> bool:
    return any(re.fullmatch(_VOID, word) for word in column.words)


def called_off(column: Column) -> BoolArray:
    """The rows that the column says do not count: by a word like "cancelled", or by a flag under such a heading."""
    if _named_void(column):
        return column.each(lambda cell: comparable(cell) in YES_WORDS or kind_of(cell) is Kind.TIME)
    if re.fullmatch("(is)?(valid|online|connected)", column.bare):
        return column.each(lambda cell: comparable(cell) in NO_WORDS - {""})
    if column.kind is not Kind.TEXT:
        return np.zeros(len(column.cells), bool)
    return column.each(lambda cell: _VOID_CELL.fullmatch(re.sub(r"[\W_]+", " ", cell.lower()).strip()), bool)


def void_rows(times: Times, unused: Sequence[Column], values: FloatArray, near: BoolArray) -> BoolArray:
    """The rows that a column calls off, and the earlier rows that they repeat. Those `near` the plan get a warning."""
    table, void = times.table, np.zeros(len(values), bool)
    for column in unused:
        if (rows := called_off(column)).any():
            said = f"{counted(int(rows.sum()), 'row')} left out as cancelled or void by {column.name!r}"
            table.reading.note("void", said)
            if (rows & near).any():
                table.reading.warn(f"{said}, as on {table.place(int(np.argmax(rows & near)))}.")
        void |= rows
    for row in np.flatnonzero(void & np.isnan(times.seconds))[:1]:
        table.reading.warn(f"{table.place(row)} has no time, so it calls off no other row; give it that row's start.")
    if not void.any():
        return void
    rows = pd.DataFrame({"time": times.seconds, "value": values, "void": void})
    rows["value"] = rows.groupby("time").value.ffill()
    return void | rows[::-1].groupby(["time", "value"]).void.cummax()[::-1].eq(True).to_numpy()


def _days_of_week(cell: str) -> list[bool] | None:
    text, days = cell.lower() or "all", [False] * 7
    for words_for, span in _SPANS_OF_DAYS.items():
        text = re.sub(rf"\b(?:{words_for})\b", span, text)
    for first, last in _DAYS.findall(text):
        for passed in range((_WEEK.index(last or first) - _WEEK.index(first)) % 7 + 1):
            days[(_WEEK.index(first) + passed) % 7] = True
    return None if set(words(_DAYS.sub(" ", text))) - {"and", "days", "week"} or not any(days) else days


def by_weekday(times: Times) -> Times:
    """Times of day beside a column like "Mon-Fri" as a profile of a week, which no longer has that column."""
    for column in times.table.unused(times.used) if times.frame == "daily" else ():
        if column.kind is Kind.TEXT and all(map(_days_of_week, column.texts)):
            times.table.reading.note("days", f"of the week, from {column.name!r}")
            rows, weekday = np.nonzero(column.each(_days_of_week))
            if not times.ends and (lacking := np.delete(_WEEK, weekday).tolist()):
                times.table.reading.warn(f"{column.name!r} gives no row for {listed(lacking)}; add rows, or ends.")
            times.table, times.period = times.table.without([column]), 7 * DAY
            return times.repeated(rows, weekday.astype(float) * DAY)
    return times


def doubt_qualifiers(
    table: Table, unused: Sequence[Column], live: BoolArray, *, events: bool = False, profile: bool = False
) -> None:
    """Name each column that could limit where the `live` rows apply. A profile is refused if they differ in that."""
    for column in unused:
        said = column.words
        digits = all(len(comparable(cell)) == 1 for cell in column.sample) and not BRACKETED.search(column.heading)
        coded = column.kind is Kind.TEXT or digits
        calendar = profile and (any(map(_CALENDAR.fullmatch, said)) or _IN_CALENDAR.search(" ".join(column.sample)))
        negative = "test" in said or _named_void(column)
        # "Active power" and "state of charge" are measurements.
        status = _STATUS.intersection(said if coded else said[-1:]) or (coded and (negative or column.bare == "flag"))
        if calendar or status or (coded and (events or profile) and not _DESCRIPTION.fullmatch("".join(said[-1:]))):
            harmless = _LIVE | (NO_WORDS if negative else set() if calendar else YES_WORDS)
            doubtful = ~np.isin(column.each(comparable, object), list(harmless))
        elif events and coded:
            doubtful, status = column.each(_VOID_REMARK.search, bool), True
        else:
            continue
        cells = list(dict.fromkeys(column.cells[live]))
        if (live & doubtful).any() and (len(cells) > 1 or calendar or (events and status)):
            cause = f"{column.name!r} is not used, so rows count alike whether it says {listed(cells)} or anything else"
            remedy = _or_ignore(table, column, int(np.argmax(live)))
            if calendar and len(cells) > 1:
                raise table.refusal(cause, remedy)
            table.reading.warn(f"{cause}. {remedy}.")


def refuse_mixed_series(table: Table, unused: Sequence[Column], times: FloatArray, values: FloatArray) -> None:
    """Rows under several ids that take turns are several series, even if no two of them share a time."""
    rows = np.flatnonzero(~np.isnan(times + values))
    rows = rows[np.argsort(times[rows], kind="stable")]
    metered = table.reading.section.startswith("meter")
    # The names of a schedule's periods take turns too, but hours apart.
    for column in unused if len(rows) >= 6 and (metered or usual_spacing(times) <= HOUR) else ():
        codes = pd.factorize(column.cells[rows])[0] if named_as_key(column) or column.kind is Kind.TEXT else rows * 0
        sizes, turns = np.bincount(codes), np.bincount(codes[np.diff(codes, prepend=-1) != 0])
        # Each of several series comes back again and again, and seldom for more than a row if it is the sparsest.
        if (turns >= 3).sum() < 2 or not ((turns >= 3) & (turns >= 0.8 * sizes)).any() or len(sizes) > len(rows) / 3:
            continue
        cause = f"rows with several values of {column.name!r} take turns: {listed(dict.fromkeys(column.cells[rows]))}"
        if named_as_key(column):
            raise table.refusal(cause, _or_ignore(table, column, rows[0]))
        # Stations describe the sky, and meters have little to describe.
        if turns.sum() >= max(0.9 * len(rows), 12) or metered:
            table.reading.warn(f"{cause}. {_or_ignore(table, column, rows[0])}.")


def parting(table: Table, unused: Sequence[Column], times: FloatArray, rows: tuple[int, int]) -> tuple[str, str] | None:
    """What tells the first of two `rows` from the second, and the setting that keeps its series, if anything does.

    These are the fewest columns that leave one row for each of the `times`. One that only describes the rows, like the
    state of the sky, comes after one that is named as a key.
    """
    codes = {column: pd.factorize(column.cells)[0] for column in unused}
    groups = pd.factorize(times, use_na_sentinel=False)[0]
    series = int(np.bincount(groups[~np.isnan(times)]).max())
    # Measurements and row numbers part the rows as well as any key, but take far more values than there are series.
    codes = {
        column: own
        for column, own in codes.items()
        if (own.max() + 1 < 0.9 * len(table) or len(table) == series)
        and (column.kind is not Kind.NUMBER or own.max() < 2 * series or named_as_key(column))
    }
    keys: list[Column] = []
    while len(keys) < _MOST_KEYS:
        parted = {column: pd.factorize(groups * (own.max() + 1) + own)[0] for column, own in codes.items()}
        useful = [c for c in codes if parted[c].max() > groups.max() and (keys or np.ptp(codes[c][list(rows)]))]
        if not useful:
            break
        # Among equals the first is taken, since tables put their keys before their remarks.
        best = max(useful, key=lambda c: (named_as_key(c), parted[c].max(), c.kind is Kind.TEXT))
        keys, groups = [*keys, best], parted[best]
    shown = ", ".join(f"{key.name[:100]} = {key.cells[rows[0]].strip()[:100]!r}" for key in keys)
    return (shown, _remedy(table, keys, rows[0])) if keys else None


def named_as_key(column: Column) -> bool:
    # With numbers under them, "dew point" and "living room" are temperatures.
    if column.words[-1:] in (["point"], ["room"], ["thermostat"]):
        return column.kind is not Kind.NUMBER
    return bool(_KEY_WORDS.intersection(column.words[-1:]))
