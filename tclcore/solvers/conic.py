"""Solve the groups' programs together with MOSEK or Clarabel, through CVXPY."""

import logging
from dataclasses import replace
from functools import partial

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse

from tclcore.arrays import FloatArray
from tclcore.solvers.backends import Backend, Limits, with_backend
from tclcore.solvers.program import Program
from tclcore.solvers.solution import Solution

_logger = logging.getLogger(__name__)


def tracking_problem(programs: list[Program], target: FloatArray) -> tuple[cp.Problem, cp.Variable]:
    """min Σ_k (y_k − r_k)² plus the groups' own costs, over every group's variables in turn."""
    joint = cp.Variable(sum(len(program.linear) for program in programs), nonneg=True)

    def stacked(name: str) -> FloatArray:
        return np.concatenate([getattr(program, name) for program in programs])

    def diagonal(name: str) -> sparse.csr_array:
        return sparse.block_diag([getattr(program, name) for program in programs], format="csr")

    power = sparse.hstack([program.output for program in programs], format="csr") @ joint
    cost = cp.sum_squares(power + sum(program.offset for program in programs) - target) + stacked("linear") @ joint
    if len(smoothed := np.flatnonzero(quadratic := stacked("quadratic"))):
        # As a quadratic form, CVXPY would factor this densely for MOSEK.
        cost += cp.sum_squares(cp.multiply(np.sqrt(quadratic[smoothed]), joint[smoothed]))
    constraints = [diagonal("balance") @ joint == stacked("arrivals")]
    if (ordering := diagonal("ordering")).shape[0]:
        constraints.append(ordering @ joint <= 0)
    return cp.Problem(cp.Minimize(cost), constraints), joint


def _solve_in_turn(
    programs: list[Program], target: FloatArray, split: list[FloatArray] | None, backend: Backend
) -> Solution:
    """Solve one program for all the groups or, given a `split`, each group's own while the others hold theirs."""
    powers = list(split or [np.zeros(len(target))] * len(programs))
    blocks = [[index] for index in range(len(programs))] if split else [list(range(len(programs)))]
    joints, statuses = [], set()
    for block in blocks:
        others = sum(powers) - sum(powers[index] for index in block)
        problem, joint = tracking_problem([programs[index] for index in block], target - others)
        statuses.add(backend.solve(problem))
        parts = np.split(np.asarray(joint.value), np.cumsum([len(programs[index].linear) for index in block])[:-1])
        for index, part in zip(block, parts, strict=True):
            powers[index] = programs[index].output @ part + programs[index].offset
        joints += parts
    power = np.sum(powers, axis=0)
    own = sum(p.linear @ x + p.quadratic @ x**2 for p, x in zip(programs, joints, strict=True))
    status = cp.OPTIMAL if statuses == {cp.OPTIMAL} else cp.OPTIMAL_INACCURATE
    objective = float(np.sum((power - target) ** 2) + own)
    return Solution(power, objective, backend.name.lower(), status, "", joint=tuple(joints))


def solve_programs(
    programs: list[Program], target: FloatArray, solver: str, limits: Limits, split: list[FloatArray] | None = None
) -> Solution:
    """Bring the fleet's share of rated power closest to `target`. `auto` is MOSEK if it works, else Clarabel.

    `split` is a first guess at each group's part of that share. With it, the groups are solved one at a time.
    """
    solution, reason = with_backend(partial(_solve_in_turn, programs, target, split), solver, limits)
    reason += "; groups were solved in turn, from the sweep's split" if split else ""
    _logger.info("Solver: %s.", reason)
    return replace(solution, reason=reason)
