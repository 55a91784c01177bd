"""What planning promises, and the steps by which each method gets there."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.policy import Policy
from tclcore.solvers.solution import Solution


@dataclass(frozen=True)
class GroupPromise:
    """One group's part of a plan, over the published steps."""

    policy: Policy
    reference: FloatArray
    """The power [MW] that the group is expected to draw under the policy."""
    switchable: FloatArray
    """Power [MW; step, mode] of the devices that are free to leave each mode: to absorb, and to shed."""
    headroom: str
    """How much was free to switch, and why, in words."""
    reference_source: str = "model"
    """`model`, or `simulation` for houses and where the model was seen to miss."""
    tilt_response: FloatArray | None = None
    """The power [MW; step, tilt of TILTS] that a tilt adds in its own step; None if the group takes no tilt."""


@dataclass(frozen=True)
class Promise:
    groups: tuple[GroupPromise, ...]
    solution: Solution
    """The solver's answer, from which the policies were extracted."""
    status: str
    """How well the extraction converged."""
    unmet: tuple[str, ...] = ()
    """The limits of the settings that could not be kept: when, and by how much."""

    @property
    def reference(self) -> FloatArray:
        """The whole fleet's [MW]."""
        return np.sum([group.reference for group in self.groups], axis=0)


class Method(Protocol):
    """A fleet's model, built for one problem."""

    def solve(self) -> Solution:
        """Decide what power to deliver."""

    def extract(self, solution: Solution) -> Promise:
        """Find the policies that deliver it."""
