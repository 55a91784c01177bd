"""What one cell of text holds: a number, a time, other text or nothing."""

import math
import re
import unicodedata
from dataclasses import dataclass
from datetime import date, time, timedelta
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tclcore.arrays import IntArray
from tclcore.reader.times.grammar import stamp_form
from tclcore.settings.units import power_unit, temperature_unit

#: An array of `str` objects.
Cells = NDArray[Any]

MISSING_WORDS = {
    *("", "na", "n/a", "n.a.", "nan", "-nan", "nat", "<na>", "null", "none", "nil", "missing", "empty"),
    *("m", "mm", "n/e", "nd", "n/d", "no data", "nodata", "unknown", "undefined", "not available"),
    *("unavailable", "k.a.", "-", "--", "---", "–", "—", ".", "..", "...", "?", "*", "**", "***", "****", "\\n"),
    *("#n/a", "#na", "#nv", "#value!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"),
}
YES_WORDS = {"true", "t", "yes", "y", "1", "x"}
NO_WORDS = {"false", "f", "no", "n", "0", ""}
_NUMERAL = re.compile(
    r"(?P<open>\()?(?P<sign>[-+−–])?(?:(?P<money>[$€£¥])(?P<late>-)?)?\s?(?P<digits>[.,]?0(?:[0.,'’\s]*0)?\.?)(?P<exponent>[eE][-+]?0+)?"
    r"(?P<after>-)?(?(open)\))\s*(?P<suffix>[^\s0][^0]*)?"
)
_SUSPECT_FLAGS = ("s", "*", "?")
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_LONGEST_VALUE = 120


class Kind(Enum):
    MISSING = "missing"
    NUMBER = "number"
    TIME = "time"
    TEXT = "text"


DATA_KINDS = (Kind.NUMBER, Kind.TIME)


def clean(cell: str) -> str:
    """Without padding, or the quoting by which a spreadsheet keeps a value as text."""
    text = cell.strip().strip("\u200b\u200e\ufeff")
    if not text.isascii():
        # macOS keeps accents as characters of their own, and an id must not differ by that.
        text = unicodedata.normalize("NFC", text.translate(_FULL_WIDTH))
    return text.lstrip("=").strip("'\"") if text.startswith(("'", '="', '"')) else text


def distinct(cells: Cells | list[str]) -> tuple[IntArray, list[str]]:
    """Each cell's index among the distinct cleaned texts, so that each is parsed once."""
    codes, texts = pd.factorize(np.asarray(cells, dtype=object))
    joined = "".join(texts)
    plain = joined.isascii() and "'" not in joined and '"' not in joined
    return codes, list(map(str.strip if plain else clean, texts))


def by_shape(texts: list[str]) -> list[tuple[str, IntArray]]:
    """Positions grouped by the text with every digit made 0.

    A million numbers or times have a handful of shapes, so a pattern is matched once a shape, not once a cell.
    """
    if not texts:
        return []
    zeroed = "\0".join(texts).encode(errors="replace").translate(_DIGITS_TO_ZERO).split(b"\0")
    codes, shapes = pd.factorize(np.array(zeroed, dtype=object))
    groups = np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])
    return [
        (shape.decode() if len(shape) <= _LONGEST_VALUE else "too long", group)
        for shape, group in zip(shapes, groups, strict=True)
    ]


def shape_of(cell: str) -> str:
    return clean(cell)[: _LONGEST_VALUE + 1].encode(errors="replace").translate(_DIGITS_TO_ZERO).decode()


def kind_of(cell: str) -> Kind:
    return _kind_of_shape(shape_of(cell)) if cell else Kind.MISSING


@lru_cache(maxsize=4096)
def _kind_of_shape(shape: str) -> Kind:
    if shape.lower() in MISSING_WORDS:
        return Kind.MISSING
    if numeral_form(shape):
        return Kind.NUMBER
    return Kind.TIME if stamp_form(shape) else Kind.TEXT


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
    known_unit = suffix != "k" and (power_unit(suffix) or temperature_unit(suffix) or is_money(suffix))
    marks = "".join(mark for mark in ".," if _well_formed(digits, mark, grouped=not match["exponent"]))
    if not marks or (suffix and not (suspect or known_unit)):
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
    return bool(re.fullmatch(r"[$€£¥¢]|(?:[$€£¥¢]|\w{1,5})?\s?/\s?[kKMm][Ww][Hh]", suffix))


def _well_formed(digits: str, mark: str, grouped: bool) -> bool:
    other = "," if mark == "." else r"\."
    whole = rf"0*|0{{1,3}}(?:[{other}'’\s]000)+|00?(?:{other}00)+{other}000" if grouped else "0*"
    return bool(re.fullmatch(rf"(?:{whole})(?:[{mark}]0*)?", digits))


def sample_rows(count: int, size: int = 100) -> IntArray:
    """The first rows, and more spread unevenly so that no daily cycle is met at one phase."""
    spread = (np.arange(size) * 0.6180339887 % 1 * count).astype(np.int64)
    return np.union1d(np.arange(min(count, size)), spread[spread < count])


def as_cell(value: Any) -> str:
    """A typed value from a workbook, JSON or NetCDF, as text that can be read in only one way."""
    if isinstance(value, str):
        return value.replace("\0", "")
    if isinstance(value, float):
        if not math.isfinite(value):
            return "" if math.isnan(value) else str(value)
        text = str(value).removesuffix(".0")
        # Three decimals could pass for a group of thousands.
        return text + "0" if re.fullmatch(r"-?\d+\.\d{3}", text) else text
    if isinstance(value, timedelta):
        minutes, seconds = divmod(round(value.total_seconds(), 3), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(value)
