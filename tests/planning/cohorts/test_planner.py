"""Sites of cohorts through the public interface, and on houses that the planner's model does not describe."""

import numpy as np
import pandas as pd
import pytest

import tclcore
from tclcore.analysis.figure import plan_figure
from tclcore.analysis.summary import plan_summary, summary_record
from tclcore.archive.opt_outs import OptOut, record_opt_outs
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_problem
from tclcore.errors import InputError
from tclcore.pipeline.run import run_plan
from tclcore.settings.loading import with_overrides
from tests.support.programme import COHORTS, STEP, Programme, programme_site, steps_of
from tests.support.street import MINUTE, START

SHED = (30, 120, -0.12)


def departure(plan):
    return (plan.reference_power - plan.baseline_power).values / plan.attrs["capacity"]


@pytest.mark.parametrize(("kind", "absent"), [("cooling", 0.25), pytest.param("heating", 0.0, marks=pytest.mark.slow)])
def test_unlike_houses_deliver_a_flat_shed_and_are_then_left_alone(tmp_path, kind, absent):
    site = Programme(tmp_path, "fleet.recovery_hours=1", kind=kind, events=[(90, 210, -0.15)], absent=absent)
    site.live(np.zeros((60, COHORTS)))
    moved = site.run(210)
    assert moved[150:210].mean() == pytest.approx(-0.15, rel=0.1)
    assert pd.Series(moved).rolling(15).mean().max() < 0.15
    (learnt,) = (each["learnt"] for each in summary_record(site.latest)["cohorts"])
    assert learnt["response"] == pytest.approx(1 - absent, abs=0.12)
    assert not steps_of(site.latest)[30:].any()


def test_a_plan_keeps_every_limit_and_is_made_again_from_its_file(tmp_path):
    limits = (
        "fleet.max_changes=4",
        "fleet.lockout_minutes=12",
        "fleet.max_offset_hours=1.5",
        "fleet.allowed_hours=[15.5,17.5]",
    )
    plan = tclcore.plan(programme_site(tmp_path, *limits, kind="heating", events=[SHED]), START)
    steps = steps_of(plan)
    assert -4 <= steps.min() < 0
    assert not (steps[:30].any() or steps[150:].any() or steps[plan.held_out.values[0].T == 1].any())
    for course in steps.T:
        changes = np.flatnonzero(np.diff(course, prepend=0, append=0))
        assert len(changes) <= 4 and (np.diff(changes) >= 12).all() and np.count_nonzero(course) <= 90
    assert departure(plan)[40:120].mean() == pytest.approx(SHED[2], rel=0.1)
    assert np.array_equal(tclcore.rerun(plan.encoding["source"]).cohort_offset, plan.cohort_offset)
    assert "°F; held out: " in dict(plan_summary(plan))["Cohorts"]
    assert plan_figure(plan).startswith(b"\x89PNG")


def test_the_days_limits_outlast_a_long_gap_between_plans(tmp_path):
    keys = "fleet.max_changes=2", 'fleet.max_offset="1 °F"', "site.day_starts_at=12"
    settings = programme_site(tmp_path, *keys, events=[(30, 120, -0.03), (630, 720, -0.03)])
    first, second = (steps_of(tclcore.plan(settings, START + late * MINUTE)).any(axis=0) for late in (0, 600))
    assert first.any() and second.any()
    assert not (first & second).any()


def test_telemetry_does_not_take_the_cohorts_offsets_for_a_load(tmp_path):
    settings = programme_site(tmp_path, events=[(0, 180, -0.2)])
    commands = tclcore.plan(settings, START).cohort_offset.values[0, :, 59]
    later = START + 60 * MINUTE
    expected = plan_problem(tclcore.plan(settings, later, what_if=True)).start.groups[0]
    devices = expected.devices
    own_setpoint = devices.temperature - expected.places - devices.command * (devices.minutes_opted_out == 0) + 24
    table = pd.DataFrame({"temperature": devices.temperature, "on": devices.on, "setpoint": own_setpoint})
    table.to_csv(tmp_path / "state.csv", index=False)
    plan = tclcore.plan(with_overrides(settings, {"state.path": tmp_path / "state.csv"}), later)
    assert commands.mean() > 0.5
    assert abs(plan.unexplained_load[0, 0]) < 0.02
    assert "only its modes are used" in plan.attrs["warnings"]


def test_with_nothing_asked_nothing_is_solved_or_sent(tmp_path):
    plan = tclcore.plan(programme_site(tmp_path), START)
    assert (plan.attrs["solver"], steps_of(plan).any(), departure(plan).any()) == ("none", False, False)


def test_settings_that_leave_no_way_to_steer_are_named(tmp_path):
    for key, words in (("max_offset=0.3", "less than its offset_step"), ("allowed_hours=[2,4]", "For 90 min")):
        plan = tclcore.plan(programme_site(tmp_path, f"fleet.{key}", events=[SHED]), START, what_if=True)
        assert words in plan.attrs["unmet_limits"]
        assert not steps_of(plan).any()


def test_a_limit_is_kept(tmp_path):
    idle = tclcore.plan(programme_site(tmp_path), START, what_if=True)
    limit = 0.85 * float(idle.baseline_power.mean())
    plan = tclcore.plan(programme_site(tmp_path, f"plan.max_power={limit}"), START)
    assert 0.85 * limit < plan.reference_power[15:].mean() < plan.reference_power[15:].max() < 1.02 * limit


@pytest.mark.parametrize("control", ["setpoint", "policy"])
def test_a_few_cents_a_home_move_no_setpoint(tmp_path, control):
    overrides = f"fleet.control={control}", "plan.solver=sweep", "plan.step_seconds=120"
    plan = tclcore.plan(programme_site(tmp_path, *overrides, prices=[25, 55, 25, 25]), START)
    assert not np.any(plan.cohort_offset if control == "setpoint" else plan.band_offset)


def test_a_high_price_is_met_by_cooling_before_it(tmp_path):
    plan = tclcore.plan(programme_site(tmp_path, prices=[40, 900, 40, 40]), START)
    assert steps_of(plan)[:60].min() < 0 < steps_of(plan)[60:120].max()
    assert plan.reference_power[70:120].mean() < 0.35 * plan.baseline_power[70:120].mean()


def test_a_policy_group_takes_up_what_the_cohorts_leave(tmp_path):
    other = '[[fleet]]\nname = "direct"\npreset = "cooled-house"\ncount = 2500\nmax_offset = 1.5\n'
    settings = programme_site(tmp_path, "plan.solver=sweep", "plan.step_seconds=120", events=[SHED], more=other)
    plan = tclcore.plan(settings, START)
    by_group = (plan.group_reference_power - plan.group_baseline_power).values[:, 18:60] / settings.capacity
    assert by_group.mean(axis=1) == pytest.approx([-0.08, -0.04], abs=0.01)
    assert np.abs(by_group.sum(axis=0) - SHED[2]).mean() < 0.006
    assert not steps_of(plan, group=1).any()
    assert plan_figure(plan).startswith(b"\x89PNG")


def test_cohorts_that_a_vendor_has_opted_out_are_not_counted_on(tmp_path):
    settings = programme_site(tmp_path, events=[SHED])
    out = {("homes", cohort) for cohort in range(8)}
    report = OptOut(source="vendor", key="1", cohorts=out, share=1.0, start=START, end=START + 600 * MINUTE)
    record_opt_outs(site_folder(settings), START, [report])
    plan = tclcore.plan(settings, START)
    assert not steps_of(plan)[:, :8].any()
    assert departure(plan)[30:120].mean() == pytest.approx(SHED[2], rel=0.08)


SECOND = '[[fleet]]\nname = "other"\npreset = "heat-pump"\ncontrol = "setpoint"\ncohorts = 7\nambient = 0\n'


@pytest.mark.parametrize(
    ("keys", "site"),
    [
        ("plan.horizon_minutes=5 plan.lookahead_minutes=0 plan.period_minutes=5", {"events": [(0, 60, -0.1)]}),
        ("plan.step_seconds=900", {"events": [SHED]}),
        ("fleet.cohorts=1 fleet.held_out=0 fleet.count=30", {"events": [(0, 600, 0.2)]}),
        ("fleet.max_changes=2 site.day_starts_at=16", {"events": [(30, 120, -5)]}),
        ("fleet.mass_capacitance=0 fleet.max_offset_hours=0.5", {"prices": [-500, 40, 900, 0]}),
        ("plan.max_power=1", {"events": [SHED], "more": SECOND}),
        ("plan.horizon_minutes=1440 plan.step_seconds=120", {"events": [SHED], "more": SECOND + "max_offset = 1\n"}),
    ],
)
@pytest.mark.slow
def test_odd_sites_get_a_valid_plan(tmp_path, keys, site):
    plan = tclcore.plan(programme_site(tmp_path, *keys.split(), **site), START)
    assert np.abs(steps_of(plan)).max() in range(1, 5)
    assert plan_summary(plan)


def what_if(folder, heading, *offsets, overrides=()):
    hours = [(START + 60 * hour * MINUTE).isoformat() for hour in range(len(offsets) + 1)]
    rows = (f"{start},{end},{offset}\n" for start, end, offset in zip(hours, hours[1:], offsets, strict=False))
    settings = programme_site(folder, *overrides)
    (folder / "offsets.csv").write_text(f"start,end,{heading}\n" + "".join(rows), encoding="utf-8")
    return run_plan(settings, START, what_if=True, offsets=folder / "offsets.csv")


def test_a_what_if_gives_what_unlike_houses_do_under_the_same_offsets(tmp_path):
    told = "fleet.offline_share=0", "fleet.opt_out_rate=0", "fleet.max_changes=2"
    outcome = what_if(tmp_path / "plan", "offset (°F)", -1, 2, overrides=told)
    site = Programme(tmp_path / "street")
    site.live(outcome.plan.cohort_offset.values[0].T)
    real = 1000 * np.reshape(site.moved, (3, 60)).mean(axis=1) / (0.9 * site.street.count)
    assert [hour["kw_per_home"] for hour in summary_record(outcome.plan)["hours"]] == pytest.approx(real, abs=0.15)
    assert sum(label == "Hour" for label, _ in plan_summary(outcome.plan)) == 3
    assert "max_changes" in outcome.plan.attrs["unmet_limits"]
    assert np.array_equal(tclcore.rerun(outcome.path).cohort_offset, outcome.plan.cohort_offset)


@pytest.mark.parametrize(("heading", "offset"), [("offset", 3), ("offset", 1.67), ("offset", "3 °F")])
def test_an_offset_is_read_in_either_unit(tmp_path, heading, offset):
    assert what_if(tmp_path, heading, offset).plan.cohort_offset.max() == pytest.approx(3 * STEP)


@pytest.mark.parametrize(
    ("heading", "offset", "words"),
    [
        ("offset (°F)", 5, "beyond the 4 °F"),
        ("offset (°C)", 0.8, "no whole number"),
        ("offset (°F)", "warm", "not a number"),
        ("offset (°F)", 0, "no offset falls within"),
        ("offset (°F),cohort", "2,1", "and no others"),
    ],
)
def test_offsets_that_cannot_be_sent_are_refused(tmp_path, heading, offset, words):
    with pytest.raises(InputError, match=words):
        what_if(tmp_path, heading, offset)


def test_offsets_are_never_published(tmp_path):
    with pytest.raises(InputError, match="--what-if"):
        run_plan(programme_site(tmp_path), START, offsets=tmp_path / "offsets.csv")
