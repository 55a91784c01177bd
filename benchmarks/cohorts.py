"""How long a warm plan of cohorts takes, and how large its file is, beside a policy for the same houses.

python -m benchmarks.cohorts

Each site is planned every 15 minutes for six hours. Times are CPU seconds of the whole run, files included.
"""

import logging
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tclcore
from tclcore.analysis.display import TextTable

START = pd.Timestamp("2026-07-15T17:00Z")
HOURS = pd.date_range(START, periods=10, freq="h", name="time")
RUNS = 3
SETTINGS = """weather.path = "weather.csv"
request = {path = "events.csv", kind = "deviation", gaps = "free"}
plan = {period_minutes = 15, solver = "clarabel"}
[[fleet]]
preset = "cooled-house"
count = 10000
offset_step = "1 °F"
max_offset = "4 °F"
"""


def measure(folder: Path, control: str, case: str) -> tuple[float, float]:
    """The median seconds and kB of the runs after the first."""
    folder.mkdir()
    (folder / "tclplan.toml").write_text(SETTINGS, encoding="utf-8")
    pd.DataFrame({"temperature (C)": 34 - np.abs(np.arange(10) - 3) / 2}, HOURS).to_csv(folder / "weather.csv")
    pd.DataFrame({"price ($/MWh)": [40, 60, 150, 500, 250, 60, 30, 20, 20, 20]}, HOURS).to_csv(folder / "price.csv")
    events = [(HOURS[2], HOURS[5], -5.0)] * (case == "An event")
    pd.DataFrame(events, columns=["start", "end", "power (MW)"]).to_csv(folder / "events.csv", index=False)
    price = [f"price.path={folder / 'price.csv'}"] * (case == "A price")
    settings = tclcore.load_settings(folder / "tclplan.toml", [f"fleet.control={control}", *price])
    runs = []
    for start in pd.date_range(START, periods=RUNS + 1, freq="15min"):
        begun = time.process_time()
        plan = tclcore.plan(settings, start)
        runs.append((time.process_time() - begun, Path(plan.encoding["source"]).stat().st_size / 1000))
    seconds, size = np.median(runs[1:], axis=0)
    return seconds, size


def main() -> None:
    logging.disable(logging.WARNING)
    rows = []
    with tempfile.TemporaryDirectory() as scratch:
        policy, policy_size = measure(Path(scratch, "policy"), "policy", "An event")
        rows.append(["Policy", "An event", f"{policy:.2f}", "1.00", f"{policy_size:.0f}"])
        for case in ("An event", "A price", "Nothing"):
            seconds, size = measure(Path(scratch, case), "setpoint", case)
            rows.append(["Cohorts", case, f"{seconds:.2f}", f"{seconds / policy:.2f}", f"{size:.0f}"])
    print(TextTable(["Steered by", "Asked", "CPU [s]", "Of the policy's", "File [kB]"], rows).text())


if __name__ == "__main__":
    main()
