"""Solve the groups' programs together with MOSEK or Clarabel, through CVXPY."""

import logging
import warnings
from typing import Any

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
    if stacked("quadratic").any():
        cost += cp.quad_form(joint, sparse.diags_array(stacked("quadratic"), format="csc"), assume_PSD=True)
    constraints = [diagonal("balance") @ joint == stacked("arrivals")]
    if (ordering := diagonal("ordering")).shape[0]:
        constraints.append(ordering @ joint <= 0)
    return cp.Problem(cp.Minimize(cost), constraints), joint


def _run(problem: cp.Problem, solver: str, time_limit: float) -> None:
    options: dict[str, Any] = (
        {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": time_limit}}
        if solver == "MOSEK"
        else {"time_limit": time_limit, "direct_solve_method": "qdldl"}
    )
    remedy = "Raise plan.time_limit_seconds, shorten the horizon, or try another plan.solver."
    try:
        with warnings.catch_warnings():
            # The status is recorded, and the reference comes from running the policy, not from the solver.
            warnings.filterwarnings("ignore", message="Solution may be inaccurate")
            problem.solve(solver=solver.upper(), **options)
    # MOSEK's own errors share no base with CVXPY's.
    except Exception as error:
        raise SolverError(f"{solver} failed: {' '.join(str(error).split())}\n{remedy}") from error
    if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
        ended = f"reached its limit of {time_limit:g} s or of iterations" if problem.status == cp.USER_LIMIT else None
        raise SolverError(f"{solver} {ended or f'ended with status {problem.status}'}.\n{remedy}")


def solve_programs(programs: list[Program], target: FloatArray, solver: str, time_limit: float) -> Solution:
    """Bring the fleet's share of rated power closest to `target`. `auto` is MOSEK if it works, else Clarabel."""
    obstacle = None if solver == "clarabel" else mosek_obstacle()
    if obstacle and solver == "mosek":
        raise InputError(f"{obstacle}.\n{_LICENCE_HELP}")
    problem, joint = tracking_problem(programs, target)
    used, reason = solver, f"{solver} was asked for"
    if solver != "clarabel" and not obstacle:
        try:
            _run(problem, "MOSEK", time_limit)
            used, reason = "mosek", "MOSEK is installed and licensed"
        except SolverError as error:
            if solver == "mosek":
                raise
            obstacle = str(error).splitlines()[0].rstrip(".")
    if obstacle:
        used, reason = "clarabel", f"{obstacle}, so Clarabel is used"
    _logger.info("Solver: %s.", reason)
    if used == "clarabel":
        _run(problem, "Clarabel", time_limit)
    parts = np.split(np.asarray(joint.value), np.cumsum([len(program.linear) for program in programs])[:-1])
    power = np.sum([p.output @ part + p.offset for p, part in zip(programs, parts, strict=True)], axis=0)
    return Solution(power, float(problem.value), used, problem.status, reason, joint=tuple(parts))
