"""Speed and size, as ratios to an earlier version in one run.

git worktree add ../release 97c8084
python -m benchmarks.release ../release [CASE ...]

Each case runs in a new process for each version, on one core. Times are of the processor, after the imports and the
compiled code are loaded. The sites are the examples of `demo`, `init` and `init --programme`.

For reports, one plan is stored again and again, with a meter and a regulator's log by the minute. The year is of plans
that `archive.keep_days` has removed, since whole ones would fill 10 GB; a report reads the same extracts of either.
"""

import argparse
import json
import logging
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tclcore
from tclcore.analysis.report.content import gather_report
from tclcore.analysis.report.page import render
from tclcore.archive.index import list_plans
from tclcore.archive.paths import day_name, plan_name
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.archive.store import store_plan
from tclcore.simulation.devices import simulate
from tclcore.studies.backtest.cases import prepare_cases
from tclcore.studies.backtest.loop import run_case

ROOT = Path(__file__).parents[1]
SUMMER = pd.Timestamp("2026-07-15T05:00Z")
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


def seconds(work: Callable[[], object]) -> float:
    before = time.process_time()
    work()
    return time.process_time() - before


def plan_of(site: str, folder: Path, *changes: str):
    settings = tclcore.load_settings(ROOT / "data" / site / "tclplan.toml", [f"archive.path={folder}", *changes])
    return tclcore.plan(settings, "2026-07-15T16:00Z")


def planning(folder: Path, site: str, solver: str) -> dict[str, float]:
    """The quickest of several first plans, each into an archive of its own."""
    runs = [partial(plan_of, site, folder / str(run), f"plan.solver={solver}") for run in range(5)]
    return {"a plan [s]": min(map(seconds, runs))}


def simulator(folder: Path, preset: str) -> dict[str, float]:
    changes = "plan.solver=sweep", f"fleet.preset={preset}", f"fleet.max_offset={int(preset == 'cooled-house')}"
    plan = plan_of("init", folder, *changes)
    problem, policy = plan_problem(plan), plan_policies(plan)[0]
    around = problem.surroundings[0].between(0, problem.window.steps)
    run = partial(simulate, problem.fleet[0], problem.states[0], around, policy)
    return {"20,000 devices for six hours [ms]": 1000 * min(seconds(run) for _ in range(20))}


def backtest(site: Path, folder: Path, days: int, *changes: str) -> tuple[float, list[int]]:
    """Its seconds, and the size of each plan [bytes]."""

    def run(length: str, archive: Path) -> None:
        (case,) = prepare_cases([site], SUMMER, SUMMER + pd.Timedelta(length), changes=list(changes), archive=archive)
        scores = run_case(case).scores
        if scores["rejected"] or scores["fallbacks"]:
            raise SystemExit(f"Some runs published no plan, so the time would mislead: {scores}")

    run("15min", folder / "warm")
    spent = seconds(partial(run, f"{days}D", folder / "timed"))
    return spent, [path.stat().st_size for path in (folder / "timed").rglob("*.nc")]


def init_day(folder: Path, *changes: str) -> dict[str, float]:
    spent, sizes = backtest(ROOT / "data/init/tclplan.toml", folder, 1, *changes)
    return {"a day [s]": spent, "a plan [kB]": np.mean(sizes) / 1000}


def programme(folder: Path, days: int, every: int) -> dict[str, float]:
    """With the example's three-hour event once in `every` days."""
    from flows.cli.examples import programme_example, write_new

    write_new(folder, programme_example())
    starts = pd.date_range(SUMMER + pd.Timedelta(days=every // 2, hours=16), periods=days // every, freq=f"{every}D")
    events = pd.DataFrame({"start": starts, "end": starts + pd.Timedelta(hours=3), "deviation (MW)": -5})
    events.to_csv(folder / "events.csv", index=False)
    spent, sizes = backtest(folder / "tclplan.toml", folder, days)
    return {"days a minute": 60 * days / spent, "a quiet plan [kB]": min(sizes) / 1000}


def report(folder: Path, days: int, store) -> dict[str, float]:
    plan = plan_of("init", folder, "plan.period_minutes=15", "plan.solver=sweep")
    site, starts = folder / "timed", pd.date_range(FIRST, periods=96 * days, freq=PERIOD)
    store(plan, site, starts)
    write_measurements(site, plan.reference_power.to_numpy()[:15], days)
    # This loads the libraries that draw.
    render(gather_report(site, end=FIRST + PERIOD))
    return {"a report [s]": seconds(lambda: render(gather_report(site, end=starts[-1] + PERIOD)))}


BOTH = {
    "paper": partial(planning, site="demo", solver="clarabel"),
    "paper-sweep": partial(planning, site="demo", solver="sweep"),
    "houses": partial(planning, site="init", solver="clarabel"),
    "houses-sweep": partial(planning, site="init", solver="sweep"),
    "simulate-paper": partial(simulator, preset="air-conditioner"),
    "simulate-houses": partial(simulator, preset="cooled-house"),
    "backtest": init_day,
    "backtest-sweep": lambda folder: init_day(folder, "plan.solver=sweep"),
    "two-days": partial(report, days=2, store=store_whole),
}
ONLY_NOW = {
    "cohorts": partial(programme, days=20, every=10),
    "year": partial(report, days=365, store=store_kept),
}


def measured(case: str, version: Path) -> dict[str, float]:
    one_core = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    environment = os.environ | one_core | {"PYTHONPATH": str(version.absolute())}
    return json.loads(subprocess.check_output([sys.executable, "-P", __file__, "-", case], env=environment))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("release", help="the earlier version's folder")
    parser.add_argument("cases", nargs="*", default=[*BOTH, *ONLY_NOW], help="of: %(default)s")
    options = parser.parse_args()
    if options.release == "-":
        logging.disable(logging.WARNING)
        with tempfile.TemporaryDirectory() as folder:
            print(json.dumps((BOTH | ONLY_NOW)[options.cases[0]](Path(folder))))
        return
    print("| Case | Figure | Earlier | Now | Ratio |\n|---|---|---|---|---|")
    for case in options.cases:
        earlier = measured(case, Path(options.release)) if case in BOTH else {}
        for name, now in measured(case, ROOT).items():
            cells = (f"{earlier[name]:.3g}", f"{now / earlier[name]:.2f}") if earlier else ("", "")
            print(f"| {case} | {name} | {cells[0]} | {now:.3g} | {cells[1]} |", flush=True)


if __name__ == "__main__":
    main()
