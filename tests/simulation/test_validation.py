import numpy as np
import pytest

from tclcore.fleet.policy import policy_from
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import ValidationSettings
from tclcore.simulation.validation import sample_sizes, validate
from tests.support.fleets import AC, planned, problem_for, quick_settings


def test_a_forecast_error_shows_how_fragile_a_plan_is():
    calm, stressed = (planned(quick_settings(validation={"forecast_error": error})) for error in (0, 1.5))
    assert np.array_equal(calm.reference_power, stressed.reference_power)
    assert (calm.status, stressed.status) == ("published", "rejected")
    assert stressed.tracking_error > 4 > 0.7 > calm.tracking_error
    assert "validation.max_tracking_error" in stressed.failures
    assert "+1.5 °C" in stressed.validation_notes


def test_coarse_sensors_cost_tracking():
    assert planned(quick_settings(validation={"sensor_resolution": 0.5})).tracking_error > 1


@pytest.mark.parametrize("count", [1, 10, 300])
def test_a_small_fleet_is_not_rejected_for_its_coin_flips(count):
    plan = planned(quick_settings([DeviceGroup(count=count)]))
    assert (plan.status, plan.simulated_devices) == ("published", count)
    assert plan.tracking_error > 1.5


@pytest.mark.parametrize("seed", range(10))
def test_a_few_unlike_devices_are_not_rejected_because_their_thermostats_were_lucky(seed):
    group = DeviceGroup(kind="heating", capacitance=4, max_temperature=20.7, lockout_minutes=10, spread=0.2, count=5)
    assert planned(quick_settings([group], {"seed": seed}), (17, 23, 19), np.ones_like).failures == ""


def test_a_very_large_fleet_is_sampled_and_says_so():
    plan = planned(quick_settings([DeviceGroup(count=50_000_000)], {"max_devices": 30_000}))
    assert (plan.status, plan.simulated_devices) == ("published", 30_000)
    assert "sample of 30,000 of the 50,000,000" in plan.validation_notes


def test_a_few_large_devices_are_all_simulated_beside_many_small_ones():
    fleet = DeviceGroup(count=10**6, rated_power=0.1), DeviceGroup(name="chillers", count=200, rated_power=500)
    assert sample_sizes(fleet, 10_000) == [5000, 200]


def test_an_unsafe_policy_fails_on_comfort_only_without_the_guard():
    problem, reckless = problem_for(quick_settings()), [policy_from(AC, np.full((120, 2, 4), 0.5))]
    for guard in (True, False):
        result = validate(problem, reckless, problem.request, ValidationSettings(guard=guard, max_tracking_error=100))
        assert any("outside its band" in failure for failure in result.failures) != guard


def test_a_limit_on_switching_is_enforced():
    plan = planned(quick_settings(validation={"max_switching_ratio": 1.05}))
    assert plan.status == "rejected"
    assert "plan.switching_cost" in plan.failures


def test_the_papers_failures_are_reported_but_not_enforced():
    plan = planned(quick_settings(model="paper", solver="clarabel", horizon_minutes=30))
    assert plan.status == "published"
    assert plan.short_cycles > 0
    assert "before the lockout ends" in plan.failures
