"""Finding the header and the body in a grid of cells."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import IntArray
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.reader.tables.cells import DATA_KINDS, Cells, Kind, clean, kind_of, sample_rows
from tclcore.reader.tables.headings import is_unit_cell, words
from tclcore.reader.tables.table import Column, Table, check_size
from tclcore.settings.table import TableSettings

HeadingTest = Callable[[str], bool]

MAX_COLUMNS = 5_000
_HEAD_ROWS = 300
_METADATA_ROWS = 30
_HEADER_WORDS = frozenset(
    {"time", "date", "timestamp", "datetime", "hour", "temperature", "temp", "power", "load", "mode"}
)
_TIME_HEADINGS = frozenset({"time", "date", "timestamp", "datetime", "hour", "start", "begin", "from"})
_HOUR_HEADING = re.compile(r"(?i)(?:he|hr|h|hour(?:[ _]?ending)?)?[ _]?(\d\d?)")


@dataclass(frozen=True)
class Grid:
    """Cells as they lie in the file. An empty one is ""."""

    cells: Cells
    positions: IntArray
    position_word: str
    delimiter: str = ""


def grid_of(rows: list[list[str]], position_word: str, reading: Reading) -> Grid:
    """Rows of any lengths as a grid."""
    width = max(map(len, rows), default=0)
    check_size(len(rows), width, reading)
    cells = np.full((len(rows), width), "", dtype=object)
    for number, row in enumerate(rows):
        cells[number, : len(row)] = row
    return Grid(cells, np.arange(1, len(rows) + 1), position_word)


def tabulate(grid: Grid, options: TableSettings, reading: Reading, heading: HeadingTest | None = None) -> Table:
    """The table in `grid`, past titles, unit rows and blank rows, and turned if time runs across it.

    The header is found from where numbers and times begin. A list that may have neither is known by a `heading`.
    """
    filled = grid.cells != ""
    rows, columns = filled.any(axis=1), filled.any(axis=0)
    if not rows.any():
        raise reading.no_rows("there is no data")
    grid = replace(grid, cells=grid.cells[np.ix_(rows, columns)], positions=grid.positions[rows])
    grid, titles = (grid, []) if heading else _upright(grid, getattr(options, "column", None), reading)
    if grid.cells.shape[1] > MAX_COLUMNS:
        raise reading.refusal(f"there are more than {MAX_COLUMNS:,} columns", "Keep only those needed")
    header, notes, first = _header_with(heading, grid.cells) if heading else _header_rows(grid.cells, reading)
    cells, positions = grid.cells[first:], grid.positions[first:]
    names = [f"column {number}" for number in range(1, cells.shape[1] + 1)]
    if header is not None:
        named = [" ".join(clean(cell).lstrip("#").split()) for cell in grid.cells[header]]
        # Files joined end to end repeat their header.
        last = max(index for index, cell in enumerate(grid.cells[header]) if cell)
        alike = np.flatnonzero(cells[:, last] == grid.cells[header, last])
        if (again := alike[(cells[alike] == grid.cells[header]).all(axis=1)]).size:
            cells, positions = np.delete(cells, again, axis=0), np.delete(positions, again)
        if grid.delimiter == "," and last + 1 < cells.shape[1]:
            _refuse_split_numbers(cells[:, last : last + 2], positions, reading)
        names = [name or number for name, number in zip(named, names, strict=True)]
    if not len(cells):
        raise _no_rows(reading)
    return Table(
        columns=tuple(
            Column(name, cells[:, index], tuple(filter(None, map(clean, grid.cells[notes, index]))))
            for index, name in enumerate(names)
        ),
        positions=positions,
        position_word=grid.position_word,
        specimen=cells[sample_rows(len(cells))],
        options=options,
        reading=reading,
        preamble=(*titles, *map(_as_line, grid.cells[: first if header is None else header])),
        delimiter=grid.delimiter,
    )


def _as_line(row: Cells) -> str:
    return ", ".join(cell for cell in row if cell)


def _no_rows(reading: Reading) -> Exception:
    return reading.refusal(
        "no rows of numbers or times were found",
        "Give a table with a header and one row a line, parted by commas, semicolons or tabs",
    )


def _is_header_alone(cells: Cells) -> bool:
    """Whether the text ends with names, one of them a time's. A server's apology must not pass for an empty table."""
    rows = [[name for cell in row for name in re.split(r"[,;|\t]", cell) if name] for row in cells[-2:]]
    names = rows[0] if all(map(is_unit_cell, rows[-1])) else rows[-1]
    timed = any(_TIME_HEADINGS.intersection(words(name)) and len(words(name)) <= 4 for name in names)
    return timed and len(names) > 1 and not re.search(r"[.!]$|\d:\d\d", " ".join(names))


def _refuse_split_numbers(pair: Cells, positions: IntArray, reading: Reading) -> None:
    """Digits just past the last named column are the rest of a number that an unquoted comma cut in two."""
    for row in np.flatnonzero(pair[:, 1] != ""):
        if re.fullmatch(r"[-+]?[\d.]*\d,\d+(\.\d+)?", ",".join(pair[row]).strip()):
            raise reading.refusal(
                "there are more cells than the header has names, as when a number holds a comma",
                "Put such numbers in quotation marks, part the cells by semicolons, or name the last column",
                f"line {positions[row]}",
            )


def _header_with(heading: HeadingTest, cells: Cells) -> tuple[int | None, list[int], int]:
    header = next((number for number, row in enumerate(cells[:_METADATA_ROWS]) if any(map(heading, row))), None)
    return header, [], 0 if header is None else header + 1


def _header_rows(cells: Cells, reading: Reading) -> tuple[int | None, list[int], int]:
    """The row of names, the rows that add to it, and the first row of the body."""
    usual = _usual_kinds(cells)
    if not usual:
        raise NoRowsError(str(_no_rows(reading))) if _is_header_alone(cells) else _no_rows(reading)
    timed = next((index for index, kind in usual.items() if kind is Kind.TIME), None)
    head = [{index: kind_of(row[index]) for index in usual} for row in cells[:_HEAD_ROWS]]

    def fits(kinds: dict[int, Kind]) -> bool:
        if timed is not None:
            return kinds[timed] is Kind.TIME
        numbers = list(kinds.values()).count(Kind.NUMBER)
        return numbers > 4 * list(kinds.values()).count(Kind.TEXT)

    def name_count(row: int) -> int:
        return sum(kind is Kind.TEXT for kind in head[row].values())

    fitting = [row for row, kinds in enumerate(head) if fits(kinds)]
    labels = [
        row
        for row in sorted(set(range(len(head))) - set(fitting))
        if 2 * name_count(row) >= len(usual) and np.count_nonzero(cells[row] != "") >= min(2, len(usual))
    ]
    if not fitting:
        raise _no_rows(reading)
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
    if any(kind_of(cell) in DATA_KINDS for cell in row):
        return False
    return timed or any(is_unit_cell(cell) for cell in row if cell)


def _usual_kinds(cells: Cells) -> dict[int, Kind]:
    """The columns that mostly hold numbers or times, and which."""
    rows = [list(map(kind_of, row)) for row in cells[sample_rows(len(cells))]]
    rows = [kinds for kinds in rows if any(kind in DATA_KINDS for kind in kinds)]
    # Titles and metadata come first, so the later rows speak for the body.
    rows = rows[len(rows) // 3 :]
    usual = {}
    for index, column in enumerate(zip(*rows, strict=True)):
        counts = Counter(column)
        kind = max(reversed(DATA_KINDS), key=counts.__getitem__)
        if counts[kind] >= max(counts[Kind.TEXT], len(rows) / 4):
            usual[index] = kind
    return usual


def _upright(grid: Grid, wanted: str | None, reading: Reading) -> tuple[Grid, list[str]]:
    """The grid with time running down it, and the title lines left above."""
    cells = grid.cells
    for row in range(min(len(cells) - 1, 30)):
        titles = list(map(_as_line, cells[:row]))
        if (days := _days_by_hours(grid, row)) is not None:
            reading.note("layout", "a row for each day and a column for each time of day")
            return days, titles
        if (turned := _hours_across(cells[row:])) is not None:
            return _transposed(turned, grid, reading), titles
        times = [index for index, cell in enumerate(cells[row, :200]) if kind_of(cell) is Kind.TIME]
        if len(times) >= 2 and len(times) >= 0.7 * np.count_nonzero(cells[row, min(max(times[0], 1), 5) : 200] != ""):
            below = Counter(map(kind_of, cells[row + 1 : row + 30, times].flat))
            if below[Kind.NUMBER] and below[Kind.TIME] <= min(below[Kind.NUMBER], len(times)):
                if (days := _hours_by_days(grid, row, wanted)) is not None:
                    reading.note("layout", "a column for each day and a row for each time of day")
                    return days, titles
                return _transposed(cells[row:], grid, reading), titles
    return grid, []


def _transposed(cells: Cells, grid: Grid, reading: Reading) -> Grid:
    reading.note("layout", "transposed: a row for each series")
    return Grid(cells.T, np.arange(1, cells.shape[1] + 1), "column", grid.delimiter)


def _numbered_headings(headings: Cells) -> dict[int, str]:
    """The columns of a whole day's hours, half hours or quarter hours, each with its number."""
    found = {i: match[1] for i, cell in enumerate(headings) if (match := _HOUR_HEADING.fullmatch(clean(cell)))}
    days = [range(24), *(range(1, count + 1) for count in (24, 25, 48, 96))]
    return found if list(map(int, found.values())) in map(list, days) else {}


def _hours_across(cells: Cells) -> Cells | None:
    """A day's profile whose first row numbers the hours after a label, ready to be transposed."""
    hours = _numbered_headings(cells[0]) if 24 < cells.shape[1] < 40 else {}
    if len(hours) != 24 or 0 in hours or any(kind_of(cell) in DATA_KINDS for cell in cells[1:30, 0]):
        return None
    cells = cells[:, : max(hours) + 1].copy()
    label = cells[0, 0] if {"hour", "hr", "he", "hb"} & set(words(cells[0, 0])) else "hour"
    cells[0] = [label, *(hours.get(index, "") for index in range(1, cells.shape[1]))]
    return cells


def _hours_by_days(grid: Grid, row: int, wanted: str | None) -> Grid | None:
    """A table with a column for each date, unrolled; or the `wanted` date's column as times of day alone."""
    first = next(index for index, cell in enumerate(grid.cells[row]) if index and kind_of(cell) is Kind.TIME)
    dates, body = [clean(cell) for cell in grid.cells[row, first:]], grid.cells[row + 1 :, first - 1 :]
    name = grid.cells[row, first - 1] or "time"
    clock = r"\d\d?(:\d\d|[XAB*]?$)" if {"hour", "hr", "he", "hb"} & set(words(name)) else r"\d\d?:\d\d"
    clocks = sum(bool(re.match(clock, clean(cell))) for cell in body[:30, 0])
    whole_days = (kind_of(date) is Kind.TIME and re.fullmatch(r"[^:]+([T ]00:00(:00)?)?", date) for date in dates)
    if 2 * clocks <= len(body[:30]) or not all(whole_days):
        return None
    chosen = [index for index, date in enumerate(dates, 1) if wanted in (date, date[:10])]
    if len(chosen) == 1:
        cells = np.vstack([np.array([name, wanted], dtype=object), body[:, [0, *chosen]]])
        return replace(grid, cells=cells, positions=grid.positions[row:])
    by_day = np.column_stack([np.array(dates, dtype=object), body[:, 1:].T])
    positions = np.tile(grid.positions[row + 1 :], len(dates))
    return _unrolled(replace(grid, cells=by_day), ["date", name], body[:, 0], np.r_[grid.positions[row], positions])


def _days_by_hours(grid: Grid, row: int) -> Grid | None:
    """A table with a row for each date and a column for each hour, unrolled."""
    cells = grid.cells
    if not 24 < cells.shape[1] < 1500:
        return None
    headings = [clean(cell) for cell in cells[row]]
    hours = _numbered_headings(cells[row])
    name = "period" if len(hours) > 25 else "hour"
    if not hours:
        hours = {i: cell for i, cell in enumerate(headings) if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", cell)}
    others = [index for index in range(len(headings)) if index not in hours]
    if len(hours) < 24 or not any(kind_of(cell) is Kind.TIME for cell in cells[row + 1, others]):
        return None
    others = [index for index in others if index < min(hours)]
    by_day = replace(grid, cells=cells[row + 1 :, [*others, *hours]])
    positions = np.r_[grid.positions[row], np.repeat(grid.positions[row + 1 :], len(hours))]
    return _unrolled(by_day, [*cells[row, others], name], np.array([*hours.values()], dtype=object), positions)


def _unrolled(by_day: Grid, names: list[str], clocks: Cells, positions: IntArray) -> Grid:
    """A row for each value, from rows that have a day's labels and then a value for each of the `clocks`."""
    labels, values = np.hsplit(by_day.cells, [len(names) - 1])
    rows = np.column_stack([np.repeat(labels, len(clocks), axis=0), np.tile(clocks, len(labels)), values.ravel()])
    return replace(by_day, cells=np.vstack([np.array([*names, "value"], dtype=object), rows]), positions=positions)
