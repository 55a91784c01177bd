"""The meter's readings over the last day, minute by minute."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.estimation.meter_check import implausible
from tclcore.inputs.meter import Metered
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

_DAY_SECONDS, _STEP_SECONDS = 86400, 60


def last_day(start: pd.Timestamp) -> Window:
    """The minutes in which a run from `start` looks at the meter."""
    return Window(start - pd.Timedelta(seconds=_DAY_SECONDS), _STEP_SECONDS, _DAY_SECONDS // _STEP_SECONDS)


def by_step(window: Window, values: Sequence[tuple[float | None, float | None]], seconds: int) -> FloatArray:
    """The mean in each step of `values`, which are pairs of a start [Unix s] and a value that lasts `seconds`.

    A pair that has a None is passed over. A step with no value is NaN.
    """
    time, value = np.array([pair for pair in values if None not in pair], dtype=float).reshape(-1, 2).T
    into = np.arange(0, seconds, window.step_seconds)
    steps = (np.add.outer(time, into).ravel() - window.start.timestamp()) // window.step_seconds
    value = value.repeat(len(into))
    kept = (steps >= 0) & (steps < window.steps) & ~np.isnan(value)
    total, count = (np.bincount(steps[kept].astype(int), each, window.steps) for each in (value[kept], None))
    return total / np.where(count, count, np.nan)


def _reading_numbers(meter: Metered, steps: int) -> FloatArray:
    """Which of the meter's intervals holds the middle of each step."""
    return ((np.arange(steps) + 0.5) * _STEP_SECONDS - meter.offset_seconds) // meter.interval_seconds


@dataclass(frozen=True)
class MeterReadings:
    window: Window
    power: FloatArray
    """In each step [MW]; NaN where there is no reading."""
    reading: IntArray
    """The number of each step's reading, counted from 0. Each step of a gap has a number too."""
    interval_seconds: float
    """How long a reading usually lasts."""

    @classmethod
    def of(cls, window: Window, *meters: Metered) -> "MeterReadings":
        """Each step of `window`, which is a `last_day`, from the first of the `meters` that has it."""
        powers = np.array([meter.power for meter in meters])
        numbers = np.array([_reading_numbers(meter, window.steps) for meter in meters])
        chosen = np.argmax(~np.isnan(powers), axis=0), np.arange(window.steps)
        power = powers[chosen]
        # A value that changes within an interval was interpolated between instants, or is from the next meter.
        begins = (np.diff(numbers[chosen]) != 0) | (np.diff(power) != 0)
        return cls(window, power, np.append(0, np.cumsum(begins)), max(meters[0].interval_seconds, _STEP_SECONDS))

    @cached_property
    def edges(self) -> FloatArray:
        """Of the steps [Unix s]."""
        return self.window.start.timestamp() + _STEP_SECONDS * np.arange(self.window.steps + 1.0)

    @cached_property
    def repeats(self) -> IntArray:
        """For how many steps the reading of each step lasts."""
        return np.bincount(self.reading)[self.reading]

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        """The start and the end of each reading [Unix s]."""
        first = np.flatnonzero(np.diff(self.reading, prepend=-1) & ~np.isnan(self.power))
        return self.edges[first], self.edges[first + self.repeats[first]]

    def as_read(self, power: FloatArray) -> FloatArray:
        """`power` by step, averaged over each reading; NaN unless it is known for all of that."""
        return np.bincount(self.reading, power)[self.reading] / self.repeats

    def set_aside(self, expected: FloatArray, fleet: Sequence[DeviceGroup], scale: float = 1.0) -> dict[str, BoolArray]:
        """The steps whose readings cannot be the fleet's, by cause. See `implausible`."""
        capacity, devices = sum(group.capacity for group in fleet), sum(group.count for group in fleet)
        return implausible(self.power, expected, capacity, _STEP_SECONDS, self.interval_seconds, devices, scale)

    def without(self, causes: dict[str, BoolArray]) -> FloatArray:
        """The power, with NaN in the steps that are set aside."""
        return np.where(np.any(list(causes.values()), axis=0), np.nan, self.power)
