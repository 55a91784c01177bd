"""The JSON replies of Open-Meteo and the US National Weather Service, live or saved."""

import re
from collections.abc import Callable
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.quantities import COLDEST_AIR, HOTTEST_AIR, LONGEST_WEATHER_SPAN, to_celsius
from tclcore.inputs.series.samples import Labels, Samples, instant_samples
from tclcore.inputs.weather_formats.found import Found, Sky, centred, described, place_at, possible_sun
from tclcore.reader.reading import Reading, counted, show_time
from tclcore.reader.tables.table import check_size, listed
from tclcore.settings.units import temperature_unit
from tclcore.settings.weather import WeatherSettings

OPEN_METEO_CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com/), interpolated; "
    "CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)"
)
NWS_CREDIT = "Weather data from the US National Weather Service (https://www.weather.gov/)"

_DURATION = re.compile(r"P(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_OPEN_METEO_SUN = ["shortwave_radiation_instant", "shortwave_radiation"]
_LONGEST_ENTRY = 31 * 86_400
# What indexing and converting a document of the wrong shape raises.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


def recognise_reply(document: Any, weather: WeatherSettings, reading: Reading, with_sun: bool) -> Found | None:
    """The temperatures in a saved reply of either service; None for any other JSON."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return None
    if "utc_offset_seconds" in first or "hourly_units" in first or (first.get("error") and "reason" in first):
        return parse_open_meteo(document, weather, reading, with_sun)
    inner = first.get("properties", first)
    if isinstance(inner, dict) and {"periods", "validTimes", "forecastGridData", "updateTime"} & inner.keys():
        return parse_nws(first, reading, with_sun)
    return None


def parse_open_meteo(document: Any, weather: WeatherSettings | None, reading: Reading, with_sun: bool = False) -> Found:
    """The 15-minute temperatures, and the hourly ones wherever those are lacking."""
    if isinstance(document, list) and len(document) != 1:
        raise reading.refusal(f"the reply is for {len(document)} places", "Ask Open-Meteo for one place")
    try:
        reply = document[0] if isinstance(document, list) else document
        if reply.get("error"):
            raise reading.refusal(f"this is an error reply: {str(reply['reason'])[:300]}", "Ask again")
        blocks = [b for name in ("minutely_15", "hourly") if (b := _block(reply, name, weather, reading))]
    except _MALFORMED as error:
        raise _malformed("Open-Meteo", error, reading) from None
    if not blocks:
        raise reading.refusal("the reply has no temperatures", "Ask Open-Meteo for hourly=temperature_2m")
    times, values = blocks[0]
    if len(blocks) == 2:
        times, values = times[~np.isnan(values)], values[~np.isnan(values)]
        extra = ~np.isin(blocks[1][0], times)
        times, values = np.r_[times, blocks[1][0][extra]], np.r_[values, blocks[1][1][extra]]
    reading.note("format", "Open-Meteo reply")
    sky = _sky(partial(_open_meteo_sky, reply, weather, reading), reading) if with_sun else Sky()
    return Found(_checked(times, values, reading), OPEN_METEO_CREDIT, sky=sky)


def _block(
    reply: dict[str, Any], name: str, weather: WeatherSettings | None, reading: Reading
) -> tuple[FloatArray, FloatArray] | None:
    block = reply.get(name) or {}
    wanted = (weather and weather.column) or "temperature_2m"
    names = [wanted] if wanted in block else [key for key in block if key.startswith(f"{wanted}_")]
    if not names or not block["time"]:
        return None
    if len(names) > 1:
        raise reading.refusal("the reply has several models", f"Set weather.column to one of: {listed(names)}")
    stamps, values = block["time"], block[names[0]]
    if len(stamps) != len(values):
        raise ValueError(f"{len(stamps)} times but {len(values)} temperatures")
    check_size(len(stamps), 2, reading)
    written = reply.get(f"{name}_units", {}).get(names[0])
    stated = weather.unit if weather else "C"
    unit = temperature_unit(written) if written is not None else stated
    if unit is None or (weather and stated not in (None, unit)):
        raise reading.refusal(
            f"the reply's unit is {written!r} and weather.unit is {stated!r}", "Set or correct weather.unit"
        )
    if isinstance(stamps[0], str):
        # One offset holds for the whole reply, even across a change of the clocks.
        offset = float(reply["utc_offset_seconds"])
        times = [_instant(stamp, offset) for stamp in stamps]
        reading.note("time zone", f"UTC{offset / 3600:+g} throughout, from the reply")
    else:
        times = [float(stamp) for stamp in stamps]
        reading.note("time zone", "UTC (Unix times)")
    reading.note("column", repr(names[0]))
    reading.note("unit", f"°{unit}, from {'the reply' if written else 'weather.unit'}")
    return np.array(times), to_celsius(np.array([_number(value) for value in values]), unit)


def _sky(parse: Callable[[], Sky], reading: Reading) -> Sky:
    """A fault in the sun is not worth the temperatures, since the sun can be estimated."""
    try:
        return parse()
    except (InputError, *_MALFORMED) as error:
        cause = str(error).partition("\n")[0].removeprefix(f"{reading.origin}: ").rstrip(".")
        reading.warn(f"its sun or cloud cover cannot be read ({cause[:200]}).")
        return Sky()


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
        offset = float(reply.get("utc_offset_seconds", 0))
        pairs = [
            (_instant(stamp, offset) if isinstance(stamp, str) else float(stamp), _number(value))
            for stamp, value in zip(columns["time"], columns[name], strict=True)
        ]
        times, values = np.array(pairs).T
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


def _nws_sky(document: dict[str, Any]) -> Sky:
    """The service has no sun. Its raw grid has the cloud cover, in per cent."""
    corners = (document.get("geometry") or {}).get("coordinates")
    place = place_at(*np.reshape(corners, (-1, 2)).mean(axis=0).round(2)[::-1]) if corners else None
    points: dict[float, float] = {}
    for entry in (document.get("properties", document).get("skyCover") or {}).get("values", [])[:1000]:
        (start, end), share = _interval(entry["validTime"]), _number(entry["value"]) / 100
        hours = np.arange(start, min(end, start + _LONGEST_ENTRY) + 1, 3600.0)
        points.update(dict.fromkeys(hours.tolist(), share if 0 <= share <= 1 else np.nan))
    if not points:
        return Sky(place=place)
    return Sky(
        cloud=instant_samples(np.array([*points]), np.array([*points.values()]), LONGEST_WEATHER_SPAN), place=place
    )


def parse_nws(document: Any, reading: Reading, with_sun: bool = False) -> Found:
    """A raw grid or an hourly forecast. A value that stands for several hours is repeated for each."""
    try:
        forecast = document.get("properties", document)
        if "forecastGridData" in forecast:
            raise reading.refusal(
                "this is the reply that locates a point, and has no temperatures",
                "Save the reply from its forecastGridData address",
            )
        entries = _nws_periods(forecast, reading) if "periods" in forecast else _nws_grid(forecast)
        issued = _instant(forecast["updateTime"]) if forecast.get("updateTime") else None
        points = {}
        for start, end, value, unit_name in entries:
            unit = temperature_unit(unit_name)
            if unit is None or not 0 < end - start <= _LONGEST_ENTRY:
                raise ValueError(f"unknown unit {unit_name!r}" if unit is None else "an interval is not valid")
            reading.note("unit", f"°{unit}, from the reply")
            celsius = float(to_celsius(np.array(_number(value)), unit))
            points.update(dict.fromkeys(np.arange(start, end, 3600.0).tolist(), celsius))
            points.setdefault(end, celsius)
            check_size(len(points), 2, reading)
    except _MALFORMED as error:
        raise _malformed("National Weather Service", error, reading) from None
    reading.note("format", "National Weather Service " + ("hourly forecast" if "periods" in forecast else "grid"))
    reading.note("time zone", "written with each time")
    if issued is not None:
        reading.note("issued", show_time(issued))
    samples = _checked(np.array(list(points)), np.array(list(points.values())), reading)
    sky = _sky(partial(_nws_sky, document), reading) if with_sun else Sky()
    return Found(samples, NWS_CREDIT, issued, sky)


def _nws_grid(forecast: dict[str, Any]) -> list[tuple[float, float, Any, str]]:
    layer = forecast["temperature"]
    # The unit is optional in the service's schema, and its grids are in °C.
    unit = layer.get("uom", "degC")
    return [(*_interval(entry["validTime"]), entry["value"], unit) for entry in layer["values"]]


def _nws_periods(forecast: dict[str, Any], reading: Reading) -> list[tuple[float, float, Any, str]]:
    entries = []
    for period in forecast["periods"]:
        start, end, value = _instant(period["startTime"]), _instant(period["endTime"]), period["temperature"]
        if end - start > 3 * 3600:
            raise reading.refusal(
                "this forecast gives only each day's high and low", "Save the hourly forecast or the raw grid"
            )
        quantity = value if isinstance(value, dict) else {"value": value, "unitCode": period["temperatureUnit"]}
        entries.append((start, end, quantity["value"], quantity["unitCode"]))
    return entries


def _interval(text: str) -> tuple[float, float]:
    """An ISO 8601 interval: start/duration, start/end or duration/end."""
    first, second = text.split("/")
    if first.startswith("P"):
        return _instant(second) - _duration(first), _instant(second)
    return _instant(first), _instant(first) + _duration(second) if second.startswith("P") else _instant(second)


def _duration(text: str) -> float:
    match = _DURATION.fullmatch(text)
    if not match:
        raise ValueError(f"unknown duration {text!r}")
    sizes = (604_800, 86_400, 3600, 60, 1)
    return float(sum(int(count or 0) * size for count, size in zip(match.groups(), sizes, strict=True)))


def _instant(text: str, offset: float | None = None) -> float:
    moment = datetime.fromisoformat(text.strip())
    if moment.tzinfo is None and offset is None:
        raise ValueError(f"{text!r} has no offset")
    seconds = moment.timestamp() if moment.tzinfo else moment.replace(tzinfo=UTC).timestamp() - (offset or 0)
    if not abs(seconds) < 7e9:
        raise ValueError(f"{text!r} is out of range")
    return seconds


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError(f"{value} is not a number")
    return np.nan if value is None else float(value)


def _malformed(service: str, error: Exception, reading: Reading) -> Exception:
    detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
    return reading.refusal(f"this is not a whole {service} reply ({detail})", "Fetch it again")


def _checked(times: FloatArray, values: FloatArray, reading: Reading) -> Samples:
    """Both services now and then send absurd values, which count as missing."""
    if not times.size or not (np.abs(times) < 7e9).all():
        raise reading.refusal("the reply has no temperatures at usable times", "Fetch it again")
    absurd = (values < COLDEST_AIR) | (values > HOTTEST_AIR)
    if absurd.any():
        first = f"{values[absurd][0]:g} °C at {show_time(times[absurd][0])}"
        if 2 * absurd.sum() > np.isfinite(values).sum():
            raise reading.refusal(f"most of its temperatures are impossible, like {first}", "Fetch it again")
        reading.warn(f"{counted(int(absurd.sum()), 'impossible temperature')} taken as missing, like {first}.")
    samples = instant_samples(times, np.where(absurd, np.nan, values), LONGEST_WEATHER_SPAN)
    return replace(samples, advice="Use a forecast that covers the plan")
