"""Solve a CVXPY problem with MOSEK or Clarabel, within one time limit."""

import logging
import time
import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from tclcore.errors import InputError, SolverError

if TYPE_CHECKING:
    import cvxpy as cp

_logger = logging.getLogger(__name__)
_Result = TypeVar("_Result")

_LICENCE_HELP = (
    "Get a trial or academic licence at https://www.mosek.com/license/request/ and save it as ~/mosek/mosek.lic, "
    "or point MOSEKLM_LICENSE_FILE at it. --solver clarabel and --solver sweep need no licence."
)
_REMEDY = "Raise plan.time_limit_seconds, shorten the horizon, or try another plan.solver."
# MOSEK calls a stalled solve optimal if it is within a factor of the tolerances, by default 1000.
# The factor is cut so that it never lets through more than this.
_LOOSEST_STALL = 1e-5

#: Clarabel's safeguards, by the names of its settings.
RESCALING, REFINEMENT = "equilibrate_enable", "iterative_refinement_enable"


class Limits(NamedTuple):
    """When a solver stops."""

    seconds: float
    tolerance: float
    """On the residuals and the duality gap."""
    first_without: tuple[str, ...] = ()
    """The safeguards that Clarabel is first tried without, since they take much of its time."""


class Answer(NamedTuple):
    """How a problem was solved. Its variables hold the values."""

    solver: str
    """Either "mosek" or "clarabel"."""
    status: str
    """Either "optimal" or "optimal_inaccurate"."""
    reason: str
    """Why that solver."""


class Backend(NamedTuple):
    """One solver, and the time left to it."""

    name: str
    limits: Limits
    deadline: float
    """On the monotonic clock [s]."""

    @property
    def seconds_left(self) -> float:
        return max(self.deadline - time.monotonic(), 0.0)

    def solve(self, problem: "cp.Problem") -> str:
        """The status of a problem that was solved. Raises SolverError for any other."""
        if self.name == "Clarabel" and self.limits.first_without:
            # The tolerances are the same either way. Only the chance of reaching them is less.
            with suppress(SolverError):
                if self._solve(problem, **dict.fromkeys(self.limits.first_without, False)) == "optimal":
                    return "optimal"
        return self._solve(problem)

    def _solve(self, problem: "cp.Problem", **options: Any) -> str:
        import cvxpy as cp

        at_limit = f"{self.name} reached its limit of {self.limits.seconds:g} s"
        try:
            with warnings.catch_warnings():
                # The status is recorded, and the reference comes from running the policy, not from the solver.
                warnings.filterwarnings("ignore", message="Solution may be inaccurate")
                warnings.filterwarnings("ignore", message="Optimization terminated by time limit")
                problem.solve(solver=self.name.upper(), warm_start=False, **self._options(), **options)
        # MOSEK's own errors share no base with CVXPY's.
        except Exception as error:
            # CVXPY reports MOSEK's time limit as a failure like any other, so the clock tells them apart.
            late = isinstance(error, cp.SolverError) and not self.seconds_left
            cause = f"{at_limit}." if late else f"{self.name} failed: {' '.join(str(error).split())}"
            raise SolverError(f"{cause}\n{_REMEDY}") from error
        if problem.status == cp.USER_LIMIT:
            raise SolverError(f"{at_limit} or of iterations.\n{_REMEDY}")
        if problem.status not in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE):
            raise SolverError(f"{self.name} ended with status {problem.status}.\n{_REMEDY}")
        return str(problem.status)

    def _options(self) -> dict[str, Any]:
        seconds, tolerance = max(self.seconds_left, 1e-9), self.limits.tolerance
        if self.name == "Clarabel":
            tolerances = dict.fromkeys(("tol_feas", "tol_gap_abs", "tol_gap_rel"), tolerance)
            return {"time_limit": seconds, "direct_solve_method": "qdldl", **tolerances}
        parameters = {f"MSK_DPAR_INTPNT_CO_TOL_{name}": tolerance for name in ("PFEAS", "DFEAS", "REL_GAP")}
        parameters["MSK_DPAR_INTPNT_CO_TOL_NEAR_REL"] = max(_LOOSEST_STALL / tolerance, 1.0)
        return {"mosek_params": {"MSK_DPAR_OPTIMIZER_MAX_TIME": seconds, **parameters}}


def mosek_obstacle() -> str | None:
    """Why MOSEK cannot be used, or None if it can."""
    try:
        import mosek
    except ImportError:
        return "MOSEK is not installed (pip install mosek)"
    try:
        # CVXPY solves in MOSEK's global environment, which keeps its token. Another environment would need a second.
        with mosek.Task() as task:
            task.optimize()
    except mosek.Error as error:
        return f"MOSEK has no usable licence (error {int(error.errno)})"
    return None


def with_backend(attempt: Callable[[Backend], _Result], solver: str, limits: Limits) -> tuple[_Result, str]:
    """`attempt` with the solver asked for, and why it was that one. `auto` is MOSEK if it works, else Clarabel."""
    wants_mosek = solver in ("auto", "mosek")
    obstacle = mosek_obstacle() if wants_mosek else None
    if obstacle and solver == "mosek":
        raise InputError(f"{obstacle}.\n{_LICENCE_HELP}")
    deadline = time.monotonic() + limits.seconds
    if wants_mosek and not obstacle:
        mosek = Backend("MOSEK", limits, deadline)
        try:
            return attempt(mosek), "MOSEK is installed and licensed"
        except SolverError as error:
            if solver == "mosek" or not mosek.seconds_left:
                raise
            obstacle = str(error).splitlines()[0].rstrip(".")
            _logger.warning("%s, so Clarabel is tried in the time that is left.", obstacle)
    reason = f"{obstacle}, so Clarabel is used" if obstacle else "Clarabel was asked for"
    return attempt(Backend("Clarabel", limits, deadline)), reason


def solve_convex(problem: "cp.Problem", solver: str, limits: Limits) -> Answer:
    """Solve any convex problem. `solver` is as in plan.solver; "sweep" solves only the chain, so it means Clarabel."""
    (name, status), reason = with_backend(lambda backend: (backend.name, backend.solve(problem)), solver, limits)
    return Answer(name.lower(), status, reason)
