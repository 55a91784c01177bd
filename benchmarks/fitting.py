"""How a fit's time and memory grow with the homes, each for 30 days of five-minute rows in one file, with a meter.

python -m benchmarks.fitting [--homes 100 1000] [--days 30]

Each fit runs in a process of its own. Times are CPU seconds.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import pandas as pd

import tclcore
from tclcore.settings.fleet import DeviceGroup
from tclcore.studies.fitting.synthetic import synthetic_weather, write_synthetic_logs

ZONE = "America/New_York"
GROUP = DeviceGroup(preset="cooled-house")


def written(folder: Path, homes: int, days: int) -> tuple[Path, Path, Path]:
    weather = synthetic_weather(pd.Timestamp("2026-07-01T04:00Z"), days, ZONE)
    return write_synthetic_logs(folder, GROUP, weather, ZONE, homes)


def fitted(logs: Path, weather: Path, meter: Path) -> tuple[float, float, int]:
    """CPU seconds, the peak memory [GB], and the homes used."""
    started = time.process_time()
    fit = tclcore.fit(
        logs, weather=weather, meter=meter, overrides=[f"fleet.count={GROUP.count}", f"site.timezone={ZONE}"]
    )
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.process_time() - started, peak / 1e9, len(fit.homes)


def apart(function, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--homes", type=int, nargs="+", default=[100, 1000])
    parser.add_argument("--days", type=int, default=30)
    options = parser.parse_args()
    print("| Homes | Rows | CPU [s] | Per million rows [s] | Peak memory [GB] |\n|---|---|---|---|---|")
    for homes in options.homes:
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak, used = apart(fitted, *apart(written, Path(folder), homes, options.days))
        rows = homes * options.days * 288
        print(f"| {used:,} | {rows:,} | {seconds:.0f} | {1e6 * seconds / rows:.0f} | {peak:.2f} |", flush=True)
