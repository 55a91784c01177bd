from dataclasses import replace

import numpy as np
import pytest

from tclcore.archive.plan import plan_policies
from tclcore.fleet.policy import thermostat_policy
from tclcore.fleet.state import GroupState
from tclcore.pipeline.run import make_plan
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.presets import PRESETS
from tclcore.simulation.devices import simulate
from tests.support.fleets import AC, planned, problem_for, problem_of, quick_settings, random_case, rms, swing

REQUESTS = {
    "steps": lambda minute: 0.2 * np.sign(swing(minute + 0.5, period=60)),
    "ramp": lambda minute: 0.5 * (minute / 120 - 0.5),
    "noise": lambda minute: 0.06 * np.random.default_rng(0).standard_normal(len(minute) // 5).repeat(5),
    "all": np.ones_like,
    "nothing": lambda minute: -np.ones_like(minute),
}
UNGUARDED = {"guard": False}


def assert_sound(plan):
    assert (plan.status, plan.failures, plan.short_cycles) == ("published", "", 0)
    assert plan.tracking_error <= 0.7
    assert (plan["excursion"] <= plan["thermostat_excursion"] + 0.05).all()
    assert plan.request_error <= plan.thermostat_request_error + 0.1
    assert 0 <= plan.baseline_power.min() <= plan.baseline_power.max() <= plan.capacity + 1e-9


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
@pytest.mark.parametrize("shape", REQUESTS)
def test_devices_follow_the_plan_for_any_request_even_without_their_guard(shape, solver):
    plan = planned(quick_settings(validation=UNGUARDED, solver=solver), deviation=REQUESTS[shape])
    assert_sound(plan)
    assert plan.request_error < plan.thermostat_request_error - 1
    assert plan.switching_ratio < 2.1
    assert (plan.solver, plan.solver_status, "certified_gap" in plan.attrs) == (solver, "optimal", solver == "sweep")


@pytest.mark.parametrize("seed", range(10))
def test_any_device_follows_a_request_within_its_reach(seed):
    group, around = random_case(seed, 3, noise=0)
    plan = planned(quick_settings([group], UNGUARDED), around.ambient, lambda minute: swing(minute, 0.08))
    assert_sound(plan)
    assert plan.request_error < 1
    assert plan.switching_ratio < 1.6


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
def test_all_the_presets_follow_one_request_together(solver):
    fleet = [DeviceGroup(preset=preset, **({"ambient": 0} if preset == "heat-pump" else {})) for preset in PRESETS]
    fleet = [group for group in fleet if group.one_node]
    plan = planned(quick_settings(fleet, solver=solver, horizon_minutes=60), deviation=lambda m: swing(m, 0.1))
    assert_sound(plan)
    assert plan.request_error < 1
    assert (plan.group_reference_power.std("time") > 0.02 * plan.device_count * plan.rated_power / 1000).all()


@pytest.mark.parametrize("shape", ["steps", "all", "nothing"])
@pytest.mark.parametrize(
    ("preset", "outdoor", "why"),
    [
        ("air-conditioner", (26, 15, 14), "little or no cooling"),
        ("air-conditioner", (15, 18, 32), "far outside their band"),
        ("air-conditioner", (21, 21, 15), "no flexibility"),
        ("air-conditioner", (40, 52, 50, 40), "not keep up"),
        ("heat-pump", (-20, -32), "not keep up"),
    ],
)
def test_every_kind_of_day_gets_a_plan_that_says_what_limited_it(preset, outdoor, why, shape):
    plan = planned(quick_settings([DeviceGroup(preset=preset)], horizon_minutes=300), outdoor, REQUESTS[shape])
    assert_sound(plan)
    assert why in plan.flexibility.item()


def test_a_fleet_that_starts_in_step_far_outside_its_band_gets_a_reference_it_can_follow():
    hot = GroupState(np.full(100, 30.0), np.zeros(100, bool), np.full(100, 60.0))
    plan = planned(quick_settings(), states=(hot,))
    assert_sound(plan)
    assert plan.reference_source.item() == "simulation"
    assert plan.reference_power[:30].to_numpy() == pytest.approx(110)


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
def test_a_fleet_with_no_safe_switch_stays_on_its_thermostats(solver):
    plan = planned(quick_settings([DeviceGroup(lockout_minutes=40)], solver=solver))
    assert_sound(plan)
    assert np.array_equal(plan.simulated_power, plan.thermostat_power)
    assert plan.flexibility.item().startswith("no flexibility")
    assert "switching off is hardly ever safe" in plan.flexibility.item()


@pytest.mark.parametrize("changes", [{"spread": 0.1}, {"spread": 0.25}, {"noise": 0.5}])
def test_devices_that_differ_or_wander_still_track(changes):
    plan = planned(quick_settings([DeviceGroup(**changes)]), deviation=REQUESTS["steps"])
    assert plan.status == "published"
    assert plan.tracking_error < 0.7
    assert plan.request_error < 0.6 * plan.thermostat_request_error


def test_a_noisy_idle_fleet_starts_independently_of_its_parameters():
    group = DeviceGroup(kind="heating", capacitance=8, spread=0.2, noise=0.3)
    assert planned(quick_settings([group]), (23, 10, 19), REQUESTS["steps"]).tracking_error < 0.7


@pytest.mark.parametrize(("step_seconds", "minutes"), [(10, 30), (300, 120), (900, 180), (60, 1), (60, 3)])
def test_any_step_and_horizon_will_do(step_seconds, minutes):
    assert_sound(planned(quick_settings(step_seconds=step_seconds, horizon_minutes=minutes)))


def test_a_higher_switching_cost_trades_distance_for_wear():
    plans = [planned(quick_settings(switching_cost=cost), deviation=REQUESTS["noise"]) for cost in (0, 1, 5, 50)]
    assert (np.diff([plan.switching_ratio for plan in plans]) < -0.05).all()
    assert plans[0].request_error < plans[2].request_error < plans[3].request_error


def test_the_policy_does_not_depend_on_the_number_of_devices():
    small, large = (planned(quick_settings([DeviceGroup(count=count)])) for count in (2000, 2_000_000))
    assert small.switch_probability.to_numpy() == pytest.approx(large.switch_probability.to_numpy(), abs=2e-4)


def test_the_lookahead_leaves_the_fleet_fit_for_the_hour_after_the_horizon():
    """The request is to shed from twenty minutes before the horizon until twenty minutes after it."""
    long = quick_settings(lookahead_minutes=60)
    whole = problem_for(long, deviation=lambda minute: -0.25 * (np.abs(minute - 120) < 20))
    around = whole.surroundings[0]

    def part(first, stop, state):
        window = replace(whole.window, steps=stop - first, lookahead_steps=0)
        return problem_of(window, [AC], [around.between(first, stop)], whole.request[first:stop], [state])

    next_error, rebound = [], []
    for plan in (make_plan(long, whole), make_plan(quick_settings(), part(0, 120, whole.states[0]))):
        assert plan.sizes["time"] == 120
        left = simulate(AC, whole.states[0], around.between(0, 120), plan_policies(plan)[0]).final_state
        next_error.append(make_plan(quick_settings(horizon_minutes=60), part(120, 180, left)).request_error)
        idle = simulate(AC, left, around.between(120, 180), thermostat_policy(AC, 60))
        rebound.append(100 * rms(idle.power - whole.baseline[120:]) / 110)
    assert next_error[0] < 0.7 * next_error[1]
    assert rebound[0] < rebound[1]
