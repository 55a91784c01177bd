"""Steering by switches. A move is one window in which a cohort's power is cut.

What a window holds back is drawn again after it, so its recovery and its cold water depend on that energy. Both are
simulated for windows of several lengths, and those of any other window are drawn between them.
"""

from dataclasses import replace
from functools import cache, cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Schedule, scheduled
from tclcore.planning.blocks import Blocks
from tclcore.planning.cohorts.lever import Harm, Moves
from tclcore.simulation.devices import PLANNING_SEED, simulate
from tclcore.simulation.result import Simulation

# Windows are simulated for so many lengths, and their recovery is followed for so long [h].
_SIMULATED_LENGTHS, _RECOVERY_HOURS = 6, 3.0
# The program's windows begin and end this far apart, which is also the least time between two commands.
_LENGTH_MINUTES = 15.0
# A home without hot water is as bad as so many hours of 1 °C, and an hour of an open switch as so many.
_COLD_HOURS, _OPEN_HOURS = 700.0, 1.0


class Switches:
    """The lever of `control = "switch"`. Energies are in blocks of the group's rated power."""

    def __init__(self, start: GroupEstimate, surroundings: Surroundings, blocks: Blocks, directions: set[int]):
        group = start.group
        self.commands, self.discomfort = np.array([0.0, 1.0]), np.array([0.0, _OPEN_HOURS])
        self.max_changes, self.max_minutes = float(group.max_changes), group.max_off_minutes
        self.spacing_minutes = max(group.lockout_minutes, _LENGTH_MINUTES)
        self._start, self._surroundings, self._blocks = start, surroundings, blocks
        self._window = cache(self._window_response)

    def _cut_for(self, length: int) -> Simulation:
        """The twins with their power cut for the first `length` blocks, and then through their recovery."""
        group, size = self._start.group, self._blocks.size
        steps = (len(self._blocks) + self._recovery_blocks) * size
        last = len(self._surroundings) - 1
        series = {
            name: values[np.minimum(np.arange(steps), last)] for name, values in self._surroundings.series.items()
        }
        commands = np.outer(np.arange(steps) < length * size, np.ones(group.cohorts))
        policy = scheduled(group, Schedule(commands, np.zeros(commands.shape, bool)))
        around = replace(self._surroundings, **series)
        return simulate(group, self._start.twins, around, policy, seed=PLANNING_SEED)

    @property
    def _recovery_blocks(self) -> int:
        return int(np.ceil(_RECOVERY_HOURS / self._blocks.hours))

    @cached_property
    def _simulated(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """What an open switch saves in each block; and for some energies held back, each recovery and cold share."""
        group, count = self._start.group, len(self._blocks)

        def by_block(run: Simulation) -> FloatArray:
            return run.power.reshape(-1, self._blocks.size).mean(axis=1) / group.capacity

        idle, whole = self._cut_for(0), self._cut_for(count)
        saved = (by_block(idle) - by_block(whole))[:count].clip(min=1e-6)
        # Short windows are the most common, so the energies lie closer there.
        wanted = saved.sum() * np.linspace(0, 1, _SIMULATED_LENGTHS + 1)[1:-1] ** 1.5
        lengths = np.unique([0, *(np.searchsorted(saved.cumsum(), wanted) + 1), count])
        runs = [idle, *map(self._cut_for, lengths[1:-1]), whole]
        recoveries = [
            (by_block(run) - by_block(idle))[length:][: self._recovery_blocks]
            for length, run in zip(lengths, runs, strict=True)
        ]
        cold = np.maximum.accumulate([run.ran_cold - idle.ran_cold for run in runs])
        return saved, np.append(0, saved.cumsum())[lengths], np.array(recoveries), cold

    @cached_property
    def _owed(self) -> float:
        """The energy that has been held back from the mean tank whose switch is open at the start."""
        group, devices, twins = self._start.group, self._start.devices, self._start.twins
        lacking = (twins.temperature - devices.temperature)[devices.command > 0] * group.capacitance
        reached = 1 - group.offline_share
        return (
            reached * max(lacking.mean(), 0) / (group.cop * group.rated_power * self._blocks.hours)
            if lacking.size
            else 0.0
        )

    def _held_back(self, start: int, stop: int) -> float:
        """By a window from block `start` up to `stop`. One that starts before the plan has a `start` of −1."""
        return float(self._simulated[0][max(start, 0) : stop].sum()) + self._owed * (start < 0)

    def _at(self, energy: float, values: FloatArray) -> FloatArray:
        """The simulated `values` at any energy, drawn straight between the two nearest."""
        energies = self._simulated[1]
        upper = int(np.clip(np.searchsorted(energies, energy), 1, len(energies) - 1))
        share = (energy - energies[upper - 1]) / (energies[upper] - energies[upper - 1])
        return values[upper - 1] + share * (values[upper] - values[upper - 1])

    def _window_response(self, start: int, stop: int) -> FloatArray:
        """The power that a window adds, by block."""
        saved, _, recoveries, _ = self._simulated
        power = np.zeros(len(saved) + self._recovery_blocks)
        power[max(start, 0) : stop] = -saved[max(start, 0) : stop]
        power[stop : stop + self._recovery_blocks] = self._at(self._held_back(start, stop), recoveries)
        return power[: len(saved)]

    def _cold(self, start: int, stop: int) -> float:
        """The share of a cohort's homes that a window leaves without hot water."""
        return float(self._at(self._held_back(start, stop), self._simulated[3]))

    def moves(self, open_blocks: BoolArray) -> Moves:
        """Every window within the open blocks, and for cohorts that are off already, every time of coming back."""
        count, stride = len(open_blocks), max(1, round(_LENGTH_MINUTES / 60 / self._blocks.hours))
        longest = int(self.max_minutes / 60 / self._blocks.hours)
        windows = [
            (start, stop)
            for start in range(int(open_blocks.argmax()), count, stride)
            for stop in range(start + stride, min(start + longest, count - 1) + 1, stride)
            if open_blocks[start:stop].all()
        ]
        responses = [self._window(*each) for each in windows]
        cold = [self._cold(*each) for each in windows]
        responses += [self._window(-1, stop) - self._window(-1, count) for stop in range(count)]
        cold += [self._cold(-1, stop) - self._cold(-1, count) for stop in range(count)]
        start, stop = np.array([*windows, *((block, count) for block in range(count))]).T
        before = (stop == count).astype(np.int64)
        return Moves(
            before, 1 - before, start, stop, np.arange(len(start)), np.array(responses), self._harm(np.array(cold))
        )

    def _harm(self, cold: FloatArray) -> Harm:
        """Homes that have run cold already, and those that would if the open switches stayed so, count in the cap."""
        group, devices, twins = self._start.group, self._start.devices, self._start.twins
        already = np.mean(devices.minutes_cold > 0) - np.mean(twins.minutes_cold > 0)
        cut = np.mean(devices.command > 0) / (1 - group.offline_share)
        to_come = cut * (self._cold(-1, len(self._blocks)) - self._cold(-1, 0) / 2)
        return Harm(cold, float(group.max_cold_share - already - to_come), _COLD_HOURS / self._blocks.hours)

    def response(self, courses: IntArray, level: int) -> FloatArray:
        power = np.zeros(courses.shape)
        for row, course in enumerate(courses):
            changes = np.flatnonzero(np.diff(course, prepend=level, append=0)).tolist()
            edges = [-1] * level + changes
            for start, stop in zip(edges[::2], edges[1::2], strict=True):
                power[row] += self._window(start, stop)
        return power - self._window(-1, courses.shape[1]) * level
