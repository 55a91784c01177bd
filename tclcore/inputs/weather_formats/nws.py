"""The US National Weather Service's JSON replies, live or saved."""

import re
from functools import partial
from typing import Any

import numpy as np

from tclcore.inputs.series.quantities import LONGEST_WEATHER_SPAN, to_celsius
from tclcore.inputs.series.samples import instant_samples
from tclcore.inputs.weather_formats.found import Found, Sky, place_at
from tclcore.inputs.weather_formats.replies import MALFORMED, checked, instant, malformed, number, optional_sky
from tclcore.reader.reading import Reading, show_time
from tclcore.reader.tables.table import check_size
from tclcore.settings.units import temperature_unit

NWS_CREDIT = "Weather data from the US National Weather Service (https://www.weather.gov/)"
_DURATION = re.compile(r"P(?:(\d+)W)?(?:(\d+)D)?(?:T(?:(\d+)H)?(?:(\d+)M)?(?:(\d+)S)?)?")
_LONGEST_ENTRY = 31 * 86_400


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
        issued = instant(forecast["updateTime"]) if forecast.get("updateTime") else None
        points = {}
        for start, end, value, unit_name in entries:
            unit = temperature_unit(unit_name)
            if unit is None or not 0 < end - start <= _LONGEST_ENTRY:
                raise ValueError(f"unknown unit {unit_name!r}" if unit is None else "an interval is not valid")
            reading.note("unit", f"°{unit}, from the reply")
            celsius = float(to_celsius(np.array(number(value)), unit))
            points.update(dict.fromkeys(np.arange(start, end, 3600.0).tolist(), celsius))
            points.setdefault(end, celsius)
            check_size(len(points), 2, reading)
    except MALFORMED as error:
        raise malformed("National Weather Service", error, reading) from None
    reading.note("format", "National Weather Service " + ("hourly forecast" if "periods" in forecast else "grid"))
    reading.note("time zone", "written with each time")
    if issued is not None:
        reading.note("issued", show_time(issued))
    samples = checked(np.array(list(points)), np.array(list(points.values())), reading)
    sky = optional_sky(partial(_nws_sky, document), reading) if with_sun else Sky()
    return Found(samples, NWS_CREDIT, issued, sky)


def _nws_grid(forecast: dict[str, Any]) -> list[tuple[float, float, Any, str]]:
    layer = forecast["temperature"]
    # The unit is optional in the service's schema, and its grids are in °C.
    unit = layer.get("uom", "degC")
    return [(*_interval(entry["validTime"]), entry["value"], unit) for entry in layer["values"]]


def _nws_periods(forecast: dict[str, Any], reading: Reading) -> list[tuple[float, float, Any, str]]:
    entries = []
    for period in forecast["periods"]:
        start, end, value = instant(period["startTime"]), instant(period["endTime"]), period["temperature"]
        if end - start > 3 * 3600:
            raise reading.refusal(
                "this forecast gives only each day's high and low", "Save the hourly forecast or the raw grid"
            )
        quantity = value if isinstance(value, dict) else {"value": value, "unitCode": period["temperatureUnit"]}
        entries.append((start, end, quantity["value"], quantity["unitCode"]))
    return entries


def _nws_sky(document: dict[str, Any]) -> Sky:
    """The service has no sun. Its raw grid has the cloud cover, in per cent."""
    corners = (document.get("geometry") or {}).get("coordinates")
    place = place_at(*np.reshape(corners, (-1, 2)).mean(axis=0).round(2)[::-1]) if corners else None
    points: dict[float, float] = {}
    for entry in (document.get("properties", document).get("skyCover") or {}).get("values", [])[:1000]:
        (start, end), share = _interval(entry["validTime"]), number(entry["value"]) / 100
        hours = np.arange(start, min(end, start + _LONGEST_ENTRY) + 1, 3600.0)
        points.update(dict.fromkeys(hours.tolist(), share if 0 <= share <= 1 else np.nan))
    if not points:
        return Sky(place=place)
    return Sky(
        cloud=instant_samples(np.array([*points]), np.array([*points.values()]), LONGEST_WEATHER_SPAN), place=place
    )


def _interval(text: str) -> tuple[float, float]:
    """An ISO 8601 interval: start/duration, start/end or duration/end."""
    first, second = text.split("/")
    if first.startswith("P"):
        return instant(second) - _duration(first), instant(second)
    return instant(first), instant(first) + _duration(second) if second.startswith("P") else instant(second)


def _duration(text: str) -> float:
    match = _DURATION.fullmatch(text)
    if not match:
        raise ValueError(f"unknown duration {text!r}")
    sizes = (604_800, 86_400, 3600, 60, 1)
    return float(sum(int(count or 0) * size for count, size in zip(match.groups(), sizes, strict=True)))
