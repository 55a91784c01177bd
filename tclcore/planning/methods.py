"""Choosing the method that the settings name."""

from importlib import import_module

from tclcore.fleet.problem import Problem
from tclcore.planning.kernels import load_kernels
from tclcore.planning.promise import Method
from tclcore.planning.steering import Steering, needs_offsets
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.settings.planning import PlanSettings
from tclcore.settings.root import Settings


def build_method(problem: Problem, settings: PlanSettings, steering: Steering | None) -> Method:
    """G_k for every group and step, in the model that the settings name."""
    if settings.model == "paper":
        # Imported here because it brings in CVXPY, which the sweep does without.
        from tclcore.planning.paper import PaperMethod

        return PaperMethod(problem, settings)
    return TwoGridMethod(problem, settings, steering)


def load_libraries(problem: Problem, settings: PlanSettings) -> None:
    """Pay now what a process pays once, so that the stages' times are the same in its first plan as in later ones."""
    load_kernels()
    if settings.solver != "sweep":
        import_module("tclcore.solvers.conic")
    if needs_offsets(problem):
        import_module("tclcore.planning.offsets")


def choose_offsets(problem: Problem, settings: Settings) -> Steering:
    # Imported here for the same reason as the paper's method.
    from tclcore.planning.offsets import plan_offsets

    return plan_offsets(problem, settings)
