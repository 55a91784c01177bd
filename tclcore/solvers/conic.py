"""Solve the groups' programs together with MOSEK or Clarabel, through CVXPY."""

import logging
import time
import warnings
from dataclasses import replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
import scipy.sparse as sparse

from tclcore.arrays import FloatArray
from tclcore.errors import InputError, SolverError
from tclcore.solvers.program import Program
from tclcore.solvers.solution import Solution

_logger = logging.getLogger(__name__)

_LICENCE_HELP = (
    "Get a trial or academic licence at https://www.mosek.com/license/request/ and save it as ~/mosek/mosek.lic, "
    "or point MOSEKLM_LICENSE_FILE at it. --solver clarabel and --solver sweep need no licence."
)


class Limits(NamedTuple):
    """When a solver stops."""

    seconds: float
    tolerance: float
    """On the residuals and the duality gap."""


def mosek_obstacle() -> str | None:
    """Why MOSEK cannot be used, or None if it can."""
    try:
        import mosek
    except ImportError:
        return "MOSEK is not installed (pip install mosek)"
    try:
        with mosek.Env() as environment:
            environment.checkoutlicense(mosek.feature.pts)
    except mosek.Error as error:
        return f"MOSEK has no usable licence (error {int(error.errno)})"
    return None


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


def _run(problem: cp.Problem, solver: str, limits: Limits, seconds_left: float) -> None:
    options: dict[str, Any]
    if solver == "MOSEK":
        tolerances = {f"MSK_DPAR_INTPNT_CO_TOL_{name}": limits.tolerance for name in ("PFEAS", "DFEAS", "REL_GAP")}
        options = {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds_left, **tolerances}}
    else:
        tolerances = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), limits.tolerance)
        options = {"time_limit": seconds_left, "direct_solve_method": "qdldl", **tolerances}
    remedy = "Raise plan.time_limit_seconds, shorten the horizon, or try another plan.solver."
    try:
        with warnings.catch_warnings():
            # The status is recorded, and the reference comes from running the policy, not from the solver.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=solver.upper(), **options)
    # MOSEK's own errors share no base with CVXPY's.
    except Exception as error:
        raise SolverError(f"{solver} failed: {' '.join(str(error).split())}\n{remedy}") from error
    if problem.status == cp.USER_LIMIT:
        raise SolverError(f"{solver} reached its limit of {limits.seconds:g} s or of iterations.\n{remedy}")
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        raise SolverError(f"{solver} ended with status {problem.status}.\n{remedy}")


def _solve_in_turn(
    programs: list[Program], target: FloatArray, split: list[FloatArray] | None, solver: str, limits: Limits
) -> Solution:
    """Solve one program for all the groups or, given a `split`, each group's own while the others hold theirs."""
    powers = list(split or [np.zeros(len(target))] * len(programs))
    blocks = [[index] for index in range(len(programs))] if split else [list(range(len(programs)))]
    joints, statuses, deadline = [], set(), time.monotonic() + limits.seconds
    for block in blocks:
        others = sum(powers) - sum(powers[index] for index in block)
        problem, joint = tracking_problem([programs[index] for index in block], target - others)
        _run(problem, solver, limits, max(deadline - time.monotonic(), 1e-9))
        statuses.add(problem.status)
        parts = np.split(np.asarray(joint.value), np.cumsum([len(programs[index].linear) for index in block])[:-1])
        for index, part in zip(block, parts, strict=True):
            powers[index] = programs[index].output @ part + programs[index].offset
        joints += parts
    power = np.sum(powers, axis=0)
    own = sum(p.linear @ x + p.quadratic @ x**2 for p, x in zip(programs, joints, strict=True))
    status = cp.OPTIMAL if statuses == {cp.OPTIMAL} else cp.OPTIMAL_INACCURATE
    return Solution(power, float(np.sum((power - target) ** 2) + own), solver.lower(), status, "", joint=tuple(joints))


def solve_programs(
    programs: list[Program], target: FloatArray, solver: str, limits: Limits, split: list[FloatArray] | None = None
) -> Solution:
    """Bring the fleet's share of rated power closest to `target`. `auto` is MOSEK if it works, else Clarabel.

    `split` is a first guess at each group's part of that share. With it, the groups are solved one at a time.
    """

    def explained(reason: str) -> str:
        reason += "; groups were solved in turn, from the sweep's split" if split else ""
        _logger.info("Solver: %s.", reason)
        return reason

    obstacle = None if solver == "clarabel" else mosek_obstacle()
    if obstacle and solver == "mosek":
        raise InputError(f"{obstacle}.\n{_LICENCE_HELP}")
    if solver != "clarabel" and not obstacle:
        try:
            solution = _solve_in_turn(programs, target, split, "MOSEK", limits)
            return replace(solution, reason=explained("MOSEK is installed and licensed"))
        except SolverError as error:
            if solver == "mosek":
                raise
            obstacle = str(error).splitlines()[0].rstrip(".")
    reason = explained(f"{obstacle}, so Clarabel is used" if obstacle else "Clarabel was asked for")
    return replace(_solve_in_turn(programs, target, split, "Clarabel", limits), reason=reason)
