"""One run, from the inputs to the published policy. The order of the stages is written only here."""

import logging
import time
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

from tclcore.archive.in_force import plan_in_force, timeline
from tclcore.archive.index import day_folders, list_plans
from tclcore.archive.layout import site_folder
from tclcore.archive.plan import bare_plan
from tclcore.archive.publishing import publish
from tclcore.archive.store import locked, store_plan
from tclcore.errors import ArchiveError, InputError, TclplanError
from tclcore.fleet.physics import baseline_power, group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.inputs.request import Request, absolute_request
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.clock import run_window
from tclcore.pipeline.planning import StageRunner, make_plan, run_directly
from tclcore.pipeline.sources import Sources, doubt_about_age
from tclcore.pipeline.start_state import find_start_state
from tclcore.settings.root import Settings
from tclcore.window import Window

logger = logging.getLogger(__name__)

_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Outcome:
    """What a run archived."""

    plan: xr.Dataset
    path: Path

    @property
    def status(self) -> str:
        """published, rejected or fallback. A what-if that passes validation counts as published."""
        return self.plan.attrs["status"]

    @property
    def failure(self) -> str | None:
        """Why nothing was published, and what the devices follow instead."""
        if self.status == "published":
            return None
        attributes = self.plan.attrs
        verdict = "The plan was rejected. " if self.status == "rejected" else ""
        return f"{verdict}{attributes['failures']}\n{attributes['consequence']}"


class _Run:
    """The stages, and what they have learnt so far, which a fallback records too."""

    def __init__(
        self, settings: Settings, window: Window, sources: Sources, runner: StageRunner, what_if: bool, unattended: bool
    ) -> None:
        self.settings, self.window, self.sources, self.runner = settings, window, sources, runner
        self.what_if, self.unattended = what_if, unattended
        self.site, self.current_stage = site_folder(settings), ""
        self.warnings: list[str] = []
        self.facts: dict[str, Any] = {"what_if": int(what_if)}
        self.facts |= dict.fromkeys(("weather_source", "request_source", "state_source"), "none")

    def stage(self, name: str, stage: Callable[[], _Result], /) -> _Result:
        self.current_stage = name
        return self.runner(name, stage)

    def timed(self, name: str, stage: Callable[[], _Result]) -> _Result:
        started = time.perf_counter()
        result = self.stage(name, stage)
        self.facts[f"{name}_seconds"] = time.perf_counter() - started
        return result

    def warn(self, warnings: Iterable[str]) -> None:
        for warning in warnings:
            logger.warning("%s", warning)
            self.warnings.append(warning)

    def weather(self) -> Forecast | None:
        if all(group.ambient is not None for group in self.settings.fleet):
            return None
        forecast = self.sources.weather(self.settings, self.window)
        self.facts |= {"weather_source": forecast.source, "weather_attribution": forecast.attribution}
        self.warn(forecast.warnings)
        return forecast

    def request(self) -> Request:
        request = self.sources.request(self.settings, self.window)
        self.facts["request_source"] = request.source
        self.warn(request.warnings)
        return request

    def problem(self, forecast: Forecast | None, request: Request) -> Problem:
        settings, outdoor = self.settings, forecast.temperature if forecast else None
        count = min(len(series) for series in (outdoor, request.power) if series is not None)
        window = replace(self.window, lookahead_steps=count - self.window.steps)
        surroundings = tuple(
            group_surroundings(group, outdoor, window.times(count), window.step_seconds, settings.site.timezone)
            for group in settings.fleet
        )
        try:
            telemetry = self.sources.telemetry(settings)
            self.warn(doubt_about_age(settings, telemetry, window.start))
        except (InputError, OSError) as error:
            # A predicted state makes a far better plan than none, but a person at hand should mend the file.
            if not self.unattended:
                raise
            telemetry = None
            self.warn([f"The telemetry was set aside. {error}"])
        start = find_start_state(settings, window, surroundings, telemetry)
        self.facts |= {
            "state_source": start.source,
            "previous_plan": start.previous_plan,
            "state_notes": "\n".join(start.notes),
        }
        self.warn(start.warnings)
        baseline: Any = sum(baseline_power(*pair) for pair in zip(settings.fleet, surroundings, strict=True))
        power = absolute_request(settings, request, baseline)
        return Problem(window, settings.fleet, surroundings, start.states, power)

    def consequence(self) -> str:
        if self.what_if:
            return "This was a what-if run, so what is in force has not changed."
        entry = plan_in_force(self.site, self.window.start)
        if entry is None:
            return f"No plan is in force at {self.window.start:%Y-%m-%d %H:%M} UTC, so devices run on thermostats."
        return f"Plan {entry.id} stays in force until {entry.end:%Y-%m-%d %H:%M} UTC, then devices run on thermostats."

    def archive(self, plan: xr.Dataset) -> Outcome:
        plan = plan.assign_attrs(self.facts, warnings="\n".join(self.warnings))
        if plan.attrs["status"] != "published":
            plan = plan.assign_attrs(consequence=self.consequence())
        return Outcome(plan, store_plan(self.site, plan))

    def publish(self, outcome: Outcome) -> None:
        start, end = self.window.start, self.window.end
        try:
            publish(self.site)
        except ArchiveError:
            # No device will ever see this plan, so the next run must not start from it.
            outcome.path.unlink()
            raise
        for first, _, entry in timeline(list_plans(self.site, start, end).entries, start, end):
            if entry and entry.start > start:
                logger.warning(
                    "Plan %s starts later, so it replaces this one from %s UTC. To renew it too, plan its start again.",
                    entry.id,
                    f"{first:%Y-%m-%d %H:%M}",
                )
                break

    def fall_back(self, failure: Exception) -> Outcome:
        cause = str(failure) if isinstance(failure, TclplanError) else f"Unexpected {failure!r}"
        plan = bare_plan(self.settings, self.window).assign_attrs(
            status="fallback", solver="none", failures=cause, failed_stage=self.current_stage
        )
        try:
            return self.archive(plan)
        except ArchiveError as error:
            if isinstance(failure, ArchiveError):
                raise failure from None
            raise ArchiveError(f"{cause}\nThe fallback could not be archived either. {error}") from None

    def mend_policy_file(self) -> None:
        """A run killed just after archiving leaves the file behind the archive, and a failed run must mend it too."""
        if not self.what_if:
            with suppress(ArchiveError):
                publish(self.site, only_if_behind=True)


def run_plan(
    settings: Settings,
    start: str | datetime | None = None,
    *,
    end: pd.Timestamp | None = None,
    what_if: bool = False,
    unattended: bool = False,
    sources: Sources | None = None,
    run_stage: StageRunner = run_directly,
) -> Outcome:
    """Plan one horizon from `start` (by default now; cut short at `end`), archive the plan and publish it.

    A failed service or solver, or a rejected plan, is archived and returned: see `Outcome.failure`. So is bad input
    in an `unattended` run; otherwise it raises InputError, and is archived only for a site that has plans.
    A `what_if` run is archived and marked, and changes nothing else.
    """
    run = _Run(settings, run_window(settings, start, end), sources or Sources(), run_stage, what_if, unattended)
    with ExitStack() as turn:
        try:
            forecast = run.timed("weather", run.weather)
            request = run.timed("request", run.request)
            if not what_if:
                # A site's runs take turns from here, so that each starts from what the one before published.
                turn.enter_context(locked(run.site, "run"))
            problem = run.timed("state", lambda: run.problem(forecast, request))
            plan = make_plan(settings, problem, run.stage)
            outcome = run.stage("archive", lambda: run.archive(plan))
            if outcome.status == "published" and not what_if:
                run.stage("publish", lambda: run.publish(outcome))
                return outcome
        except TclplanError as error:
            if isinstance(error, InputError) and not unattended:
                if not what_if and run.site.is_dir() and day_folders(run.site):
                    run.fall_back(error)
                raise
            outcome = run.fall_back(error)
        except Exception as error:
            with suppress(ArchiveError):
                run.fall_back(error)
            raise
        run.mend_policy_file()
    return outcome
