"""Tables with conventions of their own: EPW, TMY3, NSRDB, Open-Meteo's CSV and NOAA's coded temperatures."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import timedelta, timezone
from itertools import pairwise

import numpy as np
import pandas as pd

from tclcore.inputs.series.samples import Labels
from tclcore.inputs.weather.replies import OPEN_METEO_CREDIT
from tclcore.inputs.weather.sky import BRIGHTEST_SUN, Place, header_number, noon_error, place_at
from tclcore.reader.reading import Reading
from tclcore.reader.tables.cells import clean
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.layout import Grid
from tclcore.reader.tables.table import Column

_EPW_COLUMNS = {
    **dict(enumerate(("year", "month", "day", "hour", "minute", "flags", "dry bulb (C)"))),
    13: "global horizontal radiation (W/m2)",
    22: "total sky cover (tenths)",
}
_HEAD_ROWS = 40
_TENTHS = re.compile(r"([-+][0-9]{4}),(\w)")
# Suspect, or erroneous. A missing value is +9999, which is then a sentinel like any other.
_BAD_QUALITY = "2367"


@dataclass(frozen=True)
class Adapted:
    """The table without the format's own header, and what that header said."""

    grid: Grid
    name: str
    offset: float
    """Of the table's clock from UTC, all year [s]."""
    attribution: str = ""
    typical: bool = False
    unit: str | None = None
    place: Place | None = None
    sun_labels: Labels = "end"
    sun_delay: float = 0.0
    """How long after its row's time the sun was taken [s]."""
    clock: str = "from the file's header"

    @property
    def zone(self) -> str:
        return str(timezone(timedelta(minutes=round(self.offset / 60))))


def adapt(grid: Grid, reading: Reading) -> Adapted | None:
    """None for a table in none of these formats."""
    filled = np.flatnonzero(~np.isin(grid.cells[:_HEAD_ROWS, :200], ("", "-")).all(axis=1))
    head = [[clean(cell) for cell in grid.cells[row, :200]] for row in filled]
    for index, (row, following) in enumerate(pairwise(head[:8])):
        names = [squeezed(cell) for cell in row]
        fields = dict(zip(names, following, strict=True))
        place = place_at(fields.get("latitude"), fields.get("longitude"))
        if names[0] == "location" and any(squeezed(other[0]) == "dataperiods" for other in head):
            return _epw(grid, head, filled, row, reading)
        below = grid.rows(slice(filled[index + 1] + 1, None))
        if "utcoffsetseconds" in fields and "latitude" in fields and "time" not in fields:
            offset = _offset(fields["utcoffsetseconds"], 1, reading)
            return Adapted(_finest_block(below), "Open-Meteo CSV", offset, OPEN_METEO_CREDIT, place=place)
        if {"source", "locationid", "timezone"} <= fields.keys():
            offset, unit = _offset(fields["timezone"], 3600, reading), fields.get("temperatureunits", "C")
            credit = "Weather data from NREL's National Solar Radiation Database"
            return Adapted(below, "NSRDB", offset, credit, unit=unit, place=place, sun_labels="instant")
        station = next((line for line in head[: index + 1] if len(line) >= 7 and all(line[3:7])), None)
        if station and station[0].isdigit() and {"datemmddyyyy", "timehhmm"} <= set(map(squeezed, following)):
            offset = _offset(station[3], 3600, reading)
            body, credit = grid.rows(slice(filled[index + 1], None)), f"Weather data from NREL's TMY3, {station[1]}"
            return Adapted(body, "TMY3", offset, credit, True, place=place_at(*station[4:6]))
    return None


def decode_tenths(column: Column) -> Column:
    """NOAA's Integrated Surface Database writes 1.2 °C as "+0012,5": tenths, then a code for quality."""
    if squeezed(column.name) != "tmp" or not column.sample or not _TENTHS.fullmatch(clean(column.sample[0])):
        return column

    def decoded(cell: str) -> str:
        match = _TENTHS.fullmatch(cell)
        return cell if not match else "" if match[2] in _BAD_QUALITY else str(int(match[1]) / 10)

    return Column(column.name, column.each(decoded, object), ("[C]",))


def _offset(cell: str, unit_seconds: int, reading: Reading) -> float:
    if not abs(offset := header_number(cell) * unit_seconds) <= 14 * 3600:
        raise reading.refusal(f"the header gives {cell!r} as the offset from UTC", "Download the file again")
    return offset


def _finest_block(body: Grid) -> Grid:
    """A download holds a table for each of current, 15-minute, hourly and daily values, in that order."""
    lead = [squeezed(cell) if cell[:1].isalpha() else "" for cell in body.cells[:, 0]]
    starts = [row for row, name in enumerate(lead) if name in ("time", "locationid")]
    for start, stop in zip(starts, [*starts[1:], len(lead)], strict=False):
        names = [squeezed(cell) for cell in body.cells[start]]
        rows = int((body.cells[start + 1 : stop, 0] != "").sum())
        if len(starts) > 1 and rows > 1 and any(name.startswith("temperature2m") for name in names):
            return body.rows(slice(start, stop))
    return body


def _epw(grid: Grid, head: list[list[str]], filled: np.ndarray, location: list[str], reading: Reading) -> Adapted:
    """An EPW row is for the end of its hour, or with several rows an hour, for its minute within that hour."""
    last = next(index for index, row in enumerate(head) if squeezed(row[0]) == "dataperiods")
    if len(location) < 10:
        raise reading.refusal("the LOCATION line is cut short", "Download the file again")
    body = grid.rows(slice(filled[last], None))
    kept = [field for field in _EPW_COLUMNS if field < body.cells.shape[1]]
    cells = body.cells[:, kept]
    if head[last][2] in ("1", ""):
        cells[:, 4] = np.where(cells[:, 3] != "", "0", "")
    else:
        cells[:, 3] = [str(int(cell) - 1) if cell.isdecimal() and len(cell) < 3 else cell for cell in cells[:, 3]]
    cells[0] = [_EPW_COLUMNS[field] for field in kept]
    credit = f"Weather data from {location[4] or 'an EPW file'}, {location[1]}"
    offset, place = _offset(location[8], 3600, reading), place_at(*location[6:8])
    epw = Adapted(replace(body, cells=cells), "EPW", offset, credit, typical=True, place=place)
    delay = pvgis_delay(" ".join(row) for row in head[:last])
    return _as_pvgis(epw, delay) if delay is not None or location[4] == "ECMWF/ERA" else epw


def pvgis_delay(lines: Iterable[str]) -> float | None:
    """How long [s] after the whole hour PVGIS took the sun, if a header says."""
    found = re.search(r"Irradiance Time Offset \(h\):?[\s,;]*(-?\d+(?:[.,]\d+)?)", "\n".join(lines))
    return float(found[1].replace(",", ".")) % 1 * 3600 if found else None


def _as_pvgis(epw: Adapted, delay: float | None) -> Adapted:
    """PVGIS numbers its UTC hours from 1, whatever zone the header names, so hour 1 is 00:00 UTC.

    A file whose sun shows that it has been moved to the header's zone is read like any other.
    """
    shifted = replace(epw, name="EPW from PVGIS", offset=3600.0, clock="as PVGIS numbers the hours of UTC from 1")
    shifted = replace(shifted, sun_labels="instant", sun_delay=1800.0 if delay is None else delay)
    if epw.place is None or epw.grid.cells.shape[1] < 8:
        return shifted
    hours, sun = (pd.to_numeric(epw.grid.cells[1:, field], errors="coerce").astype(float) for field in (3, 7))
    middles, sun = hours * 3600 - 1800, np.where(sun < BRIGHTEST_SUN, sun, np.nan)
    as_utc, as_stated = (abs(noon_error(middles - offset, sun, epw.place)) for offset in (0, epw.offset))
    return epw if as_utc > max(as_stated, 1.5 * 3600) else shifted
