"""The ways that people write a number."""

import re
from dataclasses import dataclass
from functools import lru_cache

from tclcore.settings.units import power_unit, temperature_unit

_NUMERAL = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?(?:(?P<money>[$€£¥])(?P<late>-)?)?\s?(?P<digits>[.,]?0(?:[0.,'’\s]*0)?\.?)(?P<exponent>[eE][-+]?0+)?"
    r"(?P<after>-)?(?(open)\))\s*(?P<suffix>[^\s0][^0]*)?"
)
_SUSPECT_FLAGS = ("s", "*", "?")


@dataclass(frozen=True)
class NumeralForm:
    """How to read every number of one shape."""

    marks: str
    """The decimal marks under which it is well formed: ".", "," or both."""
    negative: bool
    span: slice
    plain: bool
    """Whether it has no mark at all, so that either reading gives the same."""
    unit: str
    suspect: bool
    """Flagged as doubtful by its source, as in a station's "41s"."""


@lru_cache(maxsize=4096)
def numeral_form(shape: str) -> NumeralForm | None:
    """`shape` is a cell with every digit made 0."""
    match = _NUMERAL.fullmatch(shape)
    if not match:
        return None
    suffix, digits = match["suffix"] or "", match["digits"]
    suspect = suffix in _SUSPECT_FLAGS
    # A small k after a number means thousands as often as kelvins.
    if suffix == "k" or (
        suffix and not (suspect or power_unit(suffix) or temperature_unit(suffix) or is_money(suffix))
    ):
        return None
    marks = "".join(mark for mark in ".," if _well_formed(digits, mark, grouped=not match["exponent"]))
    if not marks:
        return None
    return NumeralForm(
        marks=marks,
        negative=bool(match["open"] or match["after"] or match["late"] or match["sign"] not in (None, "+")),
        span=slice(match.start("digits"), max(match.end("digits"), match.end("exponent"))),
        plain=not re.search("[.,]", digits),
        unit=(match["money"] or "") + ("" if suspect else suffix),
        suspect=suspect,
    )


def is_money(suffix: str) -> bool:
    return bool(re.fullmatch(r"[$€£¥]|(?:[$€£¥¢]|\w{1,5})?\s?/\s?[kKMm][Ww][Hh]", suffix))


def _well_formed(digits: str, mark: str, grouped: bool) -> bool:
    other = "," if mark == "." else r"\."
    whole = rf"0*|0{{1,3}}(?:[{other}'’\s]000)+|00?(?:{other}00)+{other}000" if grouped else "0*"
    return bool(re.fullmatch(rf"(?:{whole})(?:[{mark}]0*)?", digits))


def magnitudes(texts: list[str], form: NumeralForm, mark: str) -> list[float]:
    """The sizes of numbers that share `form`, taking `mark` as the decimal mark."""
    joined = "\0".join([text[form.span] for text in texts])
    for character in set(texts[0][form.span]) - set(f"0123456789eE+-{mark}"):
        joined = joined.replace(character, "")
    return list(map(float, joined.replace(mark, ".").split("\0")))
