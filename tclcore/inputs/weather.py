"""The outdoor temperature at each step."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import requests

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.inputs.first_reader import on_steps
from tclcore.inputs.reading import Reading
from tclcore.settings.root import Settings
from tclcore.window import Window


@dataclass(frozen=True)
class Forecast:
    temperature: FloatArray
    source: str
    attribution: str
    warnings: tuple[str, ...]
    reading: Reading


def read_weather(
    settings: Settings,
    window: Window,
    *,
    cache_dir: Path | None = None,
    api_key: str | None = None,
    allow_gaps: bool = False,
) -> Forecast:
    weather = settings.weather
    if weather.source != "file" or weather.path is None:
        name = weather.url or "https://api.open-meteo.com/v1/forecast"
        query = f"latitude={settings.site.latitude}&longitude={settings.site.longitude}&hourly=temperature_2m&timeformat=unixtime"
        try:
            block = requests.get(name, query, timeout=weather.timeout_seconds).json()["hourly"]
        except (requests.RequestException, KeyError) as error:
            raise ServiceError(f"{name} gave no forecast: {error}") from None
        times, values = pd.to_datetime(block["time"], unit="s", utc=True), pd.Series(block["temperature_2m"])
    elif not weather.path.is_file():
        raise InputError(f"Cannot read {weather.path}. Check weather.path.")
    elif weather.path.suffix == ".epw":
        name, rows = str(weather.path), pd.read_csv(weather.path, skiprows=8, header=None)
        offset = float(weather.path.read_text().split(",")[8])
        days = pd.to_datetime({"year": window.start.year, "month": rows[1], "day": rows[2]}, utc=True)
        times, values = days + pd.to_timedelta(rows[3] - offset, unit="h"), rows[6]
    else:
        name, rows = str(weather.path), pd.read_csv(weather.path)
        times, values = pd.to_datetime(rows.iloc[:, 0], utc=True), rows.iloc[:, 1]
    temperature = on_steps(pd.DatetimeIndex(times), values.to_numpy(float), window, name)
    return Forecast(temperature, weather.source, "", (), Reading(name, "weather"))
