"""What a solver hands to policy extraction."""

from dataclasses import dataclass

from tclcore.arrays import FloatArray, no_values


@dataclass(frozen=True)
class Solution:
    """The power to deliver, and how it was found."""

    power: FloatArray
    """Share of the fleet's rated power, by step."""
    objective: float
    solver: str
    """The solver that really answered."""
    status: str
    reason: str
    """Why that solver ran, in one line."""
    gap: float | None = None
    """The sweep's certificate: `objective` is at most this far above the model's optimum."""
    joint: tuple[FloatArray, ...] = ()
    """Each group's variables in the convex program."""


def unsolved(reason: str) -> Solution:
    """That of a plan which had nothing to decide, for this `reason`."""
    return Solution(no_values(), 0.0, "none", "not needed", reason)
