import numpy as np
import pandas as pd
import pytest

from tclcore.archive.paths import site_folder
from tclcore.archive.store import store_plan
from tclcore.errors import InputError
from tclcore.pipeline.clock import parse_time
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.schedule import RETRY_AFTER, Due, due_runs, lead_of
from tclcore.settings.loading import with_overrides
from tests.support.small_site import START, minutes, small_site

CLOCK_CHANGES = [pd.Timestamp("2026-03-08T07:00Z"), pd.Timestamp("2026-11-01T06:00Z")]


@pytest.fixture
def settings(tmp_path):
    return small_site(tmp_path)


def at(minute):
    return START + minutes(minute)


@pytest.mark.parametrize(
    ("scheduled", "now", "due"),
    [
        (-5, -5, [Due(at(0))]),
        (-5, -0.1, [Due(at(0))]),
        (-5, 7.5, [Due(at(7), at(30))]),
        (-305, 7.5, [Due(at(7), at(30))]),
        (10, 10, [Due(at(10), at(30))]),
        (-305, 26, [Due(at(26), at(30)), Due(at(30))]),
    ],
)
def test_a_run_plans_its_period_or_else_the_present(settings, scheduled, now, due):
    assert due_runs(settings, at(scheduled), at(now)) == due


def test_stale_runs_are_skipped_once_the_present_has_a_plan(settings):
    run_plan(settings, at(-10))
    run_plan(settings, at(3), what_if=True)
    (due,) = due_runs(settings, at(-305), at(7))
    assert run_plan(settings, due.start, end=due.end).plan.attrs["end"] == at(30).isoformat()
    assert due_runs(settings, at(-275), at(8)) == []
    assert due_runs(settings, at(-275), at(27)) == [Due(at(30))]


def test_planning_the_present_late_also_renews_the_plan_that_follows_it(settings):
    run_plan(settings, at(30))
    assert due_runs(settings, at(0), at(26)) == [Due(at(26), at(30)), Due(at(30))]


def test_a_period_is_not_planned_twice_but_an_older_plan_is_refreshed(settings):
    start, plan = at(1440), run_plan(settings, START).plan
    for made, due in [(start - minutes(60), [Due(start)]), (start - minutes(4), [])]:
        times = {"start": start, "end": start + minutes(30), "created": made}
        store_plan(site_folder(settings), plan.assign_attrs({key: time.isoformat() for key, time in times.items()}))
        assert due_runs(settings, start - minutes(5), start - minutes(3)) == due


def test_a_failure_is_tried_again_but_not_at_once(settings, monkeypatch):
    settings = with_overrides(settings, ["request.path=/nowhere.csv", "plan.period_minutes=1440"])
    now = START
    monkeypatch.setattr(pd.Timestamp, "now", lambda zone: now)
    failed = run_plan(settings, now.floor("D"), unattended=True)
    created = pd.Timestamp(failed.plan.attrs["created"])
    assert now.floor("D") not in [due.start.floor("D") for due in due_runs(settings, now.floor("D"), created)]
    assert due_runs(settings, now.floor("D"), created + RETRY_AFTER)
    assert due_runs(settings, now.floor("D"), created, retry=True)[0].start.floor("D") == now.floor("D")


def test_a_plan_that_has_ended_serves_its_period_only_if_it_lasted_the_horizon(settings):
    short = with_overrides(settings, ["plan.horizon_minutes=10"])
    assert due_runs(short, at(0), at(12)) == [Due(at(12))]
    run_plan(short, START)
    assert due_runs(short, at(0), at(12)) == due_runs(settings, at(0), at(9)) == []
    assert due_runs(settings, at(0), at(12)) == [Due(at(12), at(30))]


def test_the_lead_is_at_most_half_the_period(settings):
    each_minute = with_overrides(settings, ["plan.period_minutes=1"])
    assert (lead_of(settings), lead_of(each_minute)) == (minutes(5), minutes(0.5))
    assert due_runs(each_minute, at(-0.5), at(-0.4)) == [Due(at(0))]


@pytest.mark.parametrize("change", CLOCK_CHANGES)
def test_plans_run_on_through_a_clock_change(settings, change):
    settings = with_overrides(settings, ["plan.horizon_minutes=40"])
    plans = []
    for scheduled in (change + minutes(offset) for offset in (-35, -5, 25)):
        (due,) = due_runs(settings, scheduled, scheduled)
        plans.append(run_plan(settings, due.start, unattended=True).plan)
    assert [pd.Timestamp(plan.attrs["start"]) - change for plan in plans] == [minutes(m) for m in (-30, 0, 30)]
    assert [plan.attrs["state_source"] for plan in plans] == ["steady_state", "previous_plan", "previous_plan"]
    assert all(plan.attrs["status"] == "published" for plan in plans)
    np.testing.assert_array_equal(np.diff(plans[0].time), [np.timedelta64(1, "m")] * 39)


@pytest.mark.parametrize("text", ["2026-07-15T16:00Z", "2026-07-15 12:00", "2026-07-15t18:00:00.4+02:00"])
def test_times_are_read_into_utc(text):
    assert parse_time(text, "America/New_York") == START


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("noon", "not a time"),
        ("07/08/2026", "not a time"),
        ("0001-01-01", "year"),
        ("2026-03-08T02:30", "clocks change"),
        ("2026-11-01T01:30", "clocks change"),
    ],
)
def test_unclear_times_are_refused(text, reason):
    with pytest.raises(InputError, match=reason):
        parse_time(text, "America/New_York")
