"""A bid for one window: the flat power that the fleet delivers in every quarter-hour, and how surely."""

import logging
from dataclasses import dataclass, replace
from datetime import datetime
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import in_local_time
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.summary import plan_warnings
from tclcore.archive.plan import plan_policies
from tclcore.errors import InputError
from tclcore.fleet.physics import steps_to_wait
from tclcore.fleet.problem import Problem
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.clock import doubt_about_start, run_window
from tclcore.pipeline.run import make_plan
from tclcore.settings.root import Settings
from tclcore.simulation.ensemble import SOURCES, Event, quarter_hours, simulate_ensemble
from tclcore.studies.flex.first_guess import first_guess, fleet_headroom
from tclcore.studies.flex.situation import (
    LEAST_OFFER,
    REBOUND_MINUTES,
    SIGNS,
    Site,
    Situation,
    WeatherReader,
    asked_for,
    described,
    times_of,
)
from tclcore.window import Window

logger = logging.getLogger(__name__)

#: The unit and the meaning of each figure of a bid.
FIGURES = {
    "p50": ("MW", "Delivered in every quarter-hour, half of the time"),
    "p90": ("MW", "Delivered in every quarter-hour, nine times in ten"),
    "p50_a_home": ("kW", "The P50 over all of the fleet's homes"),
    "p90_a_home": ("kW", "The P90 over all of the fleet's homes"),
    "ask": ("MW", "What to ask of the plans, to deliver these"),
    "rebound_power": ("MW", "The median member's highest quarter-hour the other way, afterwards"),
    "uncomfortable": ("1", "The most homes at once that the event makes too warm or too cold"),
    "opted_out": ("1", "Share of the homes that opt out"),
    "ran_cold": ("1", "Share of the homes with a tank that run out of hot water"),
    "ran_cold_anyway": ("1", "The same with no event"),
}
#: Of uncertainty. Chance is the devices' own coin flips.
CAUSES = (*SOURCES, "chance")

_SHORTEST_HOURS, _LONGEST_HOURS = 0.25, 12
_FEWEST_MEMBERS = 10
# The members that show each source of uncertainty alone, as a share of the ensemble.
_MEMBERS_A_CAUSE = 0.5
_MOST_PLANS = 5
# A plan holds a request if its worst quarter-hour has this share of it. The search ends within this factor.
_HELD, _CLOSE = 0.9, 1.12


@dataclass(frozen=True)
class _Trial:
    asked: float
    problem: Problem
    plan: xr.Dataset
    held: float
    """In the promise's worst quarter-hour [MW]."""
    mean: float
    """Over the whole event [MW]."""


def _planned(situation: Situation, event: Event, power: float) -> _Trial:
    problem = asked_for(situation.problem, event, power)
    plan = make_plan(situation.settings, problem)
    departure = event.sign * (plan.reference_power - plan.baseline_power).to_numpy()[event.steps]
    worst = quarter_hours(departure, problem.window.step_seconds).min()
    return _Trial(power, problem, plan, float(worst), float(departure.mean()))


def _largest(situation: Situation, event: Event) -> _Trial:
    """The plan for about the largest flat request that is held, or failing that, the one that holds the most."""
    problem = situation.problem
    most = float(quarter_hours(fleet_headroom(problem, event), problem.window.step_seconds).min())
    power = first_guess(problem, event)
    trials: list[_Trial] = []
    held, refused = 0.0, most * _CLOSE
    while len(trials) < _MOST_PLANS and refused > held * _CLOSE and power > LEAST_OFFER * problem.capacity:
        trial = _planned(situation, event, min(power, most))
        trials.append(trial)
        if trial.held >= _HELD * trial.asked:
            held = trial.asked
            power = min(np.sqrt(held * refused), 1.5 * held)
        else:
            # Asked for far too much, a plan gives up its worst quarter-hour to raise the others, so that one misleads.
            refused = trial.asked
            likely = max(trial.held, 0.75 * trial.mean, refused / 4)
            power = np.sqrt(held * refused) if held else min(likely, refused / _CLOSE)
    if not trials:
        return _planned(situation, event, 0.0)
    return max(trials, key=lambda each: (each.plan.attrs["status"] == "published", each.held - 0.1 * each.asked))


def _uncertainty(trial: _Trial, event: Event, settings: Settings) -> list[float]:
    """The standard deviation [MW] of the flat power from each of CAUSES alone."""
    problem = trial.problem.shortened(event.steps.stop)
    policies = plan_policies(trial.plan)
    members = round(_MEMBERS_A_CAUSE * settings.bid.members)
    *by_source, chance = (
        simulate_ensemble(problem, policies, settings, members, alone).flat_power(event)
        for alone in (*([source] for source in SOURCES), [])
    )
    # The members flip the same coins each time, so the difference is the cause's, unless it upsets them.
    return [*(min((flat - chance).std(), flat.std()) for flat in by_source), chance.std()]


def bid_one_way(situation: Situation, event: Event, *, causes: bool = True) -> tuple[xr.Dataset, xr.Dataset]:
    """The bid for `event`, and the plan behind it. Without `causes`, its `uncertainty` is left out."""
    settings = situation.settings
    trial = _largest(situation, event)
    ensemble = simulate_ensemble(trial.problem, plan_policies(trial.plan), settings, settings.bid.members)
    homes = sum(group.count for group in settings.fleet)
    after = quarter_hours(-event.sign * ensemble.departure[:, event.steps.stop :], ensemble.step_seconds)
    figures = {
        "p50": ensemble.met(event, 0.5),
        "p90": ensemble.met(event, 0.9),
        "ask": trial.asked,
        "rebound_power": max(float(np.median(after.max(axis=1))), 0.0),
    }
    if min(figures["p50"], trial.asked) < LEAST_OFFER * trial.problem.capacity:
        figures = dict.fromkeys(figures, 0.0)
    figures |= {f"{name}_a_home": 1000 * figures[name] / homes for name in ("p50", "p90")}
    series = FleetSeries.of(trial.plan)
    figures["uncomfortable"] = np.nanmax(series.uncomfortable - series.uncomfortable_idle, initial=0)
    figures["opted_out"] = float(ensemble.opted_out.mean())
    figures["ran_cold"], figures["ran_cold_anyway"] = ensemble.ran_cold.mean(axis=0)
    variables: dict[str, Any] = {name: ((), figures[name], described(*FIGURES[name])) for name in FIGURES}
    variables["deviation"] = ("member", "time"), ensemble.departure, described("MW", "Power above the baseline")
    if causes:
        spreads = _uncertainty(trial, event, settings)
        variables["uncertainty"] = "cause", spreads, described("MW", "Standard deviation from this cause alone")
    return xr.Dataset(variables, {"cause": list(CAUSES)}), trial.plan


def _through_recovery(weather: WeatherReader, settings: Settings, window: Window) -> Forecast:
    """A forecast that ends early is held at its last value. Else commands would end with it, and hide the rebound."""
    forecast = weather(settings, window)
    missing = window.steps + window.lookahead_steps - len(forecast.temperature)
    if missing <= 0:
        return forecast
    held = partial(np.pad, pad_width=(0, missing), mode="edge")
    warning = (
        f"The forecast ends {missing * window.step_seconds / 60:.0f} min before the cohorts have recovered, so the "
        "rebound assumes that the weather then stays as it is."
    )
    return replace(
        forecast,
        temperature=held(forecast.temperature),
        sun=None if forecast.sun is None else held(forecast.sun),
        warnings=(*forecast.warnings, warning),
    )


def bid(
    settings: Settings, start: str | datetime | None, hours: float, prepare_minutes: float, weather: WeatherReader
) -> xr.Dataset:
    """The flat power that the fleet can shed or absorb for `hours` from `start`.

    The fleet prepares for `prepare_minutes`, or from now if that is less. The result has the variables of FIGURES by
    `direction`, the `uncertainty` of each `cause`, and each member's `deviation` by `time`.
    """
    if not _SHORTEST_HOURS <= hours <= _LONGEST_HOURS:
        raise InputError(f"Cannot bid for {hours:g} hours. Give {_SHORTEST_HOURS} to {_LONGEST_HOURS}.")
    if settings.bid.members < _FEWEST_MEMBERS:
        raise InputError(f"A P90 needs more members than bid.members = {settings.bid.members}. Set it to 32 or more.")
    step = settings.plan.step_seconds
    steps = steps_to_wait(60 * hours, step)
    # Cohorts rebound only as their commands end.
    recovery = round(max(group.recovery_hours * (group.control != "policy") for group in settings.fleet) * 3600 / step)
    window = Window(run_window(settings, start).start, step, steps + steps_to_wait(REBOUND_MINUTES, step), recovery)
    site = Site(settings, window, prepare_minutes, partial(_through_recovery, weather))
    first = steps_to_wait(prepare_minutes, step) if prepare_minutes else 0
    now = pd.Timestamp.now("UTC")
    # A window that is over is a study, in which there was time to prepare.
    if window.end > now:
        first = min(first, max((window.start - now) // window.step, 0))
    if doubt_about_start(window, now):
        site.notes.warn(["This window is over two days away, and the band has only the errors of nearer forecasts."])
    situation = site.situation(first)
    # The recovery counts as part of the plan, so that it is simulated.
    problem = situation.problem.shortened(len(situation.problem.request))
    bids = []
    for direction, sign in SIGNS.items():
        logger.info("Planning events that %s.", direction)
        found, plan = bid_one_way(replace(situation, problem=problem), Event(slice(first, first + steps), sign))
        site.notes.warn(in_local_time(warning, settings.site.timezone) for warning in plan_warnings(plan))
        bids.append(found.expand_dims(direction=[direction]))
    return (
        xr.concat(bids, "direction")
        .assign(baseline_power=("time", problem.baseline, {"units": "MW"}))
        .assign_coords(time=times_of(problem))
        .assign_attrs(
            site.attributes(),
            end=(window.start + steps * window.step).isoformat(),
            preparation_minutes=first * step / 60,
            homes=sum(group.count for group in settings.fleet),
        )
    )
