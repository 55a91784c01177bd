"""The backtest flow, which shares its cases out among Dask workers."""

import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Annotated, Any

from prefect import flow, task
from prefect.cache_policies import NO_CACHE

from flows.parts import form
from flows.parts.cluster import cluster
from flows.parts.deployment import Served
from flows.parts.results import attach, finish
from flows.parts.tasks import run_as_task
from tclcore.errors import ServiceError
from tclcore.settings.root import Settings
from tclcore.studies.backtest.cases import Case, prepare_cases
from tclcore.studies.backtest.comparison import comparison_note, comparison_tables
from tclcore.studies.backtest.figure import comparison_figure
from tclcore.studies.backtest.loop import run_case
from tclcore.studies.backtest.progress import ProgressLog
from tclcore.studies.backtest.results import Result

_POLL_SECONDS = 1


@task(name="backtest-case", cache_policy=NO_CACHE, persist_result=False)
def backtest_case(run: Callable[[], Result]) -> Any:
    """If its worker dies, Dask starts it on another, where it resumes from its checkpoint."""
    import dask

    # On a worker xarray would ask the scheduler for a lock on each file, though a case's folder is its own.
    with dask.config.set(scheduler="synchronous"):
        return finish(run, "The case has run to its end.")


def _submit(runner: Any, case: Case) -> Any:
    # Prefect formats a run's name, and searches any parameter that it can take apart, which a partial it cannot.
    named = backtest_case.with_options(task_run_name=case.label.replace("{", "{{").replace("}", "}}"))
    return runner.submit(named, {"run": partial(run_case, case)})


def _fan_out(cases: list[Case], scheduler: str) -> list[Result]:
    progress = ProgressLog()
    for case in cases:
        progress.look_at(case)
    with cluster(scheduler, len(cases)) as runner:
        # The longest go first, so that none is left to run alone at the end.
        order = sorted(range(len(cases)), key=lambda index: -cases[index].runs)
        futures = {index: _submit(runner, cases[index]) for index in order}
        waiting = dict(futures)
        while waiting:
            time.sleep(_POLL_SECONDS)
            for index, future in list(waiting.items()):
                if future.wrapped_future.done():
                    del waiting[index]
                progress.look_at(cases[index])
        return [_result(case, futures[index]) for index, case in enumerate(cases)]


def _result(case: Case, future: Any) -> Result:
    if future.wrapped_future.status != "finished":
        try:
            future.wrapped_future.result()
        except Exception as error:
            raise ServiceError(
                f"Dask could not run {case.label}: {type(error).__name__}: {error}\nEach worker needs this release of "
                "tclplan, the archive's folder and Prefect's API. Run the same command again to resume."
            ) from None
    return future.result()


@flow(name="backtest", persist_result=False)
def backtest_flow(
    start: Annotated[str, form.time("Start", "Like 2026-07-01T00:00; with no offset, the site's local time.")],
    end: Annotated[str, form.time("End", "When the backtest ends.")],
    vary: Annotated[list[str], form.titled("Compare", "Each like plan.period_minutes=15,60,360.")] = [],  # noqa: B006
    scheduler: Annotated[str, form.titled("Dask scheduler", "Its address. Left empty, this machine.")] = "",
    archive: Annotated[str, form.titled("Archive", "Where to write; else beside the live archive.")] = "",
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
    other_sites: Annotated[list[str], form.titled("Other sites", "Their settings files.")] = [],  # noqa: B006
) -> Any:
    """Run the rolling loop over past data against a simulated fleet. It never touches the live plan."""

    def work() -> list[Result]:
        files = [settings_file or None, *other_sites]
        folder = Path(archive) if archive else None
        cases = run_as_task(
            "prepare", lambda: prepare_cases(files, start, end, changes=changes, vary=vary, archive=folder)
        )
        results = _fan_out(cases, scheduler)
        tables = (table.markdown() for table in comparison_tables(results))
        markdown = "\n".join([*tables, comparison_note(results)])
        attach(Path(settings_file or "tclplan").stem, "backtest", markdown, comparison_figure(results))
        return results

    return finish(work, f"Backtested {start} to {end}; the scores are under Artifacts. No live plan was changed.")


def served(settings: Settings) -> Served:
    return Served(backtest_flow, "Runs the loop over past data against a simulated fleet. It changes no live plan.")
