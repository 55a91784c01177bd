"""Telemetry as a source: a sample of devices' temperatures and modes at one time.

One-node devices are wholly known by their state, so telemetry replaces it. Houses have a mass and a past that it does
not show, so it only corrects them.
"""

import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from tclcore.estimation.course import Course
from tclcore.estimation.filter import LoadFilter, Observation
from tclcore.estimation.snapshot import Snapshot
from tclcore.estimation.source import Correction, Findings
from tclcore.fleet.estimate import GroupEstimate, Memory
from tclcore.fleet.state import GroupState, as_population
from tclcore.inputs.telemetry import Telemetry

TAKEN, _DIGEST, _DOUBTED = "telemetry/taken", "telemetry/digest", "telemetry/doubted"

# So many devices never report the very same twice.
_NEVER_ALIKE = 50
# The standard deviation of the mean place, as a share of the band, beyond its sampling.
_PLACE_NOISE = 0.03


def _snapshot(known: GroupEstimate, measured: GroupState) -> Snapshot:
    return Snapshot(known.group, replace(known.devices, temperature=known.places), measured.warmer(-known.offset, 0))


def _replaced(measured: GroupState, known: GroupEstimate, _: LoadFilter) -> GroupEstimate:
    devices = as_population(known.group, measured)
    return replace(known, devices=devices, twins=devices)


def _moved(measured: GroupState, carried: bool, known: GroupEstimate, _: LoadFilter) -> GroupEstimate:
    snapshot = _snapshot(known, measured)
    devices, change = snapshot.moved(known.devices)
    if not snapshot.whole:
        return replace(known, devices=devices)
    # No plan takes a whole fleet out of its band, so the twins would have been there too.
    if carried:
        return replace(known, devices=devices, twins=known.twins.warmer(change, 0))
    devices = devices.warmer(0, change)
    return replace(known, devices=devices, twins=devices)


@dataclass(frozen=True)
class TelemetrySource:
    telemetry: Telemetry
    taken: pd.Timestamp
    replaces: bool
    """Whether it has one-node devices, for which it is of use however often it has been seen."""

    def _is_news(self, memory: Memory) -> bool:
        return bool(self.taken.timestamp() != memory.get(TAKEN))

    def needs_since(self, memory: Memory) -> pd.Timestamp | None:
        return self.taken if self.replaces or self._is_news(memory) else None

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        states, since, news = self.telemetry.groups.values(), courses[0].since, self._is_news(memory)
        digest = zlib.crc32(b"".join(state.temperature.tobytes() for state in states))
        found = Findings(facts={"telemetry_digest": f"{digest:08x}", "telemetry_time": self.taken.timestamp()})
        doubted = bool(memory.get(_DOUBTED))
        found.memory = {
            TAKEN: np.array(self.taken.timestamp()),
            _DIGEST: np.array(digest),
            _DOUBTED: np.array(doubted and not news),
        }
        if self.taken < since:
            if news:
                found.warnings.append(
                    "The telemetry was set aside: it is older than the plan that this run goes on from."
                )
            return found
        stuck = news and digest == memory.get(_DIGEST) and sum(map(len, states)) >= _NEVER_ALIKE
        if stuck and not all(course.group.one_node for course in courses):
            found.warnings.append("The telemetry was set aside: it is stuck, with the very readings of the last run.")
            return found
        # What the last run had is needed only by houses that are taken on from before it.
        corrects = news or (self.taken > since and not doubted)
        for index, course in enumerate(courses):
            measured = self.telemetry.groups.get(course.group.name)
            if measured is None:
                found.warnings.append(f"The telemetry has no device of group {course.group.name!r}.")
            elif course.group.one_node:
                found.corrections.append(self._correction(index, course, partial(_replaced, measured)))
            elif corrects:
                self._hold_against(index, course, measured, doubted, found)
        return found

    def _correction(
        self, index: int, course: Course, apply: Callable[[GroupEstimate, LoadFilter], GroupEstimate]
    ) -> Correction:
        return Correction(
            index, min(self.taken, course.until), apply, f"telemetry of {self.taken:%Y-%m-%d %H:%M:%S} UTC"
        )

    def _hold_against(self, index: int, course: Course, measured: GroupState, doubted: bool, found: Findings) -> None:
        """Add to `found` what one group's telemetry says of its houses."""
        group, time = course.group, self.taken.timestamp()
        expected = course.part(course.first, course.since, min(self.taken, course.until)).last
        snapshot, misfit = _snapshot(expected, measured), "has no setpoints"
        if group.control == "setpoint" and expected.devices.command.any():
            misfit = "does not say which devices follow an offset"
        elif group.name in self.telemetry.setpoints or not (group.setpoint_spread or np.any(group.setpoint_schedule)):
            # What disagrees a second time is believed, or a fleet that had really moved would be lost for good.
            if course.carried and not doubted and snapshot.doubt:
                found.memory[_DOUBTED] = np.array(1.0)
                found.facts["telemetry_doubted"] = 1
                found.warnings.append(f"The telemetry of group {group.name!r} was set aside: {snapshot.doubt}.")
                return
            misfit = snapshot.misfit or ""
        more_running = float(measured.on.mean() - expected.devices.on.mean())
        found.observations.append(Observation("running", time, more_running, 0.25 / len(measured), index))
        if misfit:
            found.warnings.append(f"The telemetry of group {group.name!r} {misfit}, so only its modes are used.")
            found.corrections.append(self._correction(index, course, lambda known, _: known))
            return
        # With no past to have drifted from, a distant fleet says nothing of the load.
        if course.carried or not snapshot.whole:
            variance = group.band**2 * (_PLACE_NOISE**2 + 1 / (12 * snapshot.devices))
            found.observations.append(Observation("place", time, snapshot.miss, variance, index))
        found.corrections.append(self._correction(index, course, partial(_moved, measured, course.carried)))
