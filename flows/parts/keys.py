"""Keys for the weather service and the inputs' addresses: from the environment, else from Prefect's secrets."""

import os
from collections.abc import Callable
from typing import TypeVar

from prefect.blocks.system import Secret

from tclcore.inputs.meter import read_meter
from tclcore.inputs.price import read_price
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.operator_events import read_site_request
from tclcore.pipeline.sources import Sources, read_site_runtime, read_site_weather
from tclcore.settings.root import Settings
from tclcore.window import Window

_Read = TypeVar("_Read")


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


def _with_token(read: Callable[..., _Read], section: str) -> Callable[[Settings, Window], _Read]:
    def reader(settings: Settings, window: Window) -> _Read:
        token = _key(f"TCLPLAN_{section.upper()}_TOKEN") if getattr(settings, section).url else None
        return read(settings, window, token=token)

    return reader


KEYED_SOURCES = Sources(
    weather=weather_with_key,
    request=_with_token(read_site_request, "request"),
    price=_with_token(read_price, "price"),
    meter=_with_token(read_meter, "meter"),
    runtime=_with_token(read_site_runtime, "runtime"),
)
