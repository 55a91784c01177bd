"""Telemetry as a source: a sample of devices' temperatures and modes at one time.

One-node devices are wholly known by their state, so telemetry replaces it. Houses have a mass and a past that it does
not show, so it only corrects them.
"""

import zlib
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from tclcore.estimation.course import Course
from tclcore.estimation.filter import LoadFilter, Observation
from tclcore.estimation.snapshot import Snapshot
from tclcore.estimation.source import Correction, Findings, Source
from tclcore.fleet.estimate import GroupEstimate, Memory
from tclcore.fleet.state import GroupState, as_population
from tclcore.inputs.telemetry import Telemetry
from tclcore.pipeline.measurements.context import RunContext
from tclcore.pipeline.sources import doubt_about_age
from tclcore.settings.fleet import DeviceGroup

# A checksum of the last telemetry, and whether that was set aside as implausible.
_DIGEST, _DOUBTED = "telemetry/digest", "telemetry/doubted"

# So many devices never report the very same twice.
_NEVER_ALIKE = 50
# The standard deviation of the mean place, as a share of the band, beyond its sampling.
_PLACE_NOISE = 0.03


def read(run: RunContext) -> list[Source]:
    """The site's telemetry, unless it is of another time than the start. If it states none, it stands for the start."""
    settings, start = run.settings, run.window.start
    # A predicted state makes a far better plan than none, but a person at hand should mend the file,
    # unless it is only one of several things that correct a fleet of houses.
    essential = settings.one_node and not (run.unattended or settings.meter.of_devices)
    telemetry = None
    with nullcontext() if essential else run.warning_on_failure("The telemetry was set aside."):
        telemetry = run.readers.telemetry(settings)
        run.notes.warn(doubt_about_age(settings, telemetry, start))
    if telemetry is None:
        return []
    run.notes.warn(telemetry.warnings)
    taken, limit = telemetry.time or start, settings.state.max_age_minutes
    age = (start - taken).total_seconds() / 60
    if age > limit:
        reason = f"stale, {age:,.0f} min before the start (state.max_age_minutes = {limit:g})"
    # A run that starts in the present step may read telemetry from later in that step.
    elif -age > max(run.window.step_seconds / 60, 1):
        reason = f"from {-age:,.0f} min after the start"
    else:
        return [TelemetrySource(telemetry, taken, settings.fleet)]
    run.notes.warn([f"Telemetry of {taken:%Y-%m-%d %H:%M} UTC was set aside: it is {reason}."])
    return []


def _snapshot(known: GroupEstimate, measured: GroupState) -> Snapshot:
    return Snapshot(known.group, replace(known.devices, temperature=known.places), measured.warmer(-known.offset, 0))


def _replaced(measured: GroupState, known: GroupEstimate, _: LoadFilter) -> GroupEstimate:
    devices = as_population(known.group, measured)
    return replace(known, devices=devices, twins=devices)


def _moved(measured: GroupState, carried: bool, known: GroupEstimate, _: LoadFilter) -> GroupEstimate:
    snapshot = _snapshot(known, measured)
    devices, change = snapshot.moved(known.devices)
    if not snapshot.compares_all:
        return replace(known, devices=devices)
    # No plan takes a whole fleet out of its band, so the twins would have been there too.
    if carried:
        return replace(known, devices=devices, twins=known.twins.warmer(change, 0))
    devices = devices.warmer(0, change)
    return replace(known, devices=devices, twins=devices)


class TelemetrySource(Source):
    def __init__(self, telemetry: Telemetry, taken: pd.Timestamp, fleet: Sequence[DeviceGroup]) -> None:
        instant = np.array([taken.timestamp()])
        super().__init__("telemetry", instant, instant)
        self.telemetry = telemetry
        self.taken = self.snapshot_time = taken
        self._replaces = any(group.one_node and group.name in telemetry.groups for group in fleet)

    def _is_new(self, memory: Memory) -> bool:
        return self.taken.timestamp() != self.read_until(memory)

    def needs_since(self, memory: Memory) -> pd.Timestamp | None:
        """Telemetry that replaces a group's state is of use however often it has been seen."""
        return self.taken if self._replaces or self._is_new(memory) else None

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        states, since, new = self.telemetry.groups.values(), courses[0].since, self._is_new(memory)
        digest = zlib.crc32(b"".join(state.temperature.tobytes() for state in states))
        doubted = bool(memory.get(_DOUBTED))
        found = Findings(
            memory={_DIGEST: np.array(digest), _DOUBTED: np.array(doubted and not new)},
            facts={"telemetry_digest": f"{digest:08x}", "telemetry_time": self.taken.timestamp()},
        )
        if self.taken < since:
            if new:
                found.warnings.append("The telemetry was set aside: it is older than the plan this run goes on from.")
            return found
        stuck = new and digest == memory.get(_DIGEST) and sum(map(len, states)) >= _NEVER_ALIKE
        if stuck and not all(course.group.one_node for course in courses):
            found.warnings.append("The telemetry was set aside: it is stuck, with the very readings of the last run.")
            return found
        # Telemetry that the last run used is needed again only if the houses are simulated from before it.
        corrects = new or (self.taken > since and not doubted)
        for index, course in enumerate(courses):
            measured = self.telemetry.groups.get(course.group.name)
            if measured is None:
                found.warnings.append(f"The telemetry has no device of group {course.group.name!r}.")
            elif course.group.one_node:
                found.corrections.append(self._correction(index, course, partial(_replaced, measured)))
            elif corrects:
                self._compare(index, course, measured, doubted, found)
        return found

    def _correction(
        self, index: int, course: Course, apply: Callable[[GroupEstimate, LoadFilter], GroupEstimate]
    ) -> Correction:
        note = f"telemetry of {self.taken:%Y-%m-%d %H:%M:%S} UTC"
        return Correction(index, min(self.taken, course.until), apply, note, replaces_state=course.group.one_node)

    def _compare(self, index: int, course: Course, measured: GroupState, doubted: bool, found: Findings) -> None:
        """Add to `found` what one group's telemetry says of its houses."""
        group, time = course.group, self.taken.timestamp()
        expected = course.part(course.first, course.since, min(self.taken, course.until)).last_devices
        snapshot = _snapshot(expected, measured)
        mismatch: str | None = "has no setpoints"
        if group.control == "setpoint" and expected.devices.command.any():
            mismatch = "does not say which devices follow an offset"
        elif group.name in self.telemetry.setpoints or not (group.setpoint_spread or np.any(group.setpoint_schedule)):
            # What disagrees a second time is believed, or a fleet that had really moved would be lost for good.
            if course.carried and not doubted and (reason := snapshot.implausibility):
                found.memory[_DOUBTED] = np.array(1.0)
                found.facts["telemetry_doubted"] = 1
                found.warnings.append(f"The telemetry of group {group.name!r} was set aside: {reason}.")
                return
            mismatch = snapshot.band_mismatch
        more_running = float(measured.on.mean() - expected.devices.on.mean())
        found.observations.append(Observation("running", time, more_running, 0.25 / len(measured), index))
        if mismatch:
            found.warnings.append(f"The telemetry of group {group.name!r} {mismatch}, so only its modes are used.")
            found.corrections.append(self._correction(index, course, lambda known, _: known))
            return
        # With no past to have drifted from, a distant fleet says nothing of the load.
        if course.carried or not snapshot.compares_all:
            variance = group.band**2 * (_PLACE_NOISE**2 + 1 / (12 * snapshot.sample_size))
            found.observations.append(Observation("place", time, snapshot.warmer_by, variance, index))
        found.corrections.append(self._correction(index, course, partial(_moved, measured, course.carried)))
