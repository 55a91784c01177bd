"""The steps of the slow programs: about five minutes each, made of whole steps of the plan."""

import math
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from tclcore.arrays import BoolArray, FloatArray
from tclcore.fleet.problem import Problem

_Value = TypeVar("_Value", bound=np.generic)

_BLOCK_SECONDS = 300


class Blocks:
    """They cover the horizon and the look-ahead. The last may be shorter, and counts as whole."""

    def __init__(self, problem: Problem, most: float = math.inf):
        """Blocks are made longer if there would be more than `most`."""
        step_seconds = problem.window.step_seconds
        self.steps = len(problem.request)
        self.size = max(1, round(_BLOCK_SECONDS / step_seconds), math.ceil(self.steps / most))
        self.hours = self.size * step_seconds / 3600
        self.starts = np.arange(0, self.steps, self.size)
        self.ends = np.append(self.starts, self.starts[-1] + self.size)

    def __len__(self) -> int:
        return len(self.starts)

    def means(self, values: FloatArray) -> FloatArray:
        return np.add.reduceat(values, self.starts) / np.diff(self.starts, append=self.steps)

    def throughout(self, holds: BoolArray) -> BoolArray:
        """Whether something `holds` in every step of each block."""
        return np.logical_and.reduceat(holds, self.starts)

    def anywhere(self, holds: BoolArray) -> BoolArray:
        """Whether something `holds` in any step of each block."""
        return np.logical_or.reduceat(holds, self.starts)

    def at_ends(self, course: FloatArray) -> FloatArray:
        return course[np.minimum(self.ends, self.steps)]

    def course(self, at_ends: FloatArray) -> FloatArray:
        """A value at each step's edge, drawn straight between those at the blocks' edges."""
        return np.interp(np.arange(self.steps + 1), self.ends, at_ends)

    def held(self, values: NDArray[_Value]) -> NDArray[_Value]:
        """Each block's value in each of its steps."""
        return values.repeat(self.size, axis=0)[: self.steps]

    def spread(self, means: FloatArray) -> FloatArray:
        """The same without the jumps."""
        return uniform_filter1d(self.held(means), self.size | 1, mode="nearest")
