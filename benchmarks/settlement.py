"""How often each method's 90% interval holds the truth, and how a settlement scales with the rows of meters by home.

python -m benchmarks.settlement coverage [--seeds 60]
python -m benchmarks.settlement scale [--meters 10000] [--days 60]

Times are CPU seconds.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.settings.settle import SettleSettings
from tclcore.settlement.dataset import settle_events
from tclcore.settlement.day_matching import RULES
from tests.support.summer import COHORTS, RATED_POWER, ZONE, Summer


def outcomes(seed: int, **size: int) -> pd.DataFrame:
    """A row for each event and method of one summer. Every other summer pre-cools."""
    summer, usual = Summer(seed, precool=seed % 2, **size), SettleSettings()
    nameplate = RATED_POWER * np.random.default_rng([seed, 1]).normal(1, usual.power_error)
    tables = []
    for source, history in ("meters", summer.history()), ("run times", summer.history(nameplate, usual.power_error)):
        if source == "run times":
            history.lacking.update(dict.fromkeys(["regression", *RULES], "they are tried on the meters"))
        settled = settle_events(history, history.calendar.events, usual.history_days).assign(
            truth=("event", summer.truth)
        )
        tables.append(settled[["delivered", "low", "high", "error", "truth"]].to_dataframe().assign(source=source))
    return pd.concat(tables).dropna().reset_index().assign(precool=bool(seed % 2))


def coverage(rows: pd.DataFrame, *by: str) -> pd.DataFrame:
    """In percent. The bias and the interval's half-width are of the true shed, and the error is of the load."""
    figures = {
        "held the truth": 100 * rows.truth.between(rows.low, rows.high),
        "bias": 100 * (rows.delivered / rows.truth - 1),
        "half-width": 50 * (rows.low - rows.high) / rows.truth,
        "error": rows.error,
    }
    return pd.DataFrame(figures).groupby([rows[key] for key in ("source", "method", *by)]).mean().round(1)


def scale(summer: Summer, meters: int) -> tuple[float, float, float]:
    """The export's size [GB], and the command's time and peak memory [GB]. Its meters repeat the summer's homes."""
    rows = summer.meter_rows()
    homes = [home.drop(columns="meter").to_csv(header=False, index=False) for _, home in rows.groupby("meter")]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        summer.write(folder)
        roster = pd.DataFrame(
            {"device": [f"M{meter:08}" for meter in range(meters)], "cohort": np.arange(meters) % COHORTS}
        )
        roster.to_csv(folder / "roster.csv", index=False)
        with (folder / "meters.csv").open("w") as file:
            file.write(",".join(rows.columns))
            for number, name in enumerate(roster.device):
                file.write(("\n" + homes[number % len(homes)].rstrip()).replace("\n", f"\n{name},"))
        command = [Path(sys.executable).with_name("tclplan"), "settle", "--direct", "--json", "--metered", "meters.csv"]
        command += ["--events", "events.csv", "--observed", "weather.csv", "--set", f"metered.timezone={ZONE}"]
        command += ["--set", "roster.path=roster.csv", "--set", "settle.held_out=[0, 1]"]
        child = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
        _, status, usage = os.wait4(child.pid, 0)
        if status:
            raise SystemExit("The settlement failed.")
        peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return (folder / "meters.csv").stat().st_size / 1e9, usage.ru_utime + usage.ru_stime, peak / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("part", choices=("coverage", "scale"))
    parser.add_argument("--seeds", type=int, default=60)
    parser.add_argument("--meters", type=int, default=10_000)
    parser.add_argument("--days", type=int, default=60)
    args = parser.parse_args()
    if args.part == "coverage":
        rows = pd.concat(map(outcomes, range(args.seeds)), ignore_index=True)
        print(coverage(rows), coverage(rows, "precool"), sep="\n\n")
        return
    summer = Summer(homes=100, days=args.days, rotate=False)
    for meters in (args.meters // 10, args.meters):
        size, seconds, memory = scale(summer, meters)
        rows = meters * len(summer.times)
        print(f"{rows:,} rows, {size:.2f} GB: {seconds:.0f} s, {1e6 * seconds / rows:.2f} µs a row, {memory:.2f} GB")


if __name__ == "__main__":
    main()
