import numpy as np
import pandas as pd
import pytest

from tclcore.estimation.meter_check import JUMPED, implausible, in_words

MINUTES = np.arange(600)


def day(seed):
    """What a 100 MW fleet is expected to draw, with an event; and what it draws, late, short and in other weather."""
    rng = np.random.default_rng(seed)
    usual, event = 40 + 10 * np.sin(MINUTES / 200), -20.0 * ((MINUTES >= 300) & (MINUTES < 420))
    answer = rng.uniform(0, 1.4) * np.roll(event, rng.integers(0, 4))
    weather = np.cumsum(rng.normal(0, 0.07, len(MINUTES)))
    return usual + event, usual + answer + weather + rng.normal(0, rng.uniform(0.1, 0.8), len(MINUTES))


def jumped(metered, expected, minutes=1):
    metered = metered.reshape(-1, minutes).mean(axis=1).repeat(minutes)
    return implausible(metered, expected, 100, 60, 60 * minutes, 10_000)[JUMPED]


@pytest.mark.parametrize("minutes", [1, 5, 15, 60])
def test_a_true_meter_is_never_taken_to_have_jumped(minutes):
    assert not [seed for seed in range(50) if jumped(*reversed(day(seed)), minutes).any()]


@pytest.mark.parametrize(("share", "minutes"), [(0.6, 1), (0.8, 1), (1.3, 1), (0.6, 5), (0.6, 15)])
def test_a_feeder_that_is_lost_or_gained_is_set_aside_until_it_is_back(share, minutes):
    wrong = (MINUTES >= 60) & (MINUTES < 240)
    for seed in range(20):
        expected, metered = day(seed)
        assert (jumped(np.where(wrong, share, 1) * metered, expected, minutes) == wrong).all()


@pytest.mark.parametrize("later", [0, 1, 3])
def test_a_feeder_that_is_lost_just_as_a_new_plan_promises_less_is_set_aside(later):
    expected = np.where(MINUTES < 60, 45.0, 39.0)
    metered = expected + np.random.default_rng(later).normal(0, 0.2, len(MINUTES))
    wrong = 60 + later <= MINUTES
    assert (jumped(np.where(wrong, 0.6, 1) * metered, expected) == wrong).all()


@pytest.mark.parametrize(("hours", "end"), [(2, "02:00"), (50, "2026-07-17 02:00")])
def test_a_warning_says_on_which_day_a_long_fault_ended(hours, end):
    times = pd.date_range("2026-07-15", periods=72, freq="h", tz="UTC")
    assert f"00:00 to {end} UTC" in in_words(JUMPED, np.arange(72) < hours, times, pd.Timedelta(hours=1))
