"""What a fleet does from a problem's start: under given policies, or with no plan at all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.cohort_memory import Learnt, recalled
from tclcore.fleet.estimate import Estimate, GroupEstimate
from tclcore.fleet.physics import Surroundings, baseline_power, peak_share
from tclcore.fleet.policy import Policy, thermostat_policy, thermostats_after
from tclcore.fleet.problem import Problem
from tclcore.fleet.state import as_kept
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import MAX_GROUPS
from tclcore.simulation.devices import PLANNING_SEED, simulate, traits_of
from tclcore.simulation.result import Simulation
from tclcore.window import Window

# The twins' coin flips are smoothed out of the baseline over this time [s].
_SMOOTHING_SECONDS = 1200


@dataclass(frozen=True)
class Evaluation:
    runs: tuple[Simulation, ...]
    """One for each group."""
    switches: float
    """Scaled to the whole fleet."""
    ran_cold: float
    """The share of the homes with a tank that ran out of hot water; 0 if there are none."""

    @property
    def power(self) -> FloatArray:
        """The whole fleet's [MW]."""
        return np.sum([run.power for run in self.runs], axis=0)


def evaluate(
    problem: Problem,
    policies: Sequence[Policy] | None,
    *,
    surroundings: Sequence[Surroundings] | None = None,
    fleet: Sequence[DeviceGroup] | None = None,
    sizes: Sequence[int] | None = None,
    seed: int | None = None,
    **options: Any,
) -> Evaluation:
    """Simulate the published steps of `problem` under one policy a group, or with None, left to the thermostats.

    `surroundings` and `fleet` stand in for the problem's own, as in an ensemble. `sizes` are the numbers of devices to
    simulate, by default the planner's samples. With no `seed`, devices flip the coins that the baseline's did, so that
    chance hardly enters their distance from it. `options` are those of `simulate`. The power of cohorts is corrected
    by what run times have shown of their response.
    """
    runs, switches = [], 0.0
    for index, (group, start) in enumerate(zip(fleet or problem.fleet, problem.start.groups, strict=True)):
        around = (surroundings or problem.surroundings)[index].between(0, problem.window.steps)
        policy = policies[index] if policies else thermostats_after(group, start.offset, around)
        state = start.devices
        if sizes and sizes[index] != len(state):
            state = state.resampled(sizes[index], group.lockout_minutes)
        own_seed = PLANNING_SEED if seed is None else seed * MAX_GROUPS + index
        run = simulate(group, state, around, policy, seed=own_seed, **options)
        if group.control != "policy":
            baseline, full = problem.baselines[index][: len(around)], group.capacity * peak_share(group, around)
            run = replace(run, power=recalled(group, Learnt, problem.start.memory).corrected(run.power, baseline, full))
        runs.append(run)
        switches += runs[-1].switches * group.count / len(state)
    homes = np.array([group.count * traits_of(group).can_run_cold for group in fleet or problem.fleet])
    return Evaluation(tuple(runs), switches, float(homes @ [run.ran_cold for run in runs] / max(homes.sum(), 1)))


def _smooth(power: FloatArray, step_seconds: float) -> FloatArray:
    """A line through each stretch keeps the trend at the ends, where a mean would flatten it."""
    width = min(int(_SMOOTHING_SECONDS / step_seconds) | 1, (len(power) - 1) | 1)
    return np.maximum(scipy.signal.savgol_filter(power, width, 1), 0) if width >= 3 else power


def _idle_course(start: GroupEstimate, ahead: Surroundings) -> tuple[FloatArray, FloatArray]:
    """The power [MW] and the mean temperature [°C] of the twins. One-node devices have the paper's closed form."""
    group = start.group
    if group.one_node:
        return baseline_power(group, ahead), np.full(len(ahead), group.setpoint)
    run = simulate(group, start.twins, ahead, thermostat_policy(group, len(ahead)), seed=PLANNING_SEED)
    return _smooth(run.power, ahead.step_seconds), run.mean_temperature


def unasked_problem(window: Window, start: Estimate, surroundings: Sequence[Surroundings]) -> Problem:
    """The problem of planning from `start` with nothing asked, which has each group's baseline."""
    groups = tuple(
        replace(each, devices=as_kept(each.group, each.devices), twins=as_kept(each.group, each.twins))
        for each in start.groups
    )
    baselines, temperatures = zip(*map(_idle_course, groups, surroundings), strict=True)
    nothing = np.full(len(surroundings[0]), np.nan)
    return Problem(window, replace(start, groups=groups), tuple(surroundings), baselines, temperatures, nothing)
