"""`tclplan inputs`, on files written here and on real agencies' files where those are at hand."""

import csv
import io
import json
from pathlib import Path

import pytest
from typer.testing import CliRunner

from flows.cli.app import app
from tclcore.errors import InputError

DATA = Path(__file__).parents[3] / "shared" / "data"
EXPECTED = json.loads((DATA / "expected.json").read_text("utf-8")) if DATA.is_dir() else []
START = "2026-07-15T16:00Z"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # The command would otherwise take over the library's log for every later test.
    monkeypatch.setattr("flows.cli.app.show_warnings", lambda: None)
    Path("w.csv").write_text("time,temperature (C)\n2026-07-15T16:00Z,32\n2026-07-15T17:00Z,32\n")
    Path("r.csv").write_text("time,power (kW)\n2026-07-15T16:00Z,-4000\n2026-07-15T16:30Z,6000\n")
    Path("s.csv").write_text("temperature,mode\n21,on\n")


def run(*arguments, minutes=60, start=START):
    return CliRunner().invoke(app, ["inputs", "--start", start, "--set", f"plan.horizon_minutes={minutes}", *arguments])


def table(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_it_prints_what_the_run_would_use_and_how_it_was_read():
    result = run("--weather", "w.csv", "--request", "r.csv", "--state", "s.csv", "--set", "request.kind=deviation")
    assert result.exit_code == 0
    rows = table(result)
    assert (len(rows), rows[0]) == (
        60,
        {"time": "2026-07-15T16:00:00Z", "ambient_temperature": "32", "request_power": "40"},
    )
    for fact in ("'power (kW)'", "kW, from the heading", "time zone", "30 min", "coverage", "gaps filled", "100% on"):
        assert fact in result.stderr


def test_one_input_needs_nothing_of_the_other():
    assert table(run("--only", "request", "--request", "r.csv"))[-1] == {
        "time": "2026-07-15T16:59:00Z",
        "request_power": "6",
    }
    answer = json.loads(run("--only", "weather", "--weather", "w.csv", "--json").stdout)
    assert answer["ambient_temperature"] == [32] * 60
    assert answer["sources"]["weather"]["unit"] == "°C, from the heading"


def test_the_run_times_of_the_day_before_are_shown():
    Path("t.csv").write_text("time,cohort,devices,runtime\n2026-07-15T15:00Z,3,40,150\n2026-07-15T15:05Z,3,40,30\n")
    rows = table(run("--only", "runtime", "--set", "runtime.path=t.csv"))
    assert list(rows[1].values()) == ["2026-07-15T15:05:00Z", "ac", "3", "2026-07-15T15:10:00Z", "0.1", "40"]


def test_the_price_and_the_meter_are_shown_too():
    Path("p.csv").write_text("time,ct/kWh\n2026-07-15T16:00Z,-2\n2026-07-15T16:30Z,30\n")
    Path("m.csv").write_text("time,kWh\n2026-07-15T15:00Z,500\n2026-07-15T15:15Z,750\n")
    both = ("--weather", "w.csv", "--set", "price.path=p.csv", "--set", "meter.path=m.csv")
    answer = json.loads(run(*both, "--json").stdout)
    assert (answer["price"], answer["request_power"]) == ([-20] * 30 + [300] * 30, [None] * 60)
    assert "30 of 1,440 steps" in answer["sources"]["meter"]["coverage"]
    assert table(run(*both, "--only", "price"))[0] == {"time": "2026-07-15T16:00:00Z", "price": "-20"}
    assert table(run(*both, "--only", "meter"))[-31] == {"time": "2026-07-15T15:29:00Z", "metered_power": "3"}


def test_the_sun_is_shown_to_a_fleet_that_feels_it():
    Path("w.csv").write_text(
        "time,temperature (C),shortwave_radiation\n"
        + "".join(f"2026-07-15T{hour}:00Z,32,700\n" for hour in range(15, 19))
    )
    weather = "--only", "weather", "--weather", "w.csv"
    assert table(run(*weather, "--set", "fleet.solar_aperture=2"))[0]["shortwave_radiation"] == "700"
    assert "shortwave_radiation" not in table(run(*weather))[0]


def test_data_that_fall_short_are_shown_and_then_refused():
    result = run("--only", "request", "--request", "r.csv", minutes=90)
    assert isinstance(result.exception, InputError)
    assert "plan.horizon_minutes = 60" in str(result.exception)
    assert len(table(result)) == 60


def test_looking_at_a_service_begins_no_archive(server):
    assert len(table(run("--only", "weather", "--set", f"weather.url={server.open_meteo_url}"))) == 60
    assert not Path("archive").exists()


@pytest.mark.parametrize("entry", EXPECTED, ids=lambda entry: entry["file"])
def test_real_files(entry):
    role = entry["role"]
    changes = [part for key, value in entry["settings"].items() for part in ("--set", f"{key}={value}")]
    for time, value in entry["values"].items():
        result = run("--only", role, f"--{role}", str(DATA / entry["file"]), *changes, minutes=30, start=time)
        assert result.exit_code == 0, result.exception
        assert float(list(table(result)[0].values())[1]) == pytest.approx(value, abs=0.01)
