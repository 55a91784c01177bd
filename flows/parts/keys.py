"""Keys for the weather service and the request's address: from the environment, else from Prefect's secrets."""

import os

from prefect.blocks.system import Secret

from tclcore.inputs.request import Request, read_request
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.sources import read_site_weather
from tclcore.settings.root import Settings
from tclcore.window import Window


def _key(variable: str) -> str | None:
    """The variable's value, or that of the Secret block of the same name in lower case with dashes."""
    if os.environ.get(variable):
        return os.environ[variable]
    try:
        block = Secret.load(variable.lower().replace("_", "-"))
    except ValueError:
        return None
    return str(block.get())  # type: ignore[union-attr]


def weather_with_key(settings: Settings, window: Window) -> Forecast:
    needed = "open-meteo" in (settings.weather.source, settings.weather.fallback)
    return read_site_weather(settings, window, _key("OPEN_METEO_API_KEY") if needed else None)


def request_with_token(settings: Settings, window: Window) -> Request:
    return read_request(settings, window, token=_key("TCLPLAN_REQUEST_TOKEN") if settings.request.url else None)
