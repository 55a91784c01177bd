"""A fleet is never much worse off for having a meter, whatever its devices, its step and the meter's delay."""

import numpy as np
import pytest

from tclcore.control.regulation.backoff import Backoff
from tclcore.control.regulation.observer import UNSTATED_DELAY
from tests.support.appliances import OUTDOORS, Site
from tests.support.fleets import rms

SHARP = "plan.smoothing=0.01", "plan.switching_cost=0.1"


@pytest.fixture(scope="module")
def refrigerators(tmp_path_factory):
    return Site(tmp_path_factory.mktemp("refrigerators"), "refrigerator", 10, *SHARP)


@pytest.mark.parametrize("stated", [False, True])
def test_a_sharp_policy_at_short_steps_bears_a_late_meter(refrigerators, stated):
    assert rms(refrigerators.misses(180, stated=stated)) < rms(refrigerators.misses())


def test_a_meter_later_than_it_can_know_makes_it_back_off_and_say_so(tmp_path, caplog):
    site = Site(tmp_path, "air-conditioner", 60)
    assert rms(site.misses(720)) < rms(site.misses()) + 0.02
    assert any("backed off and corrects nothing" in message for message in caplog.messages)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 40))])
def test_no_fleet_step_or_delay_is_much_worse_than_no_regulator(tmp_path, seed):
    rng = np.random.default_rng(seed)
    overrides = *SHARP * int(rng.integers(2)), f"fleet.max_offset={rng.choice([0, 1])}"
    step, swing = int(rng.choice([10, 20, 30, 60])), rng.uniform(0, 0.08)
    site = Site(tmp_path, list(OUTDOORS)[seed % len(OUTDOORS)], step, *overrides, swing=swing)
    fleet = {"more_load": rng.uniform(-0.1, 0.1), "seed": seed}
    regulated = site.misses(int(rng.integers(0, UNSTATED_DELAY)), stated=bool(rng.integers(2)), **fleet)
    assert rms(regulated) < rms(site.misses(**fleet)) + 0.02


def shares(misses):
    """The share of the miss that is corrected after each of a 100 MW fleet's minutes."""
    backoff, found = Backoff(100, 10_000), []
    for minute, miss in enumerate(misses):
        backoff.observe(60.0 * minute, miss)
        found.append(backoff.share_corrected(60))
    return np.array(found)


MINUTES = np.arange(1440)


@pytest.mark.parametrize(
    "misses",
    [np.random.default_rng(0).normal(0, 2, 1440), 10 * np.exp(-MINUTES / 5), 6 * np.sin(MINUTES / 120)],
    ids=["noise", "a miss that is mended", "weather"],
)
def test_it_stays_at_full_strength_for(misses):
    assert (shares(misses) == 1).all()


def test_it_tries_again_ever_more_rarely_and_recovers():
    found = shares(np.append(5 * np.sin(MINUTES / 3), np.zeros(1440)))
    assert found[20] == 0
    tries = np.flatnonzero(np.diff(found[:1440]) > 0)
    assert np.diff(tries) == pytest.approx([120, 240, 480, 480], abs=10)
    assert found[-1] == 1
