"""The JSON replies of Open-Meteo and the US National Weather Service, live or saved."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np
import pandas as pd

from tclcore.errors import InputError
from tclcore.inputs.series.quantities import to_celsius
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.weather.air import COLDEST_AIR, HOTTEST_AIR, Weather, instant_samples
from tclcore.inputs.weather.sky import Sky, place_at, sunlit
from tclcore.reader.reading import DAY, HOUR, Reading, counted, show_time
from tclcore.reader.tables.table import Source, check_size
from tclcore.settings.units import temperature_unit

OPEN_METEO_CREDIT = (
    "Weather data by Open-Meteo.com (https://open-meteo.com/), interpolated; "
    "CC BY 4.0 (https://creativecommons.org/licenses/by/4.0/)"
)
NWS_CREDIT = "Weather data from the US National Weather Service (https://www.weather.gov/)"
_OPEN_METEO_SUN = ["shortwave_radiation_instant", "shortwave_radiation"]
# What indexing and converting a document of the wrong shape raises.
_MALFORMED = (KeyError, IndexError, TypeError, ValueError, AttributeError, OverflowError)


def saved_reply(document: Any, source: Source, with_sun: bool) -> Weather | None:
    """The weather in a saved reply of either service; None for any other content."""
    first = document[0] if isinstance(document, list) and document else document
    if not isinstance(first, dict):
        return None
    if "utc_offset_seconds" in first or "hourly_units" in first or (first.get("error") and "reason" in first):
        return parse_open_meteo(document, source, with_sun, source.setting("unit"))
    inner = first.get("properties", first)
    if isinstance(inner, dict) and {"periods", "validTimes", "forecastGridData", "updateTime"} & inner.keys():
        return parse_nws(first, source.reading, with_sun)
    return None


def parse_open_meteo(document: Any, source: Source, with_sun: bool, usual_unit: str | None) -> Weather:
    """The 15-minute values, and the hourly ones wherever those are lacking."""
    reading, wanted, temperature = source.reading, source.setting("column", "temperature_2m"), None
    if isinstance(document, list) and len(document) != 1:
        raise reading.refusal(f"the reply is for {len(document)} places", "Ask Open-Meteo for one place")
    reply = document[0] if isinstance(document, list) else document
    with _whole("Open-Meteo", reading):
        if reply.get("error"):
            raise reading.refusal(f"this is an error reply: {str(reply['reason'])[:300]}", "Ask again")
        for block in ("hourly", "minutely_15"):
            columns = reply.get(block) or {}
            names = [wanted] if wanted in columns else [key for key in columns if key.startswith(f"{wanted}_")]
            if len(names) > 1:
                raise reading.choice("the reply has several models", "column", names)
            if not names or not columns["time"]:
                continue
            samples, written = _variable(reply, block, names[0], reading)
            unit, stated = temperature_unit(written or usual_unit or ""), source.setting("unit")
            if unit is None or stated not in (None, unit):
                cause = f"the reply's unit is {written!r} and the settings' is {stated!r}"
                raise reading.refusal(cause, f"Set or correct {reading.key('unit')}")
            reading.note("column", repr(names[0]))
            reading.note("unit", f"°{unit}, from {'the reply' if written else 'weather.unit'}")
            temperature = _overlaid(replace(samples, values=to_celsius(samples.values, unit)), temperature)
    if temperature is None:
        raise reading.refusal("the reply has no temperatures", "Ask Open-Meteo for hourly=temperature_2m")
    reading.note("format", "Open-Meteo reply")
    sky = _optional(lambda: _open_meteo_sky(reply, source), reading) if with_sun else Sky()
    return Weather(_possible(temperature, reading), OPEN_METEO_CREDIT, sky=sky)


def _variable(reply: Any, block: str, name: str, reading: Reading) -> tuple[Samples, str | None]:
    """Its values and its unit. One offset holds for the whole reply, even across a change of the clocks."""
    stamps, values = reply[block]["time"], reply[block][name]
    if len(stamps) != len(values):
        raise ValueError(f"{len(stamps)} times but {len(values)} values of {name}")
    check_size(len(stamps), 2, reading)
    offset = float(reply["utc_offset_seconds"]) if isinstance(stamps[0], str) else None
    zone = "UTC (Unix times)" if offset is None else f"UTC{offset / HOUR:+g} throughout, from the reply"
    reading.note("time zone", zone)
    times = np.array([_instant(stamp, offset) for stamp in stamps])
    return instant_samples(times, np.array(list(map(_number, values)))), reply.get(f"{block}_units", {}).get(name)


def _open_meteo_sky(reply: Any, source: Source) -> Sky:
    """Its radiation is the mean since the time before, except under a name with "instant"."""
    # With several models, each name ends in the model's.
    model = source.setting("column", "").removeprefix("temperature_2m")

    def first_of(block: str, variables: list[str], unit: str) -> tuple[Samples, str] | None:
        for name in (variable + ending for variable in variables for ending in ("", model)):
            if any(value is not None for value in (reply.get(block) or {}).get(name) or ()):
                samples, written = _variable(reply, block, name, source.reading)
                if (written or unit).replace("2", "²") not in (unit, "undefined"):
                    raise ValueError(f"{name} is in {written}")
                return samples, name
        return None

    sky, stated = Sky(place=place_at(reply.get("latitude"), reply.get("longitude"))), source.setting("sun_column")
    for block in ("hourly", "minutely_15"):
        if found := first_of(block, ["cloud_cover"], "%"):
            cloud = replace(found[0], values=np.clip(found[0].values / 100, 0, 1))
            sky = replace(sky, cloud=_overlaid(cloud, sky.cloud))
        if found := first_of(block, [stated] if stated else _OPEN_METEO_SUN, "W/m²"):
            finer = sunlit(sky, *found, "instant" if "_instant" in found[1] else "end", source.reading)
            sky = replace(finer, sun=finer.sun and _overlaid(finer.sun, sky.sun))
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


def parse_nws(document: Any, reading: Reading, with_sun: bool) -> Weather:
    """A raw grid or an hourly forecast."""

    def celsius(value: Any, written: str) -> float:
        if (unit := temperature_unit(written)) is None:
            raise ValueError(f"unknown unit {written!r}")
        reading.note("unit", f"°{unit}, from the reply")
        return float(to_celsius(_number(value), unit))

    with _whole("National Weather Service", reading):
        forecast, entries = document.get("properties", document), []
        if "forecastGridData" in forecast:
            cause = "this is the reply that locates a point, and has no temperatures"
            raise reading.refusal(cause, "Save the reply from its forecastGridData address")
        for period in forecast.get("periods", ()):
            start, end, value = _instant(period["startTime"]), _instant(period["endTime"]), period["temperature"]
            if end - start > 3 * HOUR:
                cause = "this forecast gives only each day's high and low"
                raise reading.refusal(cause, "Save the hourly forecast or the raw grid")
            given = (
                (value["value"], value["unitCode"]) if isinstance(value, dict) else (value, period["temperatureUnit"])
            )
            entries.append((start, end, celsius(*given)))
        if "periods" not in forecast:
            # The unit is optional in the service's schema, and its grids are in °C.
            unit, values = forecast["temperature"].get("uom", "degC"), forecast["temperature"]["values"]
            entries = [(*_interval(entry["validTime"]), celsius(entry["value"], unit)) for entry in values]
        issued = _instant(forecast["updateTime"]) if forecast.get("updateTime") else None
        temperature = _each_hour(entries, reading)
    reading.note("format", "National Weather Service " + ("hourly forecast" if "periods" in forecast else "grid"))
    reading.note("time zone", "written with each time")
    if issued is not None:
        reading.note("issued", show_time(issued))
    sky = _optional(lambda: _nws_sky(document, reading), reading) if with_sun else Sky()
    return Weather(_possible(temperature, reading), NWS_CREDIT, issued, sky)


def _nws_sky(document: Any, reading: Reading) -> Sky:
    """The service has no sun. Its raw grid has the cloud cover, in per cent."""
    corners = (document.get("geometry") or {}).get("coordinates")
    place = place_at(*np.reshape(corners, (-1, 2)).mean(axis=0).round(2)[::-1]) if corners else None
    cover = (document.get("properties", document).get("skyCover") or {}).get("values", [])
    shares = [(*_interval(entry["validTime"]), _number(entry["value"]) / 100) for entry in cover]
    entries = [(start, end, share if 0 <= share <= 1 else np.nan) for start, end, share in shares]
    return Sky(cloud=_each_hour(entries, reading) if entries else None, place=place)


def _each_hour(entries: list[tuple[float, float, float]], reading: Reading) -> Samples:
    """From values with their starts and ends [Unix s]. One that stands for several hours is repeated for each."""
    points: dict[float, float] = {}
    for start, end, value in entries:
        if not 0 < end - start <= 31 * DAY:
            raise ValueError("an interval is not valid")
        points |= dict.fromkeys(np.arange(start, end, HOUR).tolist(), value)
        points.setdefault(end, value)
        check_size(len(points), 2, reading)
    if not points:
        raise ValueError("it has no temperatures")
    return instant_samples(np.array([*points]), np.array([*points.values()]))


def _interval(text: str) -> tuple[float, float]:
    """An ISO 8601 interval: start/duration, start/end or duration/end."""
    first, second = text.split("/")
    if first.startswith("P"):
        return _instant(second) - pd.Timedelta(first).total_seconds(), _instant(second)
    start = _instant(first)
    return start, start + pd.Timedelta(second).total_seconds() if second.startswith("P") else _instant(second)


def _instant(stamp: str | float, offset: float | None = None) -> float:
    """Unix time, from itself or from ISO 8601. The `offset` [s] is for a time that has none."""
    if isinstance(stamp, str):
        moment = datetime.fromisoformat(stamp.strip())
        if moment.tzinfo is None and offset is None:
            raise ValueError(f"{stamp!r} has no offset")
        stamp = moment.timestamp() if moment.tzinfo else moment.replace(tzinfo=UTC).timestamp() - (offset or 0)
    if not abs(stamp) < 7e9:
        raise ValueError("a time is out of range")
    return float(stamp)


def _number(value: Any) -> float:
    if isinstance(value, bool):
        raise TypeError(f"{value} is not a number")
    return np.nan if value is None else float(value)


@contextmanager
def _whole(service: str, reading: Reading) -> Iterator[None]:
    try:
        yield
    except _MALFORMED as error:
        detail = f"it lacks {error}" if isinstance(error, KeyError) else str(error)[:200]
        raise reading.refusal(f"this is not a whole {service} reply ({detail})", "Fetch it again") from None


def _optional(parse: Callable[[], Sky], reading: Reading) -> Sky:
    """A fault in the sun is not worth the temperatures, since the sun can be estimated."""
    try:
        return parse()
    except (InputError, *_MALFORMED) as error:
        reading.warn(f"its sun or cloud cover cannot be read ({reading.cause_of(error)[:200]}).")
        return Sky()


def _possible(samples: Samples, reading: Reading) -> Samples:
    """Both services now and then send absurd temperatures, which count as missing."""
    times, values = samples.times, samples.values
    if (absurd := (values < COLDEST_AIR) | (values > HOTTEST_AIR)).any():
        first = f"{values[absurd][0]:g} °C at {show_time(times[absurd][0])}"
        if 2 * absurd.sum() > np.isfinite(values).sum():
            raise reading.refusal(f"most of its temperatures are impossible, like {first}", "Fetch it again")
        reading.warn(f"{counted(int(absurd.sum()), 'impossible temperature')} taken as missing, like {first}.")
    possible = instant_samples(times, np.where(absurd, np.nan, values))
    return replace(possible, advice="Use a forecast that covers the plan")
