import math

import numpy as np
import pandas as pd
import pytest

from tclcore.analysis.metrics import comfort, cost, events, rebound

NAN = math.nan


def minutes(*stretches):
    return np.concatenate([np.full(length, float(value)) for length, value in stretches])


def test_each_event_has_its_energies_and_the_rebound_that_follows_it():
    idle = np.linspace(10, 14, 300)
    asked = minutes((30, NAN), (120, -3), (60, NAN), (90, 2))
    promised = idle + minutes((30, 4), (120, -2.5), (60, 1), (90, 2))
    delivered = idle + minutes((30, 4), (120, -2), (5, 3), (55, 0), (90, 1))
    shed, absorb = events(asked, promised, delivered, idle, 60)
    assert shed == pytest.approx((30, 150, -6, -5, -4, 2 / 3, 2, 1))
    assert absorb == pytest.approx((210, 300, 3, 3, 1.5, 0.5, 1.5, NAN), nan_ok=True)


def test_a_gap_in_the_meter_is_not_a_failure_to_deliver():
    idle, asked = np.full(60, 10.0), np.full(60, -2.0)
    (event,) = events(asked, idle + asked, minutes((15, 8), (45, NAN)), idle, 60)
    assert (event.asked, event.delivered, event.share, event.known_hours) == pytest.approx((-2, -0.5, 1, 0.25))
    (unknown,) = events(asked, idle + asked, np.full(60, NAN), idle, 60)
    assert math.isnan(unknown.delivered) and math.isnan(unknown.share)


def test_an_event_in_both_directions_is_judged_in_each():
    idle, asked = np.full(60, 10.0), minutes((30, 2), (30, -2))
    assert events(asked, idle, idle + 0.5 * asked, idle, 60)[0].share == pytest.approx(0.5)
    assert events(np.full(60, NAN), idle, idle, idle, 60) == []


@pytest.mark.parametrize("step", [10, 60, 300])
def test_the_rebound_is_the_largest_rolling_mean(step):
    random = np.random.default_rng(step)
    power, idle = random.normal(10, 2, (2, 500))
    power[random.integers(0, 500, 2)] = NAN
    assert rebound(power, idle, step) == pytest.approx(pd.Series(power - idle).rolling(900 // step).mean().max())
    assert rebound(idle - 1, idle, step) == 0


def test_costs_are_compared_over_the_same_steps():
    paid = cost(minutes((60, 100), (60, -20), (60, 900)), minutes((60, 1), (60, 3), (60, NAN)), np.full(180, 2.0), 60)
    assert (*paid, paid.saving, paid.saving_percent) == pytest.approx((40, 160, 120, 75))
    assert math.isnan(cost(np.full(2, -5.0), np.ones(2), np.ones(2), 60).saving_percent)


def test_comfort_is_that_of_the_worst_group():
    warmer = np.array([minutes((60, -0.5), (60, 1), (60, NAN)), minutes((180, -0.6))])
    assert comfort(warmer, 60) == pytest.approx((1, -0.6, 1.8))
    assert comfort(warmer[1], 60) == pytest.approx((0, -0.6, 1.8))
