"""Where values coincide or a fleet has stalled, a plan that is asked for nothing must not do harm."""

import numpy as np
import pytest

from tclcore.fleet.physics import lift
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tests.support.fleets import AC, planned, quick_settings, random_case, rms


def assert_harmless(group, outdoor, states=None, **plan):
    plan = planned(quick_settings([group], horizon_minutes=60, **plan), outdoor, np.zeros_like, states)
    ours, theirs = (rms(plan[name] - plan.baseline_power) for name in ("simulated_power", "thermostat_power"))
    assert plan.status == "published", plan.failures
    assert ours <= theirs + 0.015 * plan.capacity
    return plan


@pytest.mark.parametrize("nudge", [0, 1e-12, -1e-4, 1e-4])
@pytest.mark.parametrize("kind", ["cooling", "heating"])
def test_weather_on_a_limit_does_not_start_the_fleet(kind, nudge):
    limit = 22 if kind == "cooling" else 20
    plan = assert_harmless(DeviceGroup(kind=kind), [limit + nudge] * 2)
    assert plan.reference_power.max() < 0.1 * plan.capacity


@pytest.mark.parametrize("seed", range(16))
def test_any_equilibrium_on_any_landmark_of_the_band(seed):
    rng = np.random.default_rng([seed, 1])
    group, _ = random_case(seed, 3, **({"noise": 0} if seed % 3 else {}))
    landmark = group.min_temperature + group.band * rng.choice([0, 1, 0, 1, 0.5, 0.25, 0.94, 0.06])
    start = landmark - rng.choice([0, lift(group)]) + rng.choice([0, 0, 1e-9, -1e-9, 1e-3])
    change = rng.choice([0, 0, 0.3, -0.3, 3, -3])
    plan = assert_harmless(group, [start, start + change])
    assert change or rms(plan.reference_power - plan.baseline_power) < 0.08 * plan.capacity


@pytest.mark.parametrize("short_of_it", [1e-9, 3e-4])
def test_a_fleet_that_has_crept_up_to_a_limit_stays_off(short_of_it):
    crept = GroupState(np.full(20_000, 22 - short_of_it), np.zeros(20_000, bool), np.full(20_000, 600.0))
    plan = assert_harmless(AC, [22, 22], (crept,))
    assert plan.reference_power.max() < 0.1 * plan.capacity
