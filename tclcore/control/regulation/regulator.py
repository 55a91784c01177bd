"""Holding the meter to the promise, step by step, under whatever plan is in force."""

import copy
import logging
import math
import time as clock
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.paths import site_folder
from tclcore.archive.sent import commands_sent
from tclcore.archive.trims import Trim, append_trim, read_trims
from tclcore.arrays import FloatArray
from tclcore.control.regulation.actuation import Actuation
from tclcore.control.regulation.backoff import Backoff
from tclcore.control.regulation.observer import OLDEST_READING, Observer
from tclcore.control.regulation.plan_in_force import PlanInForce
from tclcore.errors import ArchiveError, InputError
from tclcore.estimation.meter_check import JUMPED, STUCK_SECONDS, JumpWatch, out_of_range
from tclcore.fleet.policy import TRIM_STEPS, hours_to_let_go, letting_go
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

Commands = dict[str, dict[str, float]]

# The share of the drift that a new plan has taken up, if it was told of the meter.
_DRIFT_REPLANNED = 0.5
# An error counts as lasting over this many times the time that the band stores.
_LASTING = 1.5
# A meter that has never been heard is missed after this time [s], and one that has after STUCK_SECONDS.
_FIRST_READING_SECONDS = 300
# One wild reading is not worth a warning, so a jump is named once it has lasted this long [s].
_JUMP_SAID_SECONDS = 180


def _instant(time: Any, name: str) -> pd.Timestamp:
    try:
        if not pd.isna(instant := pd.Timestamp(time).tz_convert("UTC")):
            return instant
    except (TypeError, ValueError):
        pass
    raise InputError(f"{name} = {time!r} is not a time with its zone. Write it like 2026-07-15T16:00Z.")


def _power(value: Any, name: str) -> float:
    """NaN for anything that stands for a missing value."""
    try:
        return math.nan if value is None or value is pd.NA else float(value)
    except (TypeError, ValueError):
        raise InputError(f"{name} = {value!r} is not a power. Give one number, in MW.") from None


def _offsets(sent: Trim) -> dict[str, float]:
    return {name: each["offset"] for name, each in sent.groups.items()}


class Regulator:
    """Gives each group's offset and tilt from the meter. Keep one for a site, and call `step` as each step starts."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._site = site_folder(settings)
        self._started = clock.time()
        self._groups = {group.name: group for group in settings.fleet}
        self._in_force = PlanInForce(self._site)
        self._observer = Observer(settings.plan.step_seconds)
        self._size = settings.capacity, sum(group.count for group in settings.fleet)
        self._jumps = JumpWatch(*self._size)
        self._backoff = Backoff(*self._size)
        self._troubles: dict[str, str] = {}
        # What was sent in the step before, under which plan, and the regulator's own part of each offset [°C].
        self._sent: Trim | None = None
        self._plan: Actuation | None = None
        self._trim = np.zeros(0)
        # The lasting miss that the fleet would have with no regulator [MW].
        self._lasting = 0.0
        # While no plan is in force: since when [Unix s], and the devices' offsets at that time [°C].
        self._last_offsets: tuple[float, dict[str, float]] | None = None
        # The last reading [MW], and since when the meter has given none that is usable [Unix s].
        self._reading = math.nan
        self._unusable_since = math.inf

    @property
    def trouble(self) -> str | None:
        """What is wrong at present, in sentences: a meter that is silent or ignored, or that it has backed off."""
        return " ".join(self._troubles.values()) or None

    @property
    def _allowance(self) -> dict[str, float]:
        """How far we may move each group's bands [°C]. Cohorts take no trims."""
        return {name: group.max_offset * (group.control == "policy") for name, group in self._groups.items()}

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
        now = _instant(time, "time")
        reading = _power(metered, "metered")
        wanted = _power(signal, "signal")
        read_at = None if metered_at is None else _instant(metered_at, "metered_at").timestamp()
        if not math.isfinite(wanted):
            raise InputError(f"signal = {signal} is not a power. Give MW, or 0 for none.")
        if plan := self._in_force.at(now):
            now = plan.window.start + plan.step_at(now) * plan.window.step
        if self._sent is None or now.timestamp() != self._sent.time:
            self._sent = self._decide(plan, now, reading if math.isfinite(reading) else None, read_at, wanted)
            self._plan = plan
            self._log(self._sent)
        return copy.deepcopy(self._sent.groups)

    def _decide(
        self, plan: Actuation | None, time: pd.Timestamp, reading: float | None, read_at: float | None, signal: float
    ) -> Trim:
        seconds = plan.window.step_seconds if plan else self._settings.plan.step_seconds
        read_at = time.timestamp() - seconds if read_at is None else read_at
        if plan:
            self._adopt_settings(plan)
        replanned = self._carry_over(plan, time) if plan else 0.0
        self._check_meter(plan, time.timestamp(), reading, read_at)
        # A reading from the future measures nothing, so the next run must not find it in the log.
        if read_at >= time.timestamp():
            reading = None
        if plan is None:
            offsets, tilt, drift = self._let_go(time, seconds), 0.0, 0.0
        else:
            self._last_offsets = None
            offsets, tilt = self._steer(plan, plan.step_at(time), signal, replanned)
            drift = self._observer.drift
            read_at -= self._observer.delay * seconds
        # A group that the plan in force does not have is on its thermostats.
        groups = {name: {"offset": 0.0, "tilt": 0.0} for name in self._allowance}
        for name, offset in offsets.items():
            most = self._allowance.get(name, 0.0)
            groups[name] = {"offset": max(-most, min(round(offset, 4), most)) + 0.0, "tilt": round(tilt, 4)}
            if name in self._groups and self._groups[name].control != "policy":
                groups[name]["tilt"] = 0.0
        return Trim(time.timestamp(), groups, signal, reading, None if reading is None else read_at, drift)

    def _adopt_settings(self, plan: Actuation) -> None:
        """Take the groups of a plan that was made after the regulator started, since its settings are the newer."""
        if plan.created >= self._started:
            self._groups |= {group.name: group for group in plan.fleet}
        if plan.size != self._size:
            self._size = plan.size
            self._jumps = JumpWatch(*plan.size)
            self._backoff = Backoff(*plan.size)

    def _set_trouble(self, subject: str, words: str | None) -> None:
        """Log a trouble when it begins or changes, and not every step. No `words` mean that it is over."""
        if words is None:
            self._troubles.pop(subject, None)
        elif words != self._troubles.get(subject):
            self._troubles[subject] = words
            logger.warning("%s", words)

    def _log(self, sent: Trim) -> None:
        try:
            append_trim(self._site, sent)
            self._set_trouble("log", None)
        except ArchiveError as error:
            self._set_trouble("log", f"The regulator goes on, but the next run will not know what it sent. {error}")

    def _sent_since(self, since: pd.Timestamp, until: pd.Timestamp) -> list[Trim]:
        """The trims sent in that time, by this regulator or by one that has since been killed."""
        own = [self._sent] if self._sent and since.timestamp() <= self._sent.time < until.timestamp() else []
        try:
            return read_trims(self._site, since, until) + own
        except ArchiveError as error:
            self._set_trouble("log", f"The regulator goes on without knowing what it sent before. {error}")
            return own

    def _let_go(self, time: pd.Timestamp, seconds: int) -> dict[str, float]:
        """What devices have left of the offsets that they were last given, by us or else by their plan."""
        if self._last_offsets is None:
            since = time - pd.Timedelta(hours=hours_to_let_go(max(self._allowance.values())), seconds=seconds)
            until = time + pd.Timedelta(seconds=seconds)
            record = Record(self._site, since, until)
            trims = self._sent_since(since, time)
            offsets = {
                name: float(commands_sent(record, trims, group, since, until, seconds)[-1].policy.offset[-1])
                for name, group in self._groups.items()
            }
            self._last_offsets = time.timestamp(), offsets
        since, offsets = self._last_offsets
        hours = np.array(max(time.timestamp() - since, 0) / 3600)
        return {name: float(letting_go(offset, hours)) for name, offset in offsets.items()}

    def _carry_over(self, plan: Actuation, time: pd.Timestamp) -> float:
        """Carry the trim and the observer over to a new plan, or across a gap in the steps.

        Returns the part of the miss [MW] that the new plan already allows for, which must not be corrected twice.
        """
        seconds = plan.window.step_seconds
        same_steps = self._plan is not None and self._plan.window.step_seconds == seconds
        unbroken = same_steps and self._sent is not None and 0 < time.timestamp() - self._sent.time <= 1.5 * seconds
        if unbroken and plan is self._plan:
            return 0.0
        recent = pd.Timedelta(seconds=max(OLDEST_READING, TRIM_STEPS * seconds))
        last = self._sent if unbroken else next(reversed(self._sent_since(time - recent, time)), None)
        self._trim = self._trim_left_by(last, plan, time)
        if not unbroken:
            self._observer = Observer(seconds, last.drift if last else 0.0)
            self._lasting = 0.0
            return 0.0
        unknown_to_plan = time.timestamp() - plan.informed_until
        if unknown_to_plan <= OLDEST_READING:
            self._observer.forget_drift(_DRIFT_REPLANNED)
            self._lasting *= 1 - _DRIFT_REPLANNED
        # A plan that was made early only guessed where the fleet would be, and we have held it to the old promise.
        if time == plan.window.start and unknown_to_plan > 0:
            return (plan.first_power - self._observer.reference(0)) * plan.kept
        if unknown_to_plan > OLDEST_READING:
            return 0.0
        age = max(round(unknown_to_plan / seconds), 0)
        return self._observer.miss(age) * plan.kept ** (age + 1)

    def _trim_left_by(self, last: Trim | None, plan: Actuation, time: pd.Timestamp) -> FloatArray:
        """How far the devices' offsets are from the plan's. Those whose last trim has expired are on the plan's."""
        seconds = max(each.window.step_seconds for each in (plan, self._plan) if each)
        if last is None or time.timestamp() - last.time > TRIM_STEPS * seconds:
            return np.zeros(len(plan.fleet))
        had = np.array([_offsets(last).get(group.name, 0.0) for group in plan.fleet])
        step = plan.step_at(time)
        return had - (plan.offset[step - 1] if step else plan.first_offset)

    def _check_meter(self, plan: Actuation | None, time: float, reading: float | None, read_at: float) -> None:
        """Use the reading if it is sound, and say so if the meter is of no use."""
        self._unusable_since = min(self._unusable_since, time)
        patience: float = _FIRST_READING_SECONDS if math.isnan(self._reading) else STUCK_SECONDS
        fault: str | None = None
        if reading is None:
            fault = "has sent no reading lately; check that it runs, and that its readings may reach the regulator"
        elif self._settings.meter.covers == "homes":
            fault, patience = "covers whole homes, whose other loads it must not correct", 0
        elif read_at >= time:
            fault, patience = "stamps a reading with a time still to come; check its clock and its zone", 0
        elif plan:
            fault, patience = self._use_reading(plan, time, reading, read_at)
        if fault is None:
            self._unusable_since = math.inf
            self._set_trouble("meter", None)
        elif time - self._unusable_since >= patience and (reading is not None or "meter" not in self._troubles):
            self._set_trouble("meter", f"The regulator goes on without the meter, which {fault}.")

    def _use_reading(self, plan: Actuation, time: float, reading: float, read_at: float) -> tuple[str | None, float]:
        """Give a reading to the observer. If it is unusable, return why, and how long to wait before warning [s]."""
        observer, seconds = self._observer, plan.window.step_seconds
        age = max(round((time - read_at) / seconds) - 1, 0)
        expected = observer.reference(age) + observer.miss(age)
        # The very same value again is a stuck meter's, or a slow one's. Either way it is no news.
        repeated = reading == self._reading
        self._reading = reading
        for cause, found in out_of_range(reading, expected, *plan.size).items():
            if found:
                return cause, 0
        if repeated:
            return "is stuck at one value", STUCK_SECONDS
        if math.isnan(expected):
            return f"has no reading for a step of {seconds} s in the last {OLDEST_READING // 60} min", STUCK_SECONDS
        self._jumps.assume_right(expected)
        # Once the regulator believes a low meter it holds it to the promise, so only a plan can see that mistake.
        if self._jumps.distrusts(read_at, reading, expected, pushed=-self._lasting) or plan.feeder_lost:
            return JUMPED, _JUMP_SAID_SECONDS
        observer.read(reading, age, plan.kept)
        self._backoff.observe(time, observer.unwanted(reading, age), self._lasting, observer.blind_steps > 0)
        self._set_trouble("swing", self._backoff.reason)
        return None, 0

    def _steer(self, plan: Actuation, step: int, signal: float, replanned: float) -> tuple[dict[str, float], float]:
        observer, kept = self._observer, plan.kept
        allowance = np.array([self._allowance.get(each.name, 0.0) for each in plan.fleet])
        share = self._backoff.share_corrected(plan.window.step_seconds, observer.blind_steps)
        lasting = observer.drift / (1 - kept) if share else 0.0
        self._lasting += (1 - kept) / _LASTING * (lasting - self._lasting)
        aim = signal + self._lasting - min(max(self._lasting, -plan.most_held), plan.most_held)
        # Where the meter is not acted on, the fleet is taken to be where we last aimed, so a signal is still followed.
        assumed = kept * observer.last_aim + (1 - kept) * self._lasting
        wanted = aim - share * (observer.expected(kept) - replanned) - (1 - share) * assumed
        self._trim, tilt, added = plan.send(step, wanted * plan.tilt_response.any(), self._trim, allowance)
        observer.advance(plan.reference[step], aim, added - replanned, kept)
        return plan.by_name(plan.offset[step] + self._trim), tilt
