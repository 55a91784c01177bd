"""The meter in a run: what it says of the load, and how far it was from the promise over the last day."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.archive.files import read_series
from tclcore.archive.in_force import in_force_between
from tclcore.archive.trims import Trim
from tclcore.arrays import FloatArray, IntArray
from tclcore.errors import ArchiveError
from tclcore.estimation.meter_check import implausible, in_words
from tclcore.inputs.meter import Metered
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

_DAY_SECONDS, _STEP_SECONDS = 86400, 60
# A meter is late when its last reading is older than this [s], and than two of its own intervals.
_LATE_SECONDS = 900
# Of readings that come in a batch, no more than this last stretch is news [s].
_NEWS_SECONDS = 3600


def last_day(start: pd.Timestamp) -> Window:
    """The minutes in which a run from `start` looks at the meter."""
    return Window(start - pd.Timedelta(seconds=_DAY_SECONDS), _STEP_SECONDS, _DAY_SECONDS // _STEP_SECONDS)


@dataclass(frozen=True)
class Readings:
    window: Window
    power: FloatArray
    """[MW]; NaN where there is none."""
    interval_seconds: float

    @classmethod
    def of(cls, start: pd.Timestamp, metered: Metered | None, trims: Sequence[Trim], trim_seconds: int) -> "Readings":
        """The meter's file, and where that has nothing, what the regulator was told."""
        window = last_day(start)
        told = _by_step(window, [(trim.metered_at, trim.metered) for trim in trims], trim_seconds)
        if metered is None:
            return cls(window, told, max(trim_seconds, _STEP_SECONDS))
        power = np.where(np.isnan(metered.power), told, metered.power)
        return cls(window, power, max(metered.interval_seconds, _STEP_SECONDS))

    @property
    def edges(self) -> FloatArray:
        """[Unix s]"""
        return self.window.start.timestamp() + _STEP_SECONDS * np.arange(self.window.steps + 1.0)

    @cached_property
    def end(self) -> pd.Timestamp | None:
        """Of the last reading."""
        known = np.flatnonzero(~np.isnan(self.power))
        return self.window.start + int(known[-1] + 1) * self.window.step if known.size else None

    @cached_property
    def _reading(self) -> IntArray:
        """Numbers the readings by step. One lasts while the value stays, wherever the meter's intervals begin."""
        steps = np.arange(len(self.power))
        began = np.maximum.accumulate(np.where(np.diff(self.power, prepend=np.nan) != 0, steps, 0))
        return np.cumsum((steps - began) % round(self.interval_seconds / _STEP_SECONDS) == 0) - 1

    @property
    def repeats(self) -> IntArray:
        """For how many steps the reading of each step lasts."""
        return np.bincount(self._reading)[self._reading]

    def as_read(self, power: FloatArray) -> FloatArray:
        """`power` by step, averaged over each reading; NaN unless it is known for all of that."""
        return np.bincount(self._reading, power)[self._reading] / self.repeats

    def news(self, had_until: float | None) -> pd.Timestamp | None:
        """From when on lie the last whole reading, and half of those since `had_until` [Unix s]; None if none are."""
        if self.end is None or (unseen := self.end.timestamp() - (had_until or 0)) <= 0:
            return None
        last = int(self.repeats[~np.isnan(self.power)][-1]) * self.window.step
        return self.end - max(last, pd.Timedelta(seconds=min(unseen, _NEWS_SECONDS) / 2))

    def checked(self, expected: FloatArray, fleet: Sequence[DeviceGroup]) -> tuple[FloatArray, list[str]]:
        """The power without what cannot be the fleet's, and warnings about the steps for which one is `expected`."""
        power, warnings, wanted = self.power.copy(), [], ~np.isnan(expected)
        capacity, devices = sum(group.capacity for group in fleet), sum(group.count for group in fleet)
        causes = implausible(power, expected, capacity, _STEP_SECONDS, self.interval_seconds, devices)
        for cause, steps in causes.items():
            power[steps] = np.nan
            if (steps & wanted).any():
                warnings.append(in_words(cause, steps & wanted, self.window.times(), self.window.step))
        return power, warnings

    def lateness(self) -> list[str]:
        if self.end is None:
            return ["The meter has no reading for the last day, so the load is not corrected by it."]
        due = min(self.window.end, pd.Timestamp.now("UTC"))
        if (due - self.end).total_seconds() <= max(_LATE_SECONDS, 2 * self.interval_seconds):
            return []
        return [f"The meter is late: it ends at {self.end:%Y-%m-%d %H:%M} UTC, and corrects nothing after that."]


def _by_step(window: Window, values: Sequence[tuple[float | None, float | None]], seconds: int) -> FloatArray:
    """The mean in each step of values that last `seconds` from their Unix times; NaN where there are none."""
    time, value = np.array([pair for pair in values if None not in pair], dtype=float).reshape(-1, 2).T
    into = np.arange(0, seconds, window.step_seconds)
    steps = (np.add.outer(time, into).ravel() - window.start.timestamp()) // window.step_seconds
    means = pd.Series(value.repeat(len(into))).groupby(steps).mean()
    return means.reindex(np.arange(window.steps, dtype=float)).to_numpy()


@lru_cache(maxsize=512)
def _reference_of(path: Path, created: str | None) -> FloatArray:
    """Each run of a backtest asks for the same day's plans again. `created` tells apart two that had the same path."""
    return read_series(path, "reference_power")


def promised(site: Path, window: Window, trims: Sequence[Trim], trim_seconds: int) -> FloatArray:
    """The reference in force in each step [MW], with the regulator's signal; NaN where there was no plan."""
    power, middles = np.full(window.steps, np.nan), window.times() + window.step / 2
    for start, end, entry in in_force_between(site, window.start, window.end):
        if entry:
            steps, length = slice(*middles.searchsorted([start, end])), entry.attributes["step_seconds"]
            with suppress(ArchiveError):
                own = np.asarray((middles[steps] - entry.start).total_seconds() // length, dtype=np.int64)
                power[steps] = _reference_of(entry.path, entry.attributes.get("created"))[own]
    return power + np.nan_to_num(_by_step(window, [(trim.time, trim.signal) for trim in trims], trim_seconds))


def measured_error(readings: Readings, promise: FloatArray, fleet: Sequence[DeviceGroup]) -> dict[str, float]:
    """The plan's attributes for the meter's RMS distance from `promise`, in percent of rated power."""
    expected = readings.as_read(promise)
    miss = readings.checked(expected, fleet)[0] - expected
    if not (known := ~np.isnan(miss)).any():
        return {}
    error = 100 * np.sqrt(np.mean(miss[known] ** 2)) / sum(group.capacity for group in fleet)
    return {"measured_error": float(error), "measured_hours": float(known.sum() * _STEP_SECONDS / 3600)}
