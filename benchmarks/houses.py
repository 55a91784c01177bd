"""Time a plan for houses with offsets against one for the paper's house, and a step of the regulator.

python -m benchmarks.houses

Both fleets get the example site's weather and request. Times are CPU time after compilation, and for plans the best
of a few runs.
"""

import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tclcore
from benchmarks.planning import StageTimes
from tclcore.pipeline.run import run_plan

EXAMPLE, START = Path(__file__).parents[1] / "data/init", pd.Timestamp("2026-07-15T16:00Z")
HOUR, MINUTE = pd.Timedelta(hours=1), pd.Timedelta(minutes=1)
PAPERS_HOUSE = ["fleet.preset=air-conditioner", "fleet.max_offset=0"]


def example(folder: Path, *overrides: str) -> tclcore.Settings:
    site = shutil.copytree(EXAMPLE, tempfile.mkdtemp(dir=folder), dirs_exist_ok=True)
    return tclcore.load_settings(Path(site) / "tclplan.toml", overrides)


def run_seconds(settings: tclcore.Settings) -> np.ndarray:
    """A whole run that goes on from the hour before, and the planning stages within it."""
    tclcore.plan(settings, START - HOUR)
    times = []
    for _ in range(3):
        started, stages = time.process_time(), StageTimes()
        run_plan(settings, START, run_stage=stages)
        times.append((time.process_time() - started, stages.planning))
    return np.min(times, axis=0)


def step_milliseconds(settings: tclcore.Settings) -> np.ndarray:
    reference = tclcore.plan(settings, START).reference_power.to_numpy()
    regulator, rng, times = tclcore.Regulator(settings), np.random.default_rng(0), []
    for step, promised in enumerate(reference[:-1], 1):
        started = time.process_time()
        regulator.step(START + step * MINUTE, promised + rng.normal(0, 0.1), rng.normal(0, 0.5))
        times.append(1000 * (time.process_time() - started))
    return np.array(times)


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for solver in ("clarabel", "sweep"):
            houses, paper = (
                run_seconds(example(folder, f"plan.solver={solver}", *keys)) for keys in ([], PAPERS_HOUSE)
            )
            for part, ours, theirs in zip(("whole run", "planning stages"), houses, paper, strict=True):
                print(f"{solver}, {part}: houses {ours:.2f} s, the paper's {theirs:.2f} s, ratio {ours / theirs:.1f}")
        steps = step_milliseconds(example(folder, "plan.solver=sweep"))
        usual, mean, slowest = np.median(steps), steps.mean(), steps.max()
        print(f"Regulator: median step {usual:.2f} ms, mean {mean:.2f} ms; {slowest:.0f} ms when it reads the archive")


if __name__ == "__main__":
    main()
