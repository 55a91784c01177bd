"""What the archive says of a fleet's recent past: the estimate to go on from, and what was sent since."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.opt_outs import opted_out
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_problem, plan_settings
from tclcore.archive.sent import Sent, commands_sent, place_in
from tclcore.archive.trims import Trim, read_trims
from tclcore.arrays import FloatArray, no_values
from tclcore.errors import ArchiveError
from tclcore.estimation.beginning import carried_over, first_estimate, same_physics
from tclcore.estimation.course import Course, cohort_commands
from tclcore.estimation.meter import last_day
from tclcore.fleet.cohort_memory import ignored_key, recalled, remembered
from tclcore.fleet.estimate import Memory
from tclcore.fleet.period import Period
from tclcore.fleet.physics import Surroundings, surroundings_in, surroundings_of_gap
from tclcore.fleet.policy import Policy, hours_to_let_go
from tclcore.fleet.problem import ASKED_UNTIL, NEAR_LIMIT_UNTIL, Problem
from tclcore.fleet.turns import Usage
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.window import Window

# After this long on thermostats, under weather that no plan recorded, the steady state is the better guess,
# unless devices may still be letting go of an offset.
_LONGEST_GAP = pd.Timedelta(hours=6)
# What was learnt outlasts a gap of this length.
_LONGEST_MEMORY = pd.Timedelta(days=14)


def _latest_plan(record: Record, before: pd.Timestamp, or_measured_at: pd.Timestamp | None = None) -> Entry | None:
    """The last plan that starts before a time. One that starts `or_measured_at` counts too, if it had telemetry."""
    for entry in reversed(record.entries.copy()):
        measured = entry.start == or_measured_at and entry.attributes.get("state_source") == "telemetry"
        if entry.live and (entry.start < before or measured) and record.readable(entry):
            return entry
    return None


def _last_asked(before: Problem, limit: float | None, until: pd.Timestamp) -> Memory:
    """When an earlier plan last had a request, and a baseline near the power `limit` [MW], up to `until`."""
    before = replace(before, limit=np.full(len(before.request), limit or np.inf))
    ends = before.window.start.timestamp() + before.window.step_seconds * np.arange(1, len(before.request) + 1)
    steps = {ASKED_UNTIL: before.asked, NEAR_LIMIT_UNTIL: before.near_limit}
    return {key: past[-1] for key, each in steps.items() if len(past := ends[each & (ends <= until.timestamp())])}


class Past:
    """One site's plans and trims before a window's start. What cannot be read is set aside, and `warn` is told."""

    def __init__(self, settings: Settings, window: Window, warn: Callable[[Iterable[str]], None]):
        self.site = site_folder(settings)
        self.start = window.start
        self.now = min(self.start, pd.Timestamp.now("UTC"))
        self._settings = settings
        self._window = window
        self._warn = warn
        self._problems: dict[Path, Problem] = {}
        letting_go = pd.Timedelta(hours=max(hours_to_let_go(group.max_offset) for group in settings.fleet))
        earliest = self.start - max(_LONGEST_GAP, letting_go)
        self.record = Record(self.site, earliest, self.start + pd.Timedelta(seconds=1))
        self.trims = self._regulators_log()

    def _regulators_log(self) -> list[Trim]:
        """The steps of the last day, and of any longer plan that the devices may have to be run through."""
        since = min([last_day(self.start).start, *(entry.start for entry in self.record.entries)])
        try:
            return read_trims(self.site, since, self.start)
        except ArchiveError as error:
            self._warn([f"The regulator's log was set aside. {error}"])
            return []

    def _problem(self, record: Record, entry: Entry) -> Problem:
        if entry.path not in self._problems:
            self._problems[entry.path] = plan_problem(record.plan(entry))
        return self._problems[entry.path]

    @cached_property
    def _longer_record(self) -> Record:
        return Record(self.site, self.start - _LONGEST_MEMORY, self.start)

    @property
    def is_first_run(self) -> bool:
        """Whether no earlier plan has left anything that it learnt."""
        return not (_latest_plan(self.record, self.start) or _latest_plan(self._longer_record, self.start))

    def latest_plan(self, or_same_start: bool) -> Entry | None:
        """The last plan before the start; None after a gap. One of the same start may count, if it had telemetry."""
        return _latest_plan(self.record, self.start, self.start if or_same_start else None)

    def memory(self, latest: Entry | None) -> dict[str, FloatArray]:
        """What the `latest` plan's run knew, or else the last before a gap, brought up to the start.

        It gains what each cohort was really sent since, so a failed run or a release counts in its limits and its turn.
        """
        record, memory = self.record if latest else self._longer_record, {}
        if entry := latest or _latest_plan(record, self.start):
            before, limit = self._problem(record, entry), plan_settings(record.plan(entry)).plan.max_power
            memory = {**before.start.memory, **_last_asked(before, limit, self.start)}
        window, since = self._window, entry.start if entry else self.start
        for group in (group for group in self._settings.fleet if group.control != "policy"):
            usage = recalled(group, Usage, memory)
            for sent in commands_sent(record, [], group, since, self.start, window.step_seconds):
                commands = cohort_commands(group, sent.policy)
                usage = usage.after(commands, sent.first_step, sent.step_seconds, self._settings.site)
            out = self._opted_out(group, window.times(window.steps + window.lookahead_steps))
            memory |= remembered(group, usage) | {ignored_key(group): no_values() if out is None else out}
        return memory

    def origin(self, latest: Entry | None, needed: pd.Timestamp) -> Entry | None:
        """The plan that this run goes on from: the `latest`, unless a measurement is `needed` from before it began.

        That is usual with a meter of hourly means, since a run is made before the hour ends.
        """
        if latest is None or latest.start <= needed:
            return latest
        if (earlier := _latest_plan(self.record, needed + pd.Timedelta(microseconds=1))) is None:
            return latest
        old, new = (plan_settings(self.record.plan(entry)).fleet for entry in (earlier, latest))
        return earlier if len(old) == len(new) and all(map(same_physics, old, new)) else latest

    def course(self, group: DeviceGroup, ahead: Surroundings, origin: Entry | None, since: pd.Timestamp) -> Course:
        """The group's course from `since`, which is the start of `origin` if there is one."""
        index = place_in(self.record.plan(origin), group) if origin else None
        if origin and index is not None:
            first = carried_over(self._problem(self.record, origin).start.groups[index], group)
            words = f"the start of {origin.id}"
        else:
            first = first_estimate(group, ahead, since, self._settings.site.timezone)
            words = "the steady state of thermostats"
        periods: list[Period] = []
        step_seconds, now = self._window.step_seconds, self.now.timestamp()
        for sent in commands_sent(self.record, self.trims, group, since, self.start, step_seconds, first.offset, now):
            behind = periods[-1].surroundings if periods else ahead.between(0, 1)
            around = self._surroundings(group, sent, behind, ahead)
            periods += Period(sent.first_step, around, self._with_opt_outs(group, sent)).between(sent.start, sent.end)
            followed = f"under {sent.entry.id}" if sent.entry else "on thermostats"
            words += f", then {(sent.end - sent.start).total_seconds() / 60:.4g} min {followed}"
        return Course(first, since, self.start, periods, ahead, carried=index is not None, description=words)

    def _opted_out(self, group: DeviceGroup, times: pd.DatetimeIndex) -> FloatArray | None:
        """The share of each cohort that a vendor has reported as out, indexed [time, cohort]; None if none is."""
        try:
            shares = opted_out(self.site, group.name, group.cohorts, times).T
        except ArchiveError as error:
            self._warn([f"The reported opt-outs were set aside. {error}"])
            return None
        return shares if shares.any() else None

    def _with_opt_outs(self, group: DeviceGroup, sent: Sent) -> Policy:
        if sent.policy.schedule is None:
            return sent.policy
        times = sent.first_step + pd.to_timedelta(np.arange(len(sent.policy)) * sent.step_seconds, unit="s")
        return replace(sent.policy, schedule=replace(sent.policy.schedule, ignored=self._opted_out(group, times)))

    def _surroundings(self, group: DeviceGroup, sent: Sent, behind: Surroundings, ahead: Surroundings) -> Surroundings:
        """Only the weather is taken from an earlier plan, since the group's gains may have been fitted anew."""
        timezone = self._settings.site.timezone
        if sent.entry is None:
            return surroundings_of_gap(group, behind, ahead, sent.start, sent.end, len(sent.policy), timezone)
        before, index = self._problem(self.record, sent.entry), place_in(self.record.plan(sent.entry), group)
        first = (sent.first_step - before.window.start) // before.window.step
        weather = before.surroundings[index or 0].between(first, first + len(sent.policy))
        return surroundings_in(group, weather, sent.first_step, timezone)
