from dataclasses import replace

import numpy as np
import pytest

from tclcore.fleet.policy import thermostat_policy
from tclcore.simulation.ensemble import Ensemble, Event, events_of, simulate_ensemble, weather_errors
from tests.support.fleets import AC, problem_for, quick_settings, rms


def test_the_weather_errs_as_real_forecasts_do():
    settings = quick_settings(horizon_minutes=1440, step_seconds=300)
    warmer, sunnier = weather_errors(problem_for(settings), settings, 1000)
    hourly = warmer[:, ::12]
    assert (hourly.mean(), rms(hourly)) == pytest.approx((0, 1.8), abs=0.1)
    standard = hourly / hourly.std(axis=0)
    assert np.mean(standard[:, 1:] * standard[:, :-1]) == pytest.approx(0.8, abs=0.03)
    assert np.mean(standard**3) == pytest.approx(-1.1, abs=0.3)
    assert (sunnier.mean(), sunnier.std()) == pytest.approx((1, 0.2), abs=0.01)


def test_the_p90_of_a_few_members_is_met_nine_times_in_ten():
    draws, event = 10 + np.random.default_rng(0).standard_normal((2000, 33, 1)), Event(slice(0, 1), 1)
    met = [each[0, 0] >= Ensemble(each[1:], np.zeros(32), np.zeros(32), 900).met(event, 0.9) for each in draws]
    assert np.mean(met) == pytest.approx(0.9, abs=0.02)


def test_the_worst_quarter_hour_counts():
    departure = np.repeat([[0.0, -5, -3, -6, 9]], 15, axis=1)
    assert Ensemble(departure, np.zeros(1), np.zeros(1), 60).flat_power(Event(slice(15, 60), -1)) == [3]


def test_an_event_is_a_stretch_that_asks_one_way():
    problem = problem_for(quick_settings())
    wanted = np.repeat([np.nan, -5, -8, 4, 0, np.nan], 20)
    found = events_of(replace(problem, request=problem.baseline + wanted))
    assert found == [Event(slice(20, 60), -1), Event(slice(60, 80), 1)]


def test_thermostats_deliver_nothing_in_any_weather_on_any_fleet():
    settings = quick_settings(horizon_minutes=60)
    ensemble = simulate_ensemble(problem_for(settings), [thermostat_policy(AC, 60)], settings, 8)
    assert rms(ensemble.departure) < 0.01 * AC.capacity
