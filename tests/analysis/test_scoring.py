"""Scores, against misses whose size and cause are known."""

import numpy as np
import pytest

from tclcore.analysis.history.datasets import open_timeline
from tclcore.analysis.history.measurements import score
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.errors import InputError
from tclcore.fleet.physics import Surroundings
from tclcore.simulation.devices import simulate
from tests.support.sites import at, outdoor, write_series

CAPACITY, MINUTES = 22, np.arange(90)


@pytest.fixture(scope="module")
def planned(history):
    return open_timeline(history.folder, end=at(90)).load()


def scored(history, tmp_path, power, temperature=None, minutes=1):
    metered = write_series(tmp_path / "meter.csv", "power (MW)", power, minutes=minutes)
    observed = None
    if temperature is not None:
        observed = write_series(tmp_path / "station.csv", "temperature (C)", temperature)
    return score(history.folder, metered, observed, end=at(90))


def test_a_constant_miss_is_all_bias(history, planned, tmp_path):
    result = scored(history, tmp_path, planned.reference_power - 0.03 * CAPACITY)
    assert result.tracking_error == pytest.approx(3)
    assert result.bias == pytest.approx(-3)
    net = result.delivered_absorbed - result.delivered_shed - (result.planned_absorbed - result.planned_shed)
    assert net == pytest.approx(-0.03 * CAPACITY * 1.5)
    assert np.isnan(result.forecast_error)
    assert np.isnan(result.explained_by_forecast)


def test_precision_is_the_share_of_the_deviation_delivered_in_each_half_hour(history, planned, tmp_path):
    deviation = planned.reference_power - planned.baseline_power
    result = scored(history, tmp_path, planned.baseline_power + np.repeat([1, 0.7, -1], 30) * deviation)
    np.testing.assert_allclose(result.precision, [1, 0.7, -1], atol=1e-9)
    assert list(result.half_hour.dt.strftime("%H:%M").values) == ["16:00", "16:30", "17:00"]
    # A sine of 2 MW has a mean of 2/π MW on either side of zero.
    assert result.planned_shed == pytest.approx(1.5 * 2 / np.pi, rel=0.1)


def test_a_slow_meter_is_not_blamed_for_what_happens_between_its_readings(history, planned, tmp_path):
    result = scored(history, tmp_path, planned.reference_power.values.reshape(6, 15).mean(axis=1), minutes=15)
    assert result.meter_seconds == 900
    assert result.tracking_error == pytest.approx(0, abs=1e-9)
    cut = score(history.folder, tmp_path / "meter.csv", start=at(5), end=at(80))
    assert (cut.hours_scored, cut.tracking_error) == pytest.approx((1, 0), abs=1e-9)


def test_gaps_in_the_meter_and_in_the_plans_are_left_out(history, planned, tmp_path):
    power = np.append(planned.reference_power + 0.22, 5 + np.arange(30) / 10)
    power[10:25] = np.nan
    result = score(history.folder, write_series(tmp_path / "meter.csv", "power (MW)", power), end=at(120))
    assert (result.hours_scored, result.hours_in_force) == (1.25, 1.5)
    assert result.tracking_error == pytest.approx(1)


def followed_in(history, temperature):
    """One fleet through both plans. The second was not told what the weather had done to it."""
    state, power = plan_problem(history.outcomes["first"].plan).states[0], []
    for run, first, stop in (("first", 0, 30), ("second", 30, 90)):
        plan = history.outcomes[run].plan
        real = Surroundings(temperature[first:stop], np.zeros(stop - first), 60)
        result = simulate(plan_problem(plan).fleet[0], state, real, plan_policies(plan)[0], seed=first + 7)
        state = result.final_state
        power.append(result.power)
    return np.concatenate(power)


def test_the_forecast_explains_a_miss_that_the_weather_caused(history, tmp_path):
    hotter = outdoor(MINUTES) + 2
    result = scored(history, tmp_path, followed_in(history, hotter), hotter)
    assert (result.forecast_error, result.forecast_bias) == pytest.approx((2, -2))
    # Holding a room 2 °C further from the outdoors takes 2 / (R · COP · P) more of rated power.
    assert result.bias == pytest.approx(100 * 2 / (2 * 2.5 * 5.5), rel=0.15)
    assert result.explained_by_forecast > 0.98
    assert result.replay_error < 0.7


def test_the_forecast_does_not_explain_a_miss_with_another_cause(history, tmp_path):
    result = scored(history, tmp_path, followed_in(history, outdoor(MINUTES)) - 1, outdoor(MINUTES))
    assert result.tracking_error > 4
    assert abs(result.explained_by_forecast) < 0.1


def test_a_meter_takes_the_keys_of_a_request(history, planned, tmp_path):
    path = write_series(tmp_path / "request.csv", "load", 1000 * planned.reference_power)
    with pytest.raises(InputError, match=r"(?s)request\.csv.*metered\.unit"):
        score(history.folder, path)
    assert score(history.folder, {"path": path, "unit": "kW"}, end=at(90)).tracking_error == pytest.approx(0, abs=1e-9)
    with pytest.raises(InputError, match=r"metered\.unt.*Did you mean 'unit'"):
        score(history.folder, {"path": path, "unt": "kW"})


def test_a_meter_of_another_day_is_refused(history, tmp_path):
    path = write_series(tmp_path / "meter.csv", "power (MW)", np.arange(60.0), first=-1440)
    with pytest.raises(InputError, match=r"meter\.csv.*covers no time"):
        score(history.folder, path)
