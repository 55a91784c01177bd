"""The ways to steer, and planning a fleet that has one or more of them."""

from dataclasses import replace
from importlib import import_module
from typing import Protocol, cast

import numpy as np

from tclcore.fleet.problem import Problem
from tclcore.planning.kernels import load_kernels
from tclcore.planning.limits import power_over_limit
from tclcore.planning.promise import GroupPromise, Promise
from tclcore.planning.stages import StageRunner, run_directly
from tclcore.settings.root import Settings

#: The module that plans each `fleet.control`, in the order in which they are planned: the finest comes last, and takes
#: up what the others miss. They are imported on use, since CVXPY takes longer to import than the sweep takes to plan.
WAYS = {
    "switch": "tclcore.planning.cohorts.planner",
    "setpoint": "tclcore.planning.cohorts.planner",
    "policy": "tclcore.planning.policies",
}
_PRESCRIBED = "tclcore.planning.prescribed"


class Way(Protocol):
    """A way to steer is a module with these functions. Every group of `problem` is steered in that way."""

    def load(self, problem: Problem, settings: Settings) -> None:
        """Import what `plan` will need."""

    def plan(self, problem: Problem, settings: Settings, stage: StageRunner) -> Promise:
        """Decide what to send, running the parts of the work as the stages "build", "solve" and "extract"."""


def _parts(problem: Problem) -> list[tuple[Way, list[int]]]:
    """Each way that the fleet uses, and its groups. Controls that share a module are planned together."""
    modules = [_PRESCRIBED if problem.prescribed else WAYS[group.control] for group in problem.fleet]
    return [
        (cast(Way, import_module(module)), [index for index, each in enumerate(modules) if each == module])
        for module in dict.fromkeys([*WAYS.values(), _PRESCRIBED])
        if module in modules
    ]


def load_libraries(problem: Problem, settings: Settings) -> None:
    """Pay now what a process pays once, so that the stages' times are the same in its first plan as in later ones."""
    load_kernels()
    for way, indexes in _parts(problem):
        way.load(problem.for_groups(indexes), settings)


def plan_fleet(problem: Problem, settings: Settings, stage: StageRunner = run_directly) -> Promise:
    """What to send each group, and what that promises, within the limits of `settings`."""
    limit = np.full(len(problem.request), settings.plan.max_power or np.inf)
    problem = replace(
        problem, limit=limit, comfort_cost=settings.price.comfort_cost, min_saving=settings.price.min_saving
    )
    expected = np.array(problem.baselines)
    groups: dict[int, GroupPromise] = {}
    unmet: tuple[str, ...] = ()
    for way, indexes in _parts(problem):
        others = np.delete(expected, indexes, axis=0).sum(axis=0)
        promise = way.plan(problem.for_groups(indexes, others), settings, stage)
        groups |= dict(zip(indexes, promise.groups, strict=True))
        expected[indexes, : problem.window.steps] = [each.reference for each in promise.groups]
        unmet += promise.unmet
    whole = replace(promise, groups=tuple(groups[index] for index in sorted(groups)))
    over = power_over_limit(whole.reference, settings.plan.max_power or np.inf, problem.window)
    return replace(whole, unmet=(*unmet, *over))
