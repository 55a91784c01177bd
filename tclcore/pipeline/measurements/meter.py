"""The meter as a source. Where its file has nothing, the readings in the regulator's log stand in."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.estimation.course import Course
from tclcore.estimation.filter import LoadFilter, Observation
from tclcore.estimation.meter import MeterReadings, by_step, last_day
from tclcore.estimation.meter_check import JUMPED, SCALE_KEY, doubt_about_cover, doubt_about_size, in_words
from tclcore.estimation.snapshot import Snapshot
from tclcore.estimation.source import Correction, Findings, Source
from tclcore.fleet.estimate import GroupEstimate, Memory
from tclcore.fleet.physics import heat_sign
from tclcore.inputs.meter import Metered
from tclcore.pipeline.measurements.context import RunContext
from tclcore.pipeline.promised import measured_error

# Fading sums [h, MWh, MWh] of the time metered, the energy metered, and what the fleet of the settings would have used.
_TOTALS = "meter/totals"
_TOTALS_SECONDS = 43200
# The rated power of that fleet [MW].
_CAPACITY = "meter/capacity"

# The meter's standard deviation, as a share of rated power.
_NOISE = 0.003
# A meter is late when its last reading is older than this [s], and than two of its own intervals.
_LATE_SECONDS = 900


def read(run: RunContext) -> list[Source]:
    """The meter, unless it has no reading for the last day. The plan's attributes gain its error from the promise."""
    window, trims, trim_seconds = last_day(run.window.start), run.past.trims, run.window.step_seconds
    logged = by_step(window, [(trim.metered_at, trim.metered) for trim in trims], trim_seconds)
    meters = [Metered.of(logged, window.step_seconds, "the regulator's log", trim_seconds)]
    metered = None
    if run.settings.meter.of_devices:
        with run.warning_on_failure("The meter was set aside."):
            metered = run.readers.meter(run.settings, window)
            run.notes.facts["meter_source"] = metered.source
            run.notes.warn(metered.warnings)
            meters.insert(0, metered)
    source = MeterSource(MeterReadings.of(window, *meters), meters[0].cover_known)
    run.notes.warn(source.lateness(run.past.now) if metered else ())
    run.notes.facts["metered_minutes"] = 0
    if not len(source.ends):
        return []
    run.notes.facts |= measured_error(run.past.site, source.meter, trims, trim_seconds, run.settings.fleet)
    return [source]


class MeterSource(Source):
    # A run is made before its start, so the first of the new readings are older than the last plan. To cover them too,
    # every run would have to go back two plans.
    share_needed = 0.5

    def __init__(self, meter: MeterReadings, cover_known: bool) -> None:
        super().__init__("meter", *meter.intervals())
        self.meter = meter
        self._cover_known = cover_known

    def lateness(self, now: pd.Timestamp) -> list[str]:
        """A warning if the readings end long before `now`."""
        if not len(self.ends):
            return ["The meter has no reading for the last day, so the load is not corrected by it."]
        if now.timestamp() - self.ends[-1] <= max(_LATE_SECONDS, 2 * self.meter.interval_seconds):
            return []
        end = pd.Timestamp(self.ends[-1], unit="s")
        return [f"The meter is late: it ends at {end:%Y-%m-%d %H:%M} UTC, and corrects nothing after that."]

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        edges, repeats, found = self.meter.edges, self.meter.repeats, Findings()
        drawn = np.sum([course.mean_power(edges) for course in courses], axis=0)
        expected = self.meter.as_read(np.where(edges[:-1] >= courses[0].since.timestamp(), drawn, np.nan))
        believed = self._believed(expected, courses, memory, found)
        self._check_size(believed, expected, courses, memory, found)
        miss = believed - expected
        # A reading that is a mean over several steps is observed in each of them.
        variance = (_NOISE * sum(course.group.capacity for course in courses) * repeats) ** 2
        steps = np.flatnonzero(~np.isnan(miss))
        found.observations += [Observation("power", edges[step + 1], miss[step], variance[step]) for step in steps]
        found.facts |= {"metered_minutes": len(steps), "metered_until": float(self.ends[-1])}
        if not np.isnan(miss[-1]) and repeats[-1] == 1:
            for index, course in enumerate(courses):
                apply = partial(_running_as_metered, index, float(course.runs[-1].final_state.on.mean()))
                found.corrections.append(Correction(index, course.until, apply))
        return found

    def _believed(self, expected: FloatArray, courses: Sequence[Course], memory: Memory, found: Findings) -> FloatArray:
        """The power, with NaN where it cannot be the fleet's. `found` gains a warning for each cause."""
        meter, simulated, scale = self.meter, ~np.isnan(expected), float(memory.get(SCALE_KEY, 1.0))
        if scale == 1 and courses[0].carried and simulated.any():
            # The devices were matched to the reading before, so a jump at their very start shows too.
            before = meter.reading == meter.reading[simulated.argmax()] - 1
            expected = np.where(before, meter.power, expected)
        causes = meter.set_aside(expected, [course.group for course in courses], scale)
        for cause, steps in causes.items():
            if (steps & simulated).any():
                found.warnings.append(in_words(cause, steps & simulated, meter.window.times(), meter.window.step))
        believed, jumped = meter.without(causes), causes[JUMPED] & simulated
        if (judged := np.flatnonzero(jumped | ~np.isnan(believed + expected))).size:
            still_distrusted = jumped[judged[-1]] and expected[jumped].sum() > 0
            if still_distrusted and scale == 1:
                scale = meter.power[jumped].sum() / expected[jumped].sum()
            found.memory[SCALE_KEY] = np.array(scale if still_distrusted else 1.0)
        return believed

    def _check_size(
        self, believed: FloatArray, expected: FloatArray, courses: Sequence[Course], memory: Memory, found: Findings
    ) -> None:
        """Warn if the meter is of a larger or smaller fleet, which the filter would take for another load."""
        fleet, read_until = [course.group for course in courses], self.read_until(memory)
        capacity, homes = sum(group.capacity for group in fleet), sum(group.count for group in fleet)
        stated = np.maximum(expected - sum(map(_learnt_power, courses)), 0)
        new = ~np.isnan(believed + stated) & (self.meter.edges[1:] > read_until)
        totals = np.array([new.sum(), believed[new].sum(), stated[new].sum()]) * self.meter.window.step_seconds / 3600
        # Settings that have been mended are judged afresh.
        if memory.get(_CAPACITY) == capacity:
            totals += memory[_TOTALS] * np.exp(min(read_until - self.ends[-1], 0) / _TOTALS_SECONDS)
        found.memory |= {_TOTALS: totals, _CAPACITY: np.array(capacity)}
        hours, metered, used = totals
        if hours and (doubt := doubt_about_size(metered / hours, used / hours, hours, fleet)):
            found.warnings.append(doubt)
            found.facts["metered_share"] = float(metered / used)
        if hours and not self._cover_known and (doubt := doubt_about_cover((metered - used) / hours, homes, hours)):
            found.warnings.append(doubt)


def _learnt_power(course: Course) -> float:
    """What a group draws to meet the load that earlier runs have found [MW]."""
    group = course.group
    loads = [period.surroundings.unexplained for period in course.periods] or [np.zeros(1)]
    return -heat_sign(group) * float(np.concatenate(loads).mean()) / group.cop * group.count / 1000


def _running_as_metered(index: int, expected: float, known: GroupEstimate, estimator: LoadFilter) -> GroupEstimate:
    """Switch devices until as many run as the meter's last minute shows. The simulation had the share `expected`."""
    placed = replace(known.devices, temperature=known.places)
    devices, _ = Snapshot(known.group, placed, placed).moved(known.devices, expected + estimator.more_running(index))
    return replace(known, devices=devices)
