"""The time zones that a table names."""

import re
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.reader.tables.headings import words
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
_SEASONS = [datetime(2025, month, 15, tzinfo=UTC) for month in (1, 7)]
# A bare -300 may be minutes.
_OFFSET = re.compile(r"(?!.\d{3}$)(?:UTC|GMT)?\s?([-+−])\s?(\d\d?)(?::?(\d\d)|[.,](0|5|75))?", re.IGNORECASE)
_ZONE_IN_TEXT = "|".join(name for name in _PREVAILING if "/" in name) + (
    r"|(?:UTC|GMT)(?:\s?[-+−]\s?\d\d?(?::?\d\d|[.,]\d+)?)?|(?<=\()[-+−]\d\d:\d\d(?=\))"
    r"|(?:Africa|America|Asia|Atlantic|Australia|Canada|Etc|Europe|Pacific|US)/[\w/+-]+"
)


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
    stated, key, warn = table.options.timezone, table.key("timezone"), table.reading.warn
    heading = next(filter(None, map(zone_in_heading, columns)), None)
    pattern = rf"(?i:time[ _]?zone|tz|times(?: are)?(?: in)?)\W{{1,4}}({_ZONE_IN_TEXT})"
    named = {found[1] for line in table.preamble if (found := re.search(pattern, line))}
    above = named.pop() if len(named) == 1 else None
    # People write EST or CET all year for a clock that changes, so the settings outrank such a heading.
    if heading in _ABBREVIATIONS and heading != "UTC":
        if stated:
            heading = None
        else:
            warn(f"times are read as {heading} all year; if they follow summer time, set {key}.")
    if stated and heading and _offsets(stated) != _offsets(heading):
        warn(f"the heading gives the zone {heading}, so {key} = {stated!r} is not used.")
    elif stated and above and not heading and _offsets(stated) != _offsets(above):
        warn(f"a line above the header gives the zone {above}, but {key} = {stated!r} is used.")
    for name, origin in ((heading, "the heading"), (stated, key), (above, "the lines above the header")):
        if name:
            table.reading.note("time zone", f"{name}, from {origin}")
            return name
    return None


def zone_named(name: str, hints: list[str]) -> tzinfo | None:
    """An abbreviation is first sought in the zones that are `hints`, of which the last is the site's."""
    word = name.upper()
    if offset := _OFFSET.fullmatch(name):
        hours, minutes = int(offset[2]), int(offset[3] or 0) + 60 * float(f"0.{offset[4] or 0}")
        shift = timedelta(hours=hours, minutes=minutes)
        return timezone(shift if offset[1] == "+" else -shift) if hours <= 14 and minutes < 60 else None
    for moment in (season.astimezone(ZoneInfo(hint)) for hint in hints for season in _SEASONS):
        if moment.tzname() == word:
            return timezone(moment.utcoffset() or timedelta())
    american = {"CST": -6} if hints[-1].startswith(("America/", "US/")) else {}
    if (east := (_ABBREVIATIONS | american).get(word)) is not None:
        return timezone(timedelta(hours=east))
    try:
        return ZoneInfo(_PREVAILING.get(word, name))
    except (KeyError, ValueError, OSError):
        return None


def _offsets(name: str) -> list[timedelta | None]:
    """From UTC in January and July, by which two spellings of one zone agree."""
    return [season.astimezone(zone).utcoffset() for season in _SEASONS] if (zone := zone_named(name, ["UTC"])) else []


def both_passes(wall: FloatArray, zone: tzinfo) -> tuple[FloatArray, FloatArray, BoolArray]:
    """The earlier and the later UTC time that each clock time can be, and whether the clocks skipped it."""
    if (fixed := zone.utcoffset(None)) is not None:
        return (utc := wall - fixed.total_seconds()), utc, np.zeros(len(wall), bool)
    whole = np.floor(wall)
    index = pd.DatetimeIndex(whole.astype(np.int64).astype("datetime64[s]"))

    def instants(summer: bool, nonexistent: str) -> FloatArray:
        local = index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent=nonexistent)
        return np.where(local.isna(), np.nan, local.as_unit("s").asi8 + (wall - whole))

    one, other = instants(True, "shift_forward"), instants(False, "NaT")
    return np.fmin(one, other), np.fmax(one, other), np.isnan(other)
