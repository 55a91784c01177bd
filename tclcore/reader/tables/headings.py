"""What a column's heading says: its words and its unit."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache

from tclcore.settings.units import power_unit, temperature_unit

UnitReader = Callable[[str], str | None]

BRACKETED = re.compile(r"[(\[{]([^()\[\]{}]*)[)\]}]")
_LONGEST_HEADING = 300
# "(100 MW)" may be the unit or a plant's size, so a multiple states no unit.
_MULTIPLE = re.compile(
    r"(?i)(?:(?:(?<=[(\[])|\bin\s|\b[x×*])\s*(?:'?000s?|10[0,.^\d]*|0[.,]0*1)|thousands?|millions?)\s*(?:of\s+)?"
    r"(?:[kmg]?wh?|(?:kilo|mega|giga)?watt[\w-]*)\b|\b[kmg]?wh?\s*[x×*]\s*10+"
    r"|\b[kmg]?wh\s*(?:/|per\s)\s*(?:day|d|yr|a)\b"
)
# In "MW hour ending" the hour is no part of the unit.
_OF_AN_HOUR = {"ending", "end", "beginning", "begin", "starting", "ahead", "average", "avg", "mean", "max", "peak"}
_TENTHS = re.compile(r"(?i)(?:(?<!±)\b0[.,]1|\b1/10|tenths)\s*(?:of\s+(?:an?\s+)?)?(?:°|deg|grad|[CF]\b|celsius)")


def _plain(text: str) -> str:
    """Without accents, and with a degree sign mended however it was typed or mis-decoded."""
    text = re.sub("Â?[°º˚]|\ufffd|Ã‚Â°", "°", text[:_LONGEST_HEADING])
    return "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))


def squeezed(text: str) -> str:
    """Only the letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", _plain(text).casefold())


def words(text: str) -> list[str]:
    """The words in lower case, also where only capitals part them, as in "LoadMW"."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])|(?<=[A-Z]{2})(?=[A-Z][a-z]{2})", " ", _plain(text))
    return re.findall(r"[^\W_]+", parted.casefold())


def _with_whole_units(tokens: list[str]) -> list[str]:
    """With a unit of several words, like "kilo watt hours" or "MW hrs", as one: its first word alone is another."""
    for length in (3, 2):
        if power_unit(unit := "".join(tokens[:length])) and not _OF_AN_HOUR.intersection(tokens[length:][:1]):
            return [unit, *_with_whole_units(tokens[length:])]
    return tokens and [tokens[0], *_with_whole_units(tokens[1:])]


@lru_cache(maxsize=4096)
def bare_name(heading: str) -> str:
    """The squeezed heading without its unit or anything in brackets."""
    parts = _with_whole_units(words(BRACKETED.sub(" ", heading)))
    if len(parts) > 1 and (power_unit(parts[-1]) or temperature_unit(parts[-1])):
        parts.pop()
        while len(parts) > 1 and parts[-1] in ("in", "deg", "degree", "degrees"):
            parts.pop()
    return "".join(parts)


def units_in(heading: str, reader: UnitReader) -> set[str]:
    """The units that `reader` knows in a heading. A rate like $/MWh or W/m² is none of them."""
    text = re.sub(r"(?i)(?:wh|w(?:atts?)?[ -]h(?:ou)?rs?|w)\s*(?:/|per\s)\s*h(?:(?:ou)?r)?\b", "W", _plain(heading))
    text = re.sub(r"(?i)([$€£¢]|\b(eur|usd|gbp|aud|ct|kg|lbs?|t))\s*/\s*\w+|\bper[\s_]+[kmg]wh?\b", " ", text)
    text = re.sub(r"(?i)\b[kmg]?wh?\s*(/\s*(m\W?2|min|s|hz|k)\b|m\W{0,3}2)", " ", text)
    text = _MULTIPLE.sub(" ", text)
    if unit := reader(text):
        return {unit}
    parts = [part for inside in BRACKETED.findall(text) for part in re.split("[;,]", inside)]
    if found := {unit for part in parts if (unit := reader(part.strip(" ?")))}:
        return found
    tokens = _with_whole_units(words(re.sub(r"°\s*", " deg", text)))
    # One letter is a unit only at the end, and not where it may be a label, as in "Station C".
    lone_letter_ends = len(tokens) > 1 and not {"station", "site", "zone", "sensor", "area"} & set(tokens[-2:])
    tokens = [t for i, t in enumerate(tokens, 1) if len(t) > 1 or (lone_letter_ends and i == len(tokens))]
    return {unit for token in tokens if (unit := reader(token))}


def in_tenths(heading: str) -> bool:
    """Whether a heading gives temperatures in tenths of a degree."""
    return bool(_TENTHS.search(_plain(heading)))


def is_unit_cell(cell: str) -> bool:
    """Whether a heading's cell gives a unit or a format, not a name."""
    text = cell.strip().lstrip("#")
    return bool(
        BRACKETED.fullmatch(text)
        or power_unit(text)
        or temperature_unit(_plain(text))
        or re.fullmatch(r"(?i)units?:?|utc|gmt|s|sec|min|h|%|-+|on/off|[ymdhs]{2,4}([-/.: T]+[ymdhs]{2,4})+", text)
    )
