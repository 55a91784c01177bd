"""One run, from the inputs to the published policy. The order of the stages is written only here."""

import json
from collections.abc import Callable
from contextlib import ExitStack, suppress
from datetime import datetime
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from tclcore.archive.holds import refuse_if_held
from tclcore.archive.index import day_folders
from tclcore.archive.plan import assemble_plan, plan_policies
from tclcore.archive.retention import remove_old_plans
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError, InputError, TclplanError
from tclcore.fleet.problem import Problem
from tclcore.inputs.price import Price
from tclcore.inputs.request import Request
from tclcore.pipeline.clock import doubt_about_start, run_window
from tclcore.pipeline.operator_events import answer_operator, judge_events
from tclcore.pipeline.outcome import Ledger, Notes, Outcome
from tclcore.pipeline.run_inputs import RunInputs
from tclcore.pipeline.sources import Sources
from tclcore.planning.kernels import load_kernels
from tclcore.planning.methods import load_libraries, plan_fleet
from tclcore.planning.stages import StageRunner, Stopwatch, run_directly
from tclcore.settings.root import Settings
from tclcore.simulation.ensemble import event_bands, events_of
from tclcore.simulation.validation import validate


def make_plan(settings: Settings, problem: Problem, stage: Stopwatch | None = None) -> xr.Dataset:
    """The plan for `problem`, with its status and the seconds that each stage took. It reads and writes no file."""
    stage = stage or Stopwatch()
    stage.measure("load", lambda: load_libraries(problem, settings))
    promise = plan_fleet(problem, settings, stage)
    policies = [group.policy for group in promise.groups]
    validation = stage("validate", lambda: validate(problem, policies, promise.reference, settings.validation))
    return assemble_plan(settings, problem, promise, validation).assign_attrs(stage.seconds)


class Gathered(NamedTuple):
    problem: Problem
    request: Request
    price: Price | None


def gather(
    notes: Notes,
    sources: Sources,
    stage: Stopwatch | None = None,
    *,
    unattended: bool = False,
    offsets: Path | None = None,
    before_state: Callable[[], None] = lambda: None,
) -> Gathered:
    """Read a run's inputs for the window of `notes`, which gain its warnings. Nothing is archived."""
    stage, settings, inputs = stage or Stopwatch(), notes.settings, RunInputs(notes, sources, unattended, offsets)
    forecast = stage("weather", inputs.weather)
    request = stage("request", inputs.request)
    priced = settings.price.given or settings.request.source == "openadr"
    price = stage("price", lambda: inputs.price(request)) if priced else None
    stage.measure("load", load_kernels)
    before_state()
    return Gathered(stage("state", lambda: inputs.problem(forecast, request, price)), request, price)


def _with_bands(settings: Settings, problem: Problem, plan: xr.Dataset, stage: Stopwatch) -> xr.Dataset:
    """The plan with the P50 and P90 of its events. A request with no gaps has none."""
    if not (problem.has_events or settings.request.gaps == "free") or not events_of(problem):
        return plan
    bands = stage.measure("bands", lambda: event_bands(problem, plan_policies(plan), settings))
    return plan.assign_attrs(event_bands=json.dumps(bands)) if bands else plan


def _worse_than_thermostats(plan: xr.Dataset) -> list[str]:
    planned, idle = plan.attrs["request_error"], plan.attrs["thermostat_request_error"]
    if not planned > idle + plan.attrs["tracking_limit"] / 4:
        return []
    return [
        f"This plan is further from the request than thermostats are: {planned:.1f}% of rated power against "
        f"{idle:.1f}%. Check the fleet's settings and the limits."
    ]


def run_plan(
    settings: Settings,
    start: str | datetime | None = None,
    *,
    end: pd.Timestamp | None = None,
    what_if: bool = False,
    offsets: Path | None = None,
    unattended: bool = False,
    sources: Sources | None = None,
    run_stage: StageRunner = run_directly,
) -> Outcome:
    """Plan one horizon from `start` (by default now; cut short at `end`), archive the plan and publish it.

    A failed service or solver, or a rejected plan, is archived and returned: see `Outcome.failure`. So is bad input
    in an `unattended` run; otherwise it raises InputError, and is archived only for a site that has plans.
    A `what_if` run is archived and marked, and changes nothing else. It may simulate the `offsets` of a file.
    """
    if offsets and not what_if:
        raise InputError("Offsets from a file are only simulated, never sent.\nAdd --what-if.")
    stage = Stopwatch(run_stage)
    ledger = Ledger(settings, run_window(settings, start, end), stage, what_if)
    # Only the schedule and backtests give an end, and they do not mistype.
    if end is None and not what_if:
        ledger.warn(doubt_about_start(ledger.window, ledger.begun))
    with ExitStack() as turn:

        def take_turn() -> None:
            """A site's runs take turns from the state on, so that each starts from what the one before published."""
            if not what_if:
                turn.enter_context(locked(ledger.site, "run"))
                refuse_if_held(ledger.site, ledger.begun)

        try:
            problem, request, price = gather(
                ledger, sources or Sources(), stage, unattended=unattended, offsets=offsets, before_state=take_turn
            )
            plan = make_plan(settings, problem, stage)
            # Nobody reads the bands of a backtest's plans, which are the only ones cut short with someone at hand.
            if end is None or unattended:
                plan = _with_bands(settings, problem, plan, stage)
            ledger.warn(plan.attrs["unmet_limits"].splitlines())
            ledger.warn(_worse_than_thermostats(plan))
            judged, shortfalls = judge_events(settings, request, price, ledger.window, plan)
            ledger.warn(shortfalls)
            outcome = stage("archive", lambda: ledger.archive(plan))
            if outcome.status == "published" and not what_if:
                stage("publish", lambda: ledger.publish(outcome))
                answer_operator(settings, judged)
                remove_old_plans(ledger.site, settings.archive.keep_days, ledger.window.start)
                return outcome
        except TclplanError as error:
            if isinstance(error, InputError) and not unattended:
                if not what_if and ledger.site.is_dir() and day_folders(ledger.site):
                    ledger.fall_back(error)
                raise
            outcome = ledger.fall_back(error)
        except Exception as error:
            with suppress(ArchiveError):
                ledger.fall_back(error)
            raise
        ledger.mend_policy_file()
    return outcome
