"""The tour, from its logs to its figure."""

import json

import pandas as pd
import pytest

from tclcore.errors import InputError
from tclcore.settings.loading import load_settings
from tclcore.studies.tour import chain
from tests.flows.cli.test_analysis_commands import _in_an_empty_folder, run  # noqa: F401


def test_the_tour_ends_in_a_figure_and_a_report_of_a_fleet_that_it_fitted(tmp_path, monkeypatch):
    """Only the hour in which the event begins; the slow test runs the day."""
    monkeypatch.setattr(chain, "START", "2026-07-15T16:30")
    monkeypatch.setattr(chain, "END", "2026-07-15T17:30")
    monkeypatch.setattr(chain, "HOMES", 10)
    monkeypatch.setattr(chain, "DAYS", 4)
    lines = run("tour here --set plan.lookahead_minutes=0").stdout
    assert "17:00 to 17:30 CDT: asked to shed 8 MW (0.8 kW a home), promised" in lines
    assert "a home)" in lines.partition("Money")[2] and "0 short cycles" in lines
    assert (tmp_path / "here" / "tour.png").read_bytes().startswith(b"\x89PNG")
    assert "metered in simulation" in (tmp_path / "here" / "report.html").read_text()
    fitted, true = (load_settings(tmp_path / "here" / name).fleet[0] for name in ("tclplan.toml", chain.TRUE_HOUSES))
    assert fitted != true and fitted.rated_power == pytest.approx(true.rated_power, rel=0.2)


def test_a_programmes_tour_ends_in_commands_and_a_settlement(tmp_path, monkeypatch):
    """Only the hours before the event and its first; the slow test runs the day."""
    monkeypatch.setattr(chain, "START", "2026-07-15T13:00")
    monkeypatch.setattr(chain, "END", "2026-07-15T17:00")
    monkeypatch.setattr(chain, "HOMES", 10)
    monkeypatch.setattr(chain, "DAYS", 4)
    (tmp_path / "hour.csv").write_text("start,end,deviation (MW)\n2026-07-15T16:00,2026-07-15T17:00,-5\n")
    brief = "request.path=hour.csv", "plan.period_minutes=120", "plan.horizon_minutes=120", "fleet.prepare_hours=0.25"
    result = run("tour --programme", *(f"--set={each}" for each in brief))
    said, folder = dict(line.split(None, 1) for line in result.stdout.splitlines()), tmp_path / "tclplan-programme"
    assert "asked to shed 5 MW (0.5 kW a home)" in said["Event"] and "°F" in said["Warm"]
    assert float(said["Settled"].split()[0]) == pytest.approx(5, abs=1.5)
    commands = pd.read_csv(folder / "commands.csv")
    assert set(commands.unit) == {"F"} and set(commands.offset) <= set(range(-4, 5)) and commands.cohort.nunique() <= 18
    assert "control group" in (folder / "report.html").read_text()
    hint = next(line for line in result.stderr.splitlines() if "tclplan settle" in line)
    assert "control-group *" in run(hint.removeprefix("  tclplan "), "--direct").stdout


def test_the_programme_that_init_writes_names_no_policy_and_says_what_a_settlement_lacks(tmp_path):
    run("init --programme")
    assert load_settings(tmp_path / "tclplan.toml").only_cohorts
    lines = run("plan --direct --start 2026-07-15T02:00 --set plan.horizon_minutes=15 --set fleet.count=500").stdout
    assert "dispatch.json" in lines and "Policy" not in lines
    with pytest.raises(InputError, match=r"run times of those days in .*runtime\.csv"):
        run("settle --direct --start 2026-07-15")


@pytest.mark.slow
def test_a_programmes_whole_day_delivers_the_event_and_settles_it():
    day = json.loads(run("tour --programme --json").stdout)
    (event,), (settled,) = day["events"], day["settlement"]["events"]
    assert 0.85 < event["share"] < 1.15
    assert settled["methods"]["control-group"]["delivered"] == pytest.approx(event["delivered"], rel=0.12)


def test_the_tour_replaces_no_settings(tmp_path):
    (tmp_path / "tclplan.toml").write_text("# mine")
    with pytest.raises(InputError, match=r"tclplan\.toml"):
        run("tour .")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]


@pytest.mark.slow
def test_the_whole_day_keeps_the_promise_delivers_the_event_and_saves():
    day = json.loads(run("tour --json").stdout)
    assert day["tracking_error"] < 0.7 and day["saving_percent"] > 15 and day["warmest"] < 1.6
    assert 0.8 < day["events"][0]["share"] < 1.2
    assert (day["short_cycles"], day["rejected"], day["fallbacks"]) == (0, 0, 0)
