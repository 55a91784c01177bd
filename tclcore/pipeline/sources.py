"""Where a run gets its three inputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from tclcore.archive.layout import WEATHER_CACHE, site_folder
from tclcore.inputs.request import Request, read_request
from tclcore.inputs.telemetry import Telemetry, read_telemetry
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.settings.root import Settings
from tclcore.window import Window


def read_site_weather(settings: Settings, window: Window, api_key: str | None = None) -> Forecast:
    """The weather, keeping the last good forecast in the site's part of the archive."""
    return read_weather(settings, window, cache_dir=site_folder(settings) / WEATHER_CACHE, api_key=api_key)


def read_dated_telemetry(settings: Settings) -> Telemetry | None:
    """Telemetry that states no time is as old as its file, or a schedule would take it for fresh for ever."""
    telemetry = read_telemetry(settings)
    if telemetry is None or telemetry.time is not None or settings.state.path is None:
        return telemetry
    return replace(telemetry, time=pd.Timestamp(int(settings.state.path.stat().st_mtime), unit="s", tz="UTC"))


@dataclass(frozen=True)
class Sources:
    """By default, what the settings name. A backtest puts its own forecast and fleet in their place."""

    weather: Callable[[Settings, Window], Forecast] = read_site_weather
    request: Callable[[Settings, Window], Request] = read_request
    telemetry: Callable[[Settings], Telemetry | None] = read_telemetry
