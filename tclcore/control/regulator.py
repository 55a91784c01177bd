"""Holding the meter to the promise, step by step, under whatever plan is in force."""

import logging
import math
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.paths import POLICY_FILE, site_folder
from tclcore.archive.trims import Trim, append_trim, read_trims
from tclcore.control.actuation import Actuation
from tclcore.control.messages import TRIM_STEPS
from tclcore.control.observer import OLDEST_READING, Observer
from tclcore.errors import ArchiveError, InputError
from tclcore.estimation.meter_check import too_high, too_low
from tclcore.fleet.policy import letting_go
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

Commands = dict[str, dict[str, float]]

# How far ahead the archive is asked what is in force, unless the policy file changes first.
_LOOK_AHEAD = pd.Timedelta(hours=1)
# The share of the drift that a new plan has taken up, if it was told of the meter.
_DRIFT_REPLANNED = 0.5


def _instant(time: str | datetime, name: str) -> pd.Timestamp:
    try:
        return pd.Timestamp(time).tz_convert("UTC")
    except (TypeError, ValueError):
        raise InputError(f"{name} = {time!r} is not a time with its zone. Write it like 2026-07-15T16:00Z.") from None


class Regulator:
    """Gives each group's offset and tilt from the meter. Keep one for a site, and call `step` as each step starts."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._site = settings, site_folder(settings)
        self._allowance = {group.name: group.max_offset for group in settings.fleet}
        self._plan: Actuation | None = None
        self._plan_id, self._complaint = "", ""
        self._known: tuple[pd.Timestamp, pd.Timestamp, object] | None = None
        self._observer, self._trim = Observer(settings.plan.step_seconds), np.zeros(0)
        self._last: Trim | None = None
        self._last_reading, self._steps_of = math.nan, 0

    def step(
        self,
        time: str | datetime,
        metered: float | None,
        signal: float = 0.0,
        *,
        metered_at: str | datetime | None = None,
    ) -> Commands:
        """Each group's whole `offset` [°C] and its `tilt`, for the step that starts at `time`.

        `metered` is the fleet's mean power [MW] in the step before, or in the one that starts at `metered_at`; None if
        there is no reading. `signal` [MW] is wanted on top of the reference in this step.
        """
        return self._step(_instant(time, "time"), metered, signal, metered_at and _instant(metered_at, "metered_at"))

    def _step(self, time: pd.Timestamp, metered: float | None, signal: float, metered_at: Any) -> Commands:
        if not math.isfinite(signal):
            raise InputError(f"signal = {signal} is not a power. Give MW, or 0 for none.")
        if self._last and time.timestamp() == self._last.time:
            return self._last.groups
        plan, is_new = self._in_force(time)
        seconds = plan.window.step_seconds if plan else self._settings.plan.step_seconds
        last, unbroken = self._step_before(time, seconds)
        read_at = time.timestamp() - seconds if metered_at is None else metered_at.timestamp()
        reading = float(metered) if metered is not None and math.isfinite(metered) else None
        if plan is None:
            hours = np.array((time.timestamp() - last.time) / 3600 if last else 0.0)
            offsets, tilt = (
                {name: float(letting_go(self._offset_of(last, name), hours)) for name in self._allowance},
                0.0,
            )
            self._steps_of = 0
        else:
            taken_up = self._take_over(plan, time, last, unbroken) if is_new or not unbroken else 0.0
            if reading is not None:
                self._read(plan, reading, round((time.timestamp() - read_at) / seconds) - 1)
            offsets, tilt = self._steer(plan, (time - plan.window.start) // plan.window.step, signal, taken_up)
            read_at -= self._observer.delay * seconds
        # A group that the plan in force does not have is on its thermostats.
        groups = {name: {"offset": 0.0, "tilt": 0.0} for name in self._allowance}
        groups |= {name: {"offset": round(each, 4), "tilt": round(tilt, 4)} for name, each in offsets.items()}
        held = self._observer.drift if plan else 0.0
        self._last = Trim(time.timestamp(), groups, float(signal), reading, None if reading is None else read_at, held)
        try:
            append_trim(self._site, self._last)
        except ArchiveError as error:
            self._complain(f"The regulator goes on, but the next run will not know what it sent. {error}")
        return groups

    def _complain(self, complaint: str) -> None:
        """Once for as long as the trouble lasts, and not every step."""
        if complaint != self._complaint:
            logger.warning("%s", complaint)
        self._complaint = complaint

    def _in_force(self, time: pd.Timestamp) -> tuple[Actuation | None, bool]:
        """The plan, and whether it is new. Whatever changes it also rewrites the policy file."""
        try:
            status = (self._site / POLICY_FILE).stat()
            version: object = (status.st_mtime_ns, status.st_size, status.st_ino)
        except OSError:
            version = None
        if self._known and self._known[0] <= time < self._known[1] and self._known[2] == version:
            return self._plan, False
        record = Record(self._site, time, time + _LOOK_AHEAD)
        span, before = record.timeline(time, time + _LOOK_AHEAD)[0], self._plan_id
        self._known, self._plan_id = (time, span.end, version), span.entry.id if span.entry else ""
        if self._plan_id != before:
            self._plan = Actuation.of(record.plan(span.entry)) if span.entry else None
            if span.entry and "tilt_response" not in record.plan(span.entry):
                logger.warning("Plan %s gives no response to a tilt, so it runs unregulated.", self._plan_id)
        return self._plan, self._plan_id != before

    def _step_before(self, time: pd.Timestamp, seconds: int) -> tuple[Trim | None, bool]:
        """The last step that was sent, perhaps by a regulator since killed, and whether it was our step just before."""
        if self._last and 0 < time.timestamp() - self._last.time <= 1.5 * seconds:
            return self._last, self._steps_of == seconds
        recent = read_trims(self._site, time - pd.Timedelta(seconds=max(OLDEST_READING, 2 * seconds)), time)
        return (recent[-1] if recent else None), False

    def _offset_of(self, sent: Trim | None, name: str) -> float:
        return sent.groups[name]["offset"] if sent and name in sent.groups else 0.0

    def _take_over(self, plan: Actuation, time: pd.Timestamp, last: Trim | None, unbroken: bool) -> float:
        """Go on from the offsets that the devices have. Returns the part of the miss [MW] that the plan allows for."""
        seconds, step = plan.window.step_seconds, (time - plan.window.start) // plan.window.step
        # Devices whose last trim has expired are on the plan's offset.
        self._trim = np.zeros(len(plan.fleet))
        if last and time.timestamp() - last.time <= TRIM_STEPS * seconds:
            had = np.array([self._offset_of(last, group.name) for group in plan.fleet])
            self._trim = had - (plan.offset[step - 1] if step else plan.first_offset)
        if not unbroken:
            self._observer, self._steps_of = Observer(seconds, last.held if last else 0.0), seconds
            return 0.0
        if (unknown := (time.timestamp() - plan.informed_until) / seconds) > OLDEST_READING / seconds:
            return 0.0
        self._observer.forget_drift(_DRIFT_REPLANNED)
        age = max(round(unknown), 0)
        return self._observer.miss(age) * plan.kept ** (age + 1)

    def _read(self, plan: Actuation, reading: float, age: int) -> None:
        expected, capacity = self._observer.reference(age) + self._observer.miss(max(age, 0)), plan.capacities.sum()
        # The very same value again is a stuck meter's, or a slow one's. Either way it is no news.
        repeated, self._last_reading = reading == self._last_reading, reading
        if too_high(reading, capacity) or too_low(reading, expected, capacity):
            self._complain("The regulator ignores the meter, whose readings cannot be this fleet's in MW.")
        elif not repeated and not math.isnan(expected):
            self._observer.read(reading, age, plan.kept)
            self._complaint = self._complaint if "next run" in self._complaint else ""

    def _steer(self, plan: Actuation, step: int, signal: float, taken_up: float) -> tuple[dict[str, float], float]:
        observer, allowance = self._observer, np.array([self._allowance.get(each.name, 0.0) for each in plan.fleet])
        wanted = signal - (observer.expected(plan.kept) - taken_up)
        self._trim, tilt, added = plan.send(step, wanted * plan.tilt_response.any(), self._trim, allowance)
        observer.advance(plan.reference[step], added - taken_up, plan.kept)
        return {
            group.name: float(each) for group, each in zip(plan.fleet, plan.offset[step] + self._trim, strict=True)
        }, tilt
