import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from tclcore.archive.in_force import plan_in_force
from tclcore.archive.index import list_plans
from tclcore.archive.publishing import broadcast_plan
from tests.support.small_site import ROOT, START, TCLPLAN, write_site

CRASHING_RUNS = [sys.executable, "-m", "tests.support.crashing_runs"]
posix_only = pytest.mark.skipif(sys.platform != "linux", reason="forks, and uses Linux's limits and mounts")


def test_threads_that_store_one_start_lose_nothing(add, site):
    with ThreadPoolExecutor(4) as pool:
        paths = list(pool.map(lambda number: add(0, number=number), range(4)))
    assert {entry.path: entry.attributes["number"] for entry in list_plans(site, rebuild=True).entries} == {
        path: number for number, path in enumerate(paths)
    }


def test_processes_that_plan_one_start_leave_exactly_one_in_force(tmp_path, site):
    command = [*TCLPLAN, "plan", write_site(tmp_path), "--start", START.isoformat(), "--direct", "--json"]
    runs = [subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) for _ in range(2)]
    paths = sorted(json.loads(run.communicate()[0])["path"] for run in runs)
    assert [str(entry.path) for entry in list_plans(site, rebuild=True).entries] == paths
    assert plan_in_force(site, START).id == broadcast_plan(site, START) == "20260715T160000Z-r2"


@posix_only
def test_a_run_killed_at_any_write_leaves_a_whole_archive(tmp_path):
    result = subprocess.run([*CRASHING_RUNS, "kill", tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) >= 9


@posix_only
def test_a_full_disk_leaves_a_whole_archive(tmp_path):
    (tmp_path / "archive").mkdir()
    mount = 'mount -t tmpfs -o size=2m none "$0" && exec "$@"'
    on_small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, tmp_path / "archive"]
    if not shutil.which("unshare") or subprocess.run([*on_small_disk, "true"], capture_output=True).returncode:
        pytest.skip("this system does not let a user mount a small private disk")
    result = subprocess.run(
        [*on_small_disk, *CRASHING_RUNS, "fill", tmp_path], cwd=ROOT, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    assert int(result.stdout) == 3
    assert result.stderr.count("the disk is full") == 3
    assert "policy.json: the disk is full" in result.stderr
