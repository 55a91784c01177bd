"""A site's flexibility from a given time: every direction and duration, with and without preparation."""

import logging
from collections.abc import Callable
from datetime import datetime

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.schema import variable
from tclcore.arrays import FloatArray
from tclcore.errors import InputError, ServiceError
from tclcore.fleet.physics import Surroundings, group_surroundings, steps_to_wait
from tclcore.fleet.problem import Problem
from tclcore.inputs.telemetry import read_telemetry
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.pipeline.clock import run_window
from tclcore.pipeline.start_state import find_start_state
from tclcore.settings.root import Settings
from tclcore.simulation.prediction import steady_state
from tclcore.studies.flex.offers import REBOUND_MINUTES, SIGNS, Situation
from tclcore.window import Window

logger = logging.getLogger(__name__)

DURATIONS = (5, 15, 30, 60, 120)
PREPARE_MINUTES = 60
_LONGEST_PREPARATION = 720

_FIGURES = {
    "power": ("MW", "Held in every step of the event, beyond the baseline"),
    "rebound_power": ("MW", "Peak in the opposite direction, in the hour after the event"),
    "rebound_energy": ("MW h", "Net energy in the opposite direction, in the hour after the event"),
    "excursion": ("K", "Furthest that a simulated device went outside the band"),
}
_CASE = ("direction", "preparation", "duration")

WeatherReader = Callable[[Settings, Window], Forecast]


def flexibility(
    settings: Settings,
    start: str | datetime | None = None,
    *,
    prepare_minutes: float = PREPARE_MINUTES,
    weather: WeatherReader = read_weather,
) -> xr.Dataset:
    """The power [MW] that the fleet can shed or absorb from `start` (by default now), and the rebound.

    The figures are indexed by `direction`, `preparation` [min] and `duration` [min]. The unprepared fleet starts
    from the state that a plan would start from. The prepared one leaves the thermostats' steady state
    `prepare_minutes` earlier; 0 leaves that case out. `request_power` is the request under which the planner
    delivers each figure. `weather` reads the forecast. Nothing is archived.
    """
    if not 0 <= prepare_minutes <= _LONGEST_PREPARATION:
        raise InputError(f"Cannot prepare for {prepare_minutes:g} minutes. Give 0 to {_LONGEST_PREPARATION}.")
    step = settings.plan.step_seconds
    steps = steps_to_wait(max(DURATIONS), step) + steps_to_wait(REBOUND_MINUTES, step)
    window = Window(run_window(settings, start).start, step, steps)
    outdoors = any(group.ambient is None for group in settings.fleet)
    forecast = weather(settings, window) if outdoors else None
    outdoor = forecast.temperature if forecast else None
    surroundings = _surroundings(settings, window, outdoor)
    begun = find_start_state(settings, window, surroundings, read_telemetry(settings))
    warnings = [*(forecast.warnings if forecast else ()), *begun.warnings]
    if settings.plan.model != "default":
        warnings.append("These figures are the default model's. The paper's model does not protect compressors.")
    problem = Problem(window, settings.fleet, surroundings, tuple(begun.states), np.zeros(steps))
    situations = [Situation(problem, 0, settings.plan)]

    if prepare_minutes:
        first = steps_to_wait(prepare_minutes, step)
        whole = Window(window.start - first * window.step, step, first + steps)
        if outdoor is not None:
            try:
                before = weather(settings, Window(whole.start, step, first)).temperature
            except (InputError, ServiceError) as error:
                before = np.full(first, outdoor[0])
                logger.debug("%s", error)
                warnings.append(
                    f"There is no weather for the {prepare_minutes:g} min before the start, "
                    f"so the preparation assumes the start's {outdoor[0]:.1f} °C."
                )
            outdoor = np.concatenate([before, outdoor])
        surroundings = _surroundings(settings, whole, outdoor)
        states = tuple(steady_state(*pair) for pair in zip(settings.fleet, surroundings, strict=True))
        problem = Problem(whole, settings.fleet, surroundings, states, np.zeros(whole.steps))
        situations.append(Situation(problem, first, settings.plan))

    for warning in warnings:
        logger.warning("%s", warning)
    return _as_dataset(situations).assign_attrs(
        name=settings.name,
        start=window.start.isoformat(),
        timezone=settings.site.timezone,
        step_seconds=step,
        capacity=settings.capacity,
        # n independent devices, each on or off, scatter by at most 1/(2√n) of their rated power.
        scatter=float(np.sqrt(sum(group.capacity**2 / (4 * group.count) for group in settings.fleet))),
        thermostat_excursion=max(situation.thermostat_excursion for situation in situations),
        state_source=begun.source,
        weather_attribution=forecast.attribution if forecast else "",
        warnings="\n".join(warnings),
    )


def _surroundings(settings: Settings, window: Window, outdoor: FloatArray | None) -> tuple[Surroundings, ...]:
    times, zone = window.times(), settings.site.timezone
    return tuple(group_surroundings(group, outdoor, times, window.step_seconds, zone) for group in settings.fleet)


def _as_dataset(situations: list[Situation]) -> xr.Dataset:
    """The last situation starts earliest, so its times hold all the others'."""
    window, lead_in = situations[-1].problem.window, situations[-1].first
    shape = (len(SIGNS), len(situations), len(DURATIONS))
    figures = {name: np.empty(shape) for name in _FIGURES}
    deviation, request = np.full((2, *shape, window.steps), np.nan)
    for row, situation in enumerate(situations):
        skipped = lead_in - situation.first
        for column, minutes in enumerate(DURATIONS):
            for side, offer in enumerate(situation.offers(minutes).values()):
                deviation[side, row, column, skipped : skipped + len(offer.deviation)] = offer.deviation
                request[side, row, column, skipped : skipped + len(offer.request)] = offer.request
                for name, values in figures.items():
                    values[side, row, column] = getattr(offer, name)
    variables = {name: (_CASE, figures[name], _described(*_FIGURES[name])) for name in _FIGURES}
    preparations = [situation.first * window.step / pd.Timedelta(minutes=1) for situation in situations]
    return xr.Dataset(
        {
            **variables,
            "deviation": ((*_CASE, "time"), deviation, _described("MW", "Power less the baseline")),
            "request_power": ((*_CASE, "time"), request, _described("MW", "What to ask the planner for")),
            "baseline_power": variable("baseline_power", situations[-1].problem.baseline),
        },
        coords={
            "direction": list(SIGNS),
            "preparation": ("preparation", preparations, _described("min", "Time spent preparing")),
            "duration": ("duration", list(DURATIONS), _described("min", "Length of the event")),
            "time": window.times().tz_localize(None).as_unit("ns"),
        },
    )


def _described(units: str, description: str) -> dict[str, str]:
    return {"units": units, "long_name": description}
