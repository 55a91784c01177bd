"""Prices, events and limits, in one plan for houses."""

import numpy as np
import pytest
from scipy.optimize import linprog

from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.problem import Problem
from tclcore.pipeline.run import make_plan
from tclcore.pipeline.tracking import twin_of
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import with_overrides
from tclcore.simulation.prediction import steady_houses
from tclcore.window import Window
from tests.support.fleets import AC, START, planned, quick_settings, rms, swing

STEADY = {"solar_aperture": 0, "setpoint_schedule": 0, "heat_gain": 0.8, "output_slope": 0, "power_slope": 0}
COOLED = DeviceGroup(preset="cooled-house", max_offset=1.5, **STEADY)
MINUTES = np.arange(180)


def plan_for(fleet=(COOLED,), deviation=np.nan, price=None, outdoor=35.0, **keys):
    """Three hours of steady weather. `deviation` is a share of rated power by minute; NaN where nothing is asked."""
    changes = {key.replace("__", "."): value for key, value in keys.items()}
    settings, window = with_overrides(quick_settings(fleet, horizon_minutes=180), changes), Window(START, 60, 180)
    around = tuple(group_surroundings(group, np.full(180, outdoor), window.times(), 60, "UTC") for group in fleet)
    states = tuple(map(steady_houses, fleet, around))
    twins = tuple(map(twin_of, fleet, states, around))
    request = sum(twin.power for twin in twins) + settings.capacity * deviation
    plan = make_plan(settings, Problem(window, settings.fleet, around, states, request, price, twins))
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
    group = COOLED.model_copy(update={"spread": 0.05, "setpoint_spread": 0.0, "max_offset": 0.5})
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
    cheap, dear = (abs(plan_for(price=price, price__comfort_cost=cost).band_offset).max() for cost in (0.001, 5))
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
