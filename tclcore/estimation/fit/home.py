"""One home's log in one season, on an even grid of time."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.signal import lfilter

from tclcore.arrays import BoolArray, FloatArray


@dataclass(frozen=True)
class Home:
    """Each series has one entry a row, and is NaN where the log has a gap."""

    device: str
    sign: int
    """1 if running warms the room, −1 if it cools it."""
    start: float
    """Of the first row [Unix s]."""
    step_seconds: float
    averaged: bool
    """Whether a temperature is the mean over its row, and not the reading at its start."""
    temperature: FloatArray
    """[°C]"""
    duty: FloatArray
    """The share of the row for which the compressor ran, in any stage."""
    second_stage: FloatArray
    backup: FloatArray
    """The same for the second stage and for backup heat; NaN throughout if the log does not list them."""
    setpoint: FloatArray
    """[°C]"""
    outdoor: FloatArray
    """[°C]"""
    sun: FloatArray
    """[W/m²]; zero if it is not known."""
    hour: FloatArray
    """Of the local day, in the middle of the row."""

    def __len__(self) -> int:
        return len(self.temperature)

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    @property
    def times(self) -> FloatArray:
        """The rows' starts [Unix s]."""
        return self.start + self.step_seconds * np.arange(len(self))

    @property
    def stages(self) -> tuple[FloatArray, FloatArray]:
        """The run time of what the thermostat may add to the first stage, with zero where it is not known."""
        return np.nan_to_num(self.second_stage), np.nan_to_num(self.backup)

    @property
    def usable(self) -> BoolArray:
        return np.isfinite(self.temperature + self.duty + self.outdoor)

    @property
    def days(self) -> float:
        """How much of the log is usable."""
        return float(self.usable.sum() * self.step_hours / 24)

    def row_after(self, share: float) -> int:
        """The first row that follows this share of the usable ones."""
        return int(np.searchsorted(np.cumsum(self.usable), share * self.usable.sum()))

    def before(self, row: int) -> "Home":
        """The log up to that row."""
        series: dict[str, Any] = {name: each[:row] for name, each in vars(self).items() if isinstance(each, np.ndarray)}
        return replace(self, **series)


def interpolated(values: FloatArray) -> FloatArray:
    """`values` with straight lines across their gaps."""
    known = np.flatnonzero(np.isfinite(values))
    return values if len(known) in (0, len(values)) else np.interp(np.arange(len(values)), known, values[known])


def lagged(values: FloatArray, steps: float, first: float = 0.0) -> FloatArray:
    """`values` through a first-order lag of `steps` that starts at `first`, as it is at each step's start."""
    kept = np.exp(-1 / steps)
    return first + lfilter([0, 1 - kept], [1, -kept], values - first)


def mean_decay(steps: float) -> float:
    """The share of its distance that a first-order lag of `steps` keeps, as a mean over one step."""
    return float(-np.expm1(-1 / steps) * steps)
