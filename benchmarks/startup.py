"""Time whole commands, from the shell's point of view, against another tree of the code.

python -m benchmarks.startup [TREE] [--runs N] [--no-prefect] [--folder DIR]

TREE is by default the first release, unpacked from git. Both trees run in turn with the libraries installed here, each
with its own empty caches, so the first run of each compiles. The other figures are medians. CPU time includes the
command's own children, and is the better guide on a busy machine.
"""

import argparse
import io
import os
import platform
import resource
import shutil
import statistics
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import xarray as xr

HERE = Path(__file__).resolve().parents[1]
RELEASE = "252dc6a"
PLAN = ("plan", "--start", "2026-07-15T16:00Z", "--solver", "sweep")
HOUSES = ("--set", "fleet.preset=cooled-house", "--set", "fleet.max_offset=1")


def unpack_release(folder: Path) -> Path:
    packed = subprocess.run(["git", "archive", RELEASE], cwd=HERE, check=True, capture_output=True).stdout
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    return folder


def cpu_seconds() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


class Tree:
    """One version of the code, with a copy of the demo to plan."""

    def __init__(self, code: Path, folder: Path):
        self.site = shutil.copytree(HERE / "data" / "demo", folder / "site", dirs_exist_ok=True)
        kept = {k: v for k, v in os.environ.items() if k not in ("PYTHONDONTWRITEBYTECODE", "PREFECT_API_URL")}
        self.environment = kept | {
            "PYTHONPATH": str(code),
            "PYTHONPYCACHEPREFIX": str(folder.parent / "bytecode"),
            "NUMBA_CACHE_DIR": str(folder / "numba"),
            "PREFECT_HOME": str(folder / "prefect"),
            "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
            "DO_NOT_TRACK": "1",
        }

    def seconds(self, *arguments: str) -> tuple[float, float]:
        """On the clock and of CPU, for one run into an empty archive."""
        shutil.rmtree(self.site / "out", ignore_errors=True)
        command = [sys.executable, "-c", "from flows.cli.app import main; main()", *arguments, "--archive", "out"]
        started, used = time.perf_counter(), cpu_seconds()
        run = subprocess.run(command, cwd=self.site, env=self.environment, capture_output=True, text=True)
        if run.returncode:
            sys.exit(run.stderr)
        return time.perf_counter() - started, cpu_seconds() - used

    def written(self) -> list[str]:
        return sorted(path.suffix for path in (self.site / "out").rglob("[!.]*.*"))

    def reference(self) -> xr.DataArray:
        return xr.load_dataset(next((self.site / "out").rglob("*.nc"))).reference_power


def compare(label: str, runs: int, *rivals: tuple[Tree, tuple[str, ...]]) -> None:
    """Print the second's times over the first's. They take turns, so that a change in load falls on both."""
    times = [[tree.seconds(*arguments) for tree, arguments in rivals] for _ in range(runs)]
    for kind, name in enumerate(("clock", "CPU")):
        before, after = (statistics.median(run[side][kind] for run in times) for side in (0, 1))
        print(f"{label:<44}{name:<6}{after:6.2f} s against {before:6.2f} s: {after / before:.2f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("tree", nargs="?", type=Path)
    parser.add_argument("--runs", type=int, default=7)
    parser.add_argument("--no-prefect", action="store_true")
    parser.add_argument("--folder", type=Path, help="keep the caches here, so that only the first benchmark compiles")
    arguments, direct = parser.parse_args(), (*PLAN, "--direct")
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")
    with tempfile.TemporaryDirectory() as temporary:
        folder = (arguments.folder or Path(temporary)).resolve()
        other = Tree((arguments.tree or unpack_release(folder / "release")).resolve(), folder / "other")
        this = Tree(HERE, folder / "this")
        compare("First run", 1, (other, direct), (this, direct))
        compare("Direct", arguments.runs, (other, direct), (this, direct))
        apart = float(abs(this.reference() - other.reference()).max())
        print(f"  files written: {this.written()} and {other.written()}; references at most {apart:.3f} MW apart")
        this.seconds(*direct, *HOUSES)
        compare("Houses with offsets, against the other's", arguments.runs, (other, direct), (this, direct + HOUSES))
        if not arguments.no_prefect:
            compare("Through Prefect, making its database", 1, (other, PLAN), (this, PLAN))
            compare("Through Prefect", max(1, arguments.runs // 2), (other, PLAN), (this, PLAN))


if __name__ == "__main__":
    main()
