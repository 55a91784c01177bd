"""The meter in a run: what it says of the load, and how far it was from the promise over the last day."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.archive.files import read_series
from tclcore.archive.in_force import in_force_between
from tclcore.archive.trims import Trim
from tclcore.arrays import FloatArray
from tclcore.errors import ArchiveError
from tclcore.estimation.meter_check import implausible, in_words
from tclcore.inputs.meter import Metered
from tclcore.window import Window

_DAY_SECONDS, _STEP_SECONDS = 86400, 60
# A meter is late when its last reading is older than this [s], and than two of its own intervals.
_LATE_SECONDS = 900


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
    def of(cls, start: pd.Timestamp, metered: Metered | None, trims: Sequence[Trim]) -> "Readings":
        """The meter's file, and where that has nothing, what the regulator was told."""
        window = last_day(start)
        told = _by_step(window, [(trim.metered_at, trim.metered) for trim in trims])
        if metered is None:
            return cls(window, told, _STEP_SECONDS)
        power = np.where(np.isnan(metered.power), told, metered.power)
        return cls(window, power, max(metered.interval_seconds, _STEP_SECONDS))

    @property
    def edges(self) -> FloatArray:
        """[Unix s]"""
        return self.window.start.timestamp() + _STEP_SECONDS * np.arange(self.window.steps + 1.0)

    def as_read(self, power: FloatArray) -> FloatArray:
        """`power` by step, averaged over the meter's intervals as far as it is known in them."""
        intervals = pd.Series(power).groupby(self.edges[:-1] // self.interval_seconds)
        return np.where(np.isnan(power), np.nan, intervals.transform("mean"))

    def checked(self, expected: FloatArray, capacity: float) -> tuple["Readings", list[str]]:
        """Without what cannot be the fleet's, and warnings about the steps for which a power [MW] is `expected`."""
        power, warnings, wanted = self.power.copy(), [], ~np.isnan(expected)
        for cause, steps in implausible(power, expected, capacity, _STEP_SECONDS, self.interval_seconds).items():
            power[steps] = np.nan
            if (steps & wanted).any():
                warnings.append(in_words(cause, steps & wanted, self.window.times(), self.window.step))
        return Readings(self.window, power, self.interval_seconds), warnings

    def lateness(self) -> list[str]:
        known, due = np.flatnonzero(~np.isnan(self.power)), min(self.window.end, pd.Timestamp.now("UTC"))
        if not known.size:
            return ["The meter has no reading for the last day, so the load is not corrected by it."]
        ended = self.window.start + int(known[-1] + 1) * self.window.step
        if (due - ended).total_seconds() <= max(_LATE_SECONDS, 2 * self.interval_seconds):
            return []
        return [f"The meter is late: it ends at {ended:%Y-%m-%d %H:%M} UTC, and corrects nothing after that."]


def _by_step(window: Window, values: Sequence[tuple[float | None, float | None]]) -> FloatArray:
    """The mean in each step of values given with their Unix times; NaN where there are none."""
    time, value = np.array([pair for pair in values if None not in pair], dtype=float).reshape(-1, 2).T
    steps = (time - window.start.timestamp()) // window.step_seconds
    return pd.Series(value).groupby(steps).mean().reindex(np.arange(window.steps, dtype=float)).to_numpy()


@lru_cache(maxsize=512)
def _reference_of(path: Path, created: str | None) -> FloatArray:
    """Each run of a backtest asks for the same day's plans again. `created` tells apart two that had the same path."""
    return read_series(path, "reference_power")


def promised(site: Path, window: Window, trims: Sequence[Trim]) -> FloatArray:
    """The reference in force in each step [MW], with the regulator's signal; NaN where there was no plan."""
    power, middles = np.full(window.steps, np.nan), window.times() + window.step / 2
    for start, end, entry in in_force_between(site, window.start, window.end):
        if entry:
            steps, length = slice(*middles.searchsorted([start, end])), entry.attributes["step_seconds"]
            with suppress(ArchiveError):
                own = np.asarray((middles[steps] - entry.start).total_seconds() // length, dtype=np.int64)
                power[steps] = _reference_of(entry.path, entry.attributes.get("created"))[own]
    return power + np.nan_to_num(_by_step(window, [(trim.time, trim.signal) for trim in trims]))


def measured_error(readings: Readings, promise: FloatArray, capacity: float) -> dict[str, float]:
    """The plan's attributes for the meter's RMS distance from `promise`, in percent of rated power."""
    believed = readings.checked(promise, capacity)[0].power
    miss = believed - readings.as_read(promise)
    if not (known := ~np.isnan(miss)).any():
        return {}
    error = 100 * np.sqrt(np.mean(miss[known] ** 2)) / capacity
    return {"measured_error": float(error), "measured_hours": float(known.sum() * _STEP_SECONDS / 3600)}
