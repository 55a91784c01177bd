"""From a writer's clock to UTC, through the hours that clocks skip and repeat."""

import re
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import Cells, distinct
from tclcore.reader.tables.headings import squeezed, words
from tclcore.reader.tables.table import Column, Table

# Hours east of UTC. Abbreviations that several regions use (CST, IST, AST) are left to the settings.
_ABBREVIATIONS = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "UT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2, "MEZ": 1},
    **{"MESZ": 2, "EET": 2, "EEST": 3, "EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8},
    **{"PDT": -7, "AKST": -9, "AKDT": -8, "HST": -10, "ADT": -3, "JST": 9, "KST": 9, "AWST": 8, "ACST": 9.5},
    **{"ACDT": 10.5, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
}
_PREVAILING = {
    **dict.fromkeys(("ET", "EPT", "EST/EDT"), "America/New_York"),
    **dict.fromkeys(("CT", "CPT", "CST/CDT"), "America/Chicago"),
    **dict.fromkeys(("MT", "MPT", "MST/MDT"), "America/Denver"),
    **dict.fromkeys(("PT", "PPT", "PST/PDT"), "America/Los_Angeles"),
    **dict.fromkeys(("CET/CEST", "MEZ/MESZ"), "Europe/Brussels"),
    **{"GMT/BST": "Europe/London", "WET/WEST": "Europe/Lisbon", "EET/EEST": "Europe/Helsinki"},
}
#: Marks on a repeated hour. Agencies differ on which of the two they mark, so the order of rows decides.
_REPEAT_MARKS = ("", "DST", "*")
_REPEAT_FLAG = re.compile(r"dstflag|fold|(is)?((repeat(ed)?|duplicated?)(h(ou)?r)?|extrah(ou)?r)(flag|ind(icator)?)?")
_SUMMER_FLAG = re.compile(r"(is)?(dst|daylightsavings?(time)?|summertime)(flag|ind(icator)?|active)?")
_FLAG_WORDS = {
    **dict.fromkeys(("y", "yes", "t", "true", "1", "1.0", "x", "*"), True),
    **dict.fromkeys(("n", "no", "f", "false", "0", "0.0", ""), False),
}
# A bare -300 may be minutes.
_OFFSET = re.compile(r"(?!.\d{3}$)(?:UTC|GMT)?\s?([-+−])\s?(\d\d?)(?::?(\d\d)|[.,](0|5|75))?", re.IGNORECASE)
_ZONE_IN_TEXT = "|".join(name for name in _PREVAILING if "/" in name) + (
    r"|(?:UTC|GMT)(?:\s?[-+−]\s?\d\d?(?::?\d\d|[.,]\d+)?)?|(?<=\()[-+−]\d\d:\d\d(?=\))"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Pacific|US)/[\w/+-]+"
)


@dataclass(frozen=True)
class Instants:
    seconds: FloatArray
    """Unix time. A row that is skipped or unsettled has its nearest likely time."""
    skipped: BoolArray
    """The clocks never showed this time."""
    unsettled: BoolArray
    """The clocks showed it twice, and nothing tells which is meant."""


def zone_in_heading(column: Column) -> str | None:
    for text in (column.name, *column.notes):
        # Winter's and summer's offsets do not tell when the clocks change.
        if re.search(r"[-+−]\d\d?(:\d\d)?\s?/\s?(UTC|GMT)?[-+−]\d", text):
            return None
        if found := re.search(rf"(?<![A-Za-z])(?:{_ZONE_IN_TEXT})(?![A-Za-z])", text, re.IGNORECASE):
            return "UTC" if found[0].upper() in ("UTC", "GMT") else found[0]
        if found := re.search(r"[(\[]([ECMP]T)[)\]]", text):
            return found[1]
        for word in map(str.upper, words(text)):
            if len(word) > 2 and word != "WEST" and (word in _ABBREVIATIONS or word in _PREVAILING):
                return "UTC" if word in ("UTC", "GMT") else word
    return None


def table_zone(table: Table, columns: list[Column]) -> str | None:
    """The zone of times that carry none: from their heading, the settings, or a line above the header."""
    stated, key = table.options.timezone, table.key("timezone")
    heading = next(filter(None, map(zone_in_heading, columns)), None)
    # People write EST or CET all year for a clock that changes, so the settings outrank such a heading.
    loose = heading in _ABBREVIATIONS and heading != "UTC"
    if heading and not (loose and stated):
        if loose:
            table.reading.warn(f"times are read as {heading} all year; if they follow summer time, set {key}.")
        elif stated and _offsets(stated) != _offsets(heading):
            table.reading.warn(f"the heading gives the zone {heading}, so {key} = {stated!r} is not used.")
        table.reading.note("time zone", f"{heading}, from the heading")
        return heading
    pattern = rf"(?i:time[ _]?zone|tz|times(?: are)?(?: in)?)\W{{1,4}}({_ZONE_IN_TEXT})"
    above = {found[1] for line in table.preamble if (found := re.search(pattern, line))}
    if stated:
        if len(above) == 1 and _offsets(min(above)) != _offsets(stated):
            table.reading.warn(f"a line above the header gives the zone {min(above)}, but {key} = {stated!r} is used.")
        table.reading.note("time zone", f"{stated}, from {key}")
        return stated
    if len(above) != 1:
        return None
    table.reading.note("time zone", f"{min(above)}, from the lines above the header")
    return above.pop()


def to_utc(
    wall: FloatArray,
    zones: Cells,
    table: Table,
    columns: list[Column],
    site_zone: str,
    *,
    in_order: bool,
    second_pass: bool | None = None,
) -> Instants:
    """`wall` [s] in each row's zone or else the table's.

    A repeated hour is settled by `second_pass`, else by a column of flags, else by rows that are `in_order` of time.
    """
    result = Instants(wall.copy(), np.zeros(len(wall), bool), np.zeros(len(wall), bool))
    known = np.flatnonzero(~np.isnan(wall))
    codes, texts = distinct(zones[known])
    labels = ["" if text.upper() in _REPEAT_MARKS else text for text in texts]
    table.reading.note("time zone", f"written with each time ({', '.join(labels[:4])})")
    for label in dict.fromkeys(labels):
        rows = known[np.array([other == label for other in labels])[codes]]
        name = label or table_zone(table, columns)
        zone = name and _resolved(name, [table.options.timezone, site_zone])
        if zone is None:
            cell = show_cell(" ".join(column.cells[rows[0]] for column in columns))
            raise table.refusal(
                f"the time zone {name!r} of {cell} is unknown" if name else f"the time {cell} has no zone",
                f'Set {table.key("timezone")}, as in "UTC", "America/New_York", or "Etc/GMT+5" for UTC−5 all year',
                int(rows[0]),
            )
        if isinstance(zone, str):
            earlier, later, result.skipped[rows] = both_passes(wall[rows], zone)
            twice = later > earlier
            second = (
                _flagged_second(table, rows, earlier, twice) if second_pass is None else np.full(len(rows), second_pass)
            )
            if second is None:
                second, result.unsettled[rows] = _second_by_order(wall[rows], twice, in_order)
            result.seconds[rows] = np.where(second, later, earlier)
        else:
            result.seconds[rows] -= zone
    return result


def profile_zone(written: str, table: Table, columns: list[Column], site_zone: str) -> str | float:
    """The zone of times of day, by name or as a fixed offset [s]: the site's, unless another is given."""
    name = written or table_zone(table, columns) or site_zone
    zone = _resolved(name, [table.options.timezone, site_zone])
    if zone is None:
        raise table.refusal(f"the time zone {name!r} is unknown", f"Remove it and set {table.key('timezone')}")
    table.reading.note("time zone", f"a daily profile in {name}")
    return zone


def _resolved(name: str, hints: list[str | None]) -> str | float | None:
    """A zone's name, or a fixed offset [s]."""
    word = name.upper()
    if offset := _OFFSET.fullmatch(name):
        hours, minutes = int(offset[2]), int(offset[3] or 0) + 60 * float(f"0.{offset[4] or 0}")
        valid = hours <= 14 and minutes < 60
        return (1 if offset[1] == "+" else -1) * (hours * 3600.0 + minutes * 60) if valid else None
    for hint in filter(None, hints):
        for moment in _seasons(hint):
            if moment.tzname() == word and (shift := moment.utcoffset()) is not None:
                return shift.total_seconds()
    if word in _ABBREVIATIONS:
        return _ABBREVIATIONS[word] * 3600.0
    if word == "CST" and str(hints[-1]).startswith(("America/", "US/")):
        return -6 * 3600.0
    try:
        return ZoneInfo(_PREVAILING.get(word, name)).key
    except (KeyError, ValueError, OSError):
        return None


def _seasons(zone: str) -> list[datetime]:
    return [datetime(2025, month, 15, tzinfo=ZoneInfo(zone)) for month in (1, 7)]


def _offsets(name: str) -> list[float | None]:
    """From UTC in January and July [s], by which two spellings of one zone agree."""
    zone = _resolved(name, [None])
    if not isinstance(zone, str):
        return [zone, zone]
    shifts = (moment.utcoffset() for moment in _seasons(zone))
    return [None if shift is None else shift.total_seconds() for shift in shifts]


def both_passes(wall: FloatArray, zone: str) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The earlier and the later UTC time that each clock time can be, and whether the clocks skipped it."""
    whole = np.floor(wall)
    index = pd.DatetimeIndex(whole.astype(np.int64).astype("datetime64[s]"))

    def instants(summer: bool, nonexistent: str) -> FloatArray:
        local = index.tz_localize(ZoneInfo(zone), ambiguous=np.full(len(wall), summer), nonexistent=nonexistent)
        return np.where(local.isna(), np.nan, local.as_unit("s").asi8 + (wall - whole))

    one, other = instants(True, "shift_forward"), instants(False, "NaT")
    return np.fmin(one, other), np.fmax(one, other), np.isnan(other)


def _flagged_second(table: Table, rows: IntArray, times: FloatArray, twice: BoolArray) -> BoolArray | None:
    """Which of `rows` come after the clocks went back, if a column says so of those whose time came `twice`."""
    for column in table.columns if twice.any() else ():
        name = squeezed(column.name)
        if not (_REPEAT_FLAG.fullmatch(name) or _SUMMER_FLAG.fullmatch(name)):
            continue
        codes, texts = distinct(column.cells[rows])
        if not all(text.lower() in _FLAG_WORDS for text in texts):
            continue
        flagged = np.array([_FLAG_WORDS[text.lower()] for text in texts])[codes]
        # ERCOT's DSTFlag marks the repeat alone. A flag that is up on other rows too means summer time.
        summer = bool(_SUMMER_FLAG.fullmatch(name) and flagged[~twice].any())
        repeat = _REPEAT_FLAG.fullmatch(name) or (times < times[twice].min()).any()
        if summer or (repeat and flagged[twice].any()):
            table.reading.note("clock change", f"{column.name!r} marks {'summer time' if summer else 'the repeat'}")
            return flagged != summer
    return None


def _second_by_order(wall: FloatArray, twice: BoolArray, in_order: bool) -> tuple[BoolArray, BoolArray]:
    """Which rows come after the clocks went back, and for which of those that came `twice` that stays unknown."""
    second, unsettled = np.zeros(len(wall), bool), twice.copy()
    if in_order and twice.any():
        change = np.diff(wall)
        repeated = np.flatnonzero(twice)[:: -1 if (change < 0).sum() > (change > 0).sum() else 1]
        nights = np.round((wall[repeated] - wall[repeated[0]]) / (30 * 86_400))
        for night in np.unique(nights):
            rows = repeated[nights == night]
            if (found := _second_pass(wall[rows], wall)) is not None:
                second[rows], unsettled[rows] = found, False
    return second, unsettled


def _second_pass(times: FloatArray, everything: FloatArray) -> BoolArray | None:
    """Which of one night's repeated times, oldest row first, come after the clocks went back."""
    falls = np.flatnonzero(np.diff(times) < 0)
    if len(falls) == 1:
        return np.arange(len(times)) > falls[0]
    rows = pd.Series(times).groupby(times)
    copies = rows.transform("size").to_numpy()
    if len(falls) == 0 and (copies % 2 == 0).all():
        return np.asarray(rows.cumcount().to_numpy() >= copies // 2)
    before, after = everything.min() < times.min(), everything.max() > times.max()
    # Data that stop within the hour, or begin within it, show only one pass.
    return np.full(len(times), after) if len(falls) == 0 and before != after else None
