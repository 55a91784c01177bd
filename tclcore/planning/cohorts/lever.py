"""What a kind of command must supply to be planned by cohort.

A cohort is always at one whole *level*, and 0 means that it is left alone. Its *course* is its level in each block.
"""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray


class Harm(NamedTuple):
    """The homes that moves leave without what they need, such as hot water."""

    shares: FloatArray
    """Of the group, if all of it made the move; one entry a move."""
    most: float
    """What the cap leaves for all moves together."""
    discomfort: float
    """Of a home that is harmed, counted as the blocks of 1 °C that would cost as much."""


@dataclass(frozen=True)
class Moves:
    """What the program may choose from. The first five arrays have one entry a move."""

    before: IntArray
    """The level that a cohort must be at."""
    after: IntArray
    """The level that the move takes it to, which is next to that one."""
    start: IntArray
    """The block in which it does."""
    stop: IntArray
    """The block in which the cohort is back at `before`; the number of blocks if the move leaves it at `after`."""
    row: IntArray
    """Which of `responses` it has. Moves that share one make a smaller program."""
    responses: FloatArray
    """The power added if the whole group made the move, as a share of its rated power, indexed [row, block]."""
    harm: Harm | None = None


class Lever(Protocol):
    """One group's kind of command, in the weather and the blocks of one plan."""

    commands: FloatArray
    """What each level sends, from the lowest level to the highest. It rises, and one entry is 0."""
    discomfort: FloatArray
    """What each level costs a customer, counted as the °C by which a home would be off to cost as much."""
    max_changes: float
    """For one cohort in a day."""
    max_minutes: float
    """How long one cohort may be away from level 0 in a day."""
    spacing_minutes: float
    """The least time between two commands for one cohort."""

    def moves(self, open_blocks: BoolArray) -> Moves:
        """The moves worth considering, given the blocks in which some cohort may be away from level 0."""

    def response(self, courses: IntArray, level: int) -> FloatArray:
        """The power that each of `courses` [course, block] adds to staying at `level`, as in `Moves.responses`."""


def levels_of(lever: Lever) -> IntArray:
    """The level of each of the lever's `commands`."""
    return np.arange(len(lever.commands)) - np.count_nonzero(lever.commands < 0)
