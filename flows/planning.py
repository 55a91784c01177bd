"""The planning flow."""

import logging
from contextlib import ExitStack
from dataclasses import replace
from datetime import timedelta
from pathlib import Path
from typing import Any

import pandas as pd
from prefect import flow, get_client
from prefect.client.schemas import FlowRun
from prefect.context import FlowRunContext
from prefect.schedules import Interval
from prefect.states import Completed

from flows.parts import form
from flows.parts.deployment import Served, is_paused
from flows.parts.events import announce
from flows.parts.keys import KEYED_SOURCES
from flows.parts.plan_figure import draw_figure
from flows.parts.results import attach, attach_figure, failed
from flows.parts.running import running
from flows.parts.tasks import run_as_task
from tclcore.analysis.display import counted, in_local_time, local_span
from tclcore.analysis.history.selection import hold_text
from tclcore.analysis.summary import markdown_summary
from tclcore.archive.holds import lasting, read_holds
from tclcore.archive.in_force import cut_by
from tclcore.archive.index import list_plans
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import publish
from tclcore.archive.store import locked
from tclcore.errors import PlanError, TclplanError
from tclcore.pipeline.clock import run_window
from tclcore.pipeline.outcome import Outcome
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.schedule import Due, due_runs, lead_of, period_of
from tclcore.pipeline.sources import read_dated_telemetry
from tclcore.settings.loading import load_settings
from tclcore.settings.root import Settings

#: A run with this tag is treated as one that the schedule made.
CATCH_UP_TAG = "catch-up"


class PlanFailed(PlanError):
    """A run archived a fallback or a rejected plan."""

    def __init__(self, message: str, outcome: Outcome) -> None:
        super().__init__(message)
        self.outcome = outcome


def _scheduled_run() -> FlowRun | None:
    """The present run, unless a person started it."""
    context = FlowRunContext.get()
    run = context.flow_run if context else None
    return run if run and (run.auto_scheduled or CATCH_UP_TAG in run.tags) else None


def _paused(run: FlowRun) -> bool:
    """A run may have been queued before the pause."""
    if run.deployment_id is None:
        return False
    with get_client(sync_client=True) as client:
        deployment = client.read_deployment(run.deployment_id)
    return is_paused(deployment)


def _due(settings: Settings, run: FlowRun) -> list[Due]:
    """A catch-up, like Retry in the UI, is asked for after a failure, whose cause may have been mended since."""
    retry = CATCH_UP_TAG in run.tags or run.run_count > 1
    scheduled = pd.Timestamp(run.expected_start_time).tz_convert("UTC")
    return due_runs(settings, scheduled, pd.Timestamp.now("UTC"), retry=retry)


def _attach(outcome: Outcome, keep_figure: bool) -> None:
    site = outcome.plan.attrs["name"]
    prefix = "what-if-" if outcome.plan.attrs["what_if"] else ""
    attach(site, f"{prefix}summary", markdown_summary(outcome.plan), description=outcome.path.name)
    if figure := draw_figure(outcome, keep=keep_figure):
        attach_figure(site, f"{prefix}figure", figure, "Power, policy, temperatures and switching")


def _plan(settings: Settings, due: Due, what_if: bool, offsets: Path | None, scheduled: bool) -> Outcome:
    sources = replace(KEYED_SOURCES, telemetry=read_dated_telemetry) if scheduled else KEYED_SOURCES
    outcome = run_plan(
        settings,
        due.start,
        end=due.end,
        what_if=what_if,
        offsets=offsets,
        unattended=scheduled,
        sources=sources,
        run_stage=run_as_task,
    )
    if not what_if:
        facts = {"status": outcome.status, "path": str(outcome.path), "cause": outcome.failure or ""}
        announce("plan.failed" if outcome.failure else "plan.published", settings.name, facts)
    try:
        run_as_task("summary", lambda: _attach(outcome, keep_figure=not scheduled))
    except Exception as error:
        # The plan is already in force, and a failed run would tell the operator otherwise.
        logging.getLogger("tclcore").warning("The summary and figure were not attached to the run: %s", error)
    return outcome


def _why_not_due(settings: Settings, run: FlowRun) -> str:
    site, period = site_folder(settings), period_of(settings)
    holds = read_holds(site)
    if hold := lasting(holds):
        return f"The site is held: it was {hold_text(hold, settings.site.timezone)}. The resume flow ends the hold."
    at = max((pd.Timestamp(run.expected_start_time) + period / 2).floor(period), pd.Timestamp.now("UTC"))
    entries = list_plans(site, at.floor(period), at + pd.Timedelta(seconds=1)).entries
    runs = [each for each in entries if each.start >= at.floor(period) and not (each.what_if or cut_by(each, holds))]
    last = max(runs, key=lambda each: (each.live and each.end > at, each.attributes["created"]), default=None)
    if last is None or last.live:
        return f"The period already has a plan{f', {last.id}' if last else ''}."
    return f"Run {last.id} has only just failed, and Retry tries again at once. {last.attributes['failures']}"


def _completion_message(outcome: Outcome, zone: str) -> str:
    """The message of a run that did not fail: what it has done, and its first warning."""
    plan, name = outcome.plan.attrs, outcome.path.stem
    what = f"What-if {name} passed, and nothing was published. It is" if plan["what_if"] else f"Published {name}"
    warnings = plan["warnings"].splitlines()
    caveat = f" It has {counted(len(warnings), 'warning')}. The first: {warnings[0]}" if warnings else ""
    return in_local_time(f"{what} for {local_span(plan['start'], plan['end'], zone)}.{caveat}", zone)


def _final_state(outcomes: list[Outcome], zone: str) -> Any:
    for outcome in outcomes:
        if outcome.failure:
            return failed(PlanFailed(outcome.failure, outcome))
    return Completed(message=" ".join(_completion_message(outcome, zone) for outcome in outcomes), data=outcomes[-1])


@flow(name="plan", persist_result=False)
def plan_flow(
    start: form.Start = "now",
    what_if: form.WhatIf = False,
    request: form.RequestFile = "",
    solver: form.Solver = "as in the settings",
    fleet: form.Fleet = {},  # noqa: B006
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
    offsets: form.OffsetsFile = "",
) -> Any:
    """Plan one horizon, validate it on simulated devices, archive it and publish its policy."""
    scheduled = _scheduled_run() if start == "now" else None
    site = Path(settings_file or "tclplan").stem
    try:
        with running(), ExitStack() as turn:
            if scheduled and _paused(scheduled):
                return Completed(name="Skipped", message="The schedule is paused.")
            overrides = [*changes, *form.form_overrides(settings_file, request, solver, fleet)]
            settings = load_settings(settings_file or None, overrides)
            site = settings.name
            due = [Due(run_window(settings, start).start)]
            if scheduled:
                # Late runs arrive together, and each must see what the one before it planned.
                turn.enter_context(locked(site_folder(settings), "schedule"))
                due = _due(settings, scheduled)
            if scheduled and not due:
                if not what_if:
                    # The run that saw to the period may have been killed between archiving and publishing.
                    publish(site_folder(settings), only_if_behind=True)
                return Completed(name="Skipped", message=_why_not_due(settings, scheduled))
            given = Path(settings_file).parent / Path(offsets.strip()).expanduser() if offsets.strip() else None
            outcomes = [_plan(settings, each, what_if, given, scheduled is not None) for each in due]
            return _final_state(outcomes, settings.site.timezone)
    except Exception as error:
        if not what_if:
            announce("plan.failed", site, {"status": "error", "cause": str(error)})
        if isinstance(error, TclplanError):
            return failed(error)
        raise


def served(settings: Settings) -> Served:
    period, minutes = period_of(settings), settings.plan.period_minutes
    anchor = pd.Timestamp.now("UTC").floor(period) - lead_of(settings)
    return Served(
        plan_flow,
        f"Plans every {minutes} min. Tick What-if in a custom run to try a change without publishing it.",
        Interval(timedelta(minutes=minutes), anchor_date=anchor.to_pydatetime(), timezone="UTC"),
    )
