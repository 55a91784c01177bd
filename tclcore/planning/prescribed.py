"""Offsets that the user wrote, as a way to steer: nothing is decided, and the promise is their simulation."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from tclcore.fleet.policy import Policy, Schedule, scheduled, thermostat_policy
from tclcore.fleet.problem import Problem
from tclcore.fleet.turns import day_numbers, held_out
from tclcore.planning.cohorts.hours import in_allowed_hours
from tclcore.planning.promise import GroupPromise, Promise
from tclcore.planning.stages import StageRunner
from tclcore.settings.root import Settings
from tclcore.simulation.evaluation import evaluate
from tclcore.solvers.solution import unsolved


def load(problem: Problem, settings: Settings) -> None:
    """It needs no solver."""


def _policies(problem: Problem, settings: Settings) -> Iterator[Policy]:
    """Every device gets the offsets, but for the control group."""
    steps = problem.window.steps
    days = day_numbers(problem.window.times(), settings.site)
    for group, offsets in zip(problem.fleet, problem.prescribed, strict=True):
        if group.control == "policy":
            yield replace(thermostat_policy(group, steps), offset=offsets[:steps])
        else:
            control_group = held_out(group, days)
            yield scheduled(group, Schedule(np.where(control_group, 0.0, offsets[:steps, None]), control_group))


def _broken_limits(problem: Problem, settings: Settings) -> Iterator[str]:
    """The limits of one day that the offsets would break, if they were sent."""
    window = problem.window
    days = day_numbers(window.times(), settings.site)
    for group, offsets in zip(problem.fleet, problem.prescribed, strict=True):
        away = offsets[: window.steps] != 0
        changes = np.flatnonzero(np.diff(offsets[: window.steps], prepend=0, append=0))
        if group.control != "setpoint" or not changes.size:
            continue
        by_day = days - days[0]
        broken = {
            "max_changes": np.bincount(np.append(by_day, by_day[-1])[changes]).max() > group.max_changes,
            "max_offset_hours": np.bincount(by_day, away).max() * window.step_seconds > 3600 * group.max_offset_hours,
            "allowed_hours": (away & ~in_allowed_hours(group, window.times(), settings.site)).any(),
            "lockout_minutes": np.diff(changes).min() * window.step_seconds < 60 * group.lockout_minutes,
        }
        yield from (f"These offsets break the {key} of group {group.name!r}." for key in broken if broken[key])


def _simulated(problem: Problem, settings: Settings) -> Promise:
    policies = list(_policies(problem, settings))
    nothing_free = np.zeros((problem.window.steps, 2))
    groups = tuple(
        GroupPromise(policy, run.power, nothing_free, "The offsets are those of the file.", "simulation")
        for policy, run in zip(policies, evaluate(problem, policies).runs, strict=True)
    )
    return Promise(groups, unsolved("The offsets were given"), "as given", tuple(_broken_limits(problem, settings)))


def plan(problem: Problem, settings: Settings, stage: StageRunner) -> Promise:
    return stage("extract", lambda: _simulated(problem, settings))
