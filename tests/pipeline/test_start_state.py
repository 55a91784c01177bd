import os

import numpy as np
import pytest

from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.errors import InputError
from tclcore.fleet.cohort_memory import recalled
from tclcore.fleet.policy import thermostat_policy
from tclcore.fleet.state import GroupState
from tclcore.fleet.turns import Usage
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.sources import Sources, read_dated_telemetry
from tclcore.settings.loading import with_overrides
from tclcore.simulation.devices import simulate
from tests.support.programme import programme_site, steps_of
from tests.support.small_site import START, minutes, small_site, write_telemetry
from tests.support.street import START as BEGIN


@pytest.fixture
def settings(tmp_path):
    return small_site(tmp_path, "request.scale=2.5")


@pytest.fixture
def first(settings):
    return run_plan(settings, START)


def followed(plan, steps, idle_steps=0):
    """Where a fleet with its own coin flips is after following `plan`, and then its thermostats."""
    problem = plan_problem(plan)
    group, weather = problem.fleet[0], problem.surroundings[0]
    state = simulate(group, problem.states[0], weather.between(0, steps), plan_policies(plan)[0], seed=5).final_state
    if not idle_steps:
        return state
    idle = weather.between(steps, steps + idle_steps)
    return simulate(group, state, idle, thermostat_policy(group, idle_steps)).final_state


def assert_starts_from(outcome, actual):
    def shares(state):
        locked = state.minutes_since_switch < 5
        return [state.on.mean(), (locked & state.on).mean(), (locked & ~state.on).mean(), state.temperature.mean()]

    np.testing.assert_allclose(shares(plan_problem(outcome.plan).states[0]), shares(actual), atol=0.02)


def reporting(settings, state, taken=None, **columns):
    path = write_telemetry(settings.archive.path.with_name("state.csv"), state, taken, **columns)
    return with_overrides(settings, {"state.path": path})


@pytest.mark.parametrize("later", [12, 30])
def test_a_run_starts_where_the_plan_in_force_leads_lockouts_included(settings, first, later):
    outcome = run_plan(settings, START + minutes(later))
    assert first.plan.attrs["state_source"] == "steady_state"
    assert (outcome.plan.attrs["state_source"], outcome.plan.attrs["previous_plan"]) == (
        "previous_plan",
        first.path.stem,
    )
    assert_starts_from(outcome, followed(first.plan, later))


def test_after_a_gap_the_fleet_has_run_on_thermostats(settings, first):
    outcome = run_plan(settings, START + minutes(38))
    assert "30 min under 20260715T160000Z-r1, then 8 min on thermostats" in outcome.plan.attrs["state_notes"]
    assert_starts_from(outcome, followed(first.plan, 30, 8))
    assert run_plan(settings, START + minutes(1440)).plan.attrs["state_source"] == "steady_state"


@pytest.mark.parametrize("seconds", [0, 20])
def test_early_telemetry_is_carried_forward_under_the_policy(settings, first, seconds):
    taken = START + minutes(10 - seconds / 60)
    outcome = run_plan(reporting(settings, followed(first.plan, 10), taken), START + minutes(20))
    assert outcome.plan.attrs["state_source"] == "telemetry"
    assert "min under 20260715T160000Z-r1" in outcome.plan.attrs["state_notes"]
    if not seconds:
        assert_starts_from(outcome, followed(first.plan, 20))


def test_part_of_a_step_counts_towards_a_lockout(settings, first):
    just_switched = GroupState(np.full(100, 21.0), np.zeros(100, bool), np.zeros(100))
    outcome = run_plan(reporting(settings, just_switched, START + minutes(7.5)), START + minutes(10.25))
    np.testing.assert_allclose(outcome.plan.initial_minutes_since_switch, 2.75)


@pytest.mark.parametrize(("age", "reason"), [(31, "stale"), (-5, "after the start")])
def test_telemetry_of_another_time_is_set_aside(settings, first, age, reason, caplog):
    start = START + minutes(10)
    outcome = run_plan(reporting(settings, followed(first.plan, 1), start - minutes(age)), start)
    assert outcome.plan.attrs["state_source"] == "previous_plan"
    assert reason in outcome.plan.attrs["warnings"] and reason in caplog.text


def test_untimed_telemetry_stands_for_the_start_by_hand_but_ages_on_a_schedule(settings, first):
    settings, start = reporting(settings, followed(first.plan, 1)), START + minutes(10)
    dated = Sources(telemetry=read_dated_telemetry)
    for age, sources, source in [(60, None, "telemetry"), (60, dated, "previous_plan"), (3, dated, "telemetry")]:
        os.utime(settings.state.path, ((start - minutes(age)).timestamp(),) * 2)
        assert run_plan(settings, start, sources=sources, what_if=True).plan.attrs["state_source"] == source


def test_an_old_untimed_file_draws_a_warning_when_it_stands_for_the_present(settings, first):
    settings = reporting(settings, followed(first.plan, 1))
    assert "last written" not in run_plan(settings, what_if=True).plan.attrs["warnings"]
    os.utime(settings.state.path, (0, 0))
    assert "last written 1970-01-01" in run_plan(settings, what_if=True).plan.attrs["warnings"]


def test_unreadable_telemetry_stops_a_person_but_not_a_schedule(settings, first):
    settings = with_overrides(settings, ["state.path=/nowhere.csv"])
    with pytest.raises(InputError, match="nowhere"):
        run_plan(settings, START + minutes(10))
    attributes = run_plan(settings, START + minutes(10), unattended=True).plan.attrs
    assert (attributes["status"], attributes["state_source"]) == ("published", "previous_plan")
    assert "nowhere.csv" in attributes["warnings"]


@pytest.mark.parametrize(
    ("change", "source"),
    [
        ("fleet.max_temperature=24", "steady_state"),
        ("fleet.lockout_minutes=3", "steady_state"),
        ("fleet.name=other", "steady_state"),
        ("fleet.count=9000", "previous_plan"),
        ("plan.step_seconds=30", "previous_plan"),
    ],
)
def test_a_state_carries_over_only_between_the_same_devices(settings, first, change, source):
    attributes = run_plan(with_overrides(settings, [change]), START + minutes(10)).plan.attrs
    assert attributes["state_source"] == source
    assert ("new or changed" in attributes["warnings"]) == (source == "steady_state")


def test_each_group_takes_its_own_best_source(settings, first):
    settings = with_overrides(settings, ['fleet=[{name="new", count=500}, {name="seen", count=500}, {name="ac"}]'])
    outcome = run_plan(reporting(settings, followed(first.plan, 1), group="seen"), START + minutes(10))
    new, seen, ac = outcome.plan.attrs["state_notes"].splitlines()
    assert new.startswith("new: the steady state") and ac.startswith("ac: the start")
    assert ["telemetry" in note for note in (new, seen, ac)] == [False, True, False]


def test_each_command_that_was_sent_is_counted_once(tmp_path):
    settings = programme_site(tmp_path, "plan.horizon_minutes=60", events=[(10, 50, -0.1)])
    first, second, third = (run_plan(settings, BEGIN + minutes(late)).plan for late in (0, 30, 120))
    sent = np.vstack([0 * steps_of(first)[:1], steps_of(first)[:30], steps_of(second), 0 * steps_of(first)[:1]])
    usage = recalled(settings.fleet[0], Usage, plan_problem(third).start.memory)
    assert sent.any()
    np.testing.assert_array_equal(usage.minutes, (sent != 0).sum(axis=0))
    np.testing.assert_array_equal(usage.changes, (np.diff(sent, axis=0) != 0).sum(axis=0))


def test_a_damaged_plan_is_named_and_the_one_before_it_used(settings, first):
    second = run_plan(settings, START + minutes(5))
    second.path.write_bytes(b"damaged")
    attributes = run_plan(settings, START + minutes(10)).plan.attrs
    assert attributes["previous_plan"] == first.path.stem
    assert second.path.name in attributes["warnings"]
