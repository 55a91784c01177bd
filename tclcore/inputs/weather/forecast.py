"""The weather at each step: from a file, or a service, a second service, or the last forecast."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.inputs.download import ReplyError, usable_secret
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.steps import CoverageError, on_steps
from tclcore.inputs.weather.air import Weather, find_padding
from tclcore.inputs.weather.files import read_weather_file
from tclcore.inputs.weather.last_forecast import keep, kept_path, recall
from tclcore.inputs.weather.services import Inquiry, is_past
from tclcore.inputs.weather.sun import sun_on_steps
from tclcore.reader.reading import Reading
from tclcore.settings.root import Settings
from tclcore.window import Window

KEY_VARIABLE = "OPEN_METEO_API_KEY"
# A bad request, a missing key, a subscription that falls short, a place not covered: waiting mends none of them.
_REFUSALS = (400, 401, 403, 404)


@dataclass(frozen=True)
class Forecast:
    temperature: FloatArray
    """[°C] at the start of each published step, then of the look-ahead as far as the data reach."""
    source: str
    """What answered: "open-meteo", "nws", "file" or "cache"."""
    attribution: str
    warnings: tuple[str, ...]
    reading: Reading
    sun: FloatArray | None = None
    """[W/m²] on level ground, at the same steps; None unless it was wanted."""
    sun_source: str = ""
    """The same as `source` if the sun is that source's own, or else how it was estimated."""


def read_weather(
    settings: Settings,
    window: Window,
    *,
    cache_dir: Path | None = None,
    api_key: str | None = None,
    allow_gaps: bool = False,
    now: pd.Timestamp | None = None,
    with_sun: bool | None = None,
    section: str = "weather",
) -> Forecast:
    """The weather for `window`. Raises InputError for a file, and ServiceError when no service will do.

    A good forecast is kept in `cache_dir`. `api_key` is Open-Meteo's, by default from the environment.
    With `allow_gaps`, steps that the data do not cover are NaN. `now` defaults to the clock.
    By default the sun is read only if some group has a solar aperture. A file's messages name the keys of `section`.
    """
    weather = settings.weather
    if with_sun is None:
        with_sun = any(group.solar_aperture > 0 for group in settings.fleet)
    clock = pd.Timestamp.now("UTC") if now is None else now
    cache = kept_path(cache_dir, settings, is_past(window, clock)) if cache_dir else None
    place = partial(on_steps, max_gap_minutes=weather.max_gap_minutes, average=False, allow_gaps=allow_gaps)

    def forecast(source: str, reading: Reading, found: Weather) -> Forecast:
        values = _without_padding(found.temperature, place, window, reading, own=source == "file")
        sun = sun_on_steps(found.sky, values, source, settings, window, reading) if with_sun else (None, "")
        if found.attribution:
            reading.note("credit", found.attribution)
        if source not in ("file", "cache") and cache:
            try:
                keep(cache, found, source, clock.timestamp())
            except OSError as error:
                reading.warn(f"the forecast could not be kept in {cache.parent}: {error.strerror}.")
        return Forecast(values, source, found.attribution, tuple(reading.warnings), reading, *sun)

    if weather.source == "file":
        assert weather.path is not None
        reading = Reading(str(weather.path), section)
        return forecast("file", reading, read_weather_file(weather.path, settings, window, reading, with_sun))
    key = usable_secret(api_key or os.environ.get(KEY_VARIABLE), KEY_VARIABLE)
    services = [(weather.source, weather.url)]
    services += [(weather.fallback, weather.fallback_url)] if weather.fallback else []
    failures: list[str] = []
    lasting = True
    for service, url in services:
        reading = Reading(service, "weather")
        inquiry = Inquiry(settings, window, clock, with_sun, reading, partial(forecast, service, reading))
        try:
            result = inquiry.nws(url) if service == "nws" else inquiry.open_meteo(url, key)
            instead = [f"{failure} Using {service} instead." for failure in failures]
            return replace(result, warnings=(*instead, *reading.warnings))
        except ServiceError as error:
            failures.append(f"{service} gave no usable forecast: {error}.")
            lasting &= isinstance(error, ReplyError) and error.status in _REFUSALS
    if cache is not None:
        try:
            found, reading = recall(cache, clock.timestamp(), weather.max_age_minutes)
            return replace(forecast("cache", reading, found), warnings=(*failures, *reading.warnings))
        except InputError as error:
            failures.append(f"The last good forecast cannot stand in: {str(error).splitlines()[0].rstrip('.')}.")
    second = "" if weather.fallback else ", name a second service in weather.fallback"
    first = f"Check [site], [weather] and {KEY_VARIABLE}" if lasting else "Try again later"
    raise ServiceError("\n".join([*failures, f"{first}{second}, or give a file as weather.path."]))


def _without_padding(
    samples: Samples, place: Callable[..., FloatArray], window: Window, reading: Reading, *, own: bool
) -> FloatArray:
    """Padding counts as missing if the rest covers the plan. If not, only the user's `own` file is used."""
    padded, doubt = find_padding(samples, window, reading)
    if doubt:
        try:
            values = place(replace(samples, values=np.where(padded, np.nan, samples.values)), window, reading)
            reading.warn(f"{doubt}, and is taken as missing.")
            return values
        except CoverageError:
            if not own:
                raise reading.refusal(doubt, "Fetch it again") from None
        refuse = f"to refuse them, set {reading.key('missing')} = [0]"
        reading.warn(f"{doubt}. The plan has no others, and uses them; {refuse}.")
    return place(samples, window, reading)
