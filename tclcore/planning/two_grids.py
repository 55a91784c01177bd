"""The default method: decide what to deliver on a coarse grid, then find the policy for it on a fine one."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy, policy_from, thermostat_policy
from tclcore.fleet.problem import Problem
from tclcore.fleet.state import GroupState
from tclcore.model.chain import FREE, Chain, build_chain, policy_bins
from tclcore.model.size import check_chain_size, check_program_size
from tclcore.planning.promise import GroupPromise, Promise
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import PlanSettings
from tclcore.simulation.devices import simulate
from tclcore.simulation.prediction import TRIAL_SEED, expected_run
from tclcore.simulation.validation import rms_percent
from tclcore.solvers.objective import weigh
from tclcore.solvers.program import chain_program
from tclcore.solvers.solution import Solution
from tclcore.solvers.sweep import convergence, maximise_dual, solve_sweep
from tclcore.solvers.sweep_kernels import forward

_PROGRAM_BINS = 9
# Only the program's power is used, and that settles long before its variables do.
_PROGRAM_TOLERANCE = 1e-5
# One program for all groups costs about the square of their number. Past this many, they are solved in turn.
_MAX_JOINT_GROUPS = 3
_SWEEP_BINS = 18
_THERMOSTAT_SAMPLE = 1024
# Probabilities are rounded before the reference is computed, so what is broadcast is exactly what was checked.
_DECIMALS = 4
# RMS percent of rated power by which a trial run may miss the chain's. Its own coin flips give up to 0.35.
_MAX_MODEL_ERROR = 0.55


def _thermostat_excursion(group: DeviceGroup, state: GroupState, surroundings: Surroundings, steps: int) -> FloatArray:
    """How far typical devices stray on thermostats [°C] within the horizon, and by the end of the look-ahead."""
    typical = group.model_copy(update={"spread": 0.0, "noise": 0.0})
    devices, policy = (
        state.resampled(_THERMOSTAT_SAMPLE, group.lockout_minutes),
        thermostat_policy(group, len(surroundings)),
    )
    within = simulate(typical, devices, surroundings.between(0, steps), policy)
    beyond = simulate(typical, within.final_state, surroundings.between(steps, len(surroundings)), policy)
    return np.where(
        np.arange(len(surroundings) + 1) <= steps, within.excursion, max(within.excursion, beyond.excursion)
    )


def _promise(chain: Chain, state: GroupState, policy: Policy, modelled: FloatArray) -> tuple[FloatArray, str]:
    """The power [MW] to publish for a group, and where it comes from.

    The chain blurs a fleet that moves in step, and only approximates a spread of parameters. Where a trial run
    shows that, the promise is the mean of many simulated devices instead.
    """
    scene = chain.group, state, chain.surroundings.between(0, len(modelled)), policy
    missed = simulate(*scene, seed=TRIAL_SEED).power - modelled
    if rms_percent(missed, chain.group.capacity) <= _MAX_MODEL_ERROR:
        return modelled, "model"
    return expected_run(*scene).power, "simulation"


class TwoGridMethod:
    """The default model of a fleet, on both grids."""

    def __init__(self, problem: Problem, settings: PlanSettings):
        self._problem, self._settings = problem, settings
        pairs = list(zip(problem.fleet, problem.surroundings, strict=True))
        counts = [settings.bins or policy_bins(*pair) for pair in pairs]
        check_chain_size(pairs, counts)
        if settings.solver != "sweep":
            check_program_size(pairs, _PROGRAM_BINS)
        coarse, fine = [], []
        for (group, surroundings), state, bins in zip(pairs, problem.planning_states, counts, strict=True):
            parts = group, state, surroundings
            excursion = _thermostat_excursion(*parts, problem.window.steps)
            coarse_bins = max(_SWEEP_BINS, bins // 4) if settings.solver == "sweep" else _PROGRAM_BINS
            coarse.append(build_chain(*parts, coarse_bins, excursion))
            fine.append(build_chain(*parts, bins, excursion))
        self.coarse, self.fine = weigh(coarse, settings.switching_cost), weigh(fine, settings.switching_cost)

    def solve(self) -> Solution:
        target, time_limit = self._problem.request / self._problem.capacity, self._settings.time_limit_seconds
        if self._settings.solver == "sweep":
            return solve_sweep(self.coarse, target, time_limit)
        # CVXPY takes longer to import than the sweep takes to plan.
        from tclcore.solvers.conic import Limits, solve_programs

        programs = [chain_program(group) for group in self.coarse]
        split = maximise_dual(self.coarse, target, time_limit).parts if len(programs) > _MAX_JOINT_GROUPS else None
        return solve_programs(programs, target, self._settings.solver, Limits(time_limit, _PROGRAM_TOLERANCE), split)

    def extract(self, solution: Solution) -> Promise:
        # This target is nearly feasible, so zero prices are close enough to start from.
        dual = maximise_dual(self.fine, solution.power, self._settings.time_limit_seconds, softenings=[1.0])
        steps, groups = self._problem.window.steps, []
        for weighted, exact, state in zip(self.fine, dual.probabilities, self._problem.planning_states, strict=True):
            chain, probability = weighted.chain, exact.round(_DECIMALS)
            on, _, unlocked = forward(chain.dynamics, probability)
            policy = policy_from(chain.group, probability[:steps, :, chain.band])
            reference, source = _promise(chain, state, policy, chain.group.capacity * on[:steps])
            switchable = (unlocked * (chain.dynamics.choice == FREE))[:steps].sum(axis=2)
            groups.append(GroupPromise(policy, reference, chain.group.capacity * switchable, source))
        return Promise(tuple(groups), convergence(dual))
