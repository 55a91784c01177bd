"""What the archive says of a fleet's recent past: the estimate to go on from, and what was sent since."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.opt_outs import opted_out
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_problem, plan_settings
from tclcore.archive.sent import Sent, commands_sent, place_in
from tclcore.archive.trims import Trim, read_trims
from tclcore.arrays import FloatArray
from tclcore.errors import ArchiveError
from tclcore.estimation.beginning import carried_over, first_estimate
from tclcore.estimation.course import Course
from tclcore.estimation.meter import last_day
from tclcore.fleet.cohort_memory import recalled, remembered
from tclcore.fleet.estimate import Memory
from tclcore.fleet.period import Period
from tclcore.fleet.physics import Surroundings, surroundings_in, surroundings_of_gap
from tclcore.fleet.policy import Policy, hours_to_let_go
from tclcore.fleet.problem import ASKED_UNTIL, NEAR_LIMIT_UNTIL
from tclcore.fleet.turns import Usage
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.window import Window

#: After this long on thermostats, under weather that no plan recorded, the steady state is the better guess,
#: unless devices may still be letting go of an offset.
LONGEST_GAP = pd.Timedelta(hours=6)
# What was learnt outlasts a gap of this length.
_LONGEST_MEMORY = pd.Timedelta(days=14)
_MINUTE = pd.Timedelta(minutes=1)


def _latest_plan(record: Record, before: pd.Timestamp, or_measured_at: pd.Timestamp | None = None) -> Entry | None:
    """The last plan that starts before a time. One that starts `or_measured_at` counts too, if it had telemetry."""
    for entry in reversed(record.entries.copy()):
        measured = entry.start == or_measured_at and entry.attributes.get("state_source") == "telemetry"
        if entry.live and (entry.start < before or measured) and record.readable(entry):
            return entry
    return None


def _usage_at_end(record: Record, entry: Entry, memory: Memory) -> Memory:
    """What each cohort had been sent by the end of a plan, given the `memory` of its start."""
    settings = plan_settings(record.plan(entry))
    counted: dict[str, FloatArray] = {}
    for group in settings.fleet:
        usage = recalled(group, Usage, memory)
        for sent in commands_sent(record, [], group, entry.start, entry.end, settings.plan.step_seconds):
            if sent.policy.schedule:
                usage = usage.after(sent.policy.schedule.commands, sent.first_step, sent.step_seconds, settings.site)
                counted |= remembered(group, usage)
    return counted


class Past:
    """One site's plans and trims before `window`, back to `taken`, the time of the telemetry if there is any."""

    def __init__(self, settings: Settings, window: Window, taken: pd.Timestamp | None):
        self.site, self.start = site_folder(settings), window.start
        self._timezone, self._step_seconds = settings.site.timezone, window.step_seconds
        self.now = min(self.start, pd.Timestamp.now("UTC"))
        self.warnings: list[str] = []
        letting_go = pd.Timedelta(hours=max(hours_to_let_go(group.max_offset) for group in settings.fleet))
        earliest = min(taken or self.start, self.start - max(LONGEST_GAP, letting_go))
        self.record = Record(self.site, earliest, self.start + pd.Timedelta(seconds=1))
        self.trims = self._regulators_log()
        self._latest = _latest_plan(self.record, self.start, None if taken else self.start)

    def _regulators_log(self) -> list[Trim]:
        """The steps of the last day, and of any longer plan that the devices may have to be run through."""
        since = min([last_day(self.start).start, *(entry.start for entry in self.record.entries)])
        try:
            return read_trims(self.site, since, self.start)
        except ArchiveError as error:
            self.warnings.append(f"The regulator's log was set aside. {error}")
            return []

    @cached_property
    def memory(self) -> Memory:
        """What the last run knew, even after a gap, and until when its plan was asked for something."""
        record = self.record if self._latest else Record(self.site, self.start - _LONGEST_MEMORY, self.start)
        if (latest := self._latest or _latest_plan(record, self.start)) is None:
            return {}
        before, limit = plan_problem(record.plan(latest)), plan_settings(record.plan(latest)).plan.max_power
        before = replace(before, limit=np.full(len(before.request), limit or np.inf))
        memory, ends = dict(before.start.memory), before.times() + before.window.step
        for key, steps in ((ASKED_UNTIL, before.asked), (NEAR_LIMIT_UNTIL, before.near_limit)):
            if len(past := ends[steps & (ends <= self.start)]):
                memory[key] = np.array(past[-1].timestamp())
        if self._latest is None:
            # No devices are run through a plan from before a gap, but its commands count in the limits and the turns.
            memory |= _usage_at_end(record, latest, memory)
        return memory

    def origin(self, needed: pd.Timestamp) -> Entry | None:
        """The plan whose estimate is taken on: the last, unless a measurement is `needed` from before it began.

        That is the rule with a meter of hourly means, since a run is made before the hour ends.
        """
        latest, record = self._latest, self.record
        if latest is None or latest.start <= needed:
            return latest
        earlier = _latest_plan(record, needed + pd.Timedelta(microseconds=1))
        same = earlier and plan_settings(record.plan(earlier)).fleet == plan_settings(record.plan(latest)).fleet
        return earlier if same else latest

    def course(
        self, group: DeviceGroup, ahead: Surroundings, origin: Entry | None, since: pd.Timestamp
    ) -> tuple[Course, str]:
        """The group's course from `since`, which is the start of `origin` if there is one; and the same in words."""
        index = place_in(self.record.plan(origin), group) if origin else None
        if origin and index is not None:
            first = carried_over(plan_problem(self.record.plan(origin)).start.groups[index], group)
            words = f"the start of {origin.id}"
        else:
            first, words = first_estimate(group, ahead, since, self._timezone), "the steady state of thermostats"
        periods: list[Period] = []
        for sent in commands_sent(
            self.record, self.trims, group, since, self.start, self._step_seconds, first.offset, self.now.timestamp()
        ):
            behind = periods[-1].surroundings if periods else ahead.between(0, 1)
            around = self._surroundings(group, sent, behind, ahead)
            periods += Period(sent.first_step, around, self._with_opt_outs(group, sent)).between(sent.start, sent.end)
            followed = f"under {sent.entry.id}" if sent.entry else "on thermostats"
            words += f", then {(sent.end - sent.start) / _MINUTE:.4g} min {followed}"
        return Course(first, since, self.start, periods, ahead, carried=index is not None), words

    def opted_out(self, group: DeviceGroup, times: pd.DatetimeIndex) -> FloatArray | None:
        """The share of each cohort that a vendor has reported as out, indexed [time, cohort]; None if none is."""
        try:
            shares = opted_out(self.site, group.name, group.cohorts, times).T
        except ArchiveError as error:
            warning = f"The reported opt-outs were set aside. {error}"
            self.warnings += [warning] * (warning not in self.warnings)
            return None
        return shares if shares.any() else None

    def _with_opt_outs(self, group: DeviceGroup, sent: Sent) -> Policy:
        if sent.policy.schedule is None:
            return sent.policy
        times = sent.first_step + pd.to_timedelta(np.arange(len(sent.policy)) * sent.step_seconds, unit="s")
        return replace(sent.policy, schedule=replace(sent.policy.schedule, ignored=self.opted_out(group, times)))

    def _surroundings(self, group: DeviceGroup, sent: Sent, behind: Surroundings, ahead: Surroundings) -> Surroundings:
        """Only the weather is taken from an earlier plan, since the group's gains may have been fitted anew."""
        if sent.entry is None:
            return surroundings_of_gap(group, behind, ahead, sent.start, sent.end, len(sent.policy), self._timezone)
        before = plan_problem(plan := self.record.plan(sent.entry))
        first = (sent.first_step - before.window.start) // before.window.step
        weather = before.surroundings[place_in(plan, group) or 0].between(first, first + len(sent.policy))
        return surroundings_in(group, weather, sent.first_step, self._timezone)
