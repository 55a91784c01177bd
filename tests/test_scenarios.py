"""The quality of plans for the paper's fleet, by a replay and a program that use none of the product's code."""

import pytest

import tclcore
from tests.support.fleets import rms
from tests.support.paper_fleet import RATED, START, papers_optimum, replay, scenario, write_scenario


def planned(given, folder, *overrides):
    return tclcore.plan(tclcore.load_settings(write_scenario(folder, given), overrides), START)


@pytest.mark.parametrize("solver", ["clarabel", "sweep"])
@pytest.mark.parametrize(
    ("name", "spread", "tracking", "distance", "switching"),
    [
        ("hard", 0, 0.7, 20.2, 1.9),
        ("slow", 0, 0.7, 41.6, 2.0),
        ("mild", 0, 0.7, 0.8, 1.4),
        ("stormy", 0, 0.7, 4.9, 1.55),
        ("hard", 0.1, 1.6, 20.6, 1.9),
    ],
)
def test_the_default_models_quality(tmp_path, solver, name, spread, tracking, distance, switching):
    """The two errors are in percent of rated power."""
    given = scenario(name)
    plan = planned(given, tmp_path, f"plan.solver={solver}", f"fleet.spread={spread}")
    assert plan.short_cycles == 0
    idle = replay(given, None, spread)
    for guard in (True,) if spread else (True, False):
        steered = replay(given, plan, spread, guard)
        assert 100 * rms(steered.power - plan.reference_power) / RATED <= tracking
        assert 100 * rms(steered.power - given.request) / RATED <= distance
        assert steered.switches / idle.switches <= switching
        assert steered.excursion <= idle.excursion + 0.05


@pytest.mark.parametrize(
    ("name", "minutes", "monotone"),
    [
        *(("hard", 90, monotone) for monotone in (True, False)),
        *(pytest.param(name, 360, True, marks=pytest.mark.slow) for name in ("hard", "slow", "mild", "stormy")),
        *(pytest.param(name, 360, False, marks=pytest.mark.slow) for name in ("hard", "slow")),
    ],
)
def test_the_papers_model_reaches_the_optimum_of_the_papers_program(tmp_path, name, minutes, monotone):
    given = scenario(name, minutes)
    plan = planned(given, tmp_path, "plan.model=paper", "plan.solver=clarabel", f"plan.monotone={monotone}".lower())
    optimum = papers_optimum(given, monotone)
    assert rms(plan.reference_power - plan.request_power) == pytest.approx(optimum, rel=1e-3, abs=1e-3)
