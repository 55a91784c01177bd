import os
import subprocess
import sys

import pytest

PROGRAM = """
from tclcore.compiled import compiled

@compiled
def double(x):
    return 2 * x

print(double(21), len(double.stats.cache_hits))
"""


@pytest.fixture
def run_read_only(tmp_path):
    """Runs compiled code from a folder that cannot hold a cache. A file in its place stops even root."""
    (tmp_path / "__pycache__").touch()
    (tmp_path / "program.py").write_text(PROGRAM)

    def run(home):
        environment = {k: v for k, v in os.environ.items() if k not in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME")}
        command = [sys.executable, tmp_path / "program.py"]
        return subprocess.run(command, env=environment | {"HOME": str(home)}, capture_output=True, text=True)

    return run


def test_a_read_only_install_caches_in_the_users_folder(run_read_only, tmp_path):
    assert [run_read_only(tmp_path / "home").stdout for _ in range(2)] == ["42 0\n", "42 1\n"]


def test_with_nowhere_to_cache_it_still_runs_and_says_so(run_read_only, tmp_path):
    result = run_read_only(tmp_path / "program.py")
    assert result.stdout == "42 0\n"
    assert "NUMBA_CACHE_DIR" in result.stderr


KERNEL = """
import logging
import helpers
from helpers import Pair, scaled
from tclcore.compiled import compiled

@compiled
def kernel(pair: Pair):
    return scaled(pair.first) + helpers.ADDED

logging.basicConfig(level="INFO")
print(kernel(Pair(first=1, second=2)), len(kernel.stats.cache_hits))
"""
HELPERS = """
from collections import namedtuple
from tclcore.compiled import compiled

Pair = namedtuple("Pair", "first second")
FACTOR, ADDED = 10, 0

@compiled
def scaled(x):
    return FACTOR * x
"""


def test_the_cache_notices_any_change_in_what_a_kernel_imports(tmp_path):
    (tmp_path / "kernel.py").write_text(KERNEL)

    def run(helpers):
        (tmp_path / "helpers.py").write_text(helpers)
        done = subprocess.run([sys.executable, "-B", tmp_path / "kernel.py"], capture_output=True, text=True)
        return done.stdout.strip(), done.stderr.count("Compiling")

    assert run(HELPERS) == ("10 0", 1)
    assert run(HELPERS) == ("10 1", 0)
    changes = {"* x": "+ x", "= 10,": "= 20,", ", 0": ", 5", "first second": "second first"}
    assert [run(HELPERS.replace(*change))[0] for change in changes.items()] == ["11 0", "20 0", "15 0", "10 0"]
    (index,) = tmp_path.rglob("kernel.*.nbi")
    index.write_bytes(b"")
    assert run(HELPERS.replace("first second", "second first"))[0] == "10 0"
