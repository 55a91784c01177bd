"""From a problem to a validated plan: build, solve, extract, validate. Nothing here reads or writes a file."""

import time
from collections.abc import Callable
from importlib import import_module
from typing import Protocol, TypeVar

import xarray as xr

from tclcore.archive.plan import assemble_plan
from tclcore.compiled import start_runtime
from tclcore.fleet.problem import Problem
from tclcore.policy.schedule import Model
from tclcore.policy.two_grids import TwoGridMethod
from tclcore.settings.planning import PlanSettings
from tclcore.settings.root import Settings
from tclcore.simulation.validation import validate

_Result = TypeVar("_Result")


class StageRunner(Protocol):
    """Runs one named stage: directly, with a progress line, or as a Prefect task."""

    def __call__(self, name: str, stage: Callable[[], _Result], /) -> _Result: ...


def run_directly(name: str, stage: Callable[[], _Result], /) -> _Result:
    return stage()


def build_model(problem: Problem, settings: PlanSettings) -> Model:
    """G_k for every group and step, in the model that the settings name."""
    if settings.model == "paper":
        # Imported here because it brings in CVXPY, which the sweep does without.
        from tclcore.policy.paper import PaperMethod

        return PaperMethod(problem, settings)
    return TwoGridMethod(problem, settings)


def _load_libraries(settings: PlanSettings) -> None:
    """Pay now what a process pays once, so that the stages' times are the same in its first plan as in later ones."""
    start_runtime()
    if settings.solver != "sweep":
        import_module("tclcore.solvers.conic")


def make_plan(settings: Settings, problem: Problem, run_stage: StageRunner = run_directly) -> xr.Dataset:
    """The plan for `problem`, with its status and the seconds that each stage took."""
    began = time.perf_counter()
    _load_libraries(settings.plan)
    seconds = {"load_seconds": time.perf_counter() - began}

    def timed(name: str, stage: Callable[[], _Result]) -> _Result:
        def run() -> _Result:
            started = time.perf_counter()
            result = stage()
            seconds[f"{name}_seconds"] = time.perf_counter() - started
            return result

        return run_stage(name, run)

    model = timed("build", lambda: build_model(problem, settings.plan))
    solution = timed("solve", model.solve)
    schedule = timed("extract", lambda: model.extract(solution))
    policies = [group.policy for group in schedule.groups]
    validation = timed("validate", lambda: validate(problem, policies, schedule.reference, settings.validation))
    return assemble_plan(settings, problem, solution, schedule, validation).assign_attrs(seconds)
