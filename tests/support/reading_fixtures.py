"""Fixtures that read one input from its text."""

import pandas as pd
import pytest

from tclcore.inputs.request import read_request
from tclcore.inputs.telemetry import read_telemetry
from tclcore.inputs.weather import read_weather
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.weather_server import WeatherServer


@pytest.fixture
def settings_for(tmp_path):
    """Settings whose `section` reads `content`, which is text, bytes or a path. Other keys are written a__b."""

    def build(section, content, **keys):
        path = tmp_path / f"{section}.dat"
        if isinstance(content, str | bytes):
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        else:
            path = content
        changes = {key.replace("__", ".") if "__" in key else f"{section}.{key}": value for key, value in keys.items()}
        return with_overrides(Settings(), {f"{section}.path": path, **changes})

    return build


def _series_reader(section, reader, settings_for):
    def read(content, start="2026-07-15T16:00Z", steps=2, step=3600, ahead=0, allow_gaps=False, **keys):
        window = Window(pd.Timestamp(start), step, steps, ahead)
        return reader(settings_for(section, content, **keys), window, allow_gaps=allow_gaps)

    return read


@pytest.fixture
def request_from(settings_for):
    """By default, two hourly steps from 2026-07-15 16:00 UTC."""
    return _series_reader("request", read_request, settings_for)


@pytest.fixture
def weather_from(settings_for):
    return _series_reader("weather", read_weather, settings_for)


@pytest.fixture
def telemetry_from(settings_for):
    return lambda content, **keys: read_telemetry(settings_for("state", content, **keys))


@pytest.fixture
def server():
    with WeatherServer() as running:
        yield running
