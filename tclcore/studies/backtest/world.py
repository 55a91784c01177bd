"""What really happens in a case: the true devices in the true weather."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray
from tclcore.fleet.houses import places
from tclcore.fleet.physics import Surroundings, group_surroundings
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.state import GroupState
from tclcore.inputs.weather import Forecast
from tclcore.pipeline.outcome import Notes
from tclcore.pipeline.sources import Sources
from tclcore.pipeline.start_state import find_start_state
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tclcore.simulation.result import Simulation
from tclcore.simulation.validation import sample_sizes
from tclcore.studies.backtest.cases import Case
from tclcore.studies.backtest.checkpoint import Checkpoint, Fleet
from tclcore.studies.backtest.inputs import warm_up_window
from tclcore.window import Window

_DEAF, _MISSED = 4, 5


class World:
    def __init__(self, case: Case):
        self.case, self.window = case, case.window
        self.sizes = sample_sizes(case.fleet, case.settings.validation.max_devices)
        self.surroundings = self._surroundings(case.inputs.weather, case.window)
        self._deafness: dict[int, tuple[int, BoolArray]] = {}

    def _surroundings(self, weather: Forecast | None, window: Window) -> list[Surroundings]:
        outdoor, sun = (weather.temperature, weather.sun) if weather else (None, None)
        times, zone = window.times(), self.case.settings.site.timezone
        return [group_surroundings(group, outdoor, times, window.step_seconds, zone, sun) for group in self.case.fleet]

    def time(self, step: int) -> pd.Timestamp:
        return self.window.start + step * self.window.step

    def step(self, time: pd.Timestamp) -> int:
        return (time - self.window.start) // self.window.step

    def _seed(self, *parts: int) -> int:
        return int(np.random.SeedSequence([self.case.conditions.seed, len(parts), *parts]).generate_state(1, "u8")[0])

    def beginning(self) -> Checkpoint:
        runs = self._warm_up() if self.case.warms_up else []
        states = [run.final_state for run in runs] or self._first_states()
        planned, idle = (Fleet.starting(states, self.window.steps) for _ in range(2))
        if not runs:
            return Checkpoint(0, planned, idle, np.zeros(0))
        planned.running = [run.cohort_running for run in runs]
        return Checkpoint(0, planned, idle, np.sum([run.power for run in runs], axis=0))

    def _warm_up(self) -> list[Simulation]:
        runs = []
        for index, around in enumerate(self._surroundings(self.case.inputs.earlier, warm_up_window(self.window))):
            group = self.case.fleet[index]
            houses = steady_state(group, around, self.sizes[index], self._seed(index))
            policy = thermostat_policy(group, len(around))
            runs.append(self._simulate(index, group, houses, around, policy, self._seed(index, 0, 0)))
        return runs

    def _first_states(self) -> list[GroupState]:
        settings = self.case.settings.model_copy(update={"fleet": self.case.fleet})
        window, readers = replace(self.window, lookahead_steps=0), Sources(telemetry=lambda _: self.case.telemetry)
        begun = find_start_state(Notes(settings, window), window, self.surroundings, readers)
        groups = zip(self.case.fleet, begun.states, self.sizes, strict=True)
        return [
            replace(state.resampled(size, group.lockout_minutes), house=np.arange(size))
            for group, state, size in groups
        ]

    def reported(self, fleet: Fleet, index: int, step: int) -> GroupState:
        """A group's devices as telemetry with setpoints gives them: moved from their own bands to the planner's."""
        group, state = self.case.fleet[index], fleet.states[index]
        shift = self.surroundings[index].setpoint_shift[max(step - 1, 0)]
        apart = self.case.settings.fleet[index].setpoint - group.setpoint
        placed = places(group, replace(state, command=np.zeros(len(state))), shift, 0.0, self._seed(index)) + apart
        return GroupState(placed, state.on, state.minutes_since_switch)

    def _simulate(
        self,
        index: int,
        group: DeviceGroup,
        state: GroupState,
        around: Surroundings,
        policy: Policy,
        seed: int,
        deaf: BoolArray | None = None,
    ) -> Simulation:
        firmware = self.case.settings.validation
        return simulate(
            group,
            state,
            around,
            policy,
            seed=seed,
            device_seed=self._seed(index),
            guard=firmware.guard,
            sensor_resolution=firmware.sensor_resolution,
            deaf=deaf,
            comfort=True,
            by_cohort=True,
        )

    def _deaf(self, index: int, step: int) -> BoolArray:
        """The houses that hear nothing in the period of `step`."""
        conditions, size, period = self.case.conditions, self.sizes[index], step // self.case.period_steps
        if index not in self._deafness or self._deafness[index][0] != period:
            always = conditions.generator(_DEAF, index).random(size) < conditions.deaf_share
            missed = conditions.generator(_MISSED, index, period).random(size) < conditions.missed_share
            self._deafness[index] = period, always | missed
        return self._deafness[index][1]

    def follow(self, fleet: Fleet, index: int, first: int, policy: Policy) -> None:
        """Run one group's devices through `policy`, from step `first` on."""
        group, around = self.case.fleet[index], self.surroundings[index].between(first, first + len(policy))
        # No message takes a device past its own customer's allowance.
        policy = replace(policy, offset=policy.offset.clip(-group.max_offset, group.max_offset))
        run = self._simulate(
            index, group, fleet.states[index], around, policy, self._seed(index, first), self._deaf(index, first)
        )
        fleet.add(index, group, first, run, policy)

    def rest(self, twins: Fleet, first: int, stop: int) -> None:
        """Run the devices that never had a plan. Their excursions are from the band itself, with no allowance."""
        for index, group in enumerate(self.case.fleet):
            around, policy = self.surroundings[index].between(first, stop), thermostat_policy(group, stop - first)
            run = self._simulate(index, group, twins.states[index], around, policy, self._seed(index, first))
            twins.add(index, group, first, replace(run, excursion=run.strayed), policy)
