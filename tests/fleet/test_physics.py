import numpy as np
import pandas as pd
import pytest

from tclcore.fleet.physics import baseline_power, group_surroundings
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.presets import PRESETS
from tclcore.simulation.devices import steady_state
from tests.support.fleets import AC, START, scattered, weather


def test_baseline_is_the_papers_formula_between_zero_and_rated_power():
    assert baseline_power(AC, weather(3, 10, 32, 54)) == pytest.approx([0, 20_000 * 11 / 5 / 1000, 110])


def test_heat_gain_lowers_a_heaters_baseline():
    group = DeviceGroup(kind="heating", heat_gain=1.5)
    around = group_surroundings(group, np.array([1.0]), pd.DatetimeIndex([START]), 60, "UTC")
    assert baseline_power(group, around) == pytest.approx([20 * (20 / 2 - 1.5) / 2.5])


def test_a_daily_profile_follows_the_local_clock_across_its_change():
    group = DeviceGroup(ambient=20, heat_gain=list(range(24)))
    times = pd.date_range("2026-03-08T05:00Z", periods=4, freq="h")
    around = group_surroundings(group, None, times, 3600, "America/New_York")
    assert around.heat_gain.tolist() == [0, 1, 3, 4]
    assert around.ambient.tolist() == [20] * 4


@pytest.mark.parametrize("preset", PRESETS)
def test_every_preset_cycles_and_yields_to_the_users_keys(preset):
    group = DeviceGroup(preset=preset, cop=2.2)
    outdoor = np.array([0.0 if group.kind == "heating" else 32.0])
    around = group_surroundings(group, outdoor, pd.DatetimeIndex([START]), 60, "UTC")
    assert group.cop == 2.2
    assert 0.02 < steady_state(group, around).on.mean() < 0.7


def test_resampling_keeps_the_distribution_and_ignores_row_order():
    state = scattered(AC, 50_000, locked=True)
    sample = state.resampled(2000, 5)
    assert sample.on.mean() == pytest.approx(state.on.mean(), abs=1e-3)
    assert sample.temperature.mean() == pytest.approx(state.temperature.mean(), abs=5e-3)
    assert (sample.minutes_since_switch < 5).mean() == pytest.approx((state.minutes_since_switch < 5).mean(), abs=2e-3)
    assert np.array_equal(state.take(np.arange(50_000)[::-1]).resampled(2000, 5).temperature, sample.temperature)
