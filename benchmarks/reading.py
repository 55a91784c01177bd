"""How reading scales: ten times the rows, and against pandas.read_csv splitting the same file.

python -m benchmarks.reading [--rows 1000000] [--repeats 3] [--growing]

Times are CPU seconds, the least of the repeats.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.inputs.devices.growing import memory_of
from tclcore.inputs.request import read_request
from tclcore.inputs.runtime import read_runtime
from tclcore.inputs.telemetry import read_telemetry
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window

START = pd.Timestamp("2026-07-15T16:00Z")
Reader = Callable[[], object]


def telemetry(path: Path, rows: int) -> Reader:
    random = np.random.default_rng(0)
    times = START.tz_localize(None).to_datetime64() - random.integers(0, 600, rows).astype("timedelta64[s]")
    table = {
        "device": [f"ac-{number}" for number in range(rows)],
        "time": np.datetime_as_string(times, unit="s", timezone="UTC"),
        "temperature (F)": random.uniform(68, 71.6, rows).round(2),
        "mode": random.choice(["cool", "idle"], rows),
        "minutes_since_switch": random.integers(0, 60, rows),
    }
    pd.DataFrame(table).to_csv(path, index=False)
    return partial(read_telemetry, with_overrides(Settings(), {"state.path": path}))


def request(path: Path, rows: int, *, continental: bool) -> Reader:
    times = pd.date_range(START, periods=rows, freq="2s").tz_convert("Europe/Berlin" if continental else "UTC")
    stamps = np.datetime_as_string(times.tz_localize(None).to_numpy(), unit="s").tolist()
    written = [f"{s[8:10]}.{s[5:7]}.{s[:4]} {s[11:]}" if continental else f"{s}Z" for s in stamps]
    table = pd.DataFrame({"time": written, "power (MW)": np.random.default_rng(0).uniform(0, 110, rows).round(4)})
    table.to_csv(path, index=False, sep=";" if continental else ",", decimal="," if continental else ".")
    settings = with_overrides(Settings(), {"request.path": path, "request.timezone": "Europe/Berlin"})
    return partial(read_request, settings, Window(START, 60, min(360, rows // 30)))


CASES: dict[str, tuple[Callable[[Path, int], Reader], str]] = {
    "telemetry, five columns": (telemetry, ","),
    "request, ISO times": (partial(request, continental=False), ","),
    "request, local times and decimal commas": (partial(request, continental=True), ";"),
}


def seconds(read: Reader, repeats: int) -> float:
    taken = []
    for _ in range(repeats):
        began = time.process_time()
        read()
        taken.append(time.process_time() - began)
    return min(taken)


def growing(folder: Path, repeats: int) -> None:
    """A day's run times of 20 cohorts from the end of ever longer files, which grow by a quarter of an hour."""
    print("| History | First reading | Later, same process | Later, new process |\n|---|---|---|---|")
    for days in (3, 30, 300):
        times = pd.date_range(end=START, periods=288 * days, freq="5min").strftime("%Y-%m-%dT%H:%MZ")
        lines = ["".join(f"{time},{cohort},400,{cohort + 100.5}\n" for cohort in range(20)) for time in times]
        path = folder / f"{days}.csv"
        path.write_text("time,cohort,devices,runtime (s)\n" + "".join(lines[: -6 * repeats]))
        settings = with_overrides(Settings(), {"runtime.path": path})
        read = partial(read_runtime, settings, START - pd.Timedelta(days=1), START, cache_dir=folder)
        first, later = seconds(read, 1), []
        for run, new in enumerate(np.reshape(lines[-6 * repeats :], (-1, 3))):
            with path.open("a") as file:
                file.writelines(new)
            if run % 2:
                memory_of.cache_clear()
            later.append(seconds(read, 1))
        print(f"| {days} days | {first:.2f} s | {min(later[::2]):.3f} s | {min(later[1::2]):.3f} s |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--growing", action="store_true", help="time run times in a file that grows")
    arguments = parser.parse_args()
    if arguments.growing:
        with tempfile.TemporaryDirectory() as folder:
            growing(Path(folder), arguments.repeats)
        return
    print(f"| File | {arguments.rows:,} rows | ÷ a tenth of the rows | ÷ `pandas.read_csv` |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "table.csv")
        for name, (write, delimiter) in CASES.items():
            tenth, whole = (seconds(write(path, arguments.rows // part), arguments.repeats) for part in (10, 1))
            plain = seconds(partial(pd.read_csv, path, sep=delimiter), arguments.repeats)
            print(f"| {name} | {whole:.1f} s | {whole / tenth:.1f} | {whole / plain:.1f} |", flush=True)


if __name__ == "__main__":
    main()
