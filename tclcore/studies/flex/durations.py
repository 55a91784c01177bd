"""The table of durations: the largest flat event of each length that a plan delivers, with and without preparation."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import xarray as xr

from tclcore.archive.schema import variable
from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.fleet.physics import steps_to_wait
from tclcore.fleet.problem import Problem
from tclcore.pipeline.clock import run_window
from tclcore.planning.offsets import plan_offsets
from tclcore.planning.promise import Promise
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.settings.root import Settings
from tclcore.simulation.ensemble import Event
from tclcore.simulation.validation import validate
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

DURATIONS = (5, 15, 30, 60, 120, 240)
#: What an offer is indexed by.
CASE = ("direction", "preparation", "duration")

#: The unit and the meaning of each figure of an offer.
FIGURES = {
    "power": ("MW", "The largest deviation from the baseline that a plan delivers when asked for it"),
    "rebound_power": ("MW", "Peak in the opposite direction, in the hour after the event"),
    "rebound_energy": ("MW h", "Net energy in the opposite direction, in the hour after the event"),
    "least_power": ("MW", "What that plan holds in the event's worst step"),
    "band_offset": ("K", "Furthest that the plan moves a band"),
    "excursion": ("K", "Furthest that a simulated device went outside its band and its allowance"),
}

# A plan delivers a request if its reference holds these shares of it: on average, and in every step.
_ON_AVERAGE, _IN_EVERY_STEP = 0.98, 0.93
# Shares of rated power that it is let off besides: for the solver's tolerance, and in a single step for the coin flips
# of a simulated reference, or the ripple of houses, which the chain only approximates.
_TOLERANCE, _COIN_FLIPS, _RIPPLE = 0.0005, 0.004, 0.015
# The search ends when it is this close, as a share of the offer.
_CLOSE = 0.05
_MOST_PLANS = 8
# Overstating a request by more than this share of rated power gains nothing.
_MOST_OVERSTATED = 0.15


@dataclass(frozen=True)
class _Trial:
    asked: float
    problem: Problem
    promise: Promise
    held: FloatArray
    """In each step of the event."""
    overstated: FloatArray
    """The request that gives about the same plan if all steps weigh alike, as they do in a request with no gaps."""

    @property
    def delivers(self) -> float:
        """The largest request that holding this much would deliver."""
        parts = zip(self.problem.fleet, self.promise.groups, strict=True)
        scatter = sum(
            group.capacity * (_COIN_FLIPS if group.one_node else _RIPPLE)
            for group, part in parts
            if part.reference_source == "simulation"
        )
        held = self.held + _TOLERANCE * self.problem.capacity
        return float(min(held.mean() / _ON_AVERAGE, (held.min() + scatter) / _IN_EVERY_STEP))


class _Search:
    """For one direction and duration, planned as a run would plan it."""

    def __init__(self, situation: Situation, minutes: int, sign: int):
        step = situation.problem.window.step_seconds
        end = situation.first + steps_to_wait(minutes, step)
        self.event = Event(slice(situation.first, end), sign)
        self.settings = situation.settings
        problem = situation.problem.shortened(end + steps_to_wait(REBOUND_MINUTES, step))
        self.problem = replace(problem, limit=np.full(len(problem.request), self.settings.plan.max_power or np.inf))

    def plan(self, power: float) -> _Trial:
        problem = asked_for(self.problem, self.event, power)
        steering = plan_offsets(problem, self.settings.plan)
        method = TwoGridMethod(problem, self.settings.plan, steering)
        promise = method.extract(solution := method.solve())
        beyond = (steering.emphasis**2 - 1) * (steering.target / problem.capacity - solution.power)
        overstated = steering.target + problem.capacity * np.clip(beyond, -_MOST_OVERSTATED, _MOST_OVERSTATED)
        held = self.event.sign * (promise.reference - problem.baseline)[self.event.steps]
        return _Trial(power, problem, promise, held, overstated)

    def largest(self, most: float) -> _Trial:
        """The plan for about the largest request up to `most` that is delivered, which may be none."""
        most = min(most, float(fleet_headroom(self.problem, self.event).min()))
        power = min(first_guess(self.problem, self.event), most)
        best = None
        refused = np.inf
        for _ in range(_MOST_PLANS):
            if power < LEAST_OFFER * self.problem.capacity:
                break
            trial = self.plan(power)
            if trial.delivers >= power:
                power *= (1 + _CLOSE) * (power / best.asked if best else 1)
                best = trial
            else:
                # Asked for far too much, a plan gives up its worst step to raise the others, so that step misleads.
                likely = max(trial.delivers, 0.7 * trial.held.mean(), power / 4)
                refused = power
                power = min(0.99 * likely, (1 - _CLOSE / 2) * refused)
            if best:
                barely = refused < np.inf and best.delivers < 1.015 * best.asked
                if barely or min(refused, most) <= (1.01 + _CLOSE) * best.asked:
                    break
                power = min(power if np.isinf(refused) else np.sqrt(best.asked * refused), most)
        return best or self.plan(0.0)

    def offer(self, trial: _Trial) -> xr.Dataset:
        """The FIGURES of a trial, and its power from the preparation to the rebound."""
        problem = trial.problem
        end = self.event.steps.stop
        policies = [group.policy for group in trial.promise.groups]
        deviation = trial.promise.reference - problem.baseline
        rebound = -self.event.sign * deviation[end:]
        scores = validate(problem, policies, trial.promise.reference, self.settings.validation).scores
        figures = {
            "power": trial.asked,
            "least_power": trial.held.min() if trial.asked else 0.0,
            "rebound_power": max(0.0, rebound.max()),
            "rebound_energy": rebound.sum() * problem.window.step_seconds / 3600,
            "band_offset": max(np.abs(policy.offset).max() for policy in policies),
            "excursion": scores.excursion,
        }
        request = np.where(np.arange(len(deviation)) < end, trial.overstated, np.nan)
        variables: dict[str, Any] = {name: ((), figures[name], described(*FIGURES[name])) for name in FIGURES}
        variables["deviation"] = "time", deviation, described("MW", "The plan's reference less the baseline")
        variables["request_power"] = "time", request, described("MW", "For a request with no gaps")
        return xr.Dataset(
            variables | {"thermostat_excursion": scores.thermostat_excursion}, {"time": times_of(problem)}
        )


def _offers(situation: Situation, direction: str, lengths: list[int]) -> Iterator[xr.Dataset]:
    """For events of these rising lengths [min], of which none holds more than the one before."""
    logger.info("Planning events that %s, %s.", direction, "prepared" if situation.first else "unprepared")
    most = np.inf
    for minutes in lengths:
        search = _Search(situation, minutes, SIGNS[direction])
        trial = search.largest(most)
        most = trial.asked or np.inf
        yield search.offer(trial)


def durations(
    settings: Settings, start: str | datetime | None, prepare_minutes: float, weather: WeatherReader
) -> xr.Dataset:
    """The power [MW] that a plan sheds or absorbs from `start` when asked to, and the rebound.

    The figures are indexed by `direction`, `preparation` [min] and `duration` [min]. The unprepared fleet is where a
    run from `start` would find it, and the prepared one where a run `prepare_minutes` earlier would; 0 leaves that
    case out. The end of the forecast may leave out the longer durations.
    """
    if by_cohort := [group.name for group in settings.fleet if group.control != "policy"]:
        raise InputError(
            f"The table of durations is for groups that follow a policy, and {by_cohort[0]!r} is steered by cohort.\n"
            "Give the hours of one window to bid for, as in --hours 3."
        )
    step = settings.plan.step_seconds
    needed = {each: steps_to_wait(each, step) + steps_to_wait(REBOUND_MINUTES, step) for each in DURATIONS}
    least, most = min(needed.values()), max(needed.values())
    window = Window(run_window(settings, start).start, step, least, most - least)
    site = Site(settings, window, prepare_minutes, weather)
    situations = [site.situation(0)]
    state_source = site.notes.facts["state_source"]
    steps = len(situations[0].problem.request)
    lengths = [minutes for minutes in DURATIONS if needed[minutes] <= steps]
    if steps < most:
        site.notes.warn(
            [
                f"The forecast ends {steps * step / 60:.0f} min after the start, so events beyond {lengths[-1]} min "
                f"are left out. One of {DURATIONS[-1]} min and its rebound need {most * step / 60:.0f}."
            ]
        )
    if prepare_minutes:
        situations.append(site.situation(steps_to_wait(prepare_minutes, step)))

    offers = [[list(_offers(situation, direction, lengths)) for situation in situations] for direction in SIGNS]
    table = xr.combine_nested(offers, list(CASE), join="outer", combine_attrs="override").transpose(*CASE, "time")
    # Before the start, the baseline is that of the fleet that prepares.
    baseline = np.concatenate([situations[-1].problem.baseline[: situations[-1].first], situations[0].problem.baseline])
    preparations = [situation.first * step / 60 for situation in situations]
    return (
        table.drop_vars("thermostat_excursion")
        .reindex(time=times_of(situations[-1].problem, len(baseline)))
        .assign(baseline_power=variable("baseline_power", baseline))
        .assign_coords(
            direction=list(SIGNS),
            preparation=("preparation", preparations, described("min", "Time spent preparing")),
            duration=("duration", lengths, described("min", "Length of the event")),
        )
        .assign_attrs(
            site.attributes(), thermostat_excursion=float(table.thermostat_excursion.max()), state_source=state_source
        )
    )
