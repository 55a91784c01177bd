"""The analysis flows, on a Prefect server and a Dask scheduler that these tests start on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from textwrap import indent

import psutil
import pytest
import requests

from flows.server.local import LOOPBACK, LocalServer, free_port
from tclcore.analysis.history.datasets import open_archive
from tclcore.archive.paths import site_folder
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import load_settings
from tclcore.studies.backtest.cases import prepare_cases
from tclcore.studies.backtest.checkpoint import Checkpoint
from tclcore.studies.backtest.loop import run_case
from tclcore.studies.fitting.synthetic import synthetic_weather, write_synthetic_logs
from tests.support.sites import START, at, write_series, write_site

TCLPLAN = [sys.executable, "-c", "from flows.cli.app import main; main()"]
PATIENCE_SECONDS = 300


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        home = tmp_path_factory.mktemp("prefect")
        patch.setenv("PREFECT_HOME", str(home))
        server = LocalServer(home, for_one_run=True)
        server.start()
        patch.setenv("PREFECT_API_URL", f"{server.url}/api")
        yield f"{server.url}/api"
        server.stop()


def latest_artifact(api, key):
    reply = requests.get(f"{api}/artifacts/{key}/latest", timeout=60)
    reply.raise_for_status()
    return reply.json()["data"]


@contextmanager
def started(command, folder, name):
    """A process with its output in `folder`, which is ended with all that it started."""
    with (folder / f"{name}.out").open("w") as out, (folder / f"{name}.err").open("w") as err:
        process = subprocess.Popen(list(map(str, command)), cwd=folder, stdout=out, stderr=err, start_new_session=True)
        try:
            yield process
        finally:
            if process.poll() is None:
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def ended(process, folder, name="tclplan", status=0):
    process.wait(PATIENCE_SECONDS)
    out, err = ((folder / f"{name}.{stream}").read_text() for stream in ("out", "err"))
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out, err


def wait_until(condition, process, folder):
    deadline = time.monotonic() + PATIENCE_SECONDS
    while not (found := condition()):
        assert process.poll() is None, (folder / "tclplan.err").read_text()
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def holder_of(folder, workers):
    """The worker that is running the backtest in `folder`."""
    for worker in workers:
        if any(Path(file.path) == folder / ".backtest.lock" for file in psutil.Process(worker.pid).open_files()):
            return worker
    return None


def test_two_workers_give_the_serial_results_though_one_is_killed(api, tmp_path):
    file, address = write_site(tmp_path), f"tcp://{LOOPBACK}:{free_port()}"
    changes, vary = ["plan.period_minutes=10", "backtest.forecast_error=1"], ["backtest.spread=0.05,0.1"]
    spread, serial = (
        prepare_cases([file], START, at(80), changes=changes, vary=vary, archive=tmp_path / name)
        for name in ("spread", "serial")
    )
    dask, quiet = [sys.executable, "-m", "dask"], ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    one_process = ["--host", LOOPBACK, "--nthreads", 1, "--no-nanny", *quiet]
    command = ["backtest", file, "--start", START, "--end", at(80), "--archive", "spread", "--json"]
    command += ["--scheduler", address, "--vary", *vary, *(f"--set={change}" for change in changes)]
    with ExitStack() as stack:
        stack.enter_context(started([*dask, "scheduler", "--host", address, *quiet], tmp_path, "scheduler"))
        workers = [stack.enter_context(started([*dask, "worker", address, *one_process], tmp_path, n)) for n in "ab"]
        backtest = stack.enter_context(started([*TCLPLAN, *command], tmp_path, "tclplan"))
        folder = spread[0].folder
        victim = wait_until(lambda: Checkpoint.runs_done(folder) and holder_of(folder, workers), backtest, tmp_path)
        victim.kill()
        victim.wait()
        assert 0 < Checkpoint.runs_done(folder) < 8
        out, err = ended(backtest, tmp_path)
    assert "8 of 8 runs done" in err
    for found, case, twin in zip(json.loads(out)["cases"], spread, serial, strict=True):
        assert found == {"case": case.label, "path": str(case.folder), **run_case(twin).scores, "events": []}
        assert (case.folder / "metered.csv").read_bytes() == (twin.folder / "metered.csv").read_bytes()
        assert open_archive(case.folder).sizes["plan"] == 8
    assert "backtest.spread=0.05" in latest_artifact(api, "tclplan-backtest")


def test_sites_fan_out_on_a_local_cluster_that_listens_only_on_loopback(api, tmp_path):
    files = [write_site(tmp_path / name, name) for name in ("north", "{south}")]
    command = ["backtest", *files, "--start", START, "--end", at(30)]
    addresses = set()

    def finished():
        with suppress(psutil.Error):
            family = [psutil.Process(backtest.pid), *psutil.Process(backtest.pid).children(recursive=True)]
            addresses.update(each.laddr for one in family for each in one.net_connections() if each.status == "LISTEN")
        time.sleep(0.3)
        return backtest.poll() is not None

    with started([*TCLPLAN, *command], tmp_path, "tclplan") as backtest:
        wait_until(finished, backtest, tmp_path)
        out, err = ended(backtest, tmp_path)
    assert [line.split()[0] for line in out.split("\n\n")[0].splitlines()] == ["Power", "north", "{south}"]
    assert "INFO" not in err
    assert len(addresses) >= 4
    assert {address.ip for address in addresses} == {LOOPBACK}


def test_the_local_cluster_has_no_pages_for_a_browser_to_read():
    script = """
import requests
from flows.parts.cluster import cluster

if __name__ == "__main__":
    with cluster("", 1) as runner:
        ports = [runner.client.cluster.scheduler.http_server.port]
        ports += runner.client.run(lambda dask_worker: dask_worker.http_server.port).values()
        for port in ports:
            for page in ("health", "metrics", "json/identity.json", "info/main/logs.html"):
                print(requests.get(f"http://127.0.0.1:{port}/{page}", timeout=60).status_code)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=PATIENCE_SECONDS)
    assert done.stdout.split() == ["404"] * 8, done.stderr


SCRIPT = """
import datetime, json, sys
from prefect import get_client
from prefect.flow_engine import run_flow
from prefect.states import Scheduled
from flows.backtest import backtest_flow
from flows.flex import flex_flow
from flows.report import report_flow
from flows.server.connection import drain

site = {"settings_file": sys.argv[1]}

def scheduled_report(time):
    with get_client(sync_client=True) as client:
        state = Scheduled(scheduled_time=datetime.datetime.fromisoformat(time))
        run = client.create_flow_run(report_flow, parameters=site, state=state)
    return run_flow(report_flow, run, site, return_type="state")

span = {"start": "2026-07-15T16:00Z", "end": "2026-07-15T16:30Z"}
states = {
    "empty": scheduled_report("2026-07-14T09:30Z"),
    "daily": scheduled_report("2026-07-16T09:30Z"),
    "bad": report_flow(metered="absent.csv", **span, **site, return_state=True),
    "flex": flex_flow(span["start"], prepare_minutes=0, **site, return_state=True),
    "address": backtest_flow(scheduler="nonsense://", **span, **site, return_state=True),
}
print(json.dumps({key: [state.name, state.message] for key, state in states.items()}))
drain()
"""


def test_the_flows_as_the_schedule_and_the_ui_run_them(api, own_folder, tmp_path):
    file = write_site(tmp_path)
    assert site_folder(load_settings(file)) == own_folder
    with started([sys.executable, "-c", SCRIPT, file], tmp_path, "script") as script:
        states = json.loads(ended(script, tmp_path, "script")[0])
    assert {key: name for key, (name, _) in states.items()} == {
        "empty": "Skipped",
        "daily": "Completed",
        "bad": "Failed",
        "flex": "Completed",
        "address": "Failed",
    }
    report = own_folder / "reports" / "test-20260715T0400Z-20260716T0400Z.html"
    assert str(report) in states["daily"][1]
    assert report.stat().st_size > 10**6
    assert str(tmp_path / "absent.csv") in states["bad"][1]
    assert "not a Dask address" in states["address"][1]
    assert "1 fell back" in latest_artifact(api, "test-report")
    assert "| shed | none | 120 |" in latest_artifact(api, "test-flex")
    assert latest_artifact(api, "test-flex-figure").startswith("data:image/png;base64,")


def test_the_report_command_runs_its_flow(api, history, tmp_path):
    command = ["report", history.outcomes["second"].path, "--output", "my report.html", "--json"]
    with started([*TCLPLAN, *command], tmp_path, "tclplan") as report:
        result = json.loads(ended(report, tmp_path)[0])
    assert result["plans"] == ["20260715T163000Z-r1"]
    assert "12:30 to 13:30 EDT" in (tmp_path / "my report.html").read_text(encoding="utf-8")
    assert "12:30 to 13:30 EDT" in latest_artifact(api, "test-report")


def test_the_fit_command_runs_its_flow(api, tmp_path):
    group = DeviceGroup(preset="cooled-house", count=500)
    write_synthetic_logs(tmp_path, group, synthetic_weather(at(0), 4, "UTC"), "UTC", homes=3)
    command = ["fit", "logs.csv", "--weather", "observed.csv", "--set", "fleet.count=500", "--json"]
    with started([*TCLPLAN, *command], tmp_path, "tclplan") as fit:
        result = json.loads(ended(fit, tmp_path)[0])
    assert (len(result["homes"]), result["fleet"][0]["count"]) == (3, 500)
    assert indent((tmp_path / "fleet.toml").read_text().strip(), "    ") in latest_artifact(api, "gainesville-fit")
    assert latest_artifact(api, "gainesville-fit-figure").startswith("data:image/png;base64,")


def test_the_settle_command_runs_its_flow(api, tmp_path):
    write_series(tmp_path / "load.csv", "power (MW)", [3] * 240 + [2, 2] + [3] * 6, first=-240 * 60, minutes=60)
    (tmp_path / "events.csv").write_text(f"start,end\n{at(0).isoformat()},{at(120).isoformat()}\n")
    command = ["settle", "--metered", "load.csv", "--events", "events.csv", "--set", "metered.scale=2", "--json"]
    with started([*TCLPLAN, *command], tmp_path, "tclplan") as settle:
        result = json.loads(ended(settle, tmp_path)[0])
    assert result["events"][0]["methods"]["10-of-10"]["delivered"] == pytest.approx(-4)
    assert "| -4.00 |" in latest_artifact(api, "gainesville-settle")
    assert latest_artifact(api, "gainesville-settle-figure").startswith("data:image/png;base64,")


def test_the_report_is_scheduled_every_morning_in_the_sites_time(tmp_path):
    from flows.parts.deployment import served_flows

    served = {each.flow.name: each.schedule for each in served_flows(load_settings(write_site(tmp_path)))}
    assert (served["report"].cron, served["report"].timezone) == ("30 5 * * *", "America/New_York")
    assert served["flex"] is served["backtest"] is None
