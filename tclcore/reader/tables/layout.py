"""Finding the header and the body in a grid of cells."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tclcore.arrays import BoolArray, IntArray
from tclcore.errors import InputError
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.reader.tables.cells import DATA_KINDS, Cells, Kind, clean, kind_of, sample_rows
from tclcore.reader.tables.headings import is_unit_cell, words
from tclcore.reader.tables.table import Column, Source, Table, check_size, table_of

HeadingTest = Callable[[str], bool]

MAX_COLUMNS = 5_000
_HEAD_ROWS = 300
_METADATA_ROWS = 30
_TIME_WORDS = {"time", "date", "timestamp", "datetime", "hour"}
_HEADER_WORDS = {*_TIME_WORDS, "temperature", "temp", "power", "load", "mode"}
_HOUR_WORDS = {"hour", "hr", "he", "hb"}
_HOUR_HEADING = re.compile(r"(?i)(?:he|hr|h|hour(?:[ _]?ending)?)?[ _]?(\d\d?)")
_NO_ROWS = (
    "no rows of numbers or times were found",
    "Give a table with a header and one row a line, parted by commas, semicolons or tabs",
)


@dataclass(frozen=True)
class Grid:
    """Cells as they lie in the file. An empty one is ""."""

    cells: Cells
    positions: IntArray
    position_word: str
    delimiter: str = ""

    def rows(self, chosen: slice | BoolArray) -> "Grid":
        return replace(self, cells=self.cells[chosen], positions=self.positions[chosen])


def grid_of(rows: list[list[str]], position_word: str, reading: Reading) -> Grid:
    """Rows of any lengths as a grid."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, reading)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return Grid(cells, np.arange(1, len(rows) + 1), position_word)


def tabulate(grid: Grid, source: Source, heading: HeadingTest | None = None) -> Table:
    """The table in `grid`, past titles, unit rows and blank rows, and turned if time runs across it.

    The header is found from where numbers and times begin. A list that may have neither is known by a `heading`.
    """
    reading, filled = source.reading, grid.cells != ""
    rows, columns = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise reading.no_rows("there is no data")
    grid = replace(grid, cells=grid.cells[np.ix_(rows, columns)], positions=grid.positions[rows])
    grid, titles = (grid, grid.cells[:0]) if heading else _upright(grid, source.setting("column"), reading)
    if grid.cells.shape[1] > MAX_COLUMNS:
        raise reading.refusal(f"there are more than {MAX_COLUMNS:,} columns", "Keep only those needed")
    header, notes, first = _header_with(heading, grid.cells) if heading else _header_rows(grid.cells, reading)
    body, names = grid.rows(slice(first, None)), [""] * grid.cells.shape[1]
    if header is not None:
        body = _under_header(body, grid.cells[header], reading)
        names = [" ".join(clean(cell).lstrip("#").split()) for cell in grid.cells[header]]
    if not len(body.cells):
        raise reading.refusal(*_NO_ROWS)
    found = [
        Column(name or f"column {at + 1}", body.cells[:, at], tuple(filter(None, map(clean, grid.cells[notes, at]))))
        for at, name in enumerate(names)
    ]
    above = (*titles, *grid.cells[: first if header is None else header])
    table = table_of(source, found, tuple(", ".join(filter(None, row)) for row in above))
    return replace(table, positions=body.positions, position_word=grid.position_word, delimiter=grid.delimiter)


def _under_header(body: Grid, header: Cells, reading: Reading) -> Grid:
    """The body without repeats of the header, which files have that were joined end to end."""
    last = np.flatnonzero(header != "")[-1]
    again = body.cells[:, last] == header[last]
    again[again] = (body.cells[again] == header).all(axis=1)
    # Digits just past the last named column are the rest of a number that an unquoted comma cut in two.
    for row in np.flatnonzero(body.cells[:, last + 1 : last + 2] != "") if body.delimiter == "," else ():
        if re.fullmatch(r"[-+]?[\d.]*\d,\d+(\.\d+)?", ",".join(body.cells[row, last : last + 2]).strip()):
            raise reading.refusal(
                "there are more cells than the header has names, as when a number holds a comma",
                "Put such numbers in quotation marks, part the cells by semicolons, or name the last column",
                f"line {body.positions[row]}",
            )
    return body.rows(~again) if again.any() else body


def _is_header_alone(cells: Cells) -> bool:
    """Whether the text ends with names, one of them a time's. A server's apology must not pass for an empty table."""
    rows = [[name for cell in row for name in re.split(r"[,;|\t]", cell) if name] for row in cells[-2:]]
    names = rows[0] if all(map(is_unit_cell, rows[-1])) else rows[-1]
    timed = any({*_TIME_WORDS, "start", "begin", "from"} & set(words(name)) and len(words(name)) <= 4 for name in names)
    return timed and len(names) > 1 and not re.search(r"[.!]$|\d:\d\d", " ".join(names))


def _header_with(heading: HeadingTest, cells: Cells) -> tuple[int | None, list[int], int]:
    header = next((number for number, row in enumerate(cells[:_METADATA_ROWS]) if any(map(heading, row))), None)
    return header, [], 0 if header is None else header + 1


def _header_rows(cells: Cells, reading: Reading) -> tuple[int | None, list[int], int]:
    """The row of names, the rows that add to it, and the first row of the body."""
    usual = _usual_kinds(cells)
    timed = next((index for index, kind in usual.items() if kind is Kind.TIME), None)
    head = [{index: kind_of(row[index]) for index in usual} for row in cells[:_HEAD_ROWS]]
    fitting, labels = [], []
    for row, kinds in enumerate(head):
        counts = Counter(kinds.values())
        if counts[Kind.NUMBER] > 4 * counts[Kind.TEXT] if timed is None else kinds[timed] is Kind.TIME:
            fitting.append(row)
        elif 2 * counts[Kind.TEXT] >= len(usual) and np.count_nonzero(cells[row] != "") >= min(2, len(usual)):
            labels.append(row)
    if not fitting:
        raise reading.refusal(*_NO_ROWS, kind=NoRowsError if not usual and _is_header_alone(cells) else InputError)
    # Metadata may hold dates and numbers too, so names may come after a few rows that look like the body.
    labels = [row for row in labels if bisect(fitting, row) <= min(_METADATA_ROWS, (len(fitting) - 1) // 2)]
    if not labels:
        return None, [], fitting[0]

    def merit(row: int) -> tuple[int, ...]:
        filled = [cell for cell in cells[row] if cell]
        units = sum(map(is_unit_cell, filled))
        known = len(filled) > 1 and any(_HEADER_WORDS.intersection(words(cell)) for cell in filled)
        # "MM" and "M" stand for a missing value in the body, but here they are names.
        names = sum(cells[row, index] != "" and kind not in DATA_KINDS for index, kind in head[row].items())
        return units < len(filled), names, known, -units, -bisect(fitting, row), len(filled), row

    header = max(labels, key=merit)
    first = fitting[bisect(fitting, header)]
    notes = [row for row in range(header + 1, first) if _adds_to_header(cells[row], timed is not None)]
    notes += [row for row in (header - 1,) if row >= 0 and (cells[row, 1:] != "").any()]
    return header, notes, min(set(range(header + 1, first + 1)) - set(notes))


def _adds_to_header(row: Cells, timed: bool) -> bool:
    """Between the names and the first good row lie units and subtitles, but perhaps also damaged data."""
    return not _has_data(row) and (timed or any(is_unit_cell(cell) for cell in row if cell))


def _has_data(cells: Cells) -> bool:
    return any(kind_of(cell) in DATA_KINDS for cell in cells)


def _usual_kinds(cells: Cells) -> dict[int, Kind]:
    """The columns that mostly hold numbers or times, and which."""
    rows = [list(map(kind_of, row)) for row in cells[sample_rows(len(cells))] if _has_data(row)]
    # Titles and metadata come first, so the later rows speak for the body.
    rows = rows[len(rows) // 3 :]
    usual = {}
    for index, column in enumerate(zip(*rows, strict=True)):
        counts = Counter(column)
        kind = max(reversed(DATA_KINDS), key=counts.__getitem__)
        if counts[kind] >= max(counts[Kind.TEXT], len(rows) / 4):
            usual[index] = kind
    return usual


def _upright(grid: Grid, wanted: str | None, reading: Reading) -> tuple[Grid, Cells]:
    """The grid with time running down it, and the title rows left above."""
    for row in range(min(len(grid.cells) - 1, _METADATA_ROWS)):
        rest = grid.rows(slice(row, None))
        if turned := _with_hours_across(rest, reading) or _with_times_across(rest, wanted, reading):
            return turned, grid.cells[:row]
    return grid, grid.cells[:0]


def _with_hours_across(grid: Grid, reading: Reading) -> Grid | None:
    """If the first row has a whole day's hours or periods: a row for each date unrolled, or a profile transposed."""
    cells = grid.cells
    headings = dict(enumerate(map(clean, cells[0]))) if 24 < cells.shape[1] < 1500 else {}
    hours = {at: match[1] for at, cell in headings.items() if (match := _HOUR_HEADING.fullmatch(cell))}
    whole_days = [range(24), *(range(1, count + 1) for count in (24, 25, 48, 96))]
    numbered = list(map(int, hours.values())) in map(list, whole_days)
    if not numbered:
        hours = {at: cell for at, cell in headings.items() if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cell)}
    others = [at for at in headings if at not in hours]
    if len(hours) >= 24 and any(kind_of(cell) is Kind.TIME for cell in cells[1, others]):
        reading.note("layout", "a row for each day and a column for each time of day")
        name = "period" if numbered and len(hours) > 25 else "hour"
        return _unrolled(grid, list(range(min(hours))), hours, name, "C")
    if not numbered or len(hours) != 24 or 0 in hours or len(headings) >= 40 or _has_data(cells[1:30, 0]):
        return None
    cells = cells[:, : max(hours) + 1].copy()
    cells[0, 0] = cells[0, 0] if _HOUR_WORDS & set(words(cells[0, 0])) else "hour"
    cells[0, 1:] = [hours.get(at, "") for at in range(1, cells.shape[1])]
    return _transposed(cells, grid.delimiter, reading)


def _with_times_across(grid: Grid, wanted: str | None, reading: Reading) -> Grid | None:
    """If the first row has times: a column for each date unrolled, or else a row for each series transposed.

    A `wanted` date's column is taken alone, with only the times of day.
    """
    cells = grid.cells
    times = [at for at, cell in enumerate(cells[0, :200]) if kind_of(cell) is Kind.TIME]
    if len(times) < 2 or len(times) < 0.7 * np.count_nonzero(cells[0, min(max(times[0], 1), 5) : 200] != ""):
        return None
    below = Counter(map(kind_of, cells[1:30, times].flat))
    if not below[Kind.NUMBER] or below[Kind.TIME] > min(below[Kind.NUMBER], len(times)):
        return None
    label = (times[0] or times[1]) - 1
    dates = {at: clean(cell) for at, cell in enumerate(cells[0]) if at > label}
    clock = r"\d\d?(:\d\d|[XAB*]?$)" if _HOUR_WORDS & set(words(cells[0, label])) else r"\d\d?:\d\d"
    clocks = np.mean([bool(re.match(clock, clean(cell))) for cell in cells[1:31, label]])
    days = (kind_of(date) is Kind.TIME and re.fullmatch(r"[^:]+([T ]00:00(:00)?)?", date) for date in dates.values())
    if clocks <= 0.5 or not all(days):
        return _transposed(cells, grid.delimiter, reading)
    reading.note("layout", "a column for each day and a row for each time of day")
    cells[0, label] = cells[0, label] or "time"
    if len(chosen := [at for at, date in dates.items() if wanted in (date, date[:10])]) == 1:
        cells[0, chosen] = wanted
        return replace(grid, cells=cells[:, [label, *chosen]])
    return _unrolled(grid, [label], dates, "date", "F")


def _transposed(cells: Cells, delimiter: str, reading: Reading) -> Grid:
    reading.note("layout", "transposed: a row for each series")
    return Grid(cells.T, np.arange(1, cells.shape[1] + 1), "column", delimiter)


def _unrolled(grid: Grid, labels: list[int], across: dict[int, str], name: str, order: Literal["C", "F"]) -> Grid:
    """A row for each value under the headings `across`, with its row's `labels`, and its heading in a column `name`."""
    body, headings = grid.rows(slice(1, None)), np.array([*across.values()], dtype=object)
    rows, columns = (index.ravel(order) for index in np.indices((len(body.cells), len(across))))
    cells = np.column_stack([body.cells[:, labels][rows], headings[columns], body.cells[:, [*across]].ravel(order)])
    names = np.array([*grid.cells[0, labels], name, "value"], dtype=object)
    return replace(grid, cells=np.vstack([names, cells]), positions=np.r_[grid.positions[0], body.positions[rows]])
