"""What a source says of the sun and the cloud cover, and their columns in a table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.samples import Labels, Samples
from tclcore.reader.reading import DAY, HOUR, Reading, counted, show_cell, show_duration, show_time
from tclcore.reader.tables.headings import BRACKETED, squeezed
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table, without_copies
from tclcore.reader.times.stamps import usual_spacing

#: Puts one value for each of the table's rows in time, as instants.
OnRows = Callable[[FloatArray], Samples]

# Whole names, the surest first. Direct, diffuse, tilted, net and clear-sky radiation are other quantities.
_SUN_NAMES = (
    "shortwaveradiationinstant",
    "shortwaveradiation|ghi|gh|ssrd|rsds|allskysfcswdwn|surfacedownwellingshortwavefluxinair"
    "|global(horizontal)?(solar)?(radiation|irradiance|irradiation)",
    "solar(radiation|irradiance)|irradiance|sun",
)
_CLOUD_NAMES = "(total)?(cloud|sky)cover|totcld"
_UNIT = re.compile(
    r"(?i)(?:\bin\s+)?(?<![^\W_])(k?wh?|[km]?j|watts?)[\s_·.*]*(?:/|per)?[\s_]*(?:c?m[\W_]{0,4}[2²]|sq\.?\s?m)\)?"
)
# In W/m², or for an energy in Wh/m².
_SCALES = {"w": 1, "kw": 1000, "wh": 1, "kwh": 1000, "j": 1 / 3600, "kj": 1 / 3.6, "mj": 1e3 / 3.6}
_MISSING = (-99, -999, -999.9, -9900, -9999, -9999.9, 9999, 9999.9, 99999, 999999)
#: The edge of a cloud can lift the sun on the ground a little above the 1,361 W/m² that reach the Earth.
BRIGHTEST_SUN = 1600.0
# A pyranometer reads a little below zero at night [W/m²].
_DARKEST_READING = -50.0
#: Degrees north and east.
Place = tuple[float, float]


@dataclass(frozen=True)
class Sky:
    """What a source says of the sun. Both series are instants."""

    sun: Samples | None = None
    """On level ground [W/m²]."""
    origin: str = ""
    """Where in the source that is, and how it was read."""
    cloud: Samples | None = None
    """The share of the sky that is covered."""
    place: Place | None = None


def header_number(cell: object) -> float:
    """NaN if it is none."""
    return float(pd.to_numeric(str(cell).replace(",", ".").replace("−", "-"), errors="coerce"))


def place_at(latitude: object, longitude: object) -> Place | None:
    """The place that a header or a reply gives, if it is one."""
    north, east = header_number(latitude), header_number(longitude)
    return (north, east) if abs(north) <= 90 and abs(east) <= 180 else None


def noon_error(times: FloatArray, sun: FloatArray, place: Place) -> float:
    """How long [s] after the place's mean noon the sun of whole days is centred; 0 if there is none."""
    phase = 2 * np.pi * (times / DAY + place[1] / 360 - 0.5)
    return float(np.angle(np.nansum(sun * np.exp(1j * phase))) * DAY / (2 * np.pi))


def sunlit(sky: Sky, samples: Samples, name: str, labels: Labels, reading: Reading) -> Sky:
    """The `sky` with the sun of the column `name` as instants. Impossible values count as missing, unless many are."""
    values = samples.values
    impossible = (values < _DARKEST_READING) | (values > BRIGHTEST_SUN)
    if impossible.any():
        first = f"{values[impossible][0]:g} W/m² at {show_time(samples.times[impossible][0])}"
        if impossible.sum() > max(2, 0.1 * (np.abs(values) > 0).sum()):
            raise reading.refusal(f"the sun cannot be {first}", "Check its unit, and that it is not a running total")
        reading.warn(f"{counted(int(impossible.sum()), 'impossible value')} of the sun taken as missing, like {first}.")
    sun = replace(samples, values=np.where(impossible, np.nan, np.maximum(values, 0)))
    meaning = {"instant": "instants", "start": "means of the time after", "end": "means of the time before"}[labels]
    if labels != "instant" and len(sun.times) > 1:
        # A mean lies at the middle of its interval. The outer halves of the first and the last are held.
        spans = sun.spans if labels == "start" else np.r_[sun.spans[0], sun.spans[:-1]]
        middles = sun.times + (spans if labels == "start" else -spans) / 2
        times = np.r_[middles[0] - spans[0] / 2, middles, middles[-1] + spans[-1] / 2]
        reach = np.r_[spans[0] / 2, (spans[:-1] + spans[1:]) / 2, spans[-1] / 2, 0.0]
        sun = Samples(times, np.pad(sun.values, 1, mode="edge"), reach)
    return replace(sky, sun=sun, origin=f"{name!r}, as {meaning}")


def _named(table: Table, pattern: str) -> list[Column]:
    def bare(text: str) -> str:
        return squeezed(BRACKETED.sub(lambda inside: "h" * (inside[1] == "h"), _UNIT.sub(" ", text)))

    return without_copies(
        column for column in table.columns if any(re.fullmatch(pattern, bare(t)) for t in (column.name, *column.notes))
    )


def sun_columns(table: Table) -> list[Column]:
    """The column that the settings name, or those that are named as the sun."""
    if name := table.setting("sun_column"):
        return [table.column(name, "sun_column")]
    return next(filter(None, (_named(table, pattern) for pattern in _SUN_NAMES)), [])


def read_sky(table: Table, placed: OnRows, usual: Labels | None, place: Place | None) -> Sky:
    """`usual` is what the format means by a time, if it says. Only a column that the settings name must be usable."""
    sky = Sky(cloud=_cloud(table, placed), place=place)
    try:
        column = table.only([sun_columns(table)], "the sun", "sun_column")
        return _with_sun(sky, table, column, placed, usual) if column else sky
    except InputError as error:
        if table.setting("sun_column"):
            raise
        cause = " ".join(str(error).removeprefix(table.reading.origin).lstrip(":, ").splitlines())
        table.reading.warn(f"its sun is not used: {cause}")
        return sky


def _with_sun(sky: Sky, table: Table, column: Column, placed: OnRows, usual: Labels | None) -> Sky:
    numbers = read_numbers(table, column)
    if numbers.unreadable.any():
        row, cells = int(np.argmax(numbers.unreadable)), counted(int(numbers.unreadable.sum()), "cell")
        example = f"{show_cell(column.cells[row])} on {table.place(row)}"
        table.reading.warn(f"{cells} of {column.name!r} taken as missing, like {example}.")
    unit = _unit(table, column, list(numbers.units))
    samples = placed(np.where(np.isin(numbers.values, _MISSING), np.nan, numbers.values) * _SCALES[unit or "w"])
    energy, spacing = unit.endswith(("h", "j")), usual_spacing(samples.times)
    # Rows at another spacing may hold their whole interval's energy, or still an hour's.
    if energy and spacing != HOUR:
        cause = f"{column.name!r} is an energy, in rows {show_duration(spacing)} apart"
        raise table.refusal(cause, "Give the sun in W/m²")
    if not unit and 0 < np.nan_to_num(samples.values).max() < 5 and np.ptp(samples.times) >= 12 * HOUR:
        cause = f"{column.name!r} has no unit, and is too small for W/m²"
        raise table.refusal(cause, "Write its unit in the heading, like (kW/m2)")
    labels = "instant" if "instant" in squeezed(column.name) else usual or ("end" if energy else "instant")
    return sunlit(sky, samples, column.name, table.setting("sun_labels", labels), table.reading)


def _unit(table: Table, column: Column, in_cells: list[str]) -> str:
    """A key of the scales, or nothing if no unit is written."""
    texts = (column.name, *column.notes, *in_cells)
    if (match := next(filter(None, map(_UNIT.search, texts)), None)) and "cm" not in match[0].lower():
        return re.sub("atts?", "", match[1].lower())
    written = [inside for text in texts for inside in BRACKETED.findall(text) if inside.strip() not in ("", "h")]
    if other := [*written, *in_cells]:
        raise table.refusal(f"{column.name!r} is in {other[0]!r}, which is not read as the sun", "Give the sun in W/m²")
    return ""


def _cloud(table: Table, placed: OnRows) -> Samples | None:
    """Only with its unit, since 8 may be per cent, tenths or an overcast sky in oktas."""
    for column in _named(table, _CLOUD_NAMES):
        heading = column.heading.lower()
        wholes = (("%", 100), ("percent", 100), ("tenths", 10), ("okta", 8))
        if whole := next((whole for word, whole in wholes if word in heading), None):
            share = read_numbers(table, column, small=True).values / whole
            return placed(np.where((share >= 0) & (share <= 1), share, np.nan))
    return None
