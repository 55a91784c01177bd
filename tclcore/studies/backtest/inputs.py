"""What really came in the span of a backtest, read once from the site's own sources."""

import logging
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.inputs.price import Price, read_price
from tclcore.inputs.request import Request, read_request
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.window import Window

logger = logging.getLogger(__name__)

# Houses live through this time [s] on thermostats first, which settles their mass and gives the meter a past.
_WARM_UP_SECONDS = 86400


@dataclass(frozen=True)
class Inputs:
    weather: Forecast | None
    request: Request
    price: Price | None
    earlier: Forecast | None = None
    """The weather of the warm-up."""

    @property
    def series(self) -> list[FloatArray]:
        """All that reach from the start onward."""
        weather = (self.weather.temperature, self.weather.sun) if self.weather else ()
        price = self.price.price if self.price else None
        return [each for each in (self.request.power, *weather, price) if each is not None]


def warm_up_window(window: Window) -> Window:
    steps = -(-_WARM_UP_SECONDS // window.step_seconds)
    return Window(window.start - steps * window.step, window.step_seconds, steps)


def _earlier(settings: Settings, window: Window, later: Forecast) -> Forecast:
    """A source need not reach back before the start. Where it does not, the next known temperature holds."""
    before, with_sun = warm_up_window(window), later.sun is not None
    temperature: Any = np.full(before.steps, np.nan)
    sun: Any = np.zeros(before.steps)
    cause = ""
    try:
        found = read_weather(settings, before, allow_gaps=True, with_sun=with_sun)
        temperature, sun = found.temperature, found.sun
    except (InputError, ServiceError) as error:
        cause = f" {str(error).splitlines()[0]}"
    if lacking := np.isnan(temperature).sum() * before.step_seconds / 3600:
        logger.warning(
            "The weather lacks %.3g h of the day before the start, in which the simulated houses settle. "
            "They spend that time with no sun, at the next temperature that is known.%s",
            lacking,
            cause,
        )
    temperature = pd.Series(temperature).bfill().fillna(later.temperature[0]).to_numpy()
    return replace(later, temperature=temperature, sun=np.nan_to_num(sun) if with_sun else None)


def read_inputs(settings: Settings, true_fleet: tuple[DeviceGroup, ...], window: Window, *, warm_up: bool) -> Inputs:
    groups = (*settings.fleet, *true_fleet)
    outdoors, sunny = any(group.ambient is None for group in groups), any(group.solar_aperture for group in groups)
    try:
        weather = read_weather(settings, window, with_sun=sunny) if outdoors else None
        request = read_request(settings, window)
        price = read_price(settings, window) if settings.price.given else None
    except InputError as error:
        # The readers take the whole backtest for one plan.
        message = re.sub(r"set plan\.horizon_minutes = \d+", "give an earlier --end", str(error))
        if found := re.search(r"--start (\d[\dT:-]+Z)", message):
            end = pd.Timestamp(found[1]) + (window.end - window.start)
            message = message.replace(found[0], f"{found[0]} --end {end:%Y-%m-%dT%H:%MZ}")
        raise InputError(message.replace("the plan runs", "the backtest runs")) from None
    for read in (weather, request, price):
        for warning in read.warnings if read else ():
            logger.warning("%s", warning)
    return Inputs(weather, request, price, _earlier(settings, window, weather) if weather and warm_up else None)
