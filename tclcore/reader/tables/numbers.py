"""A column of text as numbers."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import MISSING_WORDS, NumeralForm, by_shape, clean, distinct, numeral_form, shape_of
from tclcore.reader.tables.table import Column, Table

# NetCDF's and GRIB's fill values are above this; no reading is.
_FILL_VALUE = 1e19
# One cell cut short ("1,23" among "1,234"s) must not decide how a whole column is read.
_CELLS_SETTLED_BY_ONE = 30


@dataclass(frozen=True)
class Numbers:
    values: FloatArray
    """NaN where missing or unreadable."""
    unreadable: BoolArray
    units: frozenset[str]
    """Units written in the cells themselves."""


def read_numbers(table: Table, column: Column, *, small: bool = False) -> Numbers:
    """The column's numbers. `small` ones, like temperatures, never have a thousands mark."""
    codes, texts = distinct(column.cells)
    cells = np.array(texts, dtype=object)
    weights = np.bincount(codes, minlength=len(texts))
    values, unreadable = np.full(len(texts), np.nan), np.zeros(len(texts), bool)
    votes, units = {".": 0, ",": 0}, set()
    doubtful: list[tuple[str, IntArray]] = []
    stated = table.options.decimal
    for shape, index in by_shape(texts):
        form = numeral_form(shape)
        if form is None or (stated and stated not in form.marks and table.delimiter):
            unreadable[index] = shape.lower() not in MISSING_WORDS
        elif not form.suspect:
            units.add(form.unit)
            mark = form.marks if len(form.marks) == 1 else "," if "," in shape[form.span] else "."
            values[index] = _magnitudes(cells[index].tolist(), form, mark)
            if not form.plain:
                twofold = (np.abs(values[index]) >= 1) & (len(form.marks) == 2)
                votes[mark] += int(weights[index[~twofold]].sum())
                doubtful += [(mark, index[twofold])] if twofold.any() else []
            values[index] *= -1 if form.negative else 1
    if doubtful and not small:
        row = int(np.argmax(codes == doubtful[0][1][0]))
        count = sum(int(weights[index].sum()) for _, index in doubtful)
        decimal = stated or _decimal_mark(table, column, row, votes, count)
        table.reading.note("numbers", f"the decimal mark is {decimal!r}")
        for mark, index in doubtful:
            if mark != decimal:
                values[index] = np.round(values[index] * 1000)
    missing = _stated_missing(table, texts, values) | (np.abs(values) > _FILL_VALUE)
    values[missing], unreadable[missing] = np.nan, False
    return Numbers(values[codes], unreadable[codes], frozenset(units - {""}))


def _magnitudes(texts: list[str], form: NumeralForm, mark: str) -> list[float]:
    """The sizes of numbers that share `form`, taking `mark` as the decimal mark."""
    joined = "\0".join([text[form.span] for text in texts])
    for character in set(texts[0][form.span]) - set(f"0123456789eE+-{mark}"):
        joined = joined.replace(character, "")
    return list(map(float, joined.replace(mark, ".").split("\0")))


def _stated_missing(table: Table, texts: list[str], values: FloatArray) -> BoolArray:
    words = {word.strip().casefold() for word in table.options.missing}
    if not words:
        return np.zeros(len(texts), bool)
    numbers = [float(word) for word in words if re.fullmatch(r"[-+]?\d+(\.\d*)?(e[-+]?\d+)?", word)]
    return np.array([text.casefold() in words for text in texts]) | np.isin(values, numbers)


def _decimal_mark(table: Table, column: Column, row: int, votes: dict[str, int], doubtful: int) -> str:
    """Settle numbers like 1.234 by the rest of their column, else by the rest of the table."""
    shown = {mark for mark, count in votes.items() if count * _CELLS_SETTLED_BY_ONE >= doubtful}
    shown = shown or _marks_in_table(table)
    cell = clean(column.cells[row])
    # Semicolons and dotted dates go with a point for thousands.
    dotted = any(re.match(r"00?\.00?\.00", shape_of(other)) for other in table.specimen[:5].flat)
    if not (shown or "," in cell or table.delimiter == ";" or (dotted and table.delimiter != ",")):
        shown = {"."}
    if len(shown) == 1:
        return shown.pop()
    key = table.key("decimal")
    cause = f"{show_cell(cell)} in {column.name!r} could have a decimal mark or a thousands mark"
    raise table.refusal(cause, f'Set {key} = "." or {key} = ","', row)


def _marks_in_table(table: Table) -> set[str]:
    marks = set()
    for cells in table.specimen.T:
        shapes = Counter(shape_of(cell).lstrip("-+") for cell in cells)
        common = {shape for shape, count in shapes.items() if count * _CELLS_SETTLED_BY_ONE >= len(cells)}
        marks |= {form.marks for shape in common if (form := numeral_form(shape)) and len(form.marks) == 1}
        # A series that passes from 987 to 1,012 has a thousands mark.
        if "000" in shapes:
            marks |= {mark for mark, grouped in ((".", "0,000"), (",", "0.000")) if grouped in shapes}
    return marks
