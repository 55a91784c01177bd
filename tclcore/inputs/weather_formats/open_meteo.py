"""Open-Meteo's JSON reply, live or saved."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.quantities import LONGEST_WEATHER_SPAN, to_celsius
from tclcore.inputs.series.samples import Labels, Samples, instant_samples
from tclcore.inputs.weather_formats.found import Found, Sky, centred, described, place_at, possible_sun
from tclcore.inputs.weather_formats.replies import MALFORMED, checked, instant, malformed, number, optional_sky
from tclcore.reader.reading import Reading
from tclcore.reader.tables.table import check_size
from tclcore.settings.units import temperature_unit
from tclcore.settings.weather import WeatherSettings

OPEN_METEO_CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com/), interpolated; "
    "CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)"
)
_OPEN_METEO_SUN = ["shortwave_radiation_instant", "shortwave_radiation"]


def parse_open_meteo(document: Any, weather: WeatherSettings | None, reading: Reading, with_sun: bool = False) -> Found:
    """The 15-minute temperatures, and the hourly ones wherever those are lacking."""
    if isinstance(document, list) and len(document) != 1:
        raise reading.refusal(f"the reply is for {len(document)} places", "Ask Open-Meteo for one place")
    try:
        reply = document[0] if isinstance(document, list) else document
        if reply.get("error"):
            raise reading.refusal(f"this is an error reply: {str(reply['reason'])[:300]}", "Ask again")
        blocks = [b for name in ("minutely_15", "hourly") if (b := _block(reply, name, weather, reading))]
    except MALFORMED as error:
        raise malformed("Open-Meteo", error, reading) from None
    if not blocks:
        raise reading.refusal("the reply has no temperatures", "Ask Open-Meteo for hourly=temperature_2m")
    times, values = blocks[0]
    if len(blocks) == 2:
        times, values = times[~np.isnan(values)], values[~np.isnan(values)]
        extra = ~np.isin(blocks[1][0], times)
        times, values = np.r_[times, blocks[1][0][extra]], np.r_[values, blocks[1][1][extra]]
    reading.note("format", "Open-Meteo reply")
    sky = optional_sky(partial(_open_meteo_sky, reply, weather, reading), reading) if with_sun else Sky()
    return Found(checked(times, values, reading), OPEN_METEO_CREDIT, sky=sky)


def _block(
    reply: dict[str, Any], name: str, weather: WeatherSettings | None, reading: Reading
) -> tuple[FloatArray, FloatArray] | None:
    block = reply.get(name) or {}
    wanted = (weather and weather.column) or "temperature_2m"
    names = [wanted] if wanted in block else [key for key in block if key.startswith(f"{wanted}_")]
    if not names or not block["time"]:
        return None
    if len(names) > 1:
        raise reading.choice("the reply has several models", "column", names)
    times, values = _variable(reply, name, names[0], reading)
    written = reply.get(f"{name}_units", {}).get(names[0])
    stated = weather.unit if weather else "C"
    unit = temperature_unit(written) if written is not None else stated
    if unit is None or (weather and stated not in (None, unit)):
        raise reading.refusal(
            f"the reply's unit is {written!r} and the settings' is {stated!r}", f"Set or correct {reading.key('unit')}"
        )
    reading.note("column", repr(names[0]))
    reading.note("unit", f"°{unit}, from {'the reply' if written else 'weather.unit'}")
    return times, to_celsius(values, unit)


def _variable(reply: dict[str, Any], block: str, name: str, reading: Reading) -> tuple[FloatArray, FloatArray]:
    """Its times and its values. One offset holds for the whole reply, even across a change of the clocks."""
    stamps, values = reply[block]["time"], reply[block][name]
    if len(stamps) != len(values):
        raise ValueError(f"{len(stamps)} times but {len(values)} values of {name}")
    check_size(len(stamps), 2, reading)
    offset = float(reply["utc_offset_seconds"]) if isinstance(stamps[0], str) else None
    zone = "UTC (Unix times)" if offset is None else f"UTC{offset / 3600:+g} throughout, from the reply"
    reading.note("time zone", zone)
    times = [float(stamp) if offset is None else instant(stamp, offset) for stamp in stamps]
    return np.array(times), np.array([number(value) for value in values])


def _open_meteo_sky(reply: dict[str, Any], weather: WeatherSettings | None, reading: Reading) -> Sky:
    """Its radiation is the mean since the time before, except under a name with "instant"."""

    def series(block: str, variable: str, unit: str) -> Samples | None:
        columns = reply.get(block) or {}
        # With several models, each name ends in the model's.
        model = ((weather and weather.column) or "").removeprefix("temperature_2m")
        name = next((name for name in (variable, variable + model) if columns.get(name)), None)
        if name is None:
            return None
        if (written := reply.get(f"{block}_units", {}).get(name, unit)).replace("2", "²") not in (unit, "undefined"):
            raise ValueError(f"{name} is in {written}")
        times, values = _variable(reply, block, name, reading)
        return None if np.isnan(values).all() else instant_samples(times, values, LONGEST_WEATHER_SPAN)

    sky = Sky(place=place_at(reply.get("latitude"), reply.get("longitude")))
    names = [weather.sun_column] if weather and weather.sun_column else _OPEN_METEO_SUN
    for block in ("hourly", "minutely_15"):
        if cloud := series(block, "cloud_cover", "%"):
            sky = replace(sky, cloud=_overlaid(replace(cloud, values=np.clip(cloud.values / 100, 0, 1)), sky.cloud))
        for name in names:
            if sun := series(block, name, "W/m²"):
                labels: Labels = "instant" if "_instant" in name else "end"
                sun = _overlaid(centred(possible_sun(sun, reading), labels), sky.sun)
                sky = replace(sky, sun=sun, origin=described(name, labels))
                break
    return sky


def _overlaid(fine: Samples, coarse: Samples | None) -> Samples:
    """`fine`, and `coarse` wherever that is lacking."""
    if coarse is None:
        return fine
    known = ~np.isnan(fine.values)
    lacking = np.interp(coarse.times, fine.times, known, left=0, right=0) < 1
    times = np.r_[fine.times[known], coarse.times[lacking]]
    order, values = np.argsort(times), np.r_[fine.values[known], coarse.values[lacking]]
    return Samples(times[order], values[order], np.full(len(times), coarse.spans.max()))
