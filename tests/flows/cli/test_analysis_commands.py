"""list, show, report, backtest and flex, as typed, without Prefect."""

import json
import logging
import shlex
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr
from typer.testing import CliRunner

from flows.cli.app import app
from tclcore.errors import InputError, TclplanError
from tests.support.sites import write_series, write_site

COMMANDS = ("list", "show", "report", "backtest", "flex", "settle")
SPAN = "--start 2026-07-15T16:00Z --end 2026-07-15T16:30Z"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A command takes over the library's log, which other tests read.
    for name in ("handlers", "propagate", "level"):
        library = logging.getLogger("tclcore")
        monkeypatch.setattr(library, name, getattr(library, name))


def run(line, *more):
    result = CliRunner().invoke(app, [*shlex.split(line), *map(str, more)], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    assert "\x1b" not in result.output
    return result


def as_json(line, *more):
    return json.loads(run(line, *more, "--json").stdout, parse_constant=pytest.fail)


@pytest.mark.parametrize("command", COMMANDS)
def test_the_help_has_an_example(command):
    assert f"Example: tclplan {command}" in run(f"{command} --help").stdout


def test_list_prints_one_line_a_plan_in_local_time(history):
    header, *lines = run("list --archive", history.folder.parent).stdout.splitlines()
    assert header.split()[:3] == ["Site", "Plan", "Start"]
    statuses = [line.split()[6] for line in lines]
    assert statuses == ["published", "published", "what-if", "fallback", "rejected", "published"]
    assert "2026-07-15 12:30 EDT" in lines[1]


@pytest.mark.parametrize(
    ("filters", "runs"),
    [
        ("--status fallback", ["fallback"]),
        ("--status what-if", ["what_if"]),
        ("--status published --start 2026-07-15T13:00", ["second", "other"]),
        ("--end 2026-07-15T16:30Z", ["first"]),
        ("--start 2027-01-01", []),
    ],
)
def test_list_filters(history, filters, runs):
    listed = as_json(f"list {filters}", history.folder.parent.parent / "tclplan.toml")
    assert [plan["path"] for plan in listed] == [str(history.outcomes[name].path) for name in runs]


def test_show_takes_a_file_an_id_or_nothing(history):
    second, archive = history.outcomes["second"], history.folder.parent
    by_file = as_json("show", second.path)
    assert by_file == as_json(f"show {second.path.stem} --archive", archive)
    assert by_file["tracking_error"] == second.plan.tracking_error
    assert (by_file["groups"][0]["device_count"], by_file["settings"]["plan"]["horizon_minutes"]) == (4000, 60)
    assert str(history.outcomes["other"].path) in run("show --archive", archive).stdout
    assert as_json("show", history.outcomes["fallback"].path)["status"] == "fallback"


def test_report_names_its_file_and_takes_the_keys_of_a_meter(history, tmp_path):
    write_series(tmp_path / "meter.csv", "load", 8000 + np.arange(30))
    result = as_json(f"report {SPAN} --direct --set metered.unit=kW --metered meter.csv", history.folder)
    assert result["path"] == str(tmp_path / "test-20260715T1600Z-20260715T1630Z.html")
    promised = history.outcomes["first"].plan.reference_power[:30].mean()
    assert result["scores"]["bias"] == pytest.approx(100 * (8.0145 - float(promised)) / 22)


def test_backtest_compares_values_shows_progress_and_points_to_reports(tmp_path):
    line = f"backtest {write_site(tmp_path)} {SPAN} --direct --vary plan.period_minutes=15,30"
    first = run(line)
    assert [row.split()[0] for row in first.stdout.split("\n\n")[0].splitlines()] == [
        "Power",
        "plan.period_minutes=15",
        "plan.period_minutes=30",
    ]
    assert "plan.period_minutes=15: 1 of 2 runs done" in first.stderr
    assert (tmp_path / "backtest.png").read_bytes().startswith(b"\x89PNG")
    again = run(line)
    assert again.stdout == first.stdout
    assert "is finished already" in again.stderr
    hint = first.stderr.splitlines()[-1].removeprefix("  tclplan ")
    assert as_json(f"{hint} --direct")["scores"]["hours_scored"] == 0.5


def test_a_backtest_in_which_every_run_fails_is_an_error(tmp_path):
    with pytest.raises(TclplanError, match="No run published a plan"):
        run(f"backtest {write_site(tmp_path)} {SPAN} --direct --set validation.max_switching_ratio=0.01")


def test_flex_gives_a_plot_and_requests_that_can_be_planned(tmp_path):
    result = as_json(f"flex {write_site(tmp_path)} --start 2026-07-15T16:00Z --prepare 0 --direct --output a/b.png")
    assert (tmp_path / "a" / "b.png").read_bytes().startswith(b"\x89PNG")
    assert [(each["direction"], len(each["request_power"])) for each in result["offers"]] == [
        (direction, minutes) for direction in ("shed", "absorb") for minutes in (5, 15, 30, 60, 120, 240)
    ]
    offer = result["offers"][2]
    write_series(tmp_path / "offer.csv", "power (MW)", offer["request_power"])
    changes = "--set request.kind=absolute --set plan.horizon_minutes=30 --request offer.csv"
    plan = xr.load_dataset(as_json(f"plan --start {offer['request_start']} --direct {changes}")["path"])
    assert (plan.baseline_power - plan.simulated_power).mean() >= 0.95 * offer["power"] > 1


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("list", "no archive at"),
        ("list --archive . --status lost", "not a status"),
        ("show --archive .", "has no plans"),
        ("show {archive}/../weather.csv", "Name a plan's file"),
        ("report --archive {archive} --direct --output {archive}/../weather.csv/a.html", "Cannot write"),
        ("flex --output plan.nc", "ends in .png"),
        (f"backtest {SPAN} --output results.csv", "ends in .png"),
        ("show nonsense", "neither a file nor a plan's id"),
        ("show 20200101T000000Z-r1 --archive {archive}", "has no plan 20200101"),
        ("report --archive {archive} --start soon", "not a time"),
        ("report --archive {archive} --direct --observed x.csv", "--metered FILE"),
        ("report --archive {archive} --direct --metered absent.csv", "absent.csv"),
        ("report --archive {archive} --direct --set metered.unit=kW", "--metered FILE"),
        ("report 20260715T160000Z-r1 --archive {archive} --direct --end 2027-01-01", "one plan or of a span"),
        (f"backtest {SPAN} --direct --scheduler tcp://127.0.0.1:1", "Leave one of them out"),
    ],
)
def test_bad_input_says_what_to_do(history, line, message):
    with pytest.raises(InputError, match=message):
        run(line.format(archive=history.folder.parent))


def test_direct_commands_load_neither_prefect_nor_cvxpy(tmp_path):
    lines = [f"backtest {SPAN} --direct --archive tried", "list --archive tried", "show --archive tried"]
    lines += ["report --archive tried --direct"]
    script = (
        "import sys; from flows.cli.app import app\n"
        f"for line in {lines!r}: app(line.split(), standalone_mode=False)\n"
        "sys.exit(' '.join({'prefect', 'cvxpy'} & set(sys.modules)) or 0)"
    )
    write_site(tmp_path)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


def test_list_and_show_load_nothing_that_draws_or_simulates(history):
    script = (
        "import sys; from flows.cli.app import app\n"
        f"for name in ('list', 'show'): app([name, '--archive', {str(history.folder)!r}], standalone_mode=False)\n"
        "sys.exit(' '.join({'matplotlib', 'plotly', 'numba'} & set(sys.modules)) or 0)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
