"""A weather file in any format, as temperatures and sun in time."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, cast

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.placing import check_times, table_samples
from tclcore.inputs.series.quantities import air_temperatures, temperature_column
from tclcore.inputs.series.samples import Labels, Samples
from tclcore.inputs.series.unused import unused_columns
from tclcore.inputs.weather_formats.conventions import adapt, decode_tenths, pvgis_delay
from tclcore.inputs.weather_formats.found import Found, Sky
from tclcore.inputs.weather_formats.nws import parse_nws
from tclcore.inputs.weather_formats.open_meteo import parse_open_meteo
from tclcore.inputs.weather_formats.sky_columns import read_sky, sun_columns
from tclcore.inputs.weather_formats.typical_year import in_years_of, is_typical_year
from tclcore.reader.reading import Reading
from tclcore.reader.tables.formats import Document, as_table, read_content
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.layout import Grid
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.table_times import read_times, require_time_columns
from tclcore.settings.root import Settings
from tclcore.settings.weather import SYNTHETIC_WEATHER, WeatherSettings
from tclcore.window import Window


def read_weather_file(path: Path, settings: Settings, window: Window, reading: Reading, with_sun: bool) -> Found:
    weather = settings.weather
    content = read_content(path, weather, settings.site, reading, partial(_variables, weather, with_sun))
    if isinstance(content, Document) and (reply := _saved_reply(content.root, weather, reading, with_sun)):
        return reply
    adapted = adapt(content, reading) if isinstance(content, Grid) else None
    table = as_table(adapted.grid if adapted else content, weather, reading)
    table = replace(table, columns=tuple(map(decode_tenths, table.columns)))
    times = read_times(table, require_time_columns(table), settings.site.timezone, near=window.start.timestamp())
    column = temperature_column(table, weather.column, times.used)
    others = [other.name for other in unused_columns(table, [*times.used, column])]
    if adapted and adapted.unit:
        column = replace(column, notes=(f"[{adapted.unit}]",))
    measure = air_temperatures(table, column, weather.unit)
    if adapted:
        zones = np.where(times.wall.zone == "", _written_offset(adapted.offset), times.wall.zone)
        times = replace(times, wall=replace(times.wall, zone=zones))
    if is_typical_year(times.wall, declared=bool(adapted and adapted.typical)):
        check_times(times, measure.values)
        rows, days = in_years_of(times.wall, window, reading)
        times, measure = times.repeated(rows, days), measure.take(rows)
    table, wall = times.table, times.wall
    samples = table_samples(times, measure, window, [other for other in table.columns if other.name in others])

    def placed(values: FloatArray) -> Samples:
        aside = replace(times, table=replace(table, reading=Reading(reading.origin, reading.section)))
        # A row with no temperature may have no time either.
        other = replace(measure, values=np.where(np.isnan(wall.seconds), np.nan, values), flaws={}, tolerance=np.inf)
        return replace(table_samples(aside, other, window), faults=())

    sky = Sky()
    if with_sun:
        # Open-Meteo's download can come without the lines above its header.
        from_open_meteo = squeezed(column.name).startswith("temperature2m")
        side = "end" if from_open_meteo else wall.side
        usual = adapted.sun_labels if adapted else cast(Labels | None, side)
        sky = replace(read_sky(table, weather, placed, usual), place=adapted.place if adapted else None)
        if sky.sun and (delay := adapted.sun_delay if adapted else pvgis_delay(table.preamble)):
            sky = replace(sky, sun=replace(sky.sun, times=sky.sun.times + delay))
    if adapted:
        reading.note("format", adapted.name)
        reading.note("time zone", f"UTC{_written_offset(adapted.offset)} all year, {adapted.clock}")
    synthetic = "synthetic weather" in str(table.preamble).lower()
    return Found(samples, adapted.attribution if adapted else SYNTHETIC_WEATHER * synthetic, sky=sky)


def _saved_reply(document: Any, weather: WeatherSettings, reading: Reading, with_sun: bool) -> Found | None:
    """The weather in a saved reply of either service; None for any other JSON."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return None
    if "utc_offset_seconds" in first or "hourly_units" in first or (first.get("error") and "reason" in first):
        return parse_open_meteo(document, weather, reading, with_sun)
    inner = first.get("properties", first)
    if isinstance(inner, dict) and {"periods", "validTimes", "forecastGridData", "updateTime"} & inner.keys():
        return parse_nws(first, reading, with_sun)
    return None


def _variables(weather: WeatherSettings, with_sun: bool, headings: Table) -> list[Column]:
    sun = sun_columns(headings, weather.sun_column) if with_sun else []
    return [temperature_column(headings, weather.column, []), *sun]


def _written_offset(seconds: float) -> str:
    hours, minutes = divmod(round(abs(seconds) / 60), 60)
    return f"{'-' if seconds < 0 else '+'}{hours:02}:{minutes:02}"
