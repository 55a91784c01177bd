"""Deployments left to run by the wall clock. Each test takes minutes: pytest -m slow."""

import runpy
import signal
import subprocess
import sys
import time
from itertools import pairwise

import httpx
import pandas as pd
import pytest

from flows.server.local import LocalServer
from tclcore.archive.index import list_plans
from tests.support.serving import Serving
from tests.support.small_site import ROOT, eventually, long_period, minutes, tclplan, write_site

pytestmark = pytest.mark.slow


def plans(folder):
    """The latest revision of each start."""
    return list({entry.start: entry for entry in list_plans(folder / "archive").entries if entry.live}.values())


def wait_for_more_plans(folder, count):
    wanted = len(plans(folder)) + count
    eventually(f"{wanted} plans", lambda: len(plans(folder)) >= wanted, 600)


def test_consecutive_plans_run_on_across_a_crash_and_a_restart_of_the_server(tmp_path):
    write_site(tmp_path, period=1)
    with Serving(tmp_path) as serving:
        wait_for_more_plans(tmp_path, 3)
        serving.server().kill()
        wait_for_more_plans(tmp_path, 2)
        serving.stop(signal.SIGTERM)
    stopped = pd.Timestamp.now("UTC")
    time.sleep(150)
    with Serving(tmp_path, serving.port) as serving:
        wait_for_more_plans(tmp_path, 3)
        assert serving.runs(state={"type": {"any_": ["CANCELLED"]}, "name": {"any_": ["Skipped"]}})
        assert tclplan("status", cwd=tmp_path).returncode == 0
        serving.stop(signal.SIGKILL)
    made = plans(tmp_path)
    print(*(f"{entry.id} from {entry.attributes['previous_plan'] or 'steady state'}" for entry in made), sep="\n")
    assert all(later.attributes["previous_plan"] == earlier.id for earlier, later in pairwise(made))
    assert not [entry for entry in made if stopped + minutes(0.5) < entry.start < stopped + minutes(1.5)]
    assert sum(pd.Timestamp(entry.attributes["created"]) < entry.start for entry in made) >= 4


def test_serving_outlasts_an_outage_of_the_users_own_server_with_a_password(tmp_path, monkeypatch):
    write_site(tmp_path, period=1)
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "theirs"))
    monkeypatch.setenv("PREFECT_SERVER_API_AUTH_STRING", "me:hunter2")
    theirs = LocalServer(tmp_path / "theirs")
    try:
        theirs.start()
        assert httpx.post(f"{theirs.url}/api/flows/filter", trust_env=False).status_code == 401
        with Serving(tmp_path, PREFECT_API_URL=f"{theirs.url}/api", PREFECT_API_AUTH_STRING="me:hunter2") as serving:
            wait_for_more_plans(tmp_path, 1)
            theirs.stop()
            # A loop that gives up prints its traceback. Only the end of the one that polls for runs ends a runner.
            eventually("a runner to give up", lambda: "in _get_and_submit_flow_runs" in serving.log, 600)
            theirs.start()
            wait_for_more_plans(tmp_path, 2)
            assert "Serving again" in serving.log
            assert "Waiting for the Prefect server. unhandled errors" not in serving.log
            theirs.stop()
            serving.stop(signal.SIGTERM)
    finally:
        theirs.stop()


def test_a_period_whose_run_failed_is_planned_once_the_fault_has_passed(tmp_path):
    file = write_site(tmp_path, period=long_period())
    with Serving(tmp_path, PREFECT_SERVER_API_AUTH_STRING="me:hunter2") as serving:
        file.write_text("half-saved =")
        eventually("the run to fail", lambda: "Finished in state Failed" in serving.log)
        write_site(tmp_path, period=long_period())
        wait_for_more_plans(tmp_path, 1)
        serving.stop(signal.SIGTERM)
    assert tclplan("status", cwd=tmp_path).returncode == 0


def test_the_production_path_on_postgresql():
    script = ROOT / "deployments/rehearse.py"
    if not runpy.run_path(str(script))["postgres_folder"]():
        pytest.skip("PostgreSQL is not installed")
    result = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert result.stdout.count("in force") == 2
