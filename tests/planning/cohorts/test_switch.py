"""Tanks on switches, against water heaters that the planner's model does not describe."""

import copy

import numpy as np
import pytest

import tclcore
from tclcore.analysis.summary import plan_summary
from tclcore.settings.loading import with_overrides
from tests.support.layered_tanks import MINUTE, Programme, Tanks


@pytest.fixture(scope="module")
def ready(tmp_path_factory):
    """Households whose peak is at 14:00, when the preset's own profile has a lull, half an hour before an event."""
    return Programme(tmp_path_factory.mktemp("tanks"), Tanks(4000, seed=1, peak_hour=14), 13, 2, 0.5)


@pytest.fixture
def programme(ready, tmp_path):
    programme = copy.deepcopy(ready)
    programme.settings = with_overrides(programme.settings, {"archive.path": tmp_path})
    return programme


def test_an_event_is_delivered_from_learnt_draws_and_restored_in_turns(programme):
    day = programme.run(4.5)
    event = day[programme.start : programme.end - MINUTE]
    assert event.moved.mean() == pytest.approx(-0.5, rel=0.12)
    assert event.moved.mean() == pytest.approx(event.promised.mean(), rel=0.12)
    # All at once, the tanks that were off would draw over 2 kW a tank more than usual.
    assert day.moved.rolling(15).mean().max() < 1.0
    first = programme.plans[0]
    more_ran_cold = programme.tanks.ran_cold.mean() - programme.idle.ran_cold.mean()
    assert 0.5 < (first.ran_cold - first.thermostat_ran_cold) / more_ran_cold < 2
    assert not (first.cohort_off & first.held_out).any()
    assert not first.cohort_off.isel(time=-1).any()
    assert f"{first.ran_cold:.1%} of the homes" in dict(plan_summary(first))["Hot water"]
    assert not {"Comfort", "Compressors"} & dict(plan_summary(first)).keys()
    assert tclcore.rerun(programme.plans[2].encoding["source"]).cohort_off.equals(programme.plans[2].cohort_off)


def test_a_what_if_does_not_keep_the_first_plan_from_learning_past_days_draws(programme):
    first = programme.plan()
    programme.settings = with_overrides(programme.settings, {"archive.path": programme.settings.archive.path / "other"})
    tclcore.plan(programme.settings, first.attrs["start"], what_if=True)
    assert programme.plan().heat_gain.equals(first.heat_gain)


@pytest.mark.parametrize(("spoil", "words"), [(lambda seconds: seconds / 60, "far below"), (lambda _: 400, "frozen")])
def test_no_draws_are_learnt_from_run_times_that_are_set_aside(programme, spoil, words):
    cells = (row.rsplit(",", 1) for row in programme.rows[1:])
    programme.rows[1:] = [f"{others},{spoil(float(seconds))}" for others, seconds in cells]
    programme.settings = with_overrides(programme.settings, {"request.scale": 0})
    plan = programme.plan()
    assert words in plan.attrs["warnings"]
    assert -0.7 <= plan.heat_gain.min() <= plan.heat_gain.max() <= -0.25


def test_the_cap_on_cold_water_and_the_time_off_come_before_the_request(programme):
    free = programme.plan()
    cap = (free.ran_cold - free.thermostat_ran_cold) / 3
    usual, programme.settings = programme.settings, with_overrides(programme.settings, {"fleet.max_cold_share": cap})
    capped = programme.plan()
    assert capped.cohort_off.any()
    assert capped.ran_cold - capped.thermostat_ran_cold < 1.25 * cap
    programme.settings = with_overrides(usual, ["fleet.max_off_minutes=45"])
    assert 0 < np.max(programme.plan().cohort_off.sum("time")) <= 45


def test_a_request_that_no_command_would_help_is_named(programme):
    programme.settings = with_overrides(programme.settings, ["fleet.max_off_minutes=5"])
    plan = programme.plan()
    assert not plan.cohort_off.any()
    assert "gets no command for the request" in plan.warnings
