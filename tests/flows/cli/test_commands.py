"""The commands that need no Prefect server."""

import json
import logging
import os
import shutil
import socket
import subprocess
import sys
from pkgutil import resolve_name

import pandas as pd
import pytest
import yaml

from flows.cli.app import COMMANDS, main
from flows.parts.deployment import lane_of
from flows.parts.form import form_overrides
from tclcore.settings.loading import load_settings
from tests.support.small_site import ROOT, START, TCLPLAN, tclplan, write_site
from tests.support.weather_server import WeatherServer

PLAN = ("plan", "--direct", "--start", START.isoformat())


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command in this process, in an empty folder, and gives its exit code, output and remarks."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("flows.cli.app.spare_process", lambda arguments: None)
    for attribute in ("handlers", "propagate", "level"):
        monkeypatch.setattr(logging.getLogger("tclcore"), attribute, getattr(logging.getLogger("tclcore"), attribute))

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["tclplan", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code, *capsys.readouterr()

    return run


def modules_loaded_by(*arguments, cwd):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from flows.cli.app import main; main()"
    output = subprocess.check_output([sys.executable, "-P", "-c", script, *arguments], cwd=cwd, text=True)
    return set(output.splitlines()[-1].split())


def test_help_loads_nothing_heavy(tmp_path):
    assert not modules_loaded_by("--help", cwd=tmp_path) & {"prefect", "cvxpy", "pandas", "numba", "numpy", "pydantic"}


def test_a_direct_run_never_loads_prefect(tmp_path):
    write_site(tmp_path)
    loaded = modules_loaded_by(*PLAN, cwd=tmp_path)
    assert "numba" in loaded and "prefect" not in loaded


@pytest.mark.parametrize("name", COMMANDS)
def test_every_command_has_an_example(run, name):
    code, output, _ = run(name, "--help")
    assert code == 0 and f"Example: tclplan {name}" in output


def test_plan_gives_one_json_value(run, tmp_path):
    write_site(tmp_path)
    code, output, remarks = run(*PLAN, "--json", "--archive", "2024", "--set", "fleet.count=5000")
    result = json.loads(output, parse_constant=pytest.fail)
    assert (code, result["status"], result["solver"], result["capacity"]) == (0, "published", "sweep", 27.5)
    assert result["path"] == str(tmp_path / "2024/test/2026-07-15/20260715T160000Z-r1.nc")
    assert all(result["seconds"][stage] > 0 for stage in ("build", "solve", "extract", "validate"))
    assert (tmp_path / result["figure"]).read_bytes().startswith(b"\x89PNG")
    assert "validate" in remarks and "\x1b" not in remarks


@pytest.mark.parametrize(
    ("arguments", "wanted", "message"),
    [
        (["--request", "nowhere.csv"], 2, "nowhere.csv"),
        (["--state", "nowhere.csv"], 2, "nowhere.csv"),
        (["--solver", "swep"], 2, "Did you mean 'sweep'"),
        (["--start", "noon"], 2, "not a time"),
        (["--set", "plan.time_limit_seconds=1e-9"], 1, "devices run on thermostats"),
        (["--set", "validation.forecast_error=8"], 1, "The plan was rejected"),
        (["--archive", "request.csv"], 1, "Cannot write"),
    ],
)
def test_failures_have_a_message_and_an_exit_code(run, tmp_path, arguments, wanted, message):
    write_site(tmp_path)
    code, _, remarks = run(*PLAN, *arguments)
    assert code == wanted and message in remarks
    assert not list(tmp_path.rglob("policy.json"))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["plan", "--set", "fleet.rated_power=36000"], 2, "BTU/h"),
        (["plan", "--direct", "--archive", "request.csv"], 1, "Cannot write"),
        (["plan", "--no-such-option"], 2, "No such option"),
        (["status", "nowhere.toml"], 2, "nowhere.toml"),
        (["show", "x" * 300], 1, "too long"),
    ],
)
def test_with_json_a_failure_is_json_too(run, tmp_path, arguments, status, message):
    write_site(tmp_path)
    code, output, remarks = run(*arguments, "--json")
    failure = json.loads(output)
    assert code == failure["exit_status"] == status
    assert message in failure["error"] and message in remarks


def test_a_closed_log_and_a_narrow_encoding_cost_no_plan(tmp_path):
    write_site(tmp_path)
    reader, writer = os.pipe()
    os.close(reader)
    command, environment = [*TCLPLAN, *PLAN, "--set", "name=東京"], os.environ | {"PYTHONIOENCODING": "latin-1"}
    with os.fdopen(writer) as closed:
        output = subprocess.check_output(command, cwd=tmp_path, env=environment, stderr=closed)
    assert b"published" in output and list(tmp_path.rglob("policy.json"))


def test_a_refusal_by_the_system_is_a_message(run):
    code, _, remarks = run("export", "x" * 300)
    assert code and remarks.startswith("Error: xxx")


def test_status_tells_by_its_exit_code(run, tmp_path):
    write_site(tmp_path)
    assert run("status")[0] == 1
    run("plan", "--direct", "--what-if")
    assert run("status")[0] == 1
    run("plan", "--direct")
    assert run("status")[0] == run("status", "--archive", "archive")[0] == 0
    assert run("status", "--at", "2020-01-01")[0] == 1
    code, output, _ = run("plan", "--direct", "--json", "--set", "plan.time_limit_seconds=1e-9")
    assert (code, json.loads(output)["status"]) == (1, "fallback")
    code, output, _ = run("status", "--json")
    assert (code, json.loads(output)["sites"][0]["last_status"]) == (0, "fallback")


def test_export_gives_the_published_policy_unless_told_otherwise(run, tmp_path):
    write_site(tmp_path)
    run(*PLAN)
    run(*PLAN, "--what-if")
    run(*PLAN, "--request", "nowhere.csv")
    assert run("export")[1] == (tmp_path / "archive/test/policy.json").read_text()
    assert run("export", "--set", "archive.path=elsewhere")[0] == 2
    assert run("export", "--set", "archive.path=archive", "--output", "out/policy.csv")[0] == 0
    assert pd.read_csv(tmp_path / "out/policy.csv").time.nunique() == 30
    _, output, remarks = run("export", "20260715T160000Z-r2")
    assert json.loads(output)["policies"][0]["status"] == "what-if" and "never published" in remarks
    code, _, remarks = run("export", "20260715T160000Z-r3")
    assert code == 2 and "has no policy" in remarks


def test_what_init_writes_plans_on_any_date(run):
    assert run("init", "my site")[0] == 0
    short = ("my site/tclplan.toml", "--direct", "--set", "plan.horizon_minutes=30")
    assert run("plan", *short, "--start", "2031-02-28T23:50")[0] == 0
    with WeatherServer() as weather:
        service = ("--set", "weather.source=open-meteo", "--set", f"weather.url={weather.open_meteo_url}")
        code, output, _ = run("plan", *short, *service, "--json")
    assert (code, json.loads(output)["weather_source"]) == (0, "open-meteo")


def test_init_replaces_nothing(run, tmp_path):
    (tmp_path / "tclplan.toml").write_text("# mine")
    code, _, remarks = run("init")
    assert code == 2 and "already exists" in remarks
    assert [path.read_text() for path in tmp_path.iterdir()] == ["# mine"]


def test_serve_refuses_settings_that_cannot_work(run, tmp_path):
    assert "tclplan init" in run("serve")[2]
    shutil.copy(write_site(tmp_path), tmp_path / "twin.toml")
    code, _, remarks = run("serve", "tclplan.toml", "twin.toml")
    assert code == 2 and "both named 'test'" in remarks


def test_serve_leaves_loopback_only_with_authentication(tmp_path):
    write_site(tmp_path)
    result = tclplan("serve", "--host", "0.0.0.0", cwd=tmp_path)
    assert result.returncode == 2 and "PREFECT_SERVER_API_AUTH_STRING" in result.stderr


def test_serve_names_a_port_in_use(tmp_path):
    write_site(tmp_path)
    with socket.create_server(("127.0.0.1", 0)) as taken:
        result = tclplan("serve", "--port", taken.getsockname()[1], cwd=tmp_path)
    assert result.returncode == 2 and "Choose another --port" in result.stderr


def test_the_form_changes_only_what_was_filled_in(tmp_path):
    file = write_site(tmp_path)
    assert form_overrides(str(file), " ", "as in the settings", {}) == []
    settings = load_settings(file, form_overrides(str(file), "other.csv", "clarabel", {"group": "ac", "count": 7}))
    assert (settings.request.path, settings.plan.solver) == (tmp_path / "other.csv", "clarabel")
    assert settings.fleet[0].count == 7


def test_the_example_sites_match_their_schedules():
    folder = ROOT / "deployments"
    deployments = yaml.safe_load((folder / "prefect.yaml").read_text())["deployments"]
    for deployment in deployments:
        lane = lane_of(resolve_name(deployment["entrypoint"]).name)
        assert deployment["work_pool"].get("work_queue_name", "planning") == lane
    for deployment in (each for each in deployments if "schedules" in each):
        settings = load_settings(folder / deployment["parameters"]["settings_file"])
        minute, hours, *_ = deployment["schedules"][0]["cron"].split()
        begins = [60 * int(hour) + int(minute) for hour in (range(24) if hours == "*" else hours.split(","))]
        period, lead = settings.plan.period_minutes, settings.schedule.lead_minutes
        assert begins == [start - lead for start in range(period, 1441, period)]
        assert settings.name == deployment["name"]
