"""The choice of solver and its limits. Where MOSEK must fail in some way, a stand-in does as CVXPY's source says."""

import warnings
from types import SimpleNamespace

import cvxpy as cp
import pytest

from tclcore.errors import SolverError
from tclcore.solvers import backends
from tclcore.solvers.backends import Limits, solve_convex


@pytest.fixture
def nearest():
    """The point of the simplex that is nearest to (1, 0.5, −1), which is (0.75, 0.25, 0)."""
    point = cp.Variable(3, nonneg=True)
    return cp.Problem(cp.Minimize(cp.sum_squares(point - cp.Constant([1, 0.5, -1]))), [cp.sum(point) == 1])


@pytest.fixture
def failing_mosek(monkeypatch):
    """Licensed, and fails after `seconds` of a clock of its own. `calls` holds each solver's options."""
    mosek, solve = SimpleNamespace(seconds=0, now=0, calls={}), cp.Problem.solve
    monkeypatch.setattr(backends, "mosek_obstacle", lambda: None)
    monkeypatch.setattr(backends, "time", SimpleNamespace(monotonic=lambda: mosek.now))

    def solving(problem, solver, **options):
        mosek.calls[solver] = options
        if solver != "MOSEK":
            return solve(problem, solver=solver, **options)
        mosek.now += mosek.seconds
        if mosek.seconds >= options["mosek_params"]["MSK_DPAR_OPTIMIZER_MAX_TIME"]:
            warnings.warn("Optimization terminated by time limit; solution may be imprecise or absent.", stacklevel=1)
        raise cp.SolverError("Solver 'MOSEK' failed.")

    monkeypatch.setattr(cp.Problem, "solve", solving)
    return mosek


@pytest.mark.parametrize("solver", ["auto", "clarabel", "sweep"])
def test_any_convex_problem_is_solved(nearest, solver):
    answer = solve_convex(nearest, solver, Limits(60, 1e-8))
    assert nearest.variables()[0].value == pytest.approx([0.75, 0.25, 0], abs=1e-6)
    assert answer.status == "optimal"
    assert solver == "auto" or answer.solver == "clarabel"


def test_clarabel_tries_again_with_its_safeguards_if_the_quick_way_fails(nearest, monkeypatch):
    solve, quick = cp.Problem.solve, []

    def solving(problem, **options):
        quick.append("equilibrate_enable" in options)
        return solve(problem, **options, max_iter=1 if quick[-1] else 200)

    monkeypatch.setattr(cp.Problem, "solve", solving)
    assert solve_convex(nearest, "clarabel", Limits(60, 1e-8, (backends.RESCALING,))).status == "optimal"
    assert quick == [True, False]
    assert nearest.variables()[0].value == pytest.approx([0.75, 0.25, 0], abs=1e-6)


def test_an_infeasible_problem_is_an_error():
    x = cp.Variable()
    with pytest.raises(SolverError, match="status infeasible"):
        solve_convex(cp.Problem(cp.Minimize(x), [x >= 1, x <= 0]), "clarabel", Limits(60, 1e-8))


def test_clarabel_gets_the_time_that_mosek_left(nearest, failing_mosek, caplog):
    failing_mosek.seconds = 45
    assert solve_convex(nearest, "auto", Limits(60, 1e-8)).solver == "clarabel"
    assert failing_mosek.calls["CLARABEL"]["time_limit"] == 15
    assert "MOSEK failed" in caplog.text


def test_mosek_s_time_limit_is_a_clear_error_and_the_end(nearest, failing_mosek):
    failing_mosek.seconds = 60
    with pytest.raises(SolverError, match=r"MOSEK reached its limit of 60 s\.\n.*time_limit_seconds"):
        solve_convex(nearest, "auto", Limits(60, 1e-8))
    assert list(failing_mosek.calls) == ["MOSEK"]


@pytest.mark.parametrize("tolerance", [1e-8, 1e-7, 1e-5])
def test_mosek_cannot_call_a_stalled_solve_optimal(nearest, failing_mosek, tolerance):
    mosek = pytest.importorskip("mosek")
    solve_convex(nearest, "auto", Limits(60, tolerance))
    with mosek.Task() as task:
        for name, value in failing_mosek.calls["MOSEK"]["mosek_params"].items():
            task.putnadouparam(name, value)
        factor, gap = map(task.getdouparam, (mosek.dparam.intpnt_co_tol_near_rel, mosek.dparam.intpnt_co_tol_rel_gap))
    assert factor * gap == pytest.approx(1e-5)


def test_the_licence_is_probed_in_the_environment_that_solves(monkeypatch):
    mosek = pytest.importorskip("mosek")
    monkeypatch.setattr(mosek.Task, "optimize", lambda task: None)
    assert backends.mosek_obstacle() is None
