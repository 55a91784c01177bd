"""Time planning and simulation, as ratios measured side by side.

python -m benchmarks.planning [SETTINGS --start TIME]

Without arguments it plans a demanding synthetic request for the paper's fleet. Given settings, it plans their
inputs instead. Times are CPU seconds of all threads, after compilation. All but the growth with the horizon are the
best of a few runs.
"""

import argparse
import multiprocessing
import os
import platform
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.fleet.physics import Surroundings, baseline_power, lift, time_constant
from tclcore.fleet.policy import Policy
from tclcore.fleet.problem import Problem
from tclcore.pipeline.run import make_plan, run_plan
from tclcore.planning.stages import Stopwatch
from tclcore.settings.loading import load_settings, with_overrides
from tclcore.settings.root import Settings
from tclcore.simulation.devices import simulate
from tclcore.window import Window
from tests.support.fleets import problem_of


def synthetic_problem() -> Problem:
    """A warm afternoon, and swings of request that the fleet can follow only in part."""
    group, minute = Settings().fleet[0], np.arange(360)
    around = Surroundings(30 + 3 * np.sin(minute / 360 * np.pi), np.zeros(360), 60)
    swings = sum(
        size * np.sin(2 * np.pi * minute / period + period) for size, period in ((40, 130), (30, 47), (12, 17))
    )
    window = Window(pd.Timestamp("2026-07-15T16:00Z"), 60, 360)
    return problem_of(window, (group,), (around,), baseline_power(group, around) + swings)


def problem_from(path: str, start: str) -> Problem:
    with tempfile.TemporaryDirectory() as folder:
        settings = load_settings(path, [f"archive.path={folder}", "plan.solver=sweep", "plan.lookahead_minutes=0"])
        return plan_problem(run_plan(settings, start).plan)


def settings_for(problem: Problem, **plan: Any) -> Settings:
    changes = {f"plan.{key}": value for key, value in plan.items()}
    return with_overrides(Settings(fleet=problem.fleet), changes)


class StageTimes(dict[str, float]):
    """A stage runner that keeps each stage's CPU seconds, which other work on the machine disturbs least."""

    def __call__(self, name: str, stage: Callable[[], Any]) -> Any:
        started = time.process_time()
        result = stage()
        self[name] = time.process_time() - started
        return result

    @property
    def planning(self) -> float:
        return sum(self.get(name, 0) for name in ("offsets", "build", "solve", "extract"))


def planning_seconds(problem: Problem, runs: int, **plan: Any) -> float:
    times = [StageTimes() for _ in range(runs)]
    for each in times:
        make_plan(settings_for(problem, **plan), replace(problem), Stopwatch(each))
    return min(each.planning for each in times)


def with_fleet(problem: Problem, groups: int, count: int) -> Problem:
    """The same problem for `count` devices in `groups` groups of differing capacitance."""
    first = problem.fleet[0]
    fleet = tuple(
        first.model_copy(
            update={"name": str(n), "count": count // groups, "capacitance": first.capacitance * (1 + n / 50)}
        )
        for n in range(groups)
    )
    request = problem.request * sum(group.capacity for group in fleet) / problem.capacity
    return problem_of(problem.window, fleet, problem.surroundings[:1] * groups, request, problem.states[:1] * groups)


def with_hours(problem: Problem, hours: int) -> Problem:
    """The same inputs, run forwards and backwards in turn until they last `hours`."""
    steps = hours * 3600 // problem.window.step_seconds

    def stretched(series: Any) -> Any:
        return np.resize(np.concatenate([series, series[::-1]]), steps)

    around = tuple(
        replace(each, **{name: stretched(values) for name, values in each.series.items()})
        for each in problem.surroundings
    )
    window = replace(problem.window, steps=steps)
    return problem_of(window, problem.fleet, around, stretched(problem.request), problem.states)


def numpy_loop(problem: Problem, policy: Policy) -> None:
    """The device rule as a careful user would write it with NumPy: the yardstick for the simulator."""
    group, state, rng = problem.fleet[0], problem.states[0], np.random.default_rng(0)
    temperature, on, waited = state.temperature, state.on, state.minutes_since_switch
    low, high, minutes = group.min_temperature, group.max_temperature, problem.window.step_seconds / 60
    decay, held = np.exp(-np.array([minutes, group.lockout_minutes]) / 60 / time_constant(group))
    for chances, ambient in zip(policy.switch_probability, problem.surroundings[0].ambient, strict=True):
        drawn = rng.random(len(on)) < chances[on.astype(int), np.searchsorted(policy.edges[1:-1], temperature, "right")]
        after = held * temperature + (1 - held) * (ambient + ~on * lift(group))
        inside = (temperature > low) & (temperature < high)
        switch = drawn & (~inside | ((after >= low) & (after <= high))) & (waited >= group.lockout_minutes)
        on, waited = on ^ switch, np.where(switch, 0, waited) + minutes
        temperature = decay * temperature + (1 - decay) * (ambient + on * lift(group))
        on.mean()


def simulation_seconds(problem: Problem, policy: Policy, devices: int, threads: int | None = None) -> float:
    group = problem.fleet[0]
    state = problem.states[0].resampled(devices, group.lockout_minutes)
    return best_seconds(lambda: simulate(group, state, problem.surroundings[0], policy, threads=threads))


def best_seconds(work: Callable[[], object], runs: int = 5) -> float:
    times = []
    for _ in range(runs):
        started = time.process_time()
        work()
        times.append(time.process_time() - started)
    return min(times)


def _with_peak(measure: Callable[..., float], arguments: tuple[Any, ...], keywords: dict[str, Any]) -> str:
    seconds = measure(*arguments, **keywords)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return f"{seconds:.2f} s, {peak:.0f} MB"


def alone(measure: Callable[..., float], *arguments: Any, **keywords: Any) -> str:
    """Seconds, and the peak memory of a fresh process that does nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
        return pool.submit(_with_peak, measure, arguments, keywords).result()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("settings", nargs="?")
    parser.add_argument("--start")
    arguments = parser.parse_args()
    problem = problem_from(arguments.settings, arguments.start) if arguments.settings else synthetic_problem()
    policy = plan_policies(make_plan(settings_for(problem, solver="sweep"), problem))[0]
    print(f"Python {platform.python_version()}, {platform.machine()}, {os.cpu_count()} cores\n")

    paper = planning_seconds(problem, 2, model="paper", solver="clarabel")
    print(f"Paper's model, clarabel: {paper:.2f} s")
    for solver, runs in (("clarabel", 2), ("sweep", 7)):
        seconds = planning_seconds(problem, runs, solver=solver)
        print(f"Default model, {solver}: {seconds:.3f} s, {paper / seconds:.1f} times faster")
        one, million, ten = (
            planning_seconds(with_fleet(problem, *size), runs, solver=solver)
            for size in ((1, 1000), (1, 10**6), (10, 20_000))
        )
        print(f"  a million devices take {million / one:.2f} times as long as a thousand")
        print(f"  ten groups take {ten / seconds:.1f} times as long as one")
        for hours in (6, 24, 60):
            print(f"  {hours} hours: {alone(planning_seconds, with_hours(problem, hours), 1, solver=solver)}")

    devices = len(problem.states[0])
    work, plain = devices * problem.window.steps / 1e6, best_seconds(lambda: numpy_loop(problem, policy), 3)
    print(f"\nNumPy loop: {work / plain:.0f} million device-steps a second")
    seconds = simulation_seconds(problem, policy, devices, 1)
    print(f"Simulator, one thread: {work / seconds:.0f} million, {plain / seconds:.1f} times as many")
    print(f"A million devices: {alone(simulation_seconds, problem, policy, 10**6)}")


if __name__ == "__main__":
    main()
