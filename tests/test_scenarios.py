"""The reference scenarios, scored by an independent replay. They are kept outside the project, beside it."""

import importlib.util
from pathlib import Path

import pytest

from tclcore.pipeline.run import run_plan
from tclcore.settings.loading import load_settings
from tests.support.fleets import rms

REFERENCE = Path(__file__).parents[2] / "shared"
pytestmark = pytest.mark.skipif(not (REFERENCE / "replay.py").exists(), reason="the reference scenarios are absent")


def run(scenario, archive, *overrides):
    settings = load_settings(REFERENCE / "scenarios" / f"{scenario}.toml", [f"archive.path={archive}", *overrides])
    return run_plan(settings, "2014-07-22T17:00Z" if scenario == "real" else "2026-07-15T16:00Z")


@pytest.fixture(scope="module")
def replay():
    spec = importlib.util.spec_from_file_location("replay", REFERENCE / "replay.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.replay


@pytest.mark.parametrize("solver", ["clarabel", "sweep"])
@pytest.mark.parametrize(
    ("scenario", "spread", "tracking", "distance", "switching"),
    [
        ("hard", 0, 0.7, 21.5, 1.9),
        ("slow", 0, 0.7, 43.6, 2.1),
        ("mild", 0, 0.7, 0.8, 1.4),
        ("real", 0, 0.7, 4.0, 1.75),
        ("hard", 0.1, 1.6, 22.0, 1.9),
    ],
)
def test_the_default_models_quality(replay, tmp_path, solver, scenario, spread, tracking, distance, switching):
    outcome = run(scenario, tmp_path, f"plan.solver={solver}", f"fleet.spread={spread}")
    assert (outcome.status, outcome.plan.short_cycles) == ("published", 0)
    for guard in (True,) if spread else (True, False):
        score = replay(outcome.path, REFERENCE / "scenarios" / "fleet_state.csv", spread, guard)
        assert score["tracking_error"] <= tracking
        assert score["request_error"] <= distance
        assert score["switching_ratio"] <= switching
        assert score["excursion"] <= score["thermostat_excursion"] + 0.05


@pytest.mark.parametrize(
    ("scenario", "monotone", "optimum", "tolerance"),
    [
        ("hard", "true", 25.633, 1e-3),
        pytest.param("real", "true", 3.46, 5e-3, marks=pytest.mark.slow),
        pytest.param("hard", "false", 19.827, 1e-3, marks=pytest.mark.slow),
        pytest.param("slow", "true", 48.559, 1e-3, marks=pytest.mark.slow),
        pytest.param("slow", "false", 43.676, 1e-3, marks=pytest.mark.slow),
        pytest.param("mild", "true", 0.302, 1e-3, marks=pytest.mark.slow),
    ],
)
def test_the_papers_model_reaches_the_known_optima(tmp_path, scenario, monotone, optimum, tolerance):
    plan = run(scenario, tmp_path, "plan.model=paper", "plan.solver=clarabel", f"plan.monotone={monotone}").plan
    # The optima are known to three decimals, which for the smallest is less than the tolerance asks.
    assert round(rms(plan.reference_power - plan.request_power), 3) == pytest.approx(optimum, rel=tolerance)
