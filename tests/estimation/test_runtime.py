"""What is learnt from run times, and what is done without them."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import tclcore
from tclcore.estimation.response import CohortRuns, RunTimes, learn
from tclcore.fleet.cohort_memory import Learnt, recalled, remembered
from tclcore.pipeline.measurements.runtime import reach
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import with_overrides
from tclcore.simulation.kind import Traits
from tests.support.programme import COHORTS, Programme

GROUP = DeviceGroup(control="setpoint")


def reports(gain, held_out=2):
    """A day that is hotter than the model's and ends in an event. The control group runs 10% more than the rest."""
    rng, interval = np.random.default_rng(0), np.arange(288)
    idle, control = 0.4 + 0.1 * np.sin(interval / 50), np.tile(np.arange(COHORTS) < held_out, (288, 1))
    departure = -0.2 * (interval >= 250)[:, None] * ~control
    level = np.where(control, 1.1, 1.0)
    reported = level * (idle[:, None] + 0.08 + gain * departure) + rng.normal(0, 0.015, control.shape)
    return CohortRuns(
        300.0 * (interval + 1), 1 / 12, reported, 500 + 0 * level, idle, departure, control, departure < 0, Traits()
    )


@pytest.mark.parametrize("gain", [0.7, 1.0, 1.2])
def test_the_response_is_found_despite_the_weather_and_unlike_cohorts(gain):
    learnt = learn(Learnt.blank(GROUP), reports(gain))
    assert learnt.has_seen_a_response
    assert learnt.gain == pytest.approx(gain, abs=0.05)
    assert learn(learnt, reports(gain)).gain == learnt.gain


def test_with_no_control_group_no_response_is_claimed():
    learnt = learn(Learnt.blank(GROUP), reports(0.7, held_out=0))
    assert (learnt.gain, learnt.has_seen_a_response) == (1, False)


def test_what_was_learnt_lasts_until_the_next_event_but_not_into_other_cohorts():
    learnt, quiet = learn(Learnt.blank(GROUP), reports(0.7)), reports(0.0)
    memory = remembered(GROUP, learnt)
    week_later = replace(quiet, ends=quiet.ends + 7 * 86400, departure=0 * quiet.departure)
    assert learn(recalled(GROUP, Learnt, memory), week_later).gain == pytest.approx(learnt.gain, abs=0.06)
    assert recalled(GROUP.model_copy(update={"cohorts": 10}), Learnt, memory).gain == 1


@pytest.mark.parametrize(
    ("keys", "power"),
    [({"count": 1250}, 8 - 4 * 0.8 / 0.95), ({"count": 9000}, 4), ({"count": 1250, "offline_share": 0.05}, 4)],
)
def test_devices_that_do_not_report_are_offline_unless_the_rest_are_a_sample_or_the_user_says(keys, power):
    group, devices = DeviceGroup(**keys), np.array([[500, 500], [500, 500], [500, 0]])
    learnt = replace(
        Learnt.blank(group), reach=reach(group, RunTimes(300.0 * np.arange(3), 1 / 12, 0 * devices, devices))
    )
    assert learnt.corrected(np.array(4.0), np.array(8.0), np.array(20.0)) == pytest.approx(power)


@pytest.fixture(scope="module")
def hotter(tmp_path_factory):
    """A street with 1 kW more heat in each house than the planner knows of."""
    site = Programme(tmp_path_factory.mktemp("hotter"))
    site.street.extra_heat = 1.0
    site.live(np.zeros((90, COHORTS)))
    return site


def what_if(site, spoil, *overrides):
    spoil(pd.concat(site.reports[:-3], ignore_index=True)).to_csv(site.file, index=False)
    settings = with_overrides(site.settings, dict(overrides))
    return tclcore.plan(settings, site.street.time, what_if=True)


@pytest.mark.parametrize("held_out", [2, 0])
def test_run_times_correct_the_baseline(hotter, held_out):
    plan = what_if(hotter, lambda table: table, ("fleet.held_out", held_out))
    assert plan.baseline_power[:20].mean() == pytest.approx(np.mean([*hotter.street.meter.values()][-30:]), rel=0.07)
    assert ("no cohort held out" in plan.attrs["warnings"]) == (not held_out)


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda table: table[:0], "no recent run times"),
        (lambda table: table.drop(columns="runtime (s)"), "were set aside"),
        (lambda table: table.assign(**{"runtime (s)": 170.0 + table.cohort}), "frozen"),
        (lambda table: table.assign(**{"runtime (s)": table["runtime (s)"] / 60}), "far below"),
    ],
)
def test_bad_run_times_get_a_warning_and_a_plan_without_them(hotter, spoil, words):
    plan = what_if(hotter, spoil)
    assert plan.attrs["status"] == "published"
    assert words in plan.attrs["warnings"]
    assert not plan.unexplained_load.any()
