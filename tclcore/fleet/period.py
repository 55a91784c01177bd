"""A stretch of a group's past: what its devices were told, and in what weather."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy

# Times closer than this are the same [s].
_INSTANT = 1e-3


@dataclass(frozen=True)
class Period:
    """Steps of one length, under one plan."""

    start: pd.Timestamp
    surroundings: Surroundings
    policy: Policy

    @property
    def edges(self) -> FloatArray:
        """The start and each step's end [Unix s]."""
        return self.start.timestamp() + np.arange(len(self.surroundings) + 1.0) * self.surroundings.step_seconds

    def between(self, start: pd.Timestamp, end: pd.Timestamp) -> Iterator["Period"]:
        """The whole steps between two times, and the part of a step at either end."""
        seconds = self.surroundings.step_seconds
        now = max((start - self.start).total_seconds(), 0)
        last = min((end - self.start).total_seconds(), len(self.surroundings) * seconds)
        while last - now > _INSTANT:
            first = int((now + _INSTANT) // seconds)
            begun = now - first * seconds > _INSTANT
            whole = 0 if begun else int((last - now + _INSTANT) // seconds)
            stop = first + max(whole, 1)
            until = min(last, stop * seconds)
            around, policy = self.surroundings.between(first, stop), self.policy.between(first, stop)
            if not whole:
                around = replace(around, step_seconds=until - now)
            if begun:
                # Devices flip their coins only at the start of a step.
                policy = replace(policy, switch_probability=np.zeros_like(policy.switch_probability))
            yield Period(self.start + pd.Timedelta(seconds=now), around, policy)
            now = until


def between(periods: Sequence[Period], start: pd.Timestamp, end: pd.Timestamp) -> list[Period]:
    """The parts of `periods` that lie between two times."""
    return [part for period in periods for part in period.between(start, end)]
