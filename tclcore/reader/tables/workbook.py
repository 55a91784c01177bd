"""Excel workbooks."""

import io
import warnings
from contextlib import closing
from typing import Any

from tclcore.errors import InputError
from tclcore.reader.reading import Reading
from tclcore.reader.tables.cells import DATA_KINDS, as_cell, kind_of
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.layout import Grid, grid_of
from tclcore.reader.tables.table import check_size


def read_workbook(content: bytes, sheet: str | None, reading: Reading) -> Grid:
    """The cells of the named sheet, or of the only one that holds data."""
    import openpyxl  # Slow to import, and most runs read no workbook.

    try:
        # The warnings are of styles and extensions, which do not touch the values.
        with (
            warnings.catch_warnings(action="ignore"),
            closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)) as book,
        ):
            chosen = _choose_sheet(book.worksheets, sheet, reading)
            rows = _rows(chosen, reading)
    except InputError:
        raise
    except Exception as error:  # The zip, XML and cell layers each raise their own kinds.
        remedy = "Save it again from the spreadsheet, as xlsx or CSV"
        raise reading.refusal(f"the workbook is damaged ({error})", remedy) from None
    reading.note("format", f"workbook, sheet {chosen.title!r}")
    return grid_of(rows, "row", reading)


def _rows(sheet: Any, reading: Reading, most: int | None = None) -> list[list[str]]:
    # Some writers declare a wrong extent, which would hide rows or pad each one.
    sheet.reset_dimensions()
    rows = []
    for values in sheet.iter_rows(max_row=most, values_only=True):
        rows.append([as_cell(value).strip() for value in values])
        check_size(len(rows), len(values), reading)
    return rows


def _choose_sheet(sheets: list[Any], name: str | None, reading: Reading) -> Any:
    if name is not None:
        found = [sheet for sheet in sheets if squeezed(sheet.title) == squeezed(name)]
        found = [sheet for sheet in found if sheet.title == name] or found
        cause = f"there is no sheet {name!r}"
    else:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        found = shown if len(shown) == 1 else [sheet for sheet in shown if _holds_data(sheet, reading)]
        cause = "several sheets hold data" if found else "no sheet holds a table"
    if len(found) != 1:
        raise reading.choice(cause, "sheet", [sheet.title for sheet in found or sheets])
    return found[0]


def _holds_data(sheet: Any, reading: Reading) -> bool:
    return sum(kind_of(cell) in DATA_KINDS for row in _rows(sheet, reading, most=60) for cell in row) >= 4
