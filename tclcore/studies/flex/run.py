"""What `tclplan flex` works out, and how it is shown."""

from datetime import datetime

import xarray as xr

from tclcore.analysis.display import Presentation
from tclcore.inputs.weather import read_weather
from tclcore.settings.root import Settings
from tclcore.studies.flex.bid import bid
from tclcore.studies.flex.bid_presentation import present_bid
from tclcore.studies.flex.durations import durations
from tclcore.studies.flex.durations_presentation import present_durations
from tclcore.studies.flex.situation import PREPARE_MINUTES, WeatherReader


def flexibility(
    settings: Settings,
    start: str | datetime | None = None,
    *,
    hours: float | None = None,
    prepare_minutes: float = PREPARE_MINUTES,
    weather: WeatherReader = read_weather,
) -> xr.Dataset:
    """The bid for so many `hours` from `start` (by default now), else the table of durations. Nothing is archived."""
    if hours is None:
        return durations(settings, start, prepare_minutes, weather)
    return bid(settings, start, hours, prepare_minutes, weather)


def presented(flex: xr.Dataset) -> Presentation:
    return present_bid(flex) if "p90" in flex else present_durations(flex)
