import numpy as np
import pytest

from tclcore.archive.files import read_plan
from tclcore.archive.in_force import plan_in_force
from tclcore.archive.index import list_plans
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import broadcast_plan
from tclcore.errors import ArchiveError, InputError
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.sources import Sources
from tclcore.settings.loading import with_overrides
from tests.support.small_site import START, minutes, small_site

LATER = START + minutes(10)


@pytest.fixture
def settings(tmp_path):
    return small_site(tmp_path)


def test_the_stages_run_in_order(settings):
    names = []
    outcome = run_plan(settings, START, run_stage=lambda name, stage: (names.append(name), stage())[1])
    assert names == ["weather", "request", "state", "build", "solve", "extract", "validate", "archive", "publish"]
    assert outcome.failure is None
    assert broadcast_plan(site_folder(settings), START) == outcome.path.stem


def test_an_indoor_fleet_asks_for_no_weather(settings):
    outcome = run_plan(
        with_overrides(settings, ["fleet.ambient=32"]), START, sources=Sources(weather=lambda *_: pytest.fail())
    )
    assert (outcome.status, outcome.plan.attrs["weather_source"]) == ("published", "none")


def test_the_look_ahead_ends_with_the_shortest_input(settings, tmp_path):
    rows = "".join(f"{(START + minutes(at)).isoformat()},1\n" for at in range(34))
    (tmp_path / "request.csv").write_text(f"time,power (MW)\n{rows}")
    assert run_plan(with_overrides(settings, ["request.labels=start"]), START).plan.sizes["lookahead"] == 4


@pytest.mark.parametrize(
    ("changes", "status", "cause", "stage"),
    [
        (["request.path=/nowhere.csv"], "fallback", "nowhere.csv", "request"),
        (["weather.path=/nowhere.csv"], "fallback", "nowhere.csv", "weather"),
        (["plan.time_limit_seconds=1e-9"], "fallback", "time_limit_seconds", "solve"),
        (["plan.time_limit_seconds=1e-9", "plan.solver=clarabel"], "fallback", "time_limit_seconds", "solve"),
        (["validation.forecast_error=8"], "rejected", "Tracking error", None),
    ],
)
def test_after_a_failure_the_previous_plan_stays_while_it_lasts(settings, changes, status, cause, stage):
    first, site = run_plan(settings, START), site_folder(settings)
    outcome = run_plan(with_overrides(settings, changes), LATER, unattended=True)
    recorded = read_plan(outcome.path).attrs
    assert (recorded["status"], recorded.get("failed_stage")) == (status, stage)
    assert cause in recorded["failures"]
    assert f"{first.path.stem} stays in force until 2026-07-15 16:30" in outcome.failure
    assert plan_in_force(site, LATER).id == broadcast_plan(site, LATER) == first.path.stem
    assert plan_in_force(site, START + minutes(30)) is None
    assert run_plan(settings, START + minutes(20)).plan.attrs["previous_plan"] == first.path.stem


def test_bad_input_by_hand_raises_and_is_archived_only_for_a_site_with_plans(settings):
    broken = with_overrides(settings, ["request.path=/nowhere.csv"])
    with pytest.raises(InputError):
        run_plan(broken, START)
    assert not settings.archive.path.exists()
    run_plan(settings, START)
    with pytest.raises(InputError):
        run_plan(broken, START)
    assert [entry.status for entry in list_plans(settings.archive.path).entries] == ["published", "fallback"]


def test_a_bug_is_archived_and_raised(settings):
    with pytest.raises(ZeroDivisionError):
        run_plan(settings, START, sources=Sources(request=lambda *_: 1 / 0))
    (entry,) = list_plans(settings.archive.path).entries
    assert "ZeroDivisionError" in entry.attributes["failures"]
    assert "thermostats" in entry.attributes["consequence"]


def test_a_what_if_changes_neither_the_policy_nor_the_next_run(settings, tmp_path):
    twin = with_overrides(settings, {"archive.path": tmp_path / "twin"})
    run_plan(settings, START), run_plan(twin, START)
    policy = (site_folder(settings) / "policy.json").read_bytes()
    what_if = run_plan(with_overrides(settings, ["request.scale=-2"]), START + minutes(5), what_if=True)
    assert read_plan(what_if.path).attrs["what_if"] == 1
    assert what_if.plan.attrs["state_source"] == "previous_plan"
    assert (site_folder(settings) / "policy.json").read_bytes() == policy
    np.testing.assert_array_equal(*(run_plan(each, LATER).plan.reference_power for each in (settings, twin)))


def test_a_rerun_adds_a_revision_with_the_same_reference(settings):
    first = run_plan(settings, START)
    content, second = first.path.read_bytes(), run_plan(settings, START)
    assert first.path.read_bytes() == content
    assert plan_in_force(site_folder(settings), START).path == second.path != first.path
    np.testing.assert_array_equal(first.plan.reference_power, second.plan.reference_power)


def test_a_failed_run_mends_the_policy_file(settings):
    first = run_plan(settings, START)
    (site_folder(settings) / "policy.json").unlink()
    run_plan(with_overrides(settings, ["request.path=/nowhere.csv"]), LATER, unattended=True)
    assert broadcast_plan(site_folder(settings), LATER) == first.path.stem


def test_a_run_says_when_a_later_plan_cuts_it_short(settings, caplog):
    run_plan(settings, START), run_plan(settings, LATER)
    assert "starts later" not in caplog.text
    run_plan(settings, START + minutes(7))
    assert "20260715T161000Z-r1 starts later, so it replaces this one from 2026-07-15 16:10" in caplog.text


def test_a_plan_that_cannot_be_broadcast_is_not_in_force(settings):
    (site_folder(settings) / "policy.json").mkdir(parents=True)
    outcome = run_plan(settings, START)
    assert (outcome.status, outcome.plan.attrs["failed_stage"]) == ("fallback", "publish")
    assert plan_in_force(site_folder(settings), START) is None


def test_an_archive_that_cannot_be_written_is_named_once(settings):
    settings.archive.path.touch()
    with pytest.raises(ArchiveError) as raised:
        run_plan(settings, START)
    assert str(raised.value).count(str(settings.archive.path)) == 1
