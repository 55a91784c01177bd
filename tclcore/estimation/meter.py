"""The meter as a source: the fleet's power, minute by minute over the last day."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.estimation.course import Course
from tclcore.estimation.filter import LoadFilter, Observation
from tclcore.estimation.meter_check import JUMPED, doubt_about_size, implausible, in_words
from tclcore.estimation.snapshot import Snapshot
from tclcore.estimation.source import Correction, Findings
from tclcore.estimation.whole_homes import doubt_about_cover
from tclcore.fleet.estimate import GroupEstimate, Memory
from tclcore.fleet.physics import heat_sign
from tclcore.inputs.meter import Metered
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

READ_UNTIL = "meter/read_until"
# The meter over what was expected, while it is distrusted after a jump; otherwise 1.
_SCALE = "meter/scale"
# Fading sums [h, MWh, MWh] of the time metered, the energy metered, and what the fleet of the settings would have used.
_TOTALS = "meter/totals"
_TOTALS_SECONDS = 43200
# The rated power of that fleet [MW].
_CAPACITY = "meter/capacity"

# The meter's standard deviation, as a share of rated power.
_NOISE = 0.003
_DAY_SECONDS, _STEP_SECONDS = 86400, 60
# A meter is late when its last reading is older than this [s], and than two of its own intervals.
_LATE_SECONDS = 900
# Of readings that come in a batch, no more than this last stretch is news [s].
_NEWS_SECONDS = 3600

#: The start of a reading [Unix s] and its value; None for either means that there is none.
Reading = tuple[float | None, float | None]


def last_day(start: pd.Timestamp) -> Window:
    """The minutes in which a run from `start` looks at the meter."""
    return Window(start - pd.Timedelta(seconds=_DAY_SECONDS), _STEP_SECONDS, _DAY_SECONDS // _STEP_SECONDS)


@dataclass(frozen=True)
class MeterSource:
    window: Window
    power: FloatArray
    """[MW]; NaN where there is none."""
    interval_seconds: float
    cover_known: bool = True

    @classmethod
    def of(
        cls, start: pd.Timestamp, metered: Metered | None, told: Sequence[Reading], told_seconds: int
    ) -> "MeterSource":
        """The meter's file, and where that has nothing, the readings of `told_seconds` that the regulator was told."""
        window = last_day(start)
        regulators = by_step(window, told, told_seconds)
        if metered is None:
            return cls(window, regulators, max(told_seconds, _STEP_SECONDS))
        power = np.where(np.isnan(metered.power), regulators, metered.power)
        return cls(window, power, max(metered.interval_seconds, _STEP_SECONDS), metered.cover_known)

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

    def needs_since(self, memory: Memory) -> pd.Timestamp | None:
        """Far enough back for the last whole reading, and for half of those that are new. The other half is left out,
        so that a batch of readings does not send the run back past the plans that came after it."""
        if self.end is None or (unseen := self.end.timestamp() - float(memory.get(READ_UNTIL, 0))) <= 0:
            return None
        last = int(self.repeats[~np.isnan(self.power)][-1]) * self.window.step
        return self.end - max(last, pd.Timedelta(seconds=min(unseen, _NEWS_SECONDS) / 2))

    def set_aside(self, expected: FloatArray, fleet: Sequence[DeviceGroup], scale: float = 1.0) -> dict[str, BoolArray]:
        """The steps whose readings cannot be the fleet's, by cause. See `implausible`."""
        capacity, devices = sum(group.capacity for group in fleet), sum(group.count for group in fleet)
        return implausible(self.power, expected, capacity, _STEP_SECONDS, self.interval_seconds, devices, scale)

    def without(self, causes: dict[str, BoolArray]) -> FloatArray:
        """The power, with NaN in the steps that are set aside."""
        return np.where(np.any(list(causes.values()), axis=0), np.nan, self.power)

    def _judge(self, expected: FloatArray, courses: Sequence[Course], memory: Memory, found: Findings) -> FloatArray:
        """The power that is believed. What is not, and why, is added to `found`."""
        wanted, scale = ~np.isnan(expected), float(memory.get(_SCALE, 1.0))
        if scale == 1 and courses[0].carried and wanted.any():
            # The devices were matched to the reading before, so a jump at their very start shows too.
            before = self._reading == self._reading[wanted.argmax()] - 1
            expected = np.where(before, self.power, expected)
        causes = self.set_aside(expected, [course.group for course in courses], scale)
        for cause, steps in causes.items():
            if (steps & wanted).any():
                found.warnings.append(in_words(cause, steps & wanted, self.window.times(), self.window.step))
        believed, jumped = self.without(causes), causes[JUMPED] & wanted
        if (judged := np.flatnonzero(jumped | ~np.isnan(believed + expected))).size:
            still = jumped[judged[-1]] and expected[jumped].sum() > 0
            if still and scale == 1:
                scale = self.power[jumped].sum() / expected[jumped].sum()
            found.memory[_SCALE] = np.array(scale if still else 1.0)
        return believed

    def _weigh(
        self, believed: FloatArray, stated: FloatArray, fleet: Sequence[DeviceGroup], memory: Memory, found: Findings
    ) -> None:
        """Add to `found` a doubt about the fleet's size, which the filter would pass off as another load."""
        assert self.end is not None
        capacity, homes = sum(group.capacity for group in fleet), sum(group.count for group in fleet)
        read_until = float(memory.get(READ_UNTIL, 0))
        new = ~np.isnan(believed + stated) & (self.edges[1:] > read_until)
        totals = memory.get(_TOTALS, np.zeros(3)) * np.exp(min(read_until - self.end.timestamp(), 0) / _TOTALS_SECONDS)
        # Settings that have been mended are judged afresh.
        totals = totals * (memory.get(_CAPACITY) == capacity)
        totals = totals + np.array([new.sum(), believed[new].sum(), stated[new].sum()]) * _STEP_SECONDS / 3600
        found.memory |= {_TOTALS: totals, _CAPACITY: np.array(capacity)}
        hours, metered, used = totals
        if hours and (doubt := doubt_about_size(metered / hours, used / hours, hours, fleet)):
            found.warnings.append(doubt)
            found.facts["metered_share"] = float(metered / used)
        if hours and not self.cover_known and (doubt := doubt_about_cover((metered - used) / hours, homes, hours)):
            found.warnings.append(doubt)

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        assert self.end is not None
        edges, fleet = self.edges, [course.group for course in courses]
        drawn = np.sum([course.mean_power(edges) for course in courses], axis=0)
        expected = self.as_read(np.where(edges[:-1] >= courses[0].since.timestamp(), drawn, np.nan))
        found = Findings(memory={READ_UNTIL: np.array(self.end.timestamp())})
        believed, capacity = self._judge(expected, courses, memory, found), sum(group.capacity for group in fleet)
        stated = np.maximum(expected - sum(map(_learnt_power, courses)), 0)
        self._weigh(believed, stated, fleet, memory, found)
        miss, repeats = believed - expected, self.repeats
        # A reading that is a mean over several steps is observed in each of them.
        variance = (_NOISE * capacity * repeats) ** 2
        steps = np.flatnonzero(~np.isnan(miss))
        found.observations += [Observation("power", edges[step + 1], miss[step], variance[step]) for step in steps]
        found.facts |= {"metered_minutes": len(steps), "metered_until": self.end.timestamp()}
        if not np.isnan(miss[-1]) and repeats[-1] == 1:
            for index, course in enumerate(courses):
                apply = partial(_running_as_metered, index, float(course.runs[-1].final_state.on.mean()))
                found.corrections.append(Correction(index, course.until, apply))
        return found

    def lateness(self, now: pd.Timestamp) -> list[str]:
        if self.end is None:
            return ["The meter has no reading for the last day, so the load is not corrected by it."]
        if (now - self.end).total_seconds() <= max(_LATE_SECONDS, 2 * self.interval_seconds):
            return []
        return [f"The meter is late: it ends at {self.end:%Y-%m-%d %H:%M} UTC, and corrects nothing after that."]


def _learnt_power(course: Course) -> float:
    """What a group draws to meet the load that earlier runs have found [MW]."""
    group = course.group
    loads = [period.surroundings.unexplained for period in course.periods] or [np.zeros(1)]
    return -heat_sign(group) * float(np.concatenate(loads).mean()) / group.cop * group.count / 1000


def _running_as_metered(index: int, expected: float, known: GroupEstimate, estimator: LoadFilter) -> GroupEstimate:
    """A meter that gave the last minute by itself shows the share of devices that is running now."""
    placed = replace(known.devices, temperature=known.places)
    devices, _ = Snapshot(known.group, placed, placed).moved(known.devices, expected + estimator.more_running(index))
    return replace(known, devices=devices)


def by_step(window: Window, values: Sequence[Reading], seconds: int) -> FloatArray:
    """The mean in each step of values that last `seconds` from their Unix times; NaN where there are none."""
    time, value = np.array([pair for pair in values if None not in pair], dtype=float).reshape(-1, 2).T
    into = np.arange(0, seconds, window.step_seconds)
    steps = (np.add.outer(time, into).ravel() - window.start.timestamp()) // window.step_seconds
    means = pd.Series(value.repeat(len(into))).groupby(steps).mean()
    return means.reindex(np.arange(window.steps, dtype=float)).to_numpy()
