"""What a run loads and compiles. How long that takes is for benchmarks/startup.py."""

import json
import subprocess
import sys

import pytest

from tests.support.sites import START, write_series, write_site

LOADED = """
import atexit, sys
atexit.register(lambda: print(*(name for name, module in sys.modules.items() if module)))
from flows.cli.app import main
main()
"""
NEVER = {"prefect", "dask", "distributed", "plotly", "pvlib", "paho", "matplotlib.pyplot"}
HOUSES = ["fleet.preset=cooled-house", "fleet.max_offset=1", "fleet.solar_aperture=0"]

COMPILED = """
import json, sys
import tclcore
from tclcore.planning.kernels import load_kernels

def signatures():
    modules = [module for name, module in sys.modules.items() if name.startswith("tclcore.")]
    found = {each for module in modules for each in vars(module).values() if type(each).__name__ == "CPUDispatcher"}
    return {each.__name__: len(each.signatures) for each in found if each.signatures}

load_kernels()
before = signatures()
for changes in json.loads(sys.argv[1]):
    settings = tclcore.load_settings(None, changes)
    tclcore.plan(settings, "2026-07-15T16:00Z")
    tclcore.rerun(tclcore.plan(settings, "2026-07-15T16:20:30Z").encoding["source"])
assert signatures() == before, (before, signatures())
assert {"run_block", "backward", "hessian_band"} <= set(before)
"""


@pytest.mark.parametrize(
    ("changes", "unneeded"),
    [
        ([], {"cvxpy", "scipy.signal", "scipy.stats", "scipy.optimize", "scipy.ndimage", "scipy.special"}),
        (HOUSES, set()),
    ],
)
def test_a_direct_plan_loads_no_library_that_it_does_not_need(tmp_path, changes, unneeded):
    write_site(tmp_path)
    arguments = ["plan", "--direct", "--start", START.isoformat(), *(f"--set={each}" for each in changes)]
    printed = subprocess.check_output([sys.executable, "-P", "-c", LOADED, *arguments], cwd=tmp_path, text=True)
    loaded = set(printed.splitlines()[-1].split())
    assert "numba" in loaded
    assert loaded & (NEVER | unneeded) == set()


def test_no_plan_needs_a_kernel_or_a_signature_that_was_not_loaded_first(tmp_path):
    write_site(tmp_path)
    write_series(tmp_path / "event.csv", "power (MW)", [-1] * 10, first=25)
    cases = [
        ["fleet.spread=0.1", "fleet.lockout_minutes=0", "plan.step_seconds=30"],
        ["fleet.preset=water-heater", "plan.solver=clarabel", "plan.horizon_minutes=25"],
        [*HOUSES, "request.path=event.csv", "request.gaps=free", "plan.max_power=6"],
    ]
    subprocess.run([sys.executable, "-P", "-c", COMPILED, json.dumps(cases)], cwd=tmp_path, check=True)
