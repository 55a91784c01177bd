"""Time a regulated backtest of houses, and its growth with the span and with the fleet.

python -m benchmarks.backtest [--hours 2] [--devices 10000] [--set SECTION.KEY=VALUE ...]

The site is the one that `tclplan init` writes, with the sweep and plans of an hour that look an hour further. The true
houses differ from the planner's, and the forecast is wrong. Times are of the processor, with one thread, so other work
on the machine hardly moves them. They include the day in which the houses settle, and the scoring.
"""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

os.environ.setdefault("NUMBA_NUM_THREADS", "1")

import pandas as pd

from tclcore.analysis.display import TextTable
from tclcore.studies.backtest.cases import prepare_cases
from tclcore.studies.backtest.loop import run_case

SITE = Path(__file__).parents[1] / "data" / "init" / "tclplan.toml"
START = pd.Timestamp("2026-07-15T16:00Z")
CHANGES = (
    *("plan.solver=sweep", "plan.horizon_minutes=60", "backtest.regulator=true", "backtest.forecast_error=1.5"),
    *("backtest.fleet.resistance=3.0", "backtest.fleet.mass_capacitance=13"),
)


def seconds(hours: float, devices: int, changes: list[str]) -> float:
    fleet = [f"fleet.count={devices}", f"request.scale={devices / 20_000}", f"validation.max_devices={devices}"]
    with tempfile.TemporaryDirectory() as folder:
        started, end = time.process_time(), START + pd.Timedelta(hours=hours)
        (case,) = prepare_cases([SITE], START, end, changes=[*CHANGES, *fleet, *changes], archive=Path(folder))
        scores = run_case(case).scores
        if scores["rejected"] or scores["fallbacks"]:
            raise SystemExit(f"Some runs published no plan, so the time would mislead: {scores}")
        return time.process_time() - started


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--hours", type=int, default=2)
    parser.add_argument("--devices", type=int, default=10_000)
    parser.add_argument("--set", action="append", default=[], dest="changes")
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    hours, devices = options.hours, options.devices
    # Pays for the imports and for loading the compiled code.
    seconds(0.1, devices, options.changes)
    cases = {
        "With the regulator": (hours, devices, []),
        "Without it": (hours, devices, ["backtest.regulator=false"]),
        "Ten times the span": (10 * hours, devices, []),
        "Ten times the devices": (hours, 10 * devices, []),
    }
    took = {name: seconds(span, count, [*options.changes, *more]) for name, (span, count, more) in cases.items()}
    first = next(iter(took.values()))
    rows = [
        [name, f"{span}", f"{count:,}", f"{spent:.1f}", f"{spent / first:.2f}", f"{span / 24 / (spent / 60):.2f}"]
        for (name, (span, count, _)), spent in zip(cases.items(), took.values(), strict=True)
    ]
    print(TextTable(["Case", "Hours", "Devices", "Seconds", "÷ first", "Simulated days a minute"], rows).markdown())


if __name__ == "__main__":
    main()
