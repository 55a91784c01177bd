"""One run with its progress and summary, for `plan` and `demo`.

The planner is imported late, so that it can load while Prefect's server starts.
"""

from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any, cast

import typer

from flows.cli.console import fail, print_json, print_rows, say, show_stage
from tclcore.settings.loading import load_settings

if TYPE_CHECKING:
    from tclcore.pipeline.outcome import Outcome


def _through_prefect(
    file: Path | None, overrides: list[str], start: str, what_if: bool, offsets: Path | None
) -> "Outcome":
    from flows.server.connection import prefect_session

    say("Starting Prefect (--direct runs without it)")
    with prefect_session(lambda: import_module("flows.planning")):
        from flows.parts.tasks import progress
        from flows.planning import PlanFailed, plan_flow

        progress.set(show_stage)
        try:
            settings_file = str(file.absolute()) if file else ""
            given = str(offsets.absolute()) if offsets else ""
            return cast(
                "Outcome", plan_flow(start, what_if, changes=overrides, settings_file=settings_file, offsets=given)
            )
        except PlanFailed as failed:
            return failed.outcome


def _files(outcome: "Outcome") -> dict[str, Path | None]:
    from flows.parts.plan_figure import figure_path
    from tclcore.archive.paths import DISPATCH_FILE, POLICY_FILE

    figure = figure_path(outcome)
    live = outcome.status == "published" and not outcome.plan.attrs["what_if"]
    commands = outcome.path.parent.parent / DISPATCH_FILE
    return {
        "path": outcome.path,
        "figure": figure if figure.exists() else None,
        "policy": outcome.path.parent.parent / POLICY_FILE if live else None,
        "commands": commands if live and commands.exists() else None,
    }


def _as_json(outcome: "Outcome") -> dict[str, Any]:
    from tclcore.analysis.summary import summary_record
    from tclcore.archive.files import listed_attributes

    facts = listed_attributes(outcome.plan.attrs)
    timed = [key for key in facts if key.endswith("_seconds") and key != "step_seconds"]
    seconds = dict.fromkeys(("build", "solve", "extract", "validate"))
    seconds |= {key.removesuffix("_seconds"): facts.pop(key) for key in timed}
    lists = {key: facts.get(key, "").splitlines() for key in ("failures", "warnings")}
    run = {"what_if": bool(facts["what_if"]), "seconds": seconds}
    return _files(outcome) | facts | lists | summary_record(outcome.plan) | run


def plan_and_show(
    file: Path | None,
    overrides: list[str],
    start: str | None,
    *,
    what_if: bool,
    direct: bool,
    as_json: bool,
    offsets: Path | None = None,
) -> None:
    from tclcore.pipeline.clock import parse_time

    # Settings are checked first: a mistake shows at once, and a key given by mistake never reaches Prefect.
    settings = load_settings(file, overrides)
    first = "now" if start in (None, "now") else parse_time(str(start), settings.site.timezone).isoformat()
    if direct:
        from flows.parts.plan_figure import draw_figure
        from tclcore.pipeline.run import run_plan

        outcome = run_plan(settings, first, what_if=what_if, offsets=offsets, run_stage=show_stage)
        show_stage("summary", lambda: draw_figure(outcome, keep=True))
    else:
        outcome = _through_prefect(file, overrides, first, what_if, offsets)
    if as_json:
        print_json(_as_json(outcome))
    else:
        from tclcore.analysis.summary import plan_summary

        labels = {"path": "Plan file", "figure": "Figure", "policy": "Policy", "commands": "Commands"}
        files = _files(outcome)
        if settings.only_cohorts:
            # The file is there only to tell controllers that they have no policy.
            del files["policy"]
        say("")
        print_rows([*plan_summary(outcome.plan), *((labels[key], path) for key, path in files.items() if path)])
    if outcome.failure:
        fail(outcome.failure)
        raise typer.Exit(1)
