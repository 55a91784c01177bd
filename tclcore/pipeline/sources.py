"""Where a run gets its inputs."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from tclcore.archive.paths import WEATHER_CACHE, site_folder
from tclcore.inputs.meter import Metered, read_meter
from tclcore.inputs.price import Price, read_price
from tclcore.inputs.request import Request
from tclcore.inputs.runtime import Runtime, read_runtime
from tclcore.inputs.telemetry import Telemetry, read_telemetry
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.pipeline.operator_events import read_site_request
from tclcore.settings.root import Settings
from tclcore.window import Window


def read_site_weather(settings: Settings, window: Window, api_key: str | None = None) -> Forecast:
    """The weather, keeping the last good forecast in the site's part of the archive."""
    return read_weather(settings, window, cache_dir=site_folder(settings) / WEATHER_CACHE, api_key=api_key)


def read_site_runtime(settings: Settings, window: Window, token: str | None = None) -> Runtime:
    """The run times within `window`, keeping in the site's part of the archive how far their files were read."""
    return read_runtime(settings, window.start, window.end, cache_dir=site_folder(settings) / "runtime", token=token)


def _last_written(settings: Settings) -> pd.Timestamp:
    assert settings.state.path is not None
    return pd.Timestamp(int(settings.state.path.stat().st_mtime), unit="s", tz="UTC")


def doubt_about_age(settings: Settings, telemetry: Telemetry | None, start: pd.Timestamp) -> list[str]:
    """A warning if an old file that states no time stands for the present, as it would in a forgotten cron job."""
    if telemetry is None or telemetry.time is not None or settings.state.path is None:
        return []
    limit, written = pd.Timedelta(minutes=settings.state.max_age_minutes), _last_written(settings)
    if abs(start - pd.Timestamp.now("UTC")) > limit or start - written <= limit:
        return []
    return [
        f"{settings.state.path} has no time column, so it stands for the start, "
        f"though it was last written {written:%Y-%m-%d %H:%M} UTC."
    ]


def read_dated_telemetry(settings: Settings) -> Telemetry | None:
    """Telemetry that states no time is as old as its file, or a schedule would take it for fresh for ever."""
    telemetry = read_telemetry(settings)
    if telemetry is None or telemetry.time is not None or settings.state.path is None:
        return telemetry
    return replace(telemetry, time=_last_written(settings))


@dataclass(frozen=True)
class Sources:
    """By default, what the settings name. A backtest puts its own forecast and fleet in their place."""

    weather: Callable[[Settings, Window], Forecast] = read_site_weather
    request: Callable[[Settings, Window], Request] = read_site_request
    telemetry: Callable[[Settings], Telemetry | None] = read_telemetry
    price: Callable[[Settings, Window], Price] = read_price
    meter: Callable[[Settings, Window], Metered] = read_meter
    runtime: Callable[[Settings, Window], Runtime] = read_site_runtime
