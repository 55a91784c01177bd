"""Named columns of text cells, whatever the file's format was."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, IntArray
from tclcore.errors import InputError, nearest
from tclcore.reader.reading import NoRowsError, Reading, counted, listed
from tclcore.reader.tables.cells import DATA_KINDS, Cells, Kind, distinct, kind_of, sample_rows, shape_of
from tclcore.reader.tables.headings import bare_name, squeezed
from tclcore.reader.tables.numerals import numeral_form
from tclcore.settings.table import TableSettings

MAX_ROWS = 5_000_000
MAX_CELLS = 40_000_000


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    cells: Cells
    notes: tuple[str, ...] = ()
    """The heading's other cells or attributes: a unit, a longer name."""
    origin: tuple["Column", ...] = ()
    """The table's own columns, if this one was made from them."""

    @property
    def heading(self) -> str:
        return " ".join((self.name, *self.notes))

    @property
    def texts(self) -> list[str]:
        """The distinct cells, cleaned."""
        return distinct(self.cells)[1]

    def each(self, read: Callable[[str], object], dtype: type | None = None) -> np.ndarray:
        """`read` of every cleaned cell. It is called once for each distinct text."""
        codes, texts = distinct(self.cells)
        return np.array([read(text) for text in texts], dtype)[codes]

    @cached_property
    def sample(self) -> list[str]:
        """Some of the cells that are not missing."""
        cells = self.cells[sample_rows(len(self.cells))]
        filled = [cell for cell in cells if kind_of(cell) is not Kind.MISSING]
        if filled or len(cells) == len(self.cells):
            return filled
        return [cell for cell in self.texts[:100] if kind_of(cell) is not Kind.MISSING]

    @cached_property
    def units(self) -> list[str]:
        """Those written with the sample's numbers."""
        return sorted({form.unit for cell in self.sample if (form := numeral_form(shape_of(cell)))} - {""})

    @cached_property
    def kind(self) -> Kind:
        kinds = Counter(map(kind_of, self.sample))
        data = max(DATA_KINDS, key=kinds.__getitem__)
        if not kinds:
            return Kind.MISSING
        return data if kinds[data] >= max(1, kinds[Kind.TEXT] / 2) else Kind.TEXT


@dataclass(frozen=True, eq=False)
class Table:
    columns: tuple[Column, ...]
    positions: IntArray
    """Where each row is in the file, counted from 1."""
    position_word: str
    specimen: Cells
    """Some rows from before any filter, as evidence of how the file writes numbers."""
    options: TableSettings
    reading: Reading
    preamble: tuple[str, ...] = ()
    """The lines above the header."""
    delimiter: str = ""
    """Blank for a format that has numbers of its own, which no decimal setting concerns."""

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def names(self) -> str:
        return listed(column.name for column in self.columns)

    def key(self, name: str) -> str:
        return self.reading.key(name)

    def place(self, row: int) -> str:
        return f"{self.position_word} {self.positions[row]}"

    def refusal(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        return self.reading.refusal(cause, remedy, "" if row is None else self.place(row))

    def only(self, columns: Iterable[Column], what: str, key: str) -> Column | None:
        """The one of the `columns` that could hold `what`. A choice among several is the user's."""
        if len(found := without_copies(columns)) > 1:
            raise self.reading.choice(f"several columns could hold {what}", key, [column.name for column in found])
        return found[0] if found else None

    def take(self, rows: IntArray | BoolArray) -> "Table":
        columns = tuple(replace(column, cells=column.cells[rows]) for column in self.columns)
        return replace(self, columns=columns, positions=self.positions[rows])

    def without(self, columns: Collection[Column]) -> "Table":
        return replace(self, columns=tuple(column for column in self.columns if column not in columns))

    def column(self, name: str, setting: str) -> Column:
        """The column that the setting names, in any case and spacing, with or without its unit."""
        wanted = squeezed(name)
        for matches in (
            lambda column: column.name == name,
            lambda column: wanted and squeezed(column.name) == wanted,
            lambda column: wanted and bare_name(column.name) == wanted,
            lambda column: wanted and wanted in map(squeezed, column.notes),
            lambda column: wanted and any(squeezed(column.name + note) == wanted for note in column.notes),
            lambda column: wanted and any(squeezed(note + column.name) == wanted for note in column.notes),
        ):
            if found := without_copies(filter(matches, self.columns)):
                if len({column.name for column in found}) == 1:
                    found = [column for column in found if column.kind is not Kind.TEXT] or found
                if len(found) == 1:
                    return found[0]
                raise self.refusal(
                    f"{name!r} could be any of the columns {listed(c.name for c in found)}",
                    f"Give {self.key(setting)} in full, or rename one of them",
                )
        names = [column.name for column in self.columns]
        remedy = f"{nearest(name, names)} Set {self.key(setting)} to one of: {listed(names)}".lstrip()
        if self.reading.facts.get("format", "").endswith("cp1252"):
            remedy += f". If the names look garbled, set {self.key('encoding')}"
        raise self.refusal(f"there is no column {name!r}", remedy)

    def filtered(self, *, warn: bool = True) -> "Table":
        """The rows that the `where` setting keeps, and the columns that `ignore` leaves."""
        table = self.without([self.column(name, "ignore") for name in self.options.ignore])
        for name, value in (self.options.where or {}).items():
            column = table.column(name, "where")
            wanted = set(map(comparable, [value] if isinstance(value, str) else value))
            keep = np.isin(column.each(comparable, object), list(wanted))
            if not keep.any():
                cause = f"no row has {column.name} = {value!r}"
                remedy = f"Set {self.key('where')} to one of: {listed(column.texts)}"
                # Where no rows are normal, a misspelt value must still be seen.
                if warn:
                    self.reading.warn(f"{cause}. {remedy}.")
                raise NoRowsError(str(self.refusal(cause, remedy)))
            table = table.take(keep)
            self.reading.note("filter", f"{self.options.where} keeps {counted(len(table), 'row')}")
        return table


def comparable(text: str) -> str:
    """A cell without its case and spacing, and a whole number without its decimals."""
    folded = " ".join(unicodedata.normalize("NFKC", text).casefold().split())
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", folded)


def without_copies(columns: Iterable[Column]) -> list[Column]:
    """A column repeated with the same cells is no choice to make."""
    found = list(columns)
    return found[:1] + [column for column in found[1:] if (column.cells != found[0].cells).any()]


def check_size(rows: int, width: int, reading: Reading) -> None:
    if rows > MAX_ROWS or rows * width > MAX_CELLS:
        raise reading.refusal(
            f"{rows:,} rows of {width:,} cells pass the limit of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells",
            "Cut it to the span and the columns that are needed",
        )
