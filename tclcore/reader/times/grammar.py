"""The ways that people write a date and a time."""

import re
import unicodedata
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

# English, then what German, French, Spanish and Italian spell otherwise. A name is matched by its start.
_MONTHS = (
    *("jan|ene|gen", "feb|fev", "mar|mrz", "apr|avr|abr", "may|mai|mag", "jun|juin|giu"),
    *("jul|juil|lug", "aug|aou|ago", "sep|set", "oct|okt|ott", "nov", "dec|dez|dic"),
)
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_WEEKDAY = re.compile(r"(?i)(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*|[a-z]{3,6}(?:di|tag)|dimanche|mittwoch)\.?,?\s+")
_DATES = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<year>0000)[-/.年]\s?(?P<month>00?)[-/.月]\s?(?P<day>00?)(?!0)日?",
        rf"(?P<year>0000)[-/ ]{_NAME}[-/ ](?P<day>00?)(?!0)",
        r"(?P<year>0000)(?P<month>00)(?P<day>00)(?=[T_:\s]0)",
        r"(?P<first>00?)(?P<mark>[-/.])\s?(?P<second>00?)(?P=mark)\s?(?P<year>0000|00)(?!0)",
        rf"(?P<day>00?)(?:st|nd|rd|th|\.)?[-/\s]*{_NAME}[-/,\s]*(?P<year>0000|00(?!:00$))(?!0)",
        rf"{_NAME}[-/\s]+(?P<day>00?)(?:st|nd|rd|th)?[-/,\s]+(?P<year>0000|00(?!:))(?!0)",
    )
]
_SECONDS = r"(?P<seconds>00)(?:[.,](?P<fraction>0{1,9})0*)?"
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)"
_BEFORE_CLOCK = r"(?:\s+at\s+|\s*[T,_:;@]\s*|\s+-\s+|\s+)"
_CLOCKS_AFTER_DATE = [
    re.compile(_BEFORE_CLOCK + pattern + _HALF + "?", re.IGNORECASE)
    for pattern in (
        rf"(?P<hour>00?)[AB]?[:.h](?P<minute>00)(?:[:.]{_SECONDS})?(?!0)",
        rf"(?P<hour>00)(?P<minute>00)(?:{_SECONDS})?(?!0)",
        r"(?P<hour>00?)(?![0:.])",
    )
]
_CLOCKS_ALONE = [
    re.compile(rf"(?P<hour>0{{1,3}})[AB]?[:h](?P<minute>00)(?::{_SECONDS})?(?!0){_HALF}?", re.IGNORECASE),
    re.compile(rf"(?P<hour>00?){_HALF}", re.IGNORECASE),
]
_ZONE = (
    r"\s*\(?(?P<zone>Z|(?:UTC|GMT)?\s?[-+−]00?(?::?00)?|[A-Z]{2,5}|[A-Z]+(?:/[-+\w]+)+|\*)\)?"
    r"(?:\s+[A-Z]{3,5}|\s*\[[-+\w/]+\]|\s*\([\w ]+\))?"
)
_TAIL = re.compile(rf"(?:\s*Uhr|\s*hrs?|\s*h)?(?:{_ZONE})?", re.IGNORECASE)
_UNTIL = re.compile(r"\s+(?:-|–|to|bis)\s+0.*|\s*–\s*0.*|/0000-.*")
#: An hour named for its end, or given from and to.
SPELT_HOUR = re.compile(r"HE ?(?P<end>\d\d?)[XAB*]?|(?P<start>\d\d?)\s*[-–]\s*\d\d?")
_NOT_FIELDS = ("name", "mark", "half")
_WIDTHS = {"Y": 4, "j": 3, **dict.fromkeys("ymdHIMS", 2)}


@dataclass(frozen=True)
class StampForm:
    """Where the fields lie in every stamp of one shape."""

    fields: dict[str, slice]
    """Of year, month, day, first and second (a day and a month in either order), hour, minute and so on."""
    month: int | None
    """The month, where a word gives it."""
    dotted: bool
    half: str
    """"a", "p" or nothing."""
    zone: slice | None
    until: int | None
    """Where the cell goes on to give the interval's end, if it does, so that this is its start."""


@lru_cache(maxsize=4096)
def stamp_form(shape: str) -> StampForm | None:
    """`shape` is a cell with every digit made 0."""
    at = weekday.end() if (weekday := _WEEKDAY.match(shape)) else 0
    date = _first_match(_DATES, shape, at)
    at = date.end() if date else at
    clock = _first_match(_CLOCKS_AFTER_DATE if date else _CLOCKS_ALONE, shape, at)
    at = clock.end() if clock else at
    if not date and not clock:
        return None
    if not date and (gap := re.compile(r",?\s+").match(shape, at)):
        date = _first_match(_DATES, shape, gap.end())
        at = date.end() if date else at
    # After a date, "-05:00" is an offset; after a bare time of day, it is where the interval ends.
    until = _UNTIL.search(shape, at) or (None if date else re.compile(r"-00?:00$").match(shape, at))
    tail = _TAIL.fullmatch(shape, at, until.start() if until else len(shape))
    zoned = tail if tail and tail["zone"] else re.search(r"\((?P<zone>[A-Z]{3,4})\)$", shape)
    found = {k: (v, m.span(k)) for m in (date, clock) if m for k, v in m.groupdict().items() if v is not None}
    month = month_number(found["name"][0]) if "name" in found else None
    if not tail or ("name" in found and month is None):
        return None
    return StampForm(
        fields={name: slice(*span) for name, (_, span) in found.items() if name not in _NOT_FIELDS},
        month=month,
        dotted="mark" in found and found["mark"][0] == ".",
        half=found["half"][0].lower() if "half" in found else "",
        zone=slice(*zoned.span("zone")) if zoned else None,
        until=until.start() if until else None,
    )


def _first_match(patterns: list[re.Pattern[str]], shape: str, at: int) -> re.Match[str] | None:
    return next(filter(None, (pattern.match(shape, at) for pattern in patterns)), None)


def month_number(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    return next((number for number, starts in enumerate(_MONTHS, 1) if re.match(starts, plain)), None)


def in_iso(text: str, form: str) -> str:
    """A time in the strptime format `form`, rewritten in ISO 8601; "?" if it is not in that format."""
    parts, forms = text.split(), form.split()
    # Digits that were kept as a number have lost their leading zeros, and strptime takes 130 as %H%M for 13:00.
    for index, own in enumerate(forms if len(parts) == len(forms) else ()):
        if (digits := re.fullmatch(r"(\d+)(\.0*)?", parts[index])) and re.fullmatch(r"(%[YjymdHIMS])+", own):
            parts[index] = digits[1].zfill(sum(_WIDTHS[letter] for letter in own[1::2]))
    text = " ".join(parts)[:120]
    # strptime has no hour 24, so each 24 is tried as 23 and an hour more.
    lowered = (f"{text[: found.start()]}23{text[found.start() + 2 :]}" for found in re.finditer("(?=24)", text))
    for written in (text, *lowered):
        with suppress(ValueError, OverflowError):
            moment = datetime.strptime(written, form)  # noqa: DTZ007 (the zone is settled later)
            if written == text or moment.hour == 23:
                moment += timedelta(hours=written != text)
                if not re.search("%[YyGcx]", form):
                    return f"{moment.hour + 24 * (moment.day - 1):02}{moment.timetz().isoformat()[2:]}"
                return moment.isoformat() if re.search("%[HIcXz]", form) else moment.date().isoformat()
    return "?"
