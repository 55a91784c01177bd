"""The randomized policy, as a way to steer: offsets for the bands, then the chain's program, then its policies."""

from importlib import import_module

from tclcore.fleet.problem import Problem
from tclcore.planning.promise import Method, Promise
from tclcore.planning.stages import StageRunner
from tclcore.planning.steering import Steering, steer
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.settings.planning import PlanSettings
from tclcore.settings.root import Settings


def _needs_offsets(problem: Problem) -> bool:
    """Whether there is more to decide than how to follow the request."""
    return not (problem.asked.all() and all(group.one_node for group in problem.fleet))


def load(problem: Problem, settings: Settings) -> None:
    if settings.plan.solver != "sweep":
        import_module("tclcore.solvers.conic")
    if _needs_offsets(problem):
        import_module("tclcore.planning.offsets")


def _choose_offsets(problem: Problem, settings: PlanSettings) -> Steering:
    # This and the paper's method bring in CVXPY, which the sweep does without.
    from tclcore.planning.offsets import plan_offsets

    return plan_offsets(problem, settings)


def _build(problem: Problem, settings: PlanSettings, steering: Steering | None) -> Method:
    """G_k for every group and step, in the model that the settings name."""
    if settings.model == "paper":
        from tclcore.planning.paper import PaperMethod

        return PaperMethod(problem, settings)
    return TwoGridMethod(problem, settings, steering or steer(problem))


def plan(problem: Problem, settings: Settings, stage: StageRunner) -> Promise:
    steering = stage("offsets", lambda: _choose_offsets(problem, settings.plan)) if _needs_offsets(problem) else None
    method = stage("build", lambda: _build(problem, settings.plan, steering))
    solution = stage("solve", method.solve)
    return stage("extract", lambda: method.extract(solution))
