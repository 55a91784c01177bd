"""The paper's method: one convex program, then its Lemma 4."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import OFF, ON
from tclcore.fleet.policy import policy_from
from tclcore.fleet.problem import Problem
from tclcore.model.paper import BAND_BINS, BINS, FIRST_IN_BAND, FREE_BINS, build_paper_model, run_paper_model
from tclcore.model.size import check_program_size
from tclcore.planning.headroom import describe_headroom
from tclcore.planning.promise import GroupPromise, Promise
from tclcore.settings.planning import PlanSettings
from tclcore.solvers.conic import Limits, solve_programs
from tclcore.solvers.program import paper_program
from tclcore.solvers.solution import Solution

# Mass below this is the solver's round-off, and says nothing about the policy.
_EMPTY = 1e-9
# The solvers' own default. The policy is a ratio of the variables, so it needs them this exact.
_TOLERANCE = 1e-8


def switching_probability(stayed: FloatArray, switched: FloatArray) -> FloatArray:
    """Lemma 4: the joint probability over the marginal.

    In a state that the model leaves empty any value is optimal. The paper takes 0.5; real devices do stray
    there, so this takes the thermostat's 0.
    """
    switched = np.maximum(switched, 0)
    marginal = np.maximum(stayed, 0) + switched
    return np.divide(switched, marginal, out=np.zeros_like(marginal), where=marginal > _EMPTY)


class PaperMethod:
    """The paper's model of a fleet."""

    def __init__(self, problem: Problem, settings: PlanSettings):
        self._problem, self._settings = problem, settings
        check_program_size(list(zip(problem.fleet, problem.surroundings, strict=True)), BINS)
        self.models = [
            build_paper_model(*parts, problem.window.start)
            for parts in zip(problem.fleet, problem.states, problem.surroundings, strict=True)
        ]
        self.programs = [
            paper_program(model, model.group.capacity / problem.capacity, settings.monotone) for model in self.models
        ]

    def solve(self) -> Solution:
        target = self._problem.request / self._problem.capacity
        limits = Limits(self._settings.time_limit_seconds, _TOLERANCE)
        return solve_programs(self.programs, target, self._settings.solver, limits)

    def extract(self, solution: Solution) -> Promise:
        groups = []
        for index, (model, program, joint) in enumerate(zip(self.models, self.programs, solution.joint, strict=True)):
            unlocked = switching_probability(*program.split(joint))[0, : self._problem.window.steps] * FREE_BINS
            marginals = run_paper_model(model, unlocked) * model.group.capacity
            in_band = np.stack([unlocked[:, mode, FIRST_IN_BAND[mode] :][:, :BAND_BINS] for mode in (OFF, ON)], 1)
            policy = policy_from(
                model.group, in_band[:, :, ::-1] if model.group.kind == "heating" else in_band, "paper"
            )
            switchable = (marginals[:, 0] * FREE_BINS).sum(axis=2)
            scene = model.group, self._problem.states[index], self._problem.surroundings[index]
            reference = marginals[:, :, ON].sum(axis=(1, 2))
            groups.append(GroupPromise(policy, reference, switchable, describe_headroom(*scene, switchable)))
        return Promise(tuple(groups), solution, "optimal")
