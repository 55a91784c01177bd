"""Prices, events and limits, in one plan for houses."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tclcore.pipeline.run import make_plan
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import with_overrides
from tests.support.fleets import AC, planned, quick_settings, rms, swing
from tests.support.houses import house_problem

STEADY = {"solar_aperture": 0, "setpoint_schedule": 0, "heat_gain": 0.8, "output_slope": 0, "power_slope": 0}
COOLED = DeviceGroup(preset="cooled-house", max_offset=1.5, **STEADY)
MINUTES = np.arange(180)


def plan_for(fleet=(COOLED,), deviation=np.nan, price=None, **keys):
    """Three hours of steady weather. `deviation` is a share of rated power by minute; NaN where nothing is asked."""
    changes = {key.replace("__", "."): value for key, value in keys.items()}
    settings = with_overrides(quick_settings(fleet, horizon_minutes=180), changes)
    plan = make_plan(settings, house_problem(settings, (35, 35), deviation, price))
    assert plan.status == "published", plan.failures
    assert all(abs(plan.band_offset[index]).max() <= group.max_offset for index, group in enumerate(fleet))
    return plan


def moved(plan):
    return ((plan.simulated_power - plan.thermostat_power) / plan.capacity).to_numpy()


def shed(share):
    return np.where((MINUTES >= 60) & (MINUTES < 120), -share, np.nan)


@pytest.mark.parametrize("level", [40.0, 0.0, -15.0])
def test_a_flat_price_moves_nothing_up_to_the_last_step(level):
    plan = plan_for(price=np.full(180, level))
    assert abs(plan.band_offset).max() < 0.02
    assert abs(moved(plan)[-30:].mean()) < 0.005


def least_bill(group, price, comfort_cost, baseline, allowance):
    """The best change in one house's bill, with comfort, by a linear program on its air and mass by the minute."""
    air, mass, rows = np.zeros(180), np.zeros(180), []
    for minute in np.eye(180):
        to_mass = (air - mass) / group.mass_resistance
        air = air - (air / group.resistance + to_mass + group.cop * minute) / group.capacitance / 60
        mass = mass + to_mass / group.mass_capacitance / 60
        rows.append(air)
    warmth, eye = np.array(rows), np.eye(180)
    owed = (group.capacitance * air + group.mass_capacitance * mass) / group.cop * np.median(price) / 1000
    cost = np.concatenate([price / 1000 / 60 + owed, np.full(180, comfort_cost / 60)])
    bounds = [(-baseline, group.rated_power - baseline)] * 180 + [(0, allowance)] * 180
    return linprog(cost, np.block([[warmth, -eye], [-warmth, -eye]]), np.zeros(360), bounds=bounds).fun, owed


def test_the_price_plan_comes_near_an_independent_linear_program():
    """The program has no lockout or lag, which would keep houses from the ends of their band, so these have little."""
    alike = {"spread": 0.05, "setpoint_spread": 0.0, "lockout_minutes": 2.0, "lag_minutes": 0.0}
    group = COOLED.model_copy(update=alike | {"max_offset": 0.5})
    price = np.where((MINUTES >= 75) & (MINUTES < 135), 600.0, 40.0)
    plan = plan_for((group,), price=price, price__comfort_cost=0.02)
    extra = moved(plan) * group.rated_power
    # The plan has the allowance less the regulator's fifth, and some room within the band.
    usable, baseline = 0.8 * group.max_offset + 0.3 * group.band, plan.baseline_power.mean().item() / 20
    best, owed = least_bill(group, price, 0.02, baseline, usable)
    discomfort = 0.02 * abs(plan.mean_temperature - plan.baseline_temperature).sum().item() / 60
    assert 0.85 < (extra @ (price / 1000 / 60 + owed) + discomfort) / best < 1.05


def test_dear_comfort_is_not_sold():
    price = np.where((MINUTES >= 75) & (MINUTES < 135), 120.0, 40.0)
    plans = (plan_for(price=price, price__comfort_cost=cost, price__min_saving=0) for cost in (0.001, 5))
    cheap, dear = (abs(plan.band_offset).max() for plan in plans)
    assert dear < 0.05 < 0.8 < cheap


def test_a_request_comes_before_a_price_that_pulls_the_other_way():
    plan = plan_for(deviation=shed(0.15), price=np.where(np.isnan(shed(0.15)), 9000.0, -50.0))
    assert moved(plan)[60:120].mean() == pytest.approx(-0.15, rel=0.07)


@pytest.mark.parametrize("solver", ["sweep", "clarabel"])
def test_groups_share_an_event_under_a_limit_on_its_preparation_and_rebound(solver):
    fleet = COOLED, COOLED.model_copy(update={"name": "small", "count": 10_000, "capacitance": 1.2})
    free = plan_for(fleet, shed(0.2))
    limit = 1.04 * free.baseline_power.max().item()
    plan = plan_for(fleet, shed(0.2), plan__max_power=limit, plan__solver=solver)
    assert plan.reference_power.max() <= limit < 0.97 * free.reference_power.max()
    assert (plan.unmet_limits, plan.solver) == ("", solver)
    assert moved(plan)[60:120].mean() == pytest.approx(-0.2, rel=0.05)
    shares = (plan.group_reference_power / plan.group_baseline_power).isel(time=slice(60, 120)).mean("time")
    assert (shares < 0.75).all()


def test_comfort_wins_over_a_limit_and_the_plan_says_when_and_by_how_much():
    plan = plan_for((COOLED.model_copy(update={"max_offset": 0.3}),), plan__max_power=12.0)
    assert "cannot be kept" in plan.unmet_limits
    assert f"by up to {plan.reference_power.max().item() - 12:.3g} MW" in plan.unmet_limits


@pytest.mark.parametrize("limit", [1.15, 1.5])
def test_the_limit_on_switches_is_met_and_used(limit):
    plan = planned(quick_settings(max_switching_ratio=limit), deviation=lambda minute: swing(minute, 0.25, 20))
    assert limit - 0.12 < plan.switching_ratio <= limit
    assert plan.request_error < plan.thermostat_request_error


def test_the_limit_on_power_holds_for_the_papers_devices_too():
    plan = planned(quick_settings(max_power=50.0))
    assert 49 < plan.reference_power.max() <= 50 < plan.request_power.max() - 5


def test_a_user_can_have_sharp_edges():
    def edge_miss(**plan):
        quick = AC.model_copy(update={"lockout_minutes": 0})
        settings = quick_settings([quick], horizon_minutes=20, step_seconds=10, switching_cost=0.1, **plan)
        plan = planned(settings, deviation=lambda minute: 0.3 * ((minute >= 8) & (minute < 12)) - 0.06)
        return rms((plan.simulated_power - plan.request_power)[[47, 48, 71, 72]]) / plan.capacity

    assert edge_miss(smoothing=0.01) < 0.015 < edge_miss() / 3


def random_site(seed):
    """Settings and a problem: any houses in any weather, asked for nothing new, for swings, for an event or to buy."""
    rng = np.random.default_rng(seed)
    typical = DeviceGroup(preset=rng.choice(["cooled-house", "heated-house"]))
    keys = ("resistance", "capacitance", "mass_capacitance", "mass_resistance", "rated_power")
    choices = {"max_offset": [0, 0.5, 2], "spread": [0, 0.15, 0.3], "noise": [0, 0.2]}
    choices |= {"max_temperature": typical.min_temperature + np.array([0.4, 0.6, 1.2]), "lag_minutes": [0, 3]}
    changes = {key: getattr(typical, key) * rng.uniform(0.6, 1.7) for key in keys}
    changes |= {key: rng.choice(values) for key, values in choices.items()}
    group, seconds = DeviceGroup(**typical.model_dump() | changes), int(rng.choice([30, 60, 60, 300]))
    settings = quick_settings([group], horizon_minutes=90, step_seconds=seconds)
    minute = np.arange(settings.plan.steps) * seconds / 60
    event = np.where(minute > 40, rng.uniform(-0.6, 0.6), np.nan)
    asked = [0 * minute, swing(minute, 0.1), event, np.nan * minute][seed % 4]
    price = np.exp(rng.normal(3, 2, 3))[(minute // 30).astype(int)] if seed % 4 == 3 else None
    outdoor = group.setpoint + (1 if group.kind == "cooling" else -2) * (rng.uniform(-4, 22) + rng.normal(0, 2, 2))
    return settings, house_problem(settings, outdoor, asked, price, rng.uniform(0, 700, 2))


@pytest.mark.parametrize("seed", [*range(8), 41, 52])
def test_any_houses_in_any_weather_get_a_plan_that_does_no_harm(seed):
    settings, problem = random_site(seed)
    plan = make_plan(settings, problem)
    assert plan.status == "published", plan.failures
    assert abs(plan.band_offset).max() <= settings.fleet[0].max_offset
    assert not plan.request_error > plan.thermostat_request_error + 1
