import logging
import sys

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sparse

from tclcore.errors import InputError, SolverError
from tclcore.planning.paper import PaperMethod
from tclcore.solvers import backends
from tclcore.solvers.backends import Limits, mosek_obstacle
from tclcore.solvers.conic import solve_programs, tracking_problem
from tclcore.solvers.program import chain_program
from tclcore.solvers.sweep import maximise_dual
from tests.support.fleets import problem_for, quick_settings, rms

LIMITS = Limits(60, 1e-8)
unlicensed = pytest.mark.skipif(mosek_obstacle() is None, reason="MOSEK is licensed here")


@pytest.fixture(params=["default", "paper"])
def task(request, small_fleet):
    if request.param == "default":
        groups, target = small_fleet(0, steps=15)
        return [chain_program(group) for group in groups], target
    settings = quick_settings(model="paper", solver="auto", horizon_minutes=10)
    return PaperMethod(problem_for(settings), settings.plan).programs, np.linspace(0, 1, 10)


@pytest.mark.skipif(mosek_obstacle() is not None, reason="needs a MOSEK licence")
def test_mosek_reaches_clarabels_optimum(task):
    mosek, clarabel = (solve_programs(*task, solver, LIMITS) for solver in ("auto", "clarabel"))
    assert mosek.solver == "mosek"
    assert mosek.objective == pytest.approx(clarabel.objective, rel=1e-5)


@unlicensed
def test_auto_says_in_one_line_why_it_used_clarabel(task, caplog):
    with caplog.at_level(logging.INFO, "tclcore"):
        solution = solve_programs(*task, "auto", LIMITS)
    assert (solution.solver, solution.status) == ("clarabel", "optimal")
    assert solution.reason.startswith("MOSEK")
    assert caplog.messages == [f"Solver: {solution.reason}."]


@unlicensed
def test_asking_for_mosek_without_a_licence_says_how_to_get_one(task):
    with pytest.raises(InputError, match=r"mosek\.com/license.*MOSEKLM_LICENSE_FILE"):
        solve_programs(*task, "mosek", LIMITS)


@unlicensed
def test_a_failure_inside_mosek_hands_over_to_clarabel(task, monkeypatch):
    """Past the licence check the real library takes the task and its parameters, and fails only to optimise."""
    pytest.importorskip("mosek")
    monkeypatch.setattr(backends, "mosek_obstacle", lambda: None)
    solution = solve_programs(*task, "auto", LIMITS)
    assert solution.solver == "clarabel"
    assert "MOSEK failed" in solution.reason
    assert "err_missing_license_file" in solution.reason
    with pytest.raises(SolverError, match="MOSEK failed"):
        solve_programs(*task, "mosek", LIMITS)


def test_mosek_need_not_be_installed(task, monkeypatch):
    monkeypatch.setitem(sys.modules, "mosek", None)
    assert "not installed" in solve_programs(*task, "auto", LIMITS).reason


@pytest.mark.filterwarnings("ignore:Call to deprecated function")
def test_the_task_that_mosek_writes_has_the_same_optimum_under_another_solver(task, tmp_path):
    mosek = pytest.importorskip("mosek")
    path = str(tmp_path / "plan.task")
    try:
        tracking_problem(*task)[0].solve(solver="MOSEK", save_file=path)
    except mosek.Error as error:
        assert "license" in str(error)
    with mosek.Task() as written:
        written.readdata(path)
        size, count = written.getnumvar(), written.getnumcon()
        rows, columns, values = written.getatrip()
        keys, lower, _ = written.getvarboundslice(0, size)
        row_keys, right, _ = written.getconboundslice(0, count)
        cones = [written.getcone(index) for index in range(written.getnumcone())]
        cost, sense = np.array(written.getc()), written.getobjsense()
    assert sense == mosek.objsense.maximize
    assert set(row_keys) == {mosek.boundkey.fx}
    assert {kind for kind, *_ in cones} == {mosek.conetype.quad}
    x, bounded = cp.Variable(size), np.flatnonzero([key == mosek.boundkey.lo for key in keys])
    constraints = [
        sparse.csr_array((values, (rows, columns)), shape=(count, size)) @ x == np.array(right),
        x[bounded] >= np.array(lower)[bounded],
        *(cp.SOC(x[members[0]], x[list(members[1:])]) for *_, members in cones),
    ]
    optimum = cp.Problem(cp.Maximize(cost @ x), constraints).solve(solver="CLARABEL")
    assert optimum == pytest.approx(solve_programs(*task, "clarabel", LIMITS).objective, rel=1e-5)


def test_groups_solved_in_turn_come_close_to_the_joint_optimum(small_fleet):
    groups, target = small_fleet(1, steps=60)
    programs = [chain_program(group) for group in groups]
    joint = solve_programs(programs, target, "clarabel", LIMITS)
    in_turn = solve_programs(programs, target, "clarabel", LIMITS, maximise_dual(groups, target, 60).parts)
    assert joint.objective - 1e-6 <= in_turn.objective < 1.02 * joint.objective
    assert rms(in_turn.power - joint.power) < 0.01
    assert "in turn" in in_turn.reason


def test_the_time_limit_is_a_clear_error(task):
    with pytest.raises(SolverError, match=r"Clarabel reached its limit.*\n.*plan\.time_limit_seconds"):
        solve_programs(*task, "clarabel", Limits(1e-9, 1e-8))
