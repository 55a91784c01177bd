"""CSV, TSV and tables lined up with spaces."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

from tclcore.reader.reading import Reading
from tclcore.reader.tables.cells import DATA_KINDS, Cells, kind_of
from tclcore.reader.tables.layout import Grid, grid_of
from tclcore.reader.tables.table import check_size

#: On equal evidence the earlier wins, since a comma also occurs inside numbers.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
# pandas is quicker for each row, and far slower for each column.
_WIDE = 500
_WIDE_SPACE = re.compile(r"\s{2,}")
_WORD = re.compile(r'"[^"]*"|\S+(?: +(?:[(\[][^)\]]*[)\]]|(?i:[AP]M)\b))?')
_DATE_AND_CLOCK = re.compile(r"(?<=\d) (?=\d\d?:\d\d)")
_RULE = re.compile(r"[-=+|:_\s]*[-=_]{3}[-=+|:_\s]*|```\w*\s*")


def split_text(text: str, reading: Reading, encoding: str, stated: str | None = None) -> Grid:
    """The cells of a text table, with the delimiter that is `stated`, or that the text declares or shows."""
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    check_size(text.count("\n"), 1, reading)
    lines = text.rstrip("\x1a\n").split("\n")
    declared = re.fullmatch(r'"?sep=([,;|\t])"?[,;\s]*', lines[0], re.IGNORECASE)
    for number, line in [*enumerate(lines[:300]), (len(lines) - 1, lines[-1])]:
        if _RULE.fullmatch(line[:300]) or (declared and number == 0):
            lines[number] = ""
    sample = [line[:2000] for line in lines[:150] + lines[150:][-50:]]
    delimiter = stated or (declared[1] if declared else _delimiter(sample))
    reading.note("format", f"text parted by {_DELIMITERS.get(delimiter, 'spaces')}, {encoding}")
    cells = _split_at(lines, delimiter, reading) if delimiter != " " else _split_at_spaces(lines, sample, reading)
    positions = np.arange(1, len(cells) + 1)
    if len(cells) < len(lines):
        positions[1:] += np.cumsum(["".join(row).count("\n") for row in cells[:-1]], dtype=np.int64)
    return Grid(cells, positions, "line", delimiter)


def _evidence(sample: list[str], split: Callable[[str], list[str]]) -> int:
    """How many numbers and times a way of splitting lays bare."""
    rows = [row for row in map(split, sample) if len(row) > 1]
    return sum(kind_of(cell) in DATA_KINDS for row in rows for cell in row)


def _delimiter(sample: list[str]) -> str:
    scores = {delimiter: _evidence(sample, partial(_at_delimiter, delimiter)) for delimiter in _DELIMITERS}
    best = max(scores, key=scores.__getitem__)
    # Decimal commas in a table lined up with spaces leave half a number on each side.
    if best == "," and not any(re.search(r"\D,|,\D", line) for line in sample):
        return " " if _evidence(sample, _WORD.findall) > scores[best] else best
    return best if scores[best] and scores[best] >= _evidence(sample, _at_wide_spaces) else " "


def _split_at(lines: list[str], delimiter: str, reading: Reading) -> Cells:
    width = 1 + max(line.count(delimiter) for line in lines)
    check_size(len(lines), width, reading)
    try:
        if width > _WIDE:
            rows = csv.reader([f"{line}\n" for line in lines], delimiter=delimiter, skipinitialspace=True)
            return grid_of(list(rows), "line", reading).cells
        # The parser takes its width from the first line, which may be a title.
        content = "\n".join([delimiter * (width - 1) or '""', *lines, ""]).encode(errors="replace")
        verbatim = {"header": None, "dtype": object, "na_filter": False, "skip_blank_lines": False}
        return pd.read_csv(io.BytesIO(content), sep=delimiter, skipinitialspace=True, **verbatim).to_numpy()[1:]
    except (pd.errors.ParserError, pd.errors.EmptyDataError, csv.Error):
        place = next((f"line {number}" for number, line in enumerate(lines, 1) if line.count('"') % 2), "")
        raise reading.refusal("a quotation mark is opened and not closed", "Close or remove it", place) from None


def _at_delimiter(delimiter: str, line: str) -> list[str]:
    return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])


def _at_wide_spaces(line: str) -> list[str]:
    return _WIDE_SPACE.split(line.strip())


def _at_spaces_outside_times(line: str) -> list[str]:
    return _WORD.findall(_DATE_AND_CLOCK.sub("T", line))


def _split_at_spaces(lines: list[str], sample: list[str], reading: Reading) -> Cells:
    """Split in the first way under which a line of names is as wide as the rows."""

    def measure(split: Callable[[str], list[str]]) -> tuple[bool, int]:
        rows = [(len(row), any(kind_of(cell) in DATA_KINDS for cell in row)) for row in map(split, sample)]
        usual = Counter(width for width, data in rows if data).most_common(1)
        width = usual[0][0] if usual else 0
        return width > 1 and (width, False) in rows, width

    ways = (_at_wide_spaces, _WORD.findall, _at_spaces_outside_times)
    split = next((way for way in ways if measure(way)[0]), ways[-1])
    named, width = measure(split)
    check_size(len(lines), width, reading)
    cells = np.full((len(lines), max(width, 1)), "", dtype=object)
    for number, line in enumerate(lines):
        row = split(line)
        if row and len(row) == width:
            cells[number] = row
        elif row and kind_of(row[0]) in DATA_KINDS:
            # Spaces do not show which cell is absent, so none of the row's values can be trusted.
            cells[number, 0] = row[0]
        elif not named or len(row) > width or not all(cell.startswith(("(", "[")) for cell in row):
            cells[number, 0] = line.strip()
        elif row:
            cells[number, -len(row) :] = row
    return cells
