"""The intervals that a settlement works on, the events among them, and the days that had none."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray

HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
#: How long before an event its preparation is counted, and how long after it its rebound.
SURROUNDING = 4 * HOUR
_DAY_SECONDS = 86_400


class StatedEvent(NamedTuple):
    """An event as a file or a plan gives it."""

    start: pd.Timestamp
    end: pd.Timestamp
    asked: float = np.nan
    """Energy above the baseline [MWh]; NaN if none was stated."""


@dataclass(frozen=True)
class Event:
    """An event in its place in the calendar."""

    start: pd.Timestamp
    end: pd.Timestamp
    asked: float
    window: IntArray
    """The intervals of the preparation, the event and the rebound."""
    phase: np.ndarray
    """Of each of those: "preparation", "event", "rebound", or "edge" if the event starts or ends within it."""

    @property
    def inside(self) -> BoolArray:
        return self.phase == "event"

    @property
    def steps(self) -> IntArray:
        """The intervals that lie wholly within the event."""
        return self.window[self.inside]

    @property
    def hours(self) -> float:
        return (self.end - self.start) / HOUR


def at(values: np.ndarray, steps: IntArray) -> FloatArray:
    """`values` in these intervals, and NaN for −1, which stands for a time outside the calendar."""
    return np.where(steps >= 0, values[steps], np.nan)


class Calendar:
    """Even intervals in UTC, each with its place on the local clock. Every array has one entry an interval."""

    def __init__(
        self,
        times: pd.DatetimeIndex,
        zone: str,
        holidays: Collection[date],
        listed: Sequence[StatedEvent],
        steered: BoolArray | None = None,
    ) -> None:
        """The events are `listed` in order. `steered` marks where a plan moved the load."""
        self.times = times
        self.step = times[1] - times[0]
        local = times.tz_convert(zone).tz_localize(None)
        #: The local date and time [s from 1970].
        self.clock = local.as_unit("s").asi8
        self.day = self.clock // _DAY_SECONDS
        self.hour = self.clock % _DAY_SECONDS / 3600
        self.workday = np.is_busday(local.to_numpy("datetime64[D]"), holidays=list(holidays))
        self.events = [self._event(listed, index) for index in range(len(listed))]
        #: Whether an event was under way, or a plan moved the load for another reason.
        self.moved = np.zeros(len(times), bool)
        near = np.zeros(len(times), bool)
        for event in self.events:
            self.moved[event.window[np.isin(event.phase, ("event", "edge"))]] = True
            near[event.window] = True
        if steered is not None:
            self.moved |= steered & ~near
        #: Whether the day had no event, and the interval is clear of the preparation and rebound of other days'.
        self.quiet = ~np.isin(self.day, self.day[self.moved]) & ~near

    @property
    def step_hours(self) -> float:
        return self.step / HOUR

    def _event(self, listed: Sequence[StatedEvent], index: int) -> Event:
        """Events that are close share the time between them equally."""
        start, end, asked = listed[index]
        first = start - SURROUNDING
        last = end + SURROUNDING
        if index > 0:
            first = max(first, start - (start - listed[index - 1][1]) / 2)
        if index + 1 < len(listed):
            last = min(last, end + (listed[index + 1][0] - end) / 2)
        window = np.arange(*self.times.searchsorted([first, last]))
        begins = self.times[window]
        ends = begins + self.step
        places = [ends <= start, begins >= end, (begins >= start) & (ends <= end)]
        return Event(start, end, asked, window, np.select(places, ["preparation", "rebound", "event"], "edge"))

    def shifted(self, steps: IntArray, days: IntArray) -> IntArray:
        """The intervals at the same local times, this many days later, indexed [day, step]; −1 beyond the calendar.

        An hour that the clocks repeat is taken the first time, and one that they skip is stood in for by the next.
        """
        wanted = self.clock[steps] + _DAY_SECONDS * days[:, None]
        found = np.searchsorted(np.maximum.accumulate(self.clock), wanted)
        return np.where((wanted >= self.clock[0]) & (found < len(self.clock)) & (steps >= 0), found, -1)

    def like(self, step: int, days: IntArray) -> BoolArray:
        """Whether each of these days later is of the same type as that of `step`: a workday, or not."""
        return at(self.workday, self.shifted(np.array([step]), days)[:, 0]) == self.workday[step]

    def hourly(self, values: FloatArray) -> FloatArray:
        """Means over each hour from the first column on, and NaN for an hour with no value."""
        hours = np.arange(values.shape[-1]) // max(1, round(1 / self.step_hours))
        return pd.DataFrame(values.T).groupby(hours).mean().to_numpy().T
