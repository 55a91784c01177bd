"""The JSON replies of Open-Meteo and the US National Weather Service, live or saved."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.quantities import COLDEST_AIR, HOTTEST_AIR, LONGEST_WEATHER_SPAN, to_celsius
from tclcore.inputs.series.samples import Samples, instant_samples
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
_LONGEST_ENTRY = 31 * 86_400
# What indexing and converting a document of the wrong shape raises.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


@dataclass(frozen=True)
class Temperatures:
    samples: Samples
    """[°C]"""
    attribution: str = ""
    issued: float | None = None
    """When the forecast was made [Unix s], if it says."""


def recognise_reply(document: Any, weather: WeatherSettings, reading: Reading) -> Temperatures | None:
    """The temperatures in a saved reply of either service; None for any other JSON."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return None
    if "utc_offset_seconds" in first or "hourly_units" in first or (first.get("error") and "reason" in first):
        return parse_open_meteo(document, weather, reading)
    inner = first.get("properties", first)
    if isinstance(inner, dict) and {"periods", "validTimes", "forecastGridData", "updateTime"} & inner.keys():
        return parse_nws(first, reading)
    return None


def parse_open_meteo(document: Any, weather: WeatherSettings | None, reading: Reading) -> Temperatures:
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
    return Temperatures(_checked(times, values, reading), OPEN_METEO_CREDIT)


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


def parse_nws(document: Any, reading: Reading) -> Temperatures:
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
    return Temperatures(samples, NWS_CREDIT, issued)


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
        raise TypeError(f"{value} is not a temperature")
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
