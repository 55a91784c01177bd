"""A site's flexibility from a given time: every direction and duration, with and without preparation."""

import logging
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.schema import variable
from tclcore.errors import InputError, ServiceError
from tclcore.fleet.physics import steps_to_wait
from tclcore.fleet.problem import Problem
from tclcore.inputs.request import Request
from tclcore.inputs.telemetry import Telemetry, read_telemetry
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.pipeline.clock import run_window
from tclcore.pipeline.gathering import Gathering
from tclcore.pipeline.outcome import Ledger
from tclcore.pipeline.sources import Sources
from tclcore.planning.kernels import load_kernels
from tclcore.planning.stages import Stopwatch
from tclcore.reader.reading import Reading
from tclcore.settings.root import Settings
from tclcore.studies.flex.offers import REBOUND_MINUTES, SIGNS, Offer, Situation
from tclcore.window import Window

logger = logging.getLogger(__name__)

DURATIONS = (5, 15, 30, 60, 120, 240)
PREPARE_MINUTES = 60
_LONGEST_PREPARATION = 720

#: The unit and the meaning of each figure of an offer.
FIGURES = {
    "power": ("MW", "The largest deviation from the baseline that a plan delivers when asked for it"),
    "rebound_power": ("MW", "Peak in the opposite direction, in the hour after the event"),
    "rebound_energy": ("MW h", "Net energy in the opposite direction, in the hour after the event"),
    "least_power": ("MW", "What that plan holds in the event's worst step"),
    "band_offset": ("K", "Furthest that the plan moves a band"),
    "excursion": ("K", "Furthest that a simulated device went outside its band and its allowance"),
}
_CASE = ("direction", "preparation", "duration")

WeatherReader = Callable[[Settings, Window], Forecast]


class _Inputs(Ledger):
    """Gathers what a run would for any start, and keeps the facts of the latest. It says each warning once."""

    def warn(self, warnings: Iterable[str]) -> None:
        super().warn(each for each in warnings if each not in self.warnings)

    def problem(self, window: Window, forecast: Forecast | None, sources: Sources) -> Problem:
        self.window = window
        nothing = Request(np.full(window.steps + window.lookahead_steps, np.nan), "none", (), Reading("", "request"))
        return Gathering(self, sources, unattended=False).problem(forecast, nothing, None)


def flexibility(
    settings: Settings,
    start: str | datetime | None = None,
    *,
    prepare_minutes: float = PREPARE_MINUTES,
    weather: WeatherReader = read_weather,
) -> xr.Dataset:
    """The power [MW] that a plan sheds or absorbs from `start` (by default now) when asked to, and the rebound.

    The figures are indexed by `direction`, `preparation` [min] and `duration` [min]. The unprepared fleet is where a
    run from `start` would find it, and the prepared one where a run `prepare_minutes` earlier would; 0 leaves that
    case out. `weather` reads the forecast, whose end may leave out the longer durations. Nothing is archived.
    """
    if not 0 <= prepare_minutes <= _LONGEST_PREPARATION:
        raise InputError(f"Cannot prepare for {prepare_minutes:g} minutes. Give 0 to {_LONGEST_PREPARATION}.")
    step = settings.plan.step_seconds
    needed = {each: steps_to_wait(each, step) + steps_to_wait(REBOUND_MINUTES, step) for each in DURATIONS}
    least, most = min(needed.values()), max(needed.values())
    window = Window(run_window(settings, start).start, step, least, most - least)
    inputs, sources = _Inputs(settings, window, Stopwatch(), what_if=True), Sources(weather=weather)
    forecast = Gathering(inputs, sources, unattended=False).weather()
    load_kernels()
    situations = [Situation(inputs.problem(window, forecast, sources), 0, settings)]
    facts, steps = dict(inputs.facts), len(situations[0].problem.request)
    durations = [minutes for minutes in DURATIONS if needed[minutes] <= steps]
    if steps < most:
        inputs.warn(
            [
                f"The forecast ends {steps * step / 60:.0f} min after the start, so events beyond {durations[-1]} min "
                f"are left out. One of {DURATIONS[-1]} min and its rebound need {most * step / 60:.0f}."
            ]
        )
    if settings.plan.model != "default":
        inputs.warn(["These figures are the default model's. The paper's model does not protect compressors."])
    if prepare_minutes:
        first = steps_to_wait(prepare_minutes, step)
        whole = Window(window.start - first * window.step, step, first + steps)
        forecast = forecast and _from_earlier(forecast, replace(whole, steps=first), weather, inputs)
        sources = replace(sources, telemetry=partial(_telemetry_by, whole.start))
        situations.append(Situation(inputs.problem(whole, forecast, sources), first, settings))

    offers: dict[tuple[int, int, int], Offer] = {}
    for (side, direction), (row, situation) in product(enumerate(SIGNS), enumerate(situations)):
        logger.info("Planning events that %s, %s.", direction, "prepared" if situation.first else "unprepared")
        offers |= {(side, row, column): each for column, each in enumerate(situation.offers(direction, durations))}
    return _as_dataset(situations, durations, offers).assign_attrs(
        name=settings.name,
        start=window.start.isoformat(),
        timezone=settings.site.timezone,
        step_seconds=step,
        capacity=settings.capacity,
        # n independent devices, each on or off, scatter by at most 1/(2√n) of their rated power.
        scatter=float(np.sqrt(sum(group.capacity**2 / (4 * group.count) for group in settings.fleet))),
        thermostat_excursion=max(offer.thermostat_excursion for offer in offers.values()),
        state_source=facts["state_source"],
        weather_attribution=forecast.attribution if forecast else "",
        warnings="\n".join(inputs.warnings),
    )


def _telemetry_by(time: pd.Timestamp, settings: Settings) -> Telemetry | None:
    """Telemetry with no time stands for the event's start, and so says nothing of the preparation's."""
    with suppress(InputError, OSError):
        # The unprepared case has already raised or reported these.
        telemetry = read_telemetry(settings)
        if telemetry and telemetry.time is not None and telemetry.time <= time:
            return telemetry
    return None


def _from_earlier(forecast: Forecast, before: Window, weather: WeatherReader, inputs: _Inputs) -> Forecast:
    """`forecast` with the steps `before` it, which are like its first if the source does not reach back."""
    earlier = None
    try:
        earlier = weather(inputs.settings, before)
    except (InputError, ServiceError) as error:
        logger.debug("%s", error)
        inputs.warn(
            [
                f"There is no weather for the {before.steps * before.step_seconds / 60:g} min before the start, "
                f"so the preparation assumes the start's {forecast.temperature[0]:.1f} °C."
            ]
        )

    def joined(name: str) -> Any:
        if (after := getattr(forecast, name)) is None:
            return None
        return np.concatenate([getattr(earlier, name) if earlier else np.full(before.steps, after[0]), after])

    return replace(forecast, temperature=joined("temperature"), sun=joined("sun"))


def _as_dataset(
    situations: list[Situation], durations: list[int], offers: dict[tuple[int, int, int], Offer]
) -> xr.Dataset:
    """The last situation starts earliest, so its times hold all the others'."""
    window, lead_in = situations[-1].problem.window, situations[-1].first
    baseline = np.concatenate([situations[-1].problem.baseline[:lead_in], situations[0].problem.baseline])
    shape = (len(SIGNS), len(situations), len(durations))
    figures = {name: np.empty(shape) for name in FIGURES}
    deviation, request = np.full((2, *shape, len(baseline)), np.nan)
    for case, offer in offers.items():
        skipped = lead_in - situations[case[1]].first
        deviation[case][skipped : skipped + len(offer.deviation)] = offer.deviation
        request[case][skipped : skipped + len(offer.request)] = offer.request
        for name, values in figures.items():
            values[case] = getattr(offer, name)
    variables = {name: (_CASE, figures[name], _described(*FIGURES[name])) for name in FIGURES}
    preparations = [situation.first * window.step / pd.Timedelta(minutes=1) for situation in situations]
    return xr.Dataset(
        {
            **variables,
            "deviation": ((*_CASE, "time"), deviation, _described("MW", "The plan's reference less the baseline")),
            "request_power": ((*_CASE, "time"), request, _described("MW", "For a request with no gaps")),
            "baseline_power": variable("baseline_power", baseline),
        },
        coords={
            "direction": list(SIGNS),
            "preparation": ("preparation", preparations, _described("min", "Time spent preparing")),
            "duration": ("duration", durations, _described("min", "Length of the event")),
            "time": window.times(len(baseline)).tz_localize(None).as_unit("ns"),
        },
    )


def _described(units: str, description: str) -> dict[str, str]:
    return {"units": units, "long_name": description}
