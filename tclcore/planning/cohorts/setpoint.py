"""Steering by whole steps of setpoint. A move is one level up or down, and lasts until another undoes it."""

import itertools
from functools import cached_property

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.physics import Surroundings, heat_sign
from tclcore.fleet.policy import Schedule, scheduled
from tclcore.fleet.state import GroupState
from tclcore.planning.blocks import Blocks
from tclcore.planning.cohorts.lever import Moves, levels_of
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.cohorts import UNNOTICED
from tclcore.simulation.devices import PLANNING_SEED, simulate

# Losing a customer for the rest of an event is as bad as so many hours of 1 °C.
_OPT_OUT_HOURS = 80.0
# Responses are simulated on so many houses, for moves this far apart [h].
_SAMPLE = 3000
_SIMULATED_EVERY = 1.25
# A response's late part is slow, so its noise is smoothed away over this share of the time since the move.
_SMOOTHING = 0.15


def offsets_of(group: DeviceGroup) -> FloatArray:
    """The offsets [°C] that a cohort may have, rising.

    They are all the whole steps within the allowance, unless a day's changes are too few to go out and back by those.
    """
    steps = int(group.max_offset / group.offset_step + 1e-6)
    outward = group.offset_step * np.ceil(np.linspace(0, steps, min(steps, group.max_changes // 2) + 1) - 1e-9)
    return np.append(-outward[:0:-1], outward) + 0.0


class Setpoints:
    """The lever of `control = "setpoint"`."""

    def __init__(self, start: GroupEstimate, surroundings: Surroundings, blocks: Blocks, directions: set[int]):
        group, idle = start.group, start.twins
        offsets = offsets_of(group)
        # With half of the levels, the program takes a third of the time.
        self.commands = offsets[np.isin(np.sign(heat_sign(group) * offsets), [0, *directions])]
        size = np.abs(self.commands)
        # The square shares the burden out: two cohorts at one step are better than one at two.
        self.discomfort = size * (1 + size) / 2 + _OPT_OUT_HOURS * group.opt_out_rate * np.maximum(size - UNNOTICED, 0)
        self.max_changes = float(group.max_changes)
        self.max_minutes = 60 * group.max_offset_hours if group.max_offset_hours < 24 else np.inf
        self.spacing_minutes = group.lockout_minutes
        self._group, self._idle, self._surroundings, self._blocks = group, idle, surroundings, blocks
        gaps = np.diff(self.commands).round(6)
        # Each size of move [°C] has its own responses. These say which is that of each rise, and of each fall.
        self._sizes, which = np.unique(np.append(gaps, -gaps), return_inverse=True)
        self._rises, self._falls = np.split(which, 2)

    @cached_property
    def _responses(self) -> FloatArray:
        """Indexed [size, block of the move, block]. Those between the simulated times are blends of the two nearest."""
        count = len(self._blocks)
        anchors = np.arange(0, count, max(1, round(_SIMULATED_EVERY / self._blocks.hours)))
        since = np.arange(count)
        smoothing = np.exp(-0.5 * ((since - since[:, None]) / (_SMOOTHING * since[:, None] + 1e-3)) ** 2)
        simulated = self._simulated(anchors) @ (smoothing / smoothing.sum(axis=1, keepdims=True)).T
        blend = np.column_stack([np.interp(since, anchors, weights) for weights in np.eye(len(anchors))])
        by_age = np.einsum("ma,ash->smh", blend, simulated)
        age = since - since[:, None]
        return by_age[:, since[:, None], np.maximum(age, 0)] * (age >= 0)

    def _simulated(self, anchors: IntArray) -> FloatArray:
        """The responses to moves in the blocks `anchors`, indexed [anchor, size, blocks since the move].

        No one opts out here, so that a move and its undoing cancel. The simulation of the whole schedule has them.
        """
        group, blocks = self._group.model_copy(update={"opt_out_rate": 0.0}), self._blocks

        def run(state: GroupState, first: int, stop: int, offset: float) -> tuple[GroupState, FloatArray]:
            commands = np.full((stop - first, group.cohorts), offset)
            policy = scheduled(group, Schedule(commands, np.zeros(commands.shape, bool)))
            result = simulate(group, state, self._surroundings.between(first, stop), policy, seed=PLANNING_SEED + first)
            return result.final_state, result.power / group.capacity

        states, powers = [self._idle.take(np.arange(min(_SAMPLE, len(self._idle))))], []
        for first, stop in itertools.pairwise([*blocks.starts[anchors], blocks.steps]):
            state, power = run(states[-1], first, stop, 0.0)
            states.append(state)
            powers.append(power)
        unmoved = np.concatenate(powers)
        responses = np.zeros((len(anchors), len(self._sizes), len(blocks)))
        for (row, anchor), (column, size) in itertools.product(enumerate(anchors), enumerate(self._sizes)):
            first = blocks.starts[anchor]
            added = np.pad(run(states[row], first, blocks.steps, size)[1] - unmoved[first:], (first, 0))
            responses[row, column] = np.pad(blocks.means(added)[anchor:], (0, anchor), "edge")
        return responses

    def moves(self, open_blocks: BoolArray) -> Moves:
        count, levels = len(open_blocks), levels_of(self)
        before, after = np.append(levels[:-1], levels[1:]), np.append(levels[1:], levels[:-1])
        # A cohort may always come back, though it may go out only while the blocks are open.
        recently = np.convolve(np.append(True, open_blocks), np.ones(len(levels)))[1 : count + 1] > 0
        kind, start = np.nonzero(np.where((np.abs(after) < np.abs(before))[:, None], recently, open_blocks))
        rows, row = np.unique(np.append(self._rises, self._falls)[kind] * count + start, return_inverse=True)
        stop = np.full(len(start), count)
        return Moves(before[kind], after[kind], start, stop, row, self._responses.reshape(-1, count)[rows])

    def response(self, courses: IntArray, level: int) -> FloatArray:
        power = np.zeros(courses.shape)
        for upper, rise, fall in zip(levels_of(self)[1:], self._rises, self._falls, strict=True):
            crossed = np.diff((courses >= upper).astype(float), prepend=float(level >= upper))
            if crossed.any():
                power += (crossed > 0) @ self._responses[rise] + (crossed < 0) @ self._responses[fall]
        return power
