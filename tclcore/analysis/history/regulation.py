"""The regulator's log, laid on the steps of a timeline."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Span
from tclcore.archive.trims import FOLDER, Trim, read_trims
from tclcore.arrays import BoolArray, FloatArray, IntArray

_DAY = pd.Timedelta(days=1)
# A reading is logged with a later step than the one that it is for.
_LATE = pd.Timedelta(hours=1)


@dataclass(frozen=True)
class Regulation:
    """Each series is NaN in the steps that the log does not have."""

    signal: FloatArray
    """[MW] wanted on top of the reference."""
    metered: FloatArray
    """[MW]"""
    offset: dict[str, FloatArray]
    """By group [°C], the plan's included."""
    tilt: dict[str, FloatArray]

    @property
    def alive(self) -> BoolArray:
        return ~np.isnan(self.signal)


def no_regulation(steps: int) -> Regulation:
    unknown = partial(np.full, steps, np.nan)
    return Regulation(unknown(), unknown(), defaultdict(unknown), defaultdict(unknown))


def _covering(logged: Sequence[float], middles: FloatArray, lasts: FloatArray) -> tuple[BoolArray, IntArray]:
    """The steps whose middle lies in a logged step, and which that is. `logged` rises."""
    starts = np.array([-np.inf, *logged])
    latest = np.searchsorted(starts, middles, side="right") - 1
    covered = middles - starts[latest] < lasts
    return covered, latest[covered] - 1


def read_regulation(site: Path, times: pd.DatetimeIndex, step_seconds: int, spans: Sequence[Span]) -> Regulation:
    """For the steps that start at `times` (UTC). The log is read a day at a time, which bounds the memory."""
    found = no_regulation(len(times))
    if not (site / FOLDER).is_dir():
        return found
    middles = times.as_unit("ms").astype("int64").to_numpy() / 1000 + step_seconds / 2
    # The regulator steps with the plan in force, whose step may be longer than the timeline's.
    lasts = np.full(len(times), float(step_seconds))
    for start, end, entry in spans:
        if entry:
            lasts[times.searchsorted(start) : times.searchsorted(end)] = entry.attributes["step_seconds"]

    @lru_cache(maxsize=3)
    def log_of(day: pd.Timestamp) -> list[Trim]:
        return read_trims(site, day, day + _DAY - pd.Timedelta(milliseconds=1))

    for day in pd.date_range(times[0].floor("D"), times[-1], freq=_DAY):
        cells = slice(times.searchsorted(day), times.searchsorted(day + _DAY))
        first, last = (day - _LATE).timestamp(), (day + _DAY + _LATE).timestamp()
        trims = [trim for near in (day - _DAY, day, day + _DAY) for trim in log_of(near) if first <= trim.time < last]
        covered, rows = _covering([trim.time for trim in trims], middles[cells], lasts[cells])
        sent = [trims[row] for row in rows]
        found.signal[cells][covered] = [trim.signal for trim in sent]
        for name in {name for trim in sent for name in trim.groups}:
            for key, series in (("offset", found.offset), ("tilt", found.tilt)):
                series[name][cells][covered] = [trim.groups.get(name, {}).get(key, np.nan) for trim in sent]
        readings = {trim.metered_at: trim.metered for trim in trims if trim.metered_at is not None}
        read_at = sorted(readings)
        covered, rows = _covering(read_at, middles[cells], lasts[cells])
        found.metered[cells][covered] = [readings[read_at[row]] for row in rows]
    return found
