"""A weather file in any format, as temperatures and sun in time."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.inputs.series.placing import Placer, check_times
from tclcore.inputs.series.quantities import Measure
from tclcore.inputs.series.samples import Labels, Samples
from tclcore.inputs.weather.air import TEMPERATURE, Weather
from tclcore.inputs.weather.conventions import Adapted, adapt, decode_tenths, pvgis_delay
from tclcore.inputs.weather.replies import saved_reply
from tclcore.inputs.weather.sky import Sky, read_sky, sun_columns
from tclcore.reader.reading import DAY, Reading
from tclcore.reader.tables.formats import as_table, read_content
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.layout import Grid
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Source, Table
from tclcore.reader.times.stamps import midnights
from tclcore.reader.times.wall import Times, read_times
from tclcore.settings.root import Settings
from tclcore.settings.weather import SYNTHETIC_WEATHER
from tclcore.window import Window


def read_weather_file(path: Path, settings: Settings, window: Window, reading: Reading, with_sun: bool) -> Weather:
    source = Source(settings.weather, settings.site, reading)
    content = read_content(path, source, partial(_variables, with_sun))
    if reply := saved_reply(content, source, with_sun):
        return reply
    adapted = adapt(content, reading) if isinstance(content, Grid) else None
    table = as_table(adapted.grid if adapted else content, source).filtered()
    times = read_times(replace(table, columns=tuple(map(decode_tenths, table.columns))), window.start.timestamp())
    if adapted:
        times.zone = np.where(times.zone == "", adapted.zone, times.zone)
    times = _typical_year(times, window, declared=bool(adapted and adapted.typical))
    (column,) = TEMPERATURE.columns(times.table, times.used)
    unused = times.table.unused([*times.used, column])
    if adapted and adapted.unit:
        column = replace(column, notes=(f"[{adapted.unit}]",))
    samples = Placer(times, TEMPERATURE, TEMPERATURE.read(times.table, [column]), window, unused).samples()
    sky = _sky(times, column, adapted, window) if with_sun else Sky()
    if not adapted:
        return Weather(samples, SYNTHETIC_WEATHER * ("synthetic weather" in str(table.preamble).lower()), sky=sky)
    reading.note("format", adapted.name)
    reading.note("time zone", f"{adapted.zone} all year, {adapted.clock}")
    return Weather(samples, adapted.attribution, sky=sky)


def _variables(with_sun: bool, headings: Table) -> list[Column]:
    return TEMPERATURE.columns(headings, []) + (sun_columns(headings) if with_sun else [])


def _sky(times: Times, temperature: Column, adapted: Adapted | None, window: Window) -> Sky:
    table = times.table
    aside = replace(times, table=replace(table, reading=Reading(table.reading.origin, table.reading.section)))

    def placed(values: FloatArray) -> Samples:
        # A row with no temperature may have no time either.
        measure = Measure(np.where(np.isnan(times.seconds), np.nan, values))
        return replace(Placer(aside, replace(TEMPERATURE, tolerance=np.inf), measure, window).samples(), faults=())

    # Open-Meteo's download can come without the lines above its header.
    side = "end" if squeezed(temperature.name).startswith("temperature2m") else cast(Labels | None, times.side)
    sky = read_sky(table, placed, adapted.sun_labels if adapted else side, adapted.place if adapted else None)
    delay = adapted.sun_delay if adapted else pvgis_delay(table.preamble)
    return replace(sky, sun=replace(sky.sun, times=sky.sun.times + delay)) if sky.sun and delay else sky


def _typical_year(times: Times, window: Window, declared: bool) -> Times:
    """A typical year, whose months come from different years, moved to the window's years; other times as they are.

    In such a year no moment comes twice, and the format says so or the months run on as the years jump.
    """
    rows, reading = np.flatnonzero(~np.isnan(times.seconds)), times.table.reading
    dates = pd.DatetimeIndex(times.day[rows].astype(np.int64).astype("datetime64[s]"))
    month, day = np.asarray(dates.month, float), np.asarray(dates.day, float)
    moments = (month * 32 + day) * 2 * DAY + times.clock[rows]
    jumping = (np.diff(moments) > 0).all() and (np.diff(dates.year) != 0).sum() >= 2
    typical = len(np.unique(moments)) == len(np.unique(times.seconds[rows])) if declared else jumping
    if times.frame != "dated" or not typical:
        return times
    if len(rows) < len(times.table):
        (column,) = TEMPERATURE.columns(times.table, times.used)
        check_times(times, read_numbers(times.table, column, small=True).values)
    margin = pd.Timedelta(days=2)
    if not ((month == 2) & (day == 29)).any():
        stand_in = np.flatnonzero((month == 2) & (day == 28))
        rows, month, day = np.r_[rows, rows[stand_in]], np.r_[month, month[stand_in]], np.r_[day, day[stand_in] + 1]
        touched = pd.date_range((window.start - margin / 4).floor("D"), window.reach + margin / 4, freq="D")
        if stand_in.size and ((touched.month == 2) & (touched.day == 29)).any():
            reading.warn("the typical year has no 29 February, so 28 February stands in for it.")
    years = range((window.start - margin).year, (window.reach + margin).year + 1)
    days = np.concatenate([midnights(np.full(len(rows), float(year)), month, day) for year in years])
    exists = ~np.isnan(days)
    reading.note("year", "a typical year, which answers for any year")
    return times.repeated(np.tile(rows, len(years))[exists], days[exists])
