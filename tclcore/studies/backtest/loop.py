"""One backtest: the real planning run, period after period, and a fleet that follows what it archives."""

import logging
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import list_plans
from tclcore.archive.plan import plan_policies
from tclcore.archive.store import locked
from tclcore.fleet.physics import group_surroundings
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.inputs.request import Request
from tclcore.inputs.telemetry import Telemetry
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.sources import Sources
from tclcore.pipeline.start_state import find_start_state
from tclcore.reader.reading import Reading
from tclcore.settings.root import Settings
from tclcore.simulation.devices import simulate
from tclcore.simulation.validation import sample_sizes
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint, Fleet
from tclcore.studies.backtest.conditions import forecast_misses
from tclcore.studies.backtest.results import Result, conclude
from tclcore.window import Window

logger = logging.getLogger(__name__)


class _World:
    """What really happens in a case, and what the planner gets to know of it."""

    def __init__(self, case: Case):
        self.case, self.window, settings = case, case.window, case.settings
        spread = case.conditions.spread
        self.groups = [
            group.model_copy(update={} if spread is None else {"spread": spread}) for group in settings.fleet
        ]
        outdoor, zone = case.weather.temperature if case.weather else None, settings.site.timezone
        self.surroundings = tuple(
            group_surroundings(group, outdoor, self.window.times(), self.window.step_seconds, zone)
            for group in self.groups
        )

    def time(self, step: int) -> pd.Timestamp:
        return self.window.start + step * self.window.step

    def step(self, time: pd.Timestamp) -> int:
        return (time - self.window.start) // self.window.step

    def _seed(self, *parts: int) -> int:
        return int(np.random.SeedSequence([self.case.conditions.seed, len(parts), *parts]).generate_state(1, "u8")[0])

    def beginning(self) -> Checkpoint:
        settings = self.case.settings.model_copy(update={"fleet": tuple(self.groups)})
        begun = find_start_state(settings, self.window, self.surroundings, self.case.telemetry)
        for warning in begun.warnings:
            logger.warning("%s", warning)
        sizes = sample_sizes(settings.fleet, settings.validation.max_devices)
        states = [
            state.resampled(size, group.lockout_minutes)
            for group, state, size in zip(self.groups, begun.states, sizes, strict=True)
        ]
        return Checkpoint(0, *(Fleet(list(states), np.zeros(self.window.steps)) for _ in range(2)))

    def _steps_of(self, window: Window) -> slice:
        first = self.step(window.start)
        return slice(first, first + window.steps + window.lookahead_steps)

    def forecast(self, settings: Settings, window: Window) -> Forecast:
        weather, steps = self.case.weather, self._steps_of(window)
        assert weather is not None, "a fleet that is all indoors asks for no weather"
        real = weather.temperature[steps]
        hours = (steps.start + np.arange(len(real))) * window.step_seconds / 3600
        return replace(weather, temperature=real + forecast_misses(self.case.conditions, hours), warnings=())

    def request(self, settings: Settings, window: Window) -> Request:
        return replace(self.case.request, power=self.case.request.power[self._steps_of(window)], warnings=())

    def plan(self, fleet: Fleet, first: int) -> None:
        """Make the run that starts at step `first`. The very first is told the state in any case."""
        states = {group.name: state for group, state in zip(self.groups, fleet.states, strict=True)}
        telemetry = Telemetry(states, self.time(first), (), Reading("the simulated fleet", "state"))
        told = self.case.conditions.telemetry or first == 0
        sources = Sources(self.forecast, self.request, lambda settings: telemetry if told else None)
        reach = self.time(self.window.steps + self.window.lookahead_steps)
        outcome = run_plan(self.case.settings, self.time(first), end=reach, sources=sources)
        if outcome.failure:
            logger.warning("%s, run of %s: %s", self.case.label, outcome.path.stem, outcome.failure)

    def advance(self, fleet: Fleet, first: int, stop: int, policies: list[Policy] | None) -> None:
        """Run the devices from step `first` up to `stop`, on thermostats if there are no policies."""
        firmware = self.case.settings.validation
        for index, group in enumerate(self.groups):
            run = simulate(
                group,
                fleet.states[index],
                self.surroundings[index].between(first, stop),
                policies[index] if policies else thermostat_policy(group, stop - first),
                seed=self._seed(index, first),
                device_seed=self._seed(index),
                guard=firmware.guard,
                sensor_resolution=firmware.sensor_resolution,
                missed_share=self.case.conditions.missed_share,
            )
            fleet.add(index, group, first, run)

    def follow(self, fleet: Fleet, first: int, stop: int) -> None:
        """Run the devices under whatever the archive has in force."""
        record = Record(self.case.folder, self.time(first), self.time(stop))
        for start, end, entry in record.timeline(self.time(first), self.time(stop)):
            policies = None
            if entry:
                into = self.step(start) - self.step(entry.start)
                policies = [each.between(into, into + stop - first) for each in plan_policies(record.plan(entry))]
            self.advance(fleet, self.step(start), self.step(end), policies)


def run_case(case: Case, progress: Callable[[Case], None] | None = None) -> Result:
    """Run the case, or what is left of it. An interruption at any point changes nothing in the result.

    `progress` is called before the first run and after each.
    """
    if progress:
        progress(case)
    world = _World(case)
    with locked(case.folder, "backtest"):
        checkpoint = Checkpoint.load(case.folder)
        done = checkpoint.runs if checkpoint else 0
        # A plan from after the checkpoint was never followed, and its run would take it for its own past.
        for entry in list_plans(case.folder).entries:
            if entry.start >= world.time(done * case.period_steps):
                entry.path.unlink()
        checkpoint = checkpoint or world.beginning()
        for run in range(done, case.runs):
            first, stop = run * case.period_steps, min((run + 1) * case.period_steps, case.window.steps)
            world.plan(checkpoint.planned, first)
            world.follow(checkpoint.planned, first, stop)
            world.advance(checkpoint.idle, first, stop, None)
            checkpoint.runs = run + 1
            checkpoint.save(case.folder)
            if progress:
                progress(case)
        return conclude(case, checkpoint)
