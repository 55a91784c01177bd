"""Time a report on plans made every 15 minutes, beside an earlier version.

git worktree add ../release 97c8084
python -m benchmarks.report ../release

Each version stores one plan of the `init` site again and again, with a meter and a regulator's log by the minute.
Both report on two days. The year is of plans that `archive.keep_days` has removed, since whole ones would fill 10 GB or
more; a report reads the same extracts of either. Times are of the processor, without Python's start.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import tclcore
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.archive.index import list_plans
from tclcore.archive.paths import day_name, plan_name
from tclcore.archive.store import store_plan

ROOT = Path(__file__).parents[1]
FIRST, PERIOD = pd.Timestamp("2025-01-01T00:00Z"), pd.Timedelta(minutes=15)


def moved(attributes: dict, start: pd.Timestamp) -> dict:
    return attributes | {"start": start.isoformat(), "end": (start + pd.Timedelta(hours=6)).isoformat()}


def store_whole(plan, site: Path, starts: pd.DatetimeIndex) -> None:
    for start in starts:
        store_plan(site, plan.assign_attrs(moved(plan.attrs, start)))


def store_kept(plan, site: Path, starts: pd.DatetimeIndex) -> None:
    from tclcore.archive.extracts import Extract, extract_bytes

    extract = Extract.of(plan, steps=15)
    for start in starts:
        path = (site / day_name(start) / plan_name(start, 1)).with_suffix(".kept")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(extract_bytes(replace(extract, attrs=moved(plan.attrs, start)), ""))
    list_plans(site)


def write_measurements(site: Path, promised: np.ndarray, days: int) -> None:
    times = pd.date_range(FIRST, periods=1440 * days, freq="min", name="time")
    power = pd.Series(np.resize(promised, len(times)) + np.sin(np.arange(len(times))), times).round(3)
    power.rename("power (MW)").to_csv(site / "metered.csv")
    (site / "trims").mkdir()
    for day, readings in power.groupby(times.date):
        sent = {"groups": {"ac": {"offset": 0.1, "tilt": 0.2}}, "signal": 0.0, "held": 0.0}
        seconds = readings.index.as_unit("s").astype("int64").tolist()
        rows = ({"time": at + 60, "metered": mw, "metered_at": at} for at, mw in zip(seconds, readings, strict=True))
        (site / "trims" / f"{day}.jsonl").write_text("".join(f"{json.dumps(row | sent)}\n" for row in rows))


def measure(days: int, store) -> float:
    with tempfile.TemporaryDirectory() as folder:
        changes = [f"archive.path={folder}", "plan.period_minutes=15", "plan.solver=sweep"]
        plan = tclcore.plan(tclcore.load_settings(ROOT / "data/init/tclplan.toml", changes), "2026-07-15T16:00Z")
        site, starts = Path(folder, "timed"), pd.date_range(FIRST, periods=96 * days, freq=PERIOD)
        store(plan, site, starts)
        write_measurements(site, plan.reference_power.to_numpy()[:15], days)
        # This loads the libraries that draw.
        render(gather_report(site, end=FIRST + PERIOD))
        before = time.process_time()
        render(gather_report(site, end=starts[-1] + PERIOD))
        return time.process_time() - before


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", type=Path, nargs="?", help="the earlier version's folder")
    release = parser.parse_args().release
    if release is None:
        print(measure(2, store_whole))
        return
    environment = os.environ | {"PYTHONPATH": str(release.absolute())}
    earlier = float(subprocess.check_output([sys.executable, "-P", __file__], env=environment))
    today, year = measure(2, store_whole), measure(365, store_kept)
    print("| Span | Earlier [s] | Today [s] | Ratio |")
    print(f"| Two days | {earlier:.1f} | {today:.2f} | {today / earlier:.3f} |")
    print(f"| A year | {earlier * 365 / 2:,.0f}, scaled up | {year:.1f} | {year / (earlier * 365 / 2):.4f} |")


if __name__ == "__main__":
    main()
