"""Time listing and opening a large archive, beside reading every plan's file with xarray.

python -m benchmarks.archive [PLANS ...]

The archive is one real six-hour plan, copied to every sixth hour, in a temporary folder. The default sizes are
a year and ten years, for which the folder needs about 5 GB. Times are of the processor, so other work on the
machine hardly moves them; the files are in the system's cache.
"""

import argparse
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import netCDF4
import pandas as pd
import xarray as xr

from benchmarks.planning import synthetic_problem
from tclcore.analysis.display import TextTable
from tclcore.analysis.history.datasets import open_archive, open_timeline
from tclcore.analysis.history.listing import find_plans, plan_table
from tclcore.archive.files import write_plan
from tclcore.archive.paths import day_name, plan_name
from tclcore.pipeline.run import make_plan
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings

PERIOD = pd.Timedelta(hours=6)
FIRST = pd.Timestamp("2016-01-01T00:00Z")
# Reading every file whole would take many minutes, so that row is scaled up from this many.
SAMPLE = 100


def fill(site: Path, original: Path, count: int) -> list[Path]:
    paths = []
    for start in pd.date_range(FIRST, periods=count, freq=PERIOD):
        path = site / day_name(start) / plan_name(start, 1)
        path.parent.mkdir(parents=True, exist_ok=True)
        with netCDF4.Dataset(shutil.copyfile(original, path), "r+") as file:
            file.setncatts({"start": start.isoformat(), "end": (start + PERIOD).isoformat()})
            file["time"].units = f"seconds since {start:%Y-%m-%dT%H:%M:%S}"
        paths.append(path)
    return paths


def seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """The least processor time that `work` took, with the processes that it started."""

    def spent() -> float:
        children = resource.getrusage(resource.RUSAGE_CHILDREN)
        return time.process_time() + children.ru_utime + children.ru_stime

    times = []
    for _ in range(repeats):
        before = spent()
        work()
        times.append(spent() - before)
    return min(times)


def measure(site: Path, paths: list[Path]) -> dict[str, float]:
    def command(*arguments: str) -> None:
        program = [sys.executable, "-c", "from flows.cli.app import main; main()"]
        subprocess.run([*program, "list", "--archive", str(site), *arguments], stdout=subprocess.DEVNULL, check=True)

    sample, week = paths[:SAMPLE], (FIRST, FIRST + pd.Timedelta(days=7))
    return {
        "Every file read with xarray": seconds(lambda: [xr.load_dataset(path).attrs for path in sample])
        * (len(paths) / len(sample)),
        "First listing, with no index": seconds(lambda: find_plans(site)),
        "Listing as a table": seconds(lambda: plan_table(find_plans(site)).text(), 3),
        "`tclplan list`, with Python's start": seconds(command, 3),
        "`open_archive`": seconds(lambda: open_archive(site), 3),
        "`open_timeline`": seconds(lambda: open_timeline(site), 3),
        "A week's timeline, reference loaded": seconds(lambda: open_timeline(site, *week).reference_power.load(), 3),
        "Every plan's reference loaded": seconds(lambda: open_archive(site).reference_power.load()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("plans", nargs="*", type=int, default=[1460, 14_600])
    plan = make_plan(with_overrides(Settings(), {"plan.solver": "sweep"}), synthetic_problem())
    for count in parser.parse_args().plans:
        with tempfile.TemporaryDirectory() as folder:
            original, site = Path(folder) / "plan.nc", Path(folder) / "site"
            write_plan(plan, original)
            times = measure(site, fill(site, original, count))
            print(f"\n{count:,} plans of {original.stat().st_size / 1000:,.0f} kB, {os.cpu_count()} cores\n")
        slowest = times["Every file read with xarray"]
        rows = [[name, f"{spent:,.2f}", f"{slowest / spent:,.0f}"] for name, spent in times.items()]
        print(TextTable(["Task", "Seconds", "Times faster"], rows).text(), flush=True)


if __name__ == "__main__":
    main()
