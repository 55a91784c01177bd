"""Choosing the method that the settings name."""

from importlib import import_module

from tclcore.compiled import start_runtime
from tclcore.fleet.problem import Problem
from tclcore.planning.promise import Method
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.settings.planning import PlanSettings


def build_method(problem: Problem, settings: PlanSettings) -> Method:
    """G_k for every group and step, in the model that the settings name."""
    if settings.model == "paper":
        # Imported here because it brings in CVXPY, which the sweep does without.
        from tclcore.planning.paper import PaperMethod

        return PaperMethod(problem, settings)
    return TwoGridMethod(problem, settings)


def load_libraries(settings: PlanSettings) -> None:
    """Pay now what a process pays once, so that the stages' times are the same in its first plan as in later ones."""
    start_runtime()
    if settings.solver != "sweep":
        import_module("tclcore.solvers.conic")
