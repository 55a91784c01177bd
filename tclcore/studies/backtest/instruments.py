"""What the planner and the regulator get to know of the world: a forecast, telemetry, run times and the meter."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.archive.atomic import cannot_write
from tclcore.arrays import FloatArray
from tclcore.inputs.meter import Metered
from tclcore.inputs.price import Price
from tclcore.inputs.request import Request
from tclcore.inputs.runtime import Runtime
from tclcore.inputs.telemetry import Telemetry
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.sources import Sources
from tclcore.reader.reading import Reading
from tclcore.settings.root import Settings
from tclcore.studies.backtest.cases import RUNTIME_FILE
from tclcore.studies.backtest.checkpoint import Checkpoint, Fleet
from tclcore.studies.backtest.conditions import forecast_misses, sun_factors
from tclcore.studies.backtest.world import World
from tclcore.window import Window

_NOISE, _SAMPLE = 6, 7
_REPORT_SECONDS, _REPORT_DELAY_SECONDS = 300, 900


class Meter:
    """The true fleet's power, with the faults of the case. Steps before the start are negative."""

    def __init__(self, world: World, checkpoint: Checkpoint):
        self._world, self._checkpoint, self._conditions = world, checkpoint, world.case.conditions
        self._before, per_minute = len(checkpoint.warm_up), 60 / world.window.step_seconds
        self._delay = int(np.ceil(self._conditions.meter_delay_minutes * per_minute))
        stuck = self._conditions.meter_stuck_minutes
        self._stuck = world.window.steps if stuck is None else int(stuck * per_minute)
        size = self._conditions.meter_noise / 100 * world.case.settings.capacity
        self._noise = self._conditions.generator(_NOISE).normal(0, size, self._before + world.window.steps)

    def _reading(self, step: int) -> float:
        step = min(step, self._stuck)
        power = self._checkpoint.warm_up if step < 0 else self._checkpoint.planned.power
        return float(power[step] + self._noise[self._before + step])

    def newest(self, now: int) -> tuple[int, float | None]:
        """The last step whose reading has come as step `now` starts, and that reading [MW]."""
        step = now - 1 - self._delay
        return step, self._reading(step) if self._conditions.meter and step >= -self._before else None

    def over(self, window: Window) -> FloatArray:
        """Means over the steps of `window` [MW], as far as they have come by its end; else NaN."""
        world, seconds = self._world, self._world.window.step_seconds
        steps = np.arange(max(world.step(window.start), -self._before), world.step(window.end) - self._delay)
        if not steps.size:
            return np.full(window.steps, np.nan)
        energy = np.cumsum([0.0, *map(self._reading, steps.tolist())]) * seconds
        edges = (window.start - world.window.start).total_seconds() + window.step_seconds * np.arange(window.steps + 1)
        between = np.interp(edges, seconds * np.append(steps, steps[-1] + 1), energy, left=np.nan, right=np.nan)
        # To the watt, or round-off would hide that a stuck meter repeats itself.
        return (np.diff(between) / window.step_seconds).round(6)


def _report_steps(world: World) -> int:
    return max(1, round(_REPORT_SECONDS / world.window.step_seconds))


def _run_times(world: World, fleet: Fleet, now: int, since: int, last: int) -> pd.DataFrame:
    """A vendor's rows for the intervals between the steps `since` and `last`. The fleet has run up to step `now`."""
    size = _report_steps(world)
    tables = []
    for group, running in zip(world.case.fleet, fleet.running, strict=True):
        if group.control != "policy":
            first = max(now - len(running), since)
            starts = np.arange(-(-first // size) * size, last - size + 1, size)
            steps = starts[:, None] + np.arange(size) - now
            times = world.window.start + pd.to_timedelta(starts.repeat(group.cohorts) * world.window.step_seconds, "s")
            columns = {
                "group": group.name,
                "cohort": np.tile(np.arange(group.cohorts), len(starts)),
                "start": times,
                "end": times + size * world.window.step,
                "duty": running[steps].mean(axis=1).ravel(),
                "devices": group.count * (1 - group.offline_share) / group.cohorts,
            }
            tables.append(pd.DataFrame(columns))
    return pd.concat(tables, ignore_index=True)


def record_run_times(world: World, fleet: Fleet, first: int, stop: int) -> None:
    """Add the intervals that ended in these steps to the case's file. Rows that a resumed case repeats do no harm."""
    rows = _run_times(world, fleet, stop, first - first % _report_steps(world), stop)
    seconds = (rows.duty * _report_steps(world) * world.window.step_seconds).round(2)
    table = rows[["group", "cohort", "devices"]].round(1).assign(**{"runtime (s)": seconds})
    path = world.case.folder / RUNTIME_FILE
    try:
        table.set_axis(rows.start.rename("time")).to_csv(path, mode="a" if first else "w", header=not first)
    except OSError as error:
        raise cannot_write(path, error) from None


def sources(world: World, checkpoint: Checkpoint, meter: Meter, now: int) -> Sources:
    """For the run that starts at step `now`. None of them reads a file or an address."""
    case, inputs, conditions = world.case, world.case.inputs, world.case.conditions

    def ahead(series: FloatArray, window: Window) -> FloatArray:
        return series[now : now + window.steps + window.lookahead_steps]

    def forecast(settings: Settings, window: Window) -> Forecast:
        assert inputs.weather is not None, "a fleet that is all indoors asks for no weather"
        real, sun = ahead(inputs.weather.temperature, window), inputs.weather.sun
        hours = (now + np.arange(len(real))) * window.step_seconds / 3600
        told = replace(inputs.weather, temperature=real + forecast_misses(conditions, hours), warnings=())
        return told if sun is None else replace(told, sun=ahead(sun, window) * sun_factors(conditions, hours))

    def request(settings: Settings, window: Window) -> Request:
        return replace(inputs.request, power=ahead(inputs.request.power, window), warnings=())

    def price(settings: Settings, window: Window) -> Price:
        assert inputs.price is not None
        return replace(inputs.price, price=ahead(inputs.price.price, window), warnings=())

    def telemetry(settings: Settings) -> Telemetry | None:
        # The very first run is told the state in any case.
        if now and not conditions.telemetry:
            return None
        states = {}
        for index, group in enumerate(case.fleet):
            state = world.reported(checkpoint.planned, index, now)
            reporting = conditions.generator(_SAMPLE, index).permutation(len(state))[: conditions.telemetry_devices]
            states[group.name] = state.take(np.sort(reporting))
        return Telemetry(states, world.time(now), (), Reading("the simulated fleet", "state"), frozenset(states))

    def metered(settings: Settings, window: Window) -> Metered:
        return Metered(meter.over(window), "the simulated fleet", interval_seconds=world.window.step_seconds)

    def runtime(settings: Settings, window: Window) -> Runtime:
        last = now - math.ceil(_REPORT_DELAY_SECONDS / world.window.step_seconds)
        rows = _run_times(world, checkpoint.planned, now, world.step(window.start), last)
        return Runtime(rows, (), Reading("the simulated fleet", "runtime"))

    return Sources(weather=forecast, request=request, telemetry=telemetry, price=price, meter=metered, runtime=runtime)
