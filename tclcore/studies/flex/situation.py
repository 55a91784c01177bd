"""The fleet as a run would find it some time before an event, with nothing asked and no price."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Degrees, Record
from tclcore.errors import InputError, ServiceError
from tclcore.fleet.problem import Problem
from tclcore.inputs.request import no_request
from tclcore.inputs.telemetry import Telemetry, read_telemetry
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.run import gather
from tclcore.pipeline.sources import Sources
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.simulation.ensemble import Event
from tclcore.window import Window

logger = logging.getLogger(__name__)

SIGNS = {"shed": -1, "absorb": 1}
PREPARE_MINUTES = 60
REBOUND_MINUTES = 60
#: Less than this share of rated power is not worth offering.
LEAST_OFFER = 0.003
_LONGEST_PREPARATION = 720

WeatherReader = Callable[[Settings, Window], Forecast]


@dataclass(frozen=True)
class Situation:
    """A fleet that is called on `first` steps after the start of `problem`."""

    problem: Problem
    first: int
    settings: Settings
    """The site's, for the default model and the quickest solver."""


def asked_for(problem: Problem, event: Event, power: float) -> Problem:
    """`problem` with a flat request of `power` [MW] in the event's steps and direction."""
    request = problem.request.copy()
    request[event.steps] = problem.baseline[event.steps] + event.sign * power
    return replace(problem, request=request)


class Site:
    """Finds a site's situations for an event in `window`, and keeps in `notes` what a run would have said of them."""

    def __init__(self, settings: Settings, window: Window, prepare_minutes: float, weather: WeatherReader) -> None:
        if not 0 <= prepare_minutes <= _LONGEST_PREPARATION:
            raise InputError(f"Cannot prepare for {prepare_minutes:g} minutes. Give 0 to {_LONGEST_PREPARATION}.")
        unasked = {name: Settings.model_fields[name].default for name in ("request", "price")}
        self._settings = settings.model_copy(update=unasked)
        self._window = window
        self._weather = weather
        self._forecast: Forecast | None = None
        self.notes = Notes(self._settings, window)
        if settings.plan.model != "default":
            self.notes.warn(["These figures are the default model's. The paper's model does not protect compressors."])

    def situation(self, first: int) -> Situation:
        """With `first` steps to prepare."""
        window = self._window
        self.notes.window = replace(window, start=window.start - first * window.step, steps=first + window.steps)
        sources = Sources(weather=partial(self._weather_from, first), request=lambda _, whole: no_request(whole))
        if first:
            sources = replace(sources, telemetry=partial(_telemetry_by, self.notes.window.start))
        planning = with_overrides(self._settings, {"plan.model": "default", "plan.solver": "sweep"})
        return Situation(gather(self.notes, sources).problem, first, planning)

    def _weather_from(self, first: int, settings: Settings, whole: Window) -> Forecast:
        """The event's forecast after that of the `first` steps, which are like its start if the source lacks them."""
        forecast = self._forecast = self._forecast or self._weather(settings, self._window)
        if not first:
            return forecast
        earlier = None
        try:
            earlier = self._weather(settings, replace(whole, steps=first, lookahead_steps=0))
        except (InputError, ServiceError) as error:
            logger.debug("%s", error)
            missing = f"There is no weather for the {first * whole.step_seconds / 60:g} min before the start"
            assumed = Degrees(settings.site.temperature_unit).text(forecast.temperature[0])
            self.notes.warn([f"{missing}, so the preparation assumes the start's {assumed}."])

        def joined(name: str) -> Any:
            if (after := getattr(forecast, name)) is None:
                return None
            return np.concatenate([getattr(earlier, name) if earlier else np.full(first, after[0]), after])

        warnings = (*(earlier.warnings if earlier else ()), *forecast.warnings)
        return replace(forecast, temperature=joined("temperature"), sun=joined("sun"), warnings=warnings)

    def attributes(self) -> dict[str, Any]:
        """What every result says of the site and its inputs so far."""
        settings = self._settings
        facts = self.notes.facts
        return {
            "name": settings.name,
            "start": self._window.start.isoformat(),
            "timezone": settings.site.timezone,
            "temperature_unit": settings.site.temperature_unit,
            "step_seconds": self._window.step_seconds,
            "capacity": settings.capacity,
            # n independent devices, each on or off, scatter by at most 1/(2√n) of their rated power.
            "scatter": float(np.sqrt(sum(group.capacity**2 / (4 * group.count) for group in settings.fleet))),
            "state_source": facts["state_source"],
            "weather_attribution": facts.get("weather_attribution", ""),
            "warnings": "\n".join(self.notes.warnings),
        }


def described(units: str, description: str) -> dict[str, str]:
    """The attributes of a result's variable."""
    return {"units": units, "long_name": description}


def times_of(problem: Problem, count: int | None = None) -> pd.DatetimeIndex:
    """The starts of its steps as a result's times, which carry no zone."""
    return problem.window.times(count).tz_localize(None).as_unit("ns")


def site_record(flex: xr.Dataset) -> Record:
    """A result's attributes for JSON, which stays in °C, and its `baseline_power` [MW] at the start."""
    record = {key: value for key, value in flex.attrs.items() if key != "temperature_unit"}
    baseline = float(flex.baseline_power.sel(time=pd.Timestamp(record["start"]).tz_localize(None)))
    return record | {"warnings": record["warnings"].splitlines(), "baseline_power": baseline}


def _telemetry_by(time: pd.Timestamp, settings: Settings) -> Telemetry | None:
    """Telemetry with no time stands for the event's start, and so says nothing of the preparation's."""
    telemetry = read_telemetry(settings)
    return telemetry if telemetry and telemetry.time is not None and telemetry.time <= time else None
