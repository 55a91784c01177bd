"""The default method: decide what to deliver on a coarse grid, then find the policy for it on a fine one."""

from dataclasses import replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.fleet.problem import Problem
from tclcore.fleet.state import GroupState
from tclcore.model.chain import build_chain, effective_noise, policy_bins
from tclcore.model.size import check_chain_size, check_program_size
from tclcore.planning.extraction import extract_policies, idle_bias
from tclcore.planning.promise import Promise
from tclcore.planning.steering import Steering
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import PlanSettings
from tclcore.simulation.devices import simulate
from tclcore.solvers.objective import weigh
from tclcore.solvers.program import chain_program
from tclcore.solvers.solution import Solution
from tclcore.solvers.sweep import maximise_dual, solve_sweep

_PROGRAM_BINS, _NOISY_HOUSE_BINS = 9, 6
# The program's bins on each side of a house's band. No choice is made there, but fewer would mistime the way back.
_HOUSE_OUTER_BINS = 4
# Only the program's power is used, and that settles long before its variables do. For houses the chain's own
# error is far larger than what is left.
_EXACT_TOLERANCE, _TOLERANCE = 1e-5, 1e-4
# One program for all groups costs about the square of their number. Past this many, they are solved in turn.
_MAX_JOINT_GROUPS = 3
# An event takes one-node devices to the ends of their band, where a coarser grid lets its worst step sag.
_EVENT_BINS = 12
_SWEEP_BINS = 18
_THERMOSTAT_SAMPLE = 1024


def _thermostat_excursion(group: DeviceGroup, state: GroupState, surroundings: Surroundings, steps: int) -> FloatArray:
    """How far typical devices stray on thermostats [°C] within the horizon, and by the end of the look-ahead."""
    typical = group.model_copy(
        update=dict.fromkeys(("spread", "noise", "lag_minutes", "output_slope", "power_slope"), 0.0)
    )
    devices, policy = (
        state.resampled(_THERMOSTAT_SAMPLE, group.lockout_minutes),
        thermostat_policy(group, len(surroundings)),
    )
    within = simulate(typical, devices, surroundings.between(0, steps), policy)
    beyond = simulate(typical, within.final_state, surroundings.between(steps, len(surroundings)), policy)
    return np.where(
        np.arange(len(surroundings) + 1) <= steps, within.excursion, max(within.excursion, beyond.excursion)
    )


def _house_bins(group: DeviceGroup, surroundings: Surroundings) -> int:
    """Noise makes a program's rows wide and so its solver slow, but it also hides a coarser grid's smearing."""
    variance = (effective_noise(group, surroundings) ** 2).mean(axis=0).min() * surroundings.step_hours
    return _NOISY_HOUSE_BINS if variance >= (group.band / _NOISY_HOUSE_BINS) ** 2 / 6 else _PROGRAM_BINS


class TwoGridMethod:
    """The default model of a fleet, on both grids."""

    def __init__(self, problem: Problem, settings: PlanSettings, steering: Steering):
        self._problem, self._settings, self._steering = problem, settings, steering
        pairs = [(each.group, each.surroundings) for each in self._steering.devices]
        counts = [settings.bins or policy_bins(*pair) for pair in pairs]
        check_chain_size(pairs, counts)
        if settings.solver != "sweep":
            check_program_size(pairs, _PROGRAM_BINS)
        exact_bins = _EVENT_BINS if problem.has_events else _PROGRAM_BINS
        coarse, fine = [], []
        for devices, bins, group in zip(self._steering.devices, counts, problem.fleet, strict=True):
            excursion = _thermostat_excursion(*devices, problem.window.steps)
            if settings.solver == "sweep":
                coarse.append(build_chain(*devices, max(_SWEEP_BINS, bins // 4), excursion))
            elif group.one_node:
                coarse.append(build_chain(*devices, exact_bins, excursion))
            else:
                house_bins = _house_bins(devices.group, devices.surroundings)
                coarse.append(build_chain(*devices, house_bins, excursion, _HOUSE_OUTER_BINS))
            fine.append(build_chain(*devices, bins, excursion))
        self.coarse, self.fine = (
            weigh(chains, settings.switching_cost, settings.smoothing, self._steering.emphasis)
            for chains in (coarse, fine)
        )
        self._bias = idle_bias(problem, self._steering, self.fine)

    def solve(self) -> Solution:
        emphasis, time_limit = self._steering.emphasis, self._settings.time_limit_seconds
        target = emphasis * (self._steering.target / self._problem.capacity - self._bias)
        if self._settings.solver == "sweep":
            solution = solve_sweep(self.coarse, target, time_limit)
        else:
            # CVXPY takes longer to import than the sweep takes to plan.
            from tclcore.solvers.backends import REFINEMENT, RESCALING, Limits
            from tclcore.solvers.conic import solve_programs

            programs = [chain_program(group) for group in self.coarse]
            tolerance = _EXACT_TOLERANCE if self._steering.exact else _TOLERANCE
            # Every variable is a probability, so the program is well scaled as it is.
            limits = Limits(time_limit, tolerance, first_without=(RESCALING, REFINEMENT))
            split = maximise_dual(self.coarse, target, time_limit).parts if len(programs) > _MAX_JOINT_GROUPS else None
            solution = solve_programs(programs, target, self._settings.solver, limits, split)
        return replace(solution, power=solution.power / emphasis + self._bias)

    def extract(self, solution: Solution) -> Promise:
        return extract_policies(self._problem, self._settings, self._steering, self.fine, solution, self._bias)
