"""The weather at each step: from a file, or a service, a second service, or the last forecast."""

import os
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.inputs.padding import describe_padding, padding, warn_of_doubts
from tclcore.inputs.series.samples import Samples
from tclcore.inputs.series.steps import CoverageError, on_steps
from tclcore.inputs.services.download import ReplyError, usable_secret
from tclcore.inputs.services.forecasts import ask_nws, ask_open_meteo, is_past
from tclcore.inputs.services.last_forecast import Kept, keep, kept_path, recall
from tclcore.inputs.sun import sun_on_steps
from tclcore.inputs.weather_formats.found import Found
from tclcore.inputs.weather_formats.saved import read_weather_file
from tclcore.reader.reading import Reading, show_duration, show_time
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
    wanted = _Wanted(settings, window, allow_gaps, with_sun)
    if weather.source == "file":
        assert weather.path is not None
        reading = Reading(str(weather.path), section)
        found = read_weather_file(weather.path, settings, window, reading, with_sun)
        return wanted.forecast(found, "file", reading)
    now = pd.Timestamp.now("UTC") if now is None else now
    key = usable_secret(api_key or os.environ.get(KEY_VARIABLE), KEY_VARIABLE)
    cache = kept_path(cache_dir, settings, is_past(window, now)) if cache_dir else None
    services = [(weather.source, weather.url)]
    services += [(weather.fallback, weather.fallback_url)] if weather.fallback else []
    failures: list[str] = []
    lasting = True
    for service, url in services:
        try:
            found, forecast = _from_service(wanted, service, url, now, key)
        except ServiceError as error:
            failures.append(f"{service} gave no usable forecast: {error}.")
            lasting &= isinstance(error, ReplyError) and error.status in _REFUSALS
            continue
        if cache is not None:
            try:
                keep(cache, Kept(found, service, now.timestamp()))
            except OSError as error:
                forecast.reading.warn(f"the forecast could not be kept in {cache.parent}: {error.strerror}.")
        used = [f"{failure} Using {service} instead." for failure in failures]
        return replace(forecast, warnings=(*used, *forecast.reading.warnings))
    if cache is not None:
        try:
            forecast = _from_cache(wanted, cache, now)
            return replace(forecast, warnings=(*failures, *forecast.warnings))
        except InputError as error:
            failures.append(f"The last good forecast cannot stand in: {str(error).splitlines()[0].rstrip('.')}.")
    second = "" if weather.fallback else ", name a second service in weather.fallback"
    first = f"Check [site], [weather] and {KEY_VARIABLE}" if lasting else "Try again later"
    raise ServiceError("\n".join([*failures, f"{first}{second}, or give a file as weather.path."]))


@dataclass(frozen=True)
class _Wanted:
    """What a caller asks of whichever source answers."""

    settings: Settings
    window: Window
    allow_gaps: bool
    with_sun: bool

    def forecast(self, found: Found, source: str, reading: Reading) -> Forecast:
        settings, window = self.settings, self.window
        values = self._temperature(found.temperature, source, reading)
        sun = sun_on_steps(found.sky, values, source, settings, window, reading) if self.with_sun else (None, "")
        if found.attribution:
            reading.note("credit", found.attribution)
        return Forecast(values, source, found.attribution, tuple(reading.warnings), reading, *sun)

    def _temperature(self, samples: Samples, source: str, reading: Reading) -> FloatArray:
        """Without any padding, if the rest covers the plan. If not, a service has failed, but a file is the user's."""
        limit = self.settings.weather.max_gap_minutes
        place = partial(on_steps, max_gap_minutes=limit, average=False, allow_gaps=self.allow_gaps)
        padded = padding(samples, self.window)
        if not padded.any():
            warn_of_doubts(samples, self.window, reading)
            return place(samples, self.window, reading)
        doubt = describe_padding(samples, padded)
        try:
            values = place(replace(samples, values=np.where(padded, np.nan, samples.values)), self.window, reading)
        except CoverageError:
            if source != "file":
                raise reading.refusal(doubt, "Fetch it again") from None
            refuse = f"to refuse them, set {reading.key('missing')} = [0]"
            reading.warn(f"{doubt}. The plan has no others, and uses them; {refuse}.")
            return place(samples, self.window, reading)
        reading.warn(f"{doubt}, and is taken as missing.")
        return values


def _from_service(
    wanted: _Wanted, service: str, url: str | None, now: pd.Timestamp, key: str
) -> tuple[Found, Forecast]:
    reading = Reading(service, "weather")

    def use(found: Found) -> tuple[Found, Forecast]:
        return found, wanted.forecast(found, service, reading)

    if service == "nws":
        return ask_nws(wanted.settings, url, wanted.window, now, reading, use, wanted.with_sun)
    return ask_open_meteo(wanted.settings, url, wanted.window, now, key, reading, use, wanted.with_sun)


def _from_cache(wanted: _Wanted, path: Path, now: pd.Timestamp) -> Forecast:
    kept = recall(path)
    age = max(now.timestamp() - kept.fetched, 0.0)
    if age > wanted.settings.weather.max_age_minutes * 60:
        raise InputError(f"it is {show_duration(age)} old, past weather.max_age_minutes")
    reading = Reading(str(path), "weather")
    fetched = f"fetched from {kept.service} at {show_time(kept.fetched)}"
    reading.note("format", f"the last good forecast, {fetched}")
    reading.warn(f"using the last good forecast, {fetched}, {show_duration(age)} ago.")
    return wanted.forecast(kept.forecast, "cache", reading)
