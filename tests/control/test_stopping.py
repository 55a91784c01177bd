import json
import re
import subprocess
import sys
from contextlib import ExitStack

import pandas as pd
import pytest

import tclcore
from flows.server.local import free_port
from tclcore.archive.holds import lasting, read_holds
from tclcore.archive.in_force import plan_in_force
from tclcore.archive.paths import site_folder
from tclcore.archive.paused import record_pause
from tclcore.archive.publishing import broadcast_plan, publish
from tclcore.archive.store import locked, store_plan
from tclcore.control.essentials import load_essentials
from tclcore.control.stopping import release, resume
from tclcore.errors import InputError
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.schedule import due_runs
from tclcore.settings.loading import load_settings
from tests.support.small_site import minutes, small_site, tclplan


@pytest.fixture
def settings(tmp_path):
    return small_site(tmp_path, "validation.max_devices=2000")


def now():
    return pd.Timestamp.now("UTC")


def policies(settings):
    return json.loads((site_folder(settings) / "policy.json").read_text())["policies"]


def test_a_hold_lasts_through_runs_and_the_next_plan_knows_of_it(settings):
    site, later = site_folder(settings), now().floor("min") + minutes(15)
    first = run_plan(settings, later - minutes(20)).path.stem
    run_plan(settings, later)
    assert not release(settings, "storm", "kim").failures
    assert policies(settings) == [] and plan_in_force(site, later) is None
    assert due_runs(settings, later, later, retry=True) == []
    refused = run_plan(settings, unattended=True)
    assert refused.status == "fallback" and "kim (storm)" in refused.failure and "stays in force" not in refused.failure
    assert run_plan(settings, what_if=True).status == "published"
    resume(settings)
    publish(site, only_if_behind=True)
    assert policies(settings) == [] and plan_in_force(site, later) is None
    assert due_runs(settings, now().floor("30min"), now())
    assert not tclcore.open_timeline(site, now() + minutes(1), later + minutes(5)).plan.to_numpy().any()
    fresh = run_plan(settings, later + minutes(1))
    assert re.search(rf"min under {first}, then [\d.]+ min on thermostats", fresh.plan.attrs["state_notes"])
    assert [each["plan"] for each in policies(settings)] == [fresh.path.stem]


@pytest.mark.parametrize(
    ("stage", "resumed"), [("solve", False), ("solve", True), ("publish", False), ("publish", True)]
)
def test_a_run_in_progress_neither_delays_a_release_nor_publishes_over_it(settings, stage, resumed):
    def interrupting(name, work):
        if name == stage:
            assert not release(settings).failures
            if resumed:
                resume(settings)
        return work()

    run_plan(settings, run_stage=interrupting)
    assert policies(settings) == [] and plan_in_force(site_folder(settings), now() + minutes(1)) is None


def test_a_stuck_writer_does_not_keep_a_release_waiting(settings, monkeypatch):
    monkeypatch.setattr("tclcore.archive.holds._PATIENCE_SECONDS", 0.1)
    run_plan(settings)
    with ExitStack() as stuck:
        for purpose in ("schedule", "run", "write", "hold"):
            stuck.enter_context(locked(site_folder(settings), purpose))
        assert not release(settings).failures and policies(settings) == []


@pytest.mark.parametrize(
    ("damage", "broker_is_known"),
    [
        ("[[fleet]]\ncount = -1", True),
        ("[[fleet]]\nmin_temperature = 72\nmax_temperature = 76", True),
        ('[[fleet]]\nname = "unclosed', True),
        ("[nonsense]\nkey = 1", True),
        ("port = 0", False),
        ("port = = 1", False),
    ],
)
def test_only_the_name_and_the_archive_need_be_readable(tmp_path, damage, broker_is_known):
    (tmp_path / "plans/north/2026-07-15").mkdir(parents=True)
    file, broker = tmp_path / "north.toml", 'host = "127.0.0.1"\ntls = true\nca_file = "ca.pem"'
    file.write_text(f'name = "north"\n[archive]\npath = "plans"\n[broker]\n{broker}\n{damage}\n')
    found, fault = load_essentials(file, ["broker.username=kim"])
    assert site_folder(found) == tmp_path / "plans/north"
    assert (found.broker.host, found.broker.username) == (("127.0.0.1", "kim") if broker_is_known else (None, None))
    assert found.broker.ca_file == (tmp_path / "ca.pem" if broker_is_known else None)
    assert bool(release(found, broker_fault=fault).failures if fault else ()) != broker_is_known


@pytest.mark.parametrize(
    "text", ['nmae = "north"', 'name = "north', 'name = "north"\n[archve]\npath = "x"', "name = 3"]
)
def test_a_site_that_is_in_doubt_is_not_guessed(tmp_path, text):
    (tmp_path / "north.toml").write_text(text)
    with pytest.raises(InputError, match=r"north\.toml"):
        load_essentials(tmp_path / "north.toml")


def test_the_commands_work_with_no_inputs_broker_or_server(settings, tmp_path):
    run_plan(settings)
    for name in ("weather.csv", "request.csv"):
        (tmp_path / name).unlink()
    broker, nowhere = (
        ["--set=broker.host=127.0.0.1", f"--set=broker.port={free_port()}"],
        f"http://127.0.0.1:{free_port()}/api",
    )
    result = tclplan("release", "--json", "--reason=storm", *broker, cwd=tmp_path, PREFECT_API_URL=nowhere)
    facts = json.loads(result.stdout)
    assert (result.returncode, facts["held"], facts["reason"], policies(settings)) == (1, True, "storm", [])
    assert "devices may not have been told" in result.stderr and "Prefect has no event" in result.stderr
    result = tclplan("status", "--json", cwd=tmp_path)
    assert result.returncode == 1 and json.loads(result.stdout)["sites"][0]["hold"]["by"] == facts["by"]
    assert "released at" in tclplan("export", cwd=tmp_path).stderr
    (tmp_path / "tclplan.toml").unlink()
    assert tclplan("resume", "--direct", "--archive", "archive", cwd=tmp_path).returncode == 0
    assert not lasting(read_holds(site_folder(settings)))


def test_a_release_loads_no_solver_compiler_or_prefect(settings, tmp_path):
    script = "import atexit, sys; atexit.register(lambda: print(*sys.modules)); from flows.cli.app import main; main()"
    output = subprocess.check_output(
        [sys.executable, "-P", "-c", script, "release", "--direct"], cwd=tmp_path, text=True
    )
    assert "released at" in output and not set(output.split()) & {"prefect", "cvxpy", "numba", "scipy", "matplotlib"}


def test_status_tells_of_cached_weather_a_pause_the_errors_and_a_missing_regulator(settings, tmp_path):
    site, facts = site_folder(settings), {"weather_source": "cache", "measured_error": 1.234, "measured_hours": 6.0}
    path = store_plan(site, run_plan(settings).plan.assign_attrs(facts))
    publish(site)
    record_pause(site, True)
    result = tclplan("status", "--set=broker.host=127.0.0.1", cwd=tmp_path)
    assert result.returncode == 0 and broadcast_plan(site, now()) == path.stem
    for words in ("cached weather", "Paused", "1.23% of rated power, by the meter over 6 h", "Simulated", "never run"):
        assert words in result.stdout


@pytest.mark.parametrize("line", ['password = "hunter2"', 'host = "mqtt://kim:hunter2@example.org"'])
def test_a_password_in_the_settings_is_refused_and_not_repeated(tmp_path, line):
    (tmp_path / "site.toml").write_text(f"[broker]\n{line}\n")
    with pytest.raises(InputError) as refused:
        load_settings(tmp_path / "site.toml")
    assert "hunter2" not in str(refused.value)


def test_a_full_disk_does_not_prevent_a_release(settings, tmp_path):
    """No file may grow past 100 bytes, which is less than a hold's record."""
    run_plan(settings)
    script = (
        "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100)); from flows.cli.app import main; main()"
    )
    result = subprocess.run([sys.executable, "-BPc", script, "release", "--direct"], cwd=tmp_path, capture_output=True)
    assert result.returncode == 1 and b"The site is held, but" in result.stderr
    assert lasting(read_holds(site_folder(settings))) and policies(settings) == []
