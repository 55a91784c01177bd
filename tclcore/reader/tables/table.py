"""Named columns of text cells, whatever the file's format was."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from tclcore.arrays import BoolArray, IntArray
from tclcore.errors import InputError, nearest
from tclcore.reader.reading import NoRowsError, Reading, counted, listed
from tclcore.reader.tables.cells import DATA_KINDS, Cells, Kind, distinct, kind_of, numeral_form, sample_rows, shape_of
from tclcore.reader.tables.headings import bare_name, squeezed, words
from tclcore.settings.site import SiteSettings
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

    @cached_property
    def words(self) -> list[str]:
        return words(self.name)

    @property
    def bare(self) -> str:
        """The name's letters and digits without its unit. Home Assistant nests readings under "attributes"."""
        return bare_name(self.name).removeprefix("attributes")

    def says(self, any_of: Collection[str]) -> bool:
        return any(word in any_of for word in self.words)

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
        return data if kinds[data] >= max(1, kinds[Kind.TEXT] / 2) else Kind.TEXT if kinds else Kind.MISSING


@dataclass(frozen=True, eq=False)
class Source:
    """What every step of reading a file needs: its settings, the site, and the report to fill in."""

    options: TableSettings
    site: SiteSettings
    reading: Reading

    def key(self, name: str) -> str:
        return self.reading.key(name)

    def setting(self, name: str, default: Any = None) -> Any:
        """A key that only some kinds of source have."""
        return getattr(self.options, name, None) or default

    def states(self, name: str) -> bool:
        return name in self.options.model_fields_set


@dataclass(frozen=True, eq=False)
class Table(Source):
    columns: tuple[Column, ...]
    positions: IntArray
    """Where each row is in the file, counted from 1."""
    position_word: str
    specimen: Cells
    """Some rows from before any filter, as evidence of how the file writes numbers."""
    preamble: tuple[str, ...] = ()
    """The lines above the header."""
    delimiter: str = ""
    """Blank for a format that has numbers of its own, which no decimal setting concerns."""

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def names(self) -> str:
        return listed(column.name for column in self.columns)

    def place(self, row: int) -> str:
        return f"{self.position_word} {self.positions[row]}"

    def refusal(self, cause: str, remedy: str, row: int | None = None) -> InputError:
        return self.reading.refusal(cause, remedy, "" if row is None else self.place(row))

    def named(self, pattern: str) -> list[Column]:
        return [column for column in self.columns if re.fullmatch(pattern, column.bare)]

    def unused(self, used: Iterable[Column]) -> list[Column]:
        """The other columns, but for those by which the settings have chosen the rows."""
        taken = {*used, *(self.column(name, "where") for name in self.options.where or {})}
        return [column for column in self.columns if column not in taken]

    def only(self, candidates: Iterable[list[Column]], what: str, key: str) -> Column | None:
        """The column for `what` in the first of the lists that has any. A choice among several is the user's."""
        if len(found := without_copies(next(filter(None, candidates), []))) > 1:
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
            lambda column: wanted and wanted == squeezed(column.name),
            lambda column: wanted and wanted == bare_name(column.name),
            lambda column: wanted and wanted in map(squeezed, column.notes),
            lambda c: any(wanted in (squeezed(c.name + note), squeezed(note + c.name)) for note in c.notes),
        ):
            found = without_copies(filter(matches, self.columns))
            if len({column.name for column in found}) == 1:
                found = [column for column in found if column.kind is not Kind.TEXT] or found
            if len(found) > 1:
                cause = f"{name!r} could be any of the columns {listed(column.name for column in found)}"
                raise self.refusal(cause, f"Give {self.key(setting)} in full, or rename one of them")
            if found:
                return found[0]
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
                raise self.reading.refusal(cause, remedy, kind=NoRowsError)
            table = table.take(keep)
            self.reading.note("filter", f"{self.options.where} keeps {counted(len(table), 'row')}")
        return table


def table_of(source: Source, columns: list[Column], preamble: tuple[str, ...] = ()) -> Table:
    """Named columns as a table of records."""
    if not columns or not (count := len(columns[0].cells)):
        raise source.reading.refusal("there is no data", "Check that it is the right file and was written in full")
    check_size(count, len(columns), source.reading)
    rows, positions = sample_rows(count), np.arange(1, count + 1)
    specimen = np.column_stack([column.cells[rows] for column in columns])
    return Table(source.options, source.site, source.reading, tuple(columns), positions, "record", specimen, preamble)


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
