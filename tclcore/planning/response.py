"""What a group does on its thermostats when its bands are moved."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.houses import drawn
from tclcore.fleet.physics import Surroundings, stage_draws
from tclcore.fleet.policy import letting_go, thermostat_policy
from tclcore.fleet.problem import Problem
from tclcore.planning.mean_house import extra_heat, mass_course, middles, power_per_heat
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import PLANNING_SEED, simulate

# Thermostats swing for a cycle or two after any push. That is the chain's business, and is smoothed away here.
_SMOOTHING_SECONDS = 600


@dataclass(frozen=True)
class Response:
    """Powers are in MW, by step. Temperatures are in °C, at the start and at the end of each step."""

    group: DeviceGroup
    surroundings: Surroundings
    baseline: FloatArray
    offset: FloatArray
    linear: FloatArray
    """The mean house's response to the offsets."""
    unexplained: FloatArray
    """The rest of the simulated houses' departure from the baseline."""
    second_stage: FloatArray
    backup: FloatArray
    """The parts of the power that the second stages and backup heat draw."""
    air: FloatArray
    """How much warmer it is than with no plan."""
    mass: FloatArray
    present: float
    """The departure from the baseline in the step before the plan."""

    @property
    def power(self) -> FloatArray:
        return self.baseline + self.linear + self.unexplained

    @classmethod
    def holding(cls, problem: Problem, index: int) -> Self:
        """With the offset that the devices start with, but for what is beyond their allowance."""
        start, most = problem.offsets[index], problem.fleet[index].max_offset
        hours = np.arange(len(problem.request) + 1, dtype=np.float64) * problem.surroundings[index].step_hours
        allowed = float(np.clip(start, -most, most))
        return cls.to(problem, index, allowed + letting_go(start - allowed, hours))

    @classmethod
    def to(cls, problem: Problem, index: int, offset: FloatArray) -> Self:
        group, around, state = problem.fleet[index], problem.surroundings[index], problem.states[index]
        baseline, twins, hours = problem.baselines[index], problem.start.groups[index].twins, around.step_hours
        policy = replace(thermostat_policy(group, len(around)), offset=middles(offset))
        run = simulate(group, state, around, policy, seed=PLANNING_SEED)
        linear = power_per_heat(group, around) * extra_heat(group, offset, mass_course(group, offset, hours), hours)

        def smooth(values: FloatArray) -> FloatArray:
            return scipy.ndimage.gaussian_filter1d(values, _SMOOTHING_SECONDS / around.step_seconds)

        # One-node devices have no memory beyond a cycle, so theirs is the course that they would take with no plan.
        warmer = np.zeros(len(around)) if group.one_node else run.mean_temperature - problem.idle_temperatures[index]
        air = offset + np.pad(smooth(warmer - offset[:-1]), (0, 1), "edge")
        stored = float(state.mass.mean() - twins.mass.mean()) if group.mass_capacitance else 0.0
        unexplained = smooth(run.power - baseline - linear)
        _, second, backup = map(smooth, group.capacity * (run.running * stage_draws(group, around)).T)
        present = drawn(group, state, around) - baseline[0]
        mass = mass_course(group, air, hours, stored)
        return cls(group, around, baseline, offset, linear, unexplained, second, backup, air, mass, float(present))
