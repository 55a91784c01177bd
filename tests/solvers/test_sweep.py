import numpy as np
import pytest

from tclcore.errors import SolverError
from tclcore.solvers.conic import Limits, solve_programs
from tclcore.solvers.program import chain_program
from tclcore.solvers.sweep import Dual, maximise_dual, solve_sweep
from tests.support.fleets import rms

SEEDS = pytest.mark.parametrize("seed", range(4))


def differences(dual, measure, size=1e-6):
    nudges = size * np.eye(len(dual.prices))
    pairs = [[measure(dual.at(dual.prices + sign * nudge, dual.softening)) for sign in (1, -1)] for nudge in nudges]
    return np.array([(up - down) / (2 * size) for up, down in pairs])


@SEEDS
def test_gradient_and_hessian_match_finite_differences(small_fleet, seed):
    groups, target = small_fleet(seed)
    dual = Dual(groups, target, np.random.default_rng(seed).normal(0, 0.02, 30), 3.0)
    assert dual.gradient == pytest.approx(differences(dual, lambda each: each.value), abs=1e-7)
    hessian = -differences(dual, lambda each: each.gradient)
    assert np.abs(hessian).max() > 2
    assert np.array([dual.hessian_times(unit) for unit in np.eye(30)]) == pytest.approx(hessian, abs=1e-5)
    band = dual.hessian_band()
    for lag in range(30):
        assert band[: 30 - lag, lag] == pytest.approx(np.diagonal(hessian, lag), abs=2e-3)


@SEEDS
def test_the_optimum_tends_to_clarabels_as_smoothing_goes_to_zero(small_fleet, seed):
    groups, target = small_fleet(seed, steps=50)
    programs = [chain_program(group, smooth=False) for group in groups]
    exact = solve_programs(programs, target, "clarabel", Limits(60, 1e-9))
    duals = [maximise_dual(groups, target, 60, 3.0 ** np.arange(4, -last, -1)) for last in (1, 4, 8)]
    excess = [dual.cost - exact.objective for dual in duals]
    assert excess[0] > excess[1] > excess[2] > -1e-7
    assert excess[2] < 1e-3 * exact.objective
    assert rms(duals[2].power - exact.power) < 1e-3

    solution = solve_sweep(groups, target, 60)
    assert solution.status == "optimal"
    assert solution.objective - solution.gap <= exact.objective <= solution.objective


def test_the_time_limit_is_a_clear_error(small_fleet):
    with pytest.raises(SolverError, match=r"plan\.time_limit_seconds"):
        solve_sweep(*small_fleet(0), 1e-9)


@pytest.mark.parametrize("scale", [-1e4, 30, 1e4])
def test_a_target_far_out_of_reach_still_converges(small_fleet, scale):
    groups, target = small_fleet(1, steps=90, bins=18)
    assert solve_sweep(groups, scale * (target - 0.45), 60).status == "optimal"
