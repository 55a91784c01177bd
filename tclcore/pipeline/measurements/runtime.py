"""Run times as a source: the control group corrects the baseline, and the other cohorts the response."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, no_values
from tclcore.estimation.course import Course, cohort_commands
from tclcore.estimation.draws import far_below_draws, with_learnt_draws
from tclcore.estimation.filter import Observation
from tclcore.estimation.meter_check import too_low
from tclcore.estimation.response import CohortRuns, RunTimes, expected_departure, learn, pooled, scatter, usual_levels
from tclcore.estimation.source import LONGEST_BATCH_SECONDS, Findings, Source
from tclcore.fleet.cohort_memory import Learnt, recalled, remembered
from tclcore.fleet.estimate import Memory
from tclcore.fleet.turns import day_numbers, held_out
from tclcore.pipeline.measurements.context import RunContext
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.site import SiteSettings
from tclcore.simulation.devices import traits_of
from tclcore.window import Window

# How far back run times are read: enough for late ones, and in a site's first run for each cohort's usual level.
_READ_MINUTES, _FIRST_READ_MINUTES = 240, 3 * 1440
# Vendors report up to an hour late.
_LATE = pd.Timedelta(minutes=90)
# An interval is complete once this share of the usual devices have reported.
_MOST_DEVICES = 0.95
# Reports of a smaller share of a group are a sample of it.
_WHOLE_GROUP = 0.75
# A mean over so many devices does not repeat itself so many times, nor do so many cohorts repeat theirs at once.
_MANY_DEVICES, _MANY_REPEATS, _MANY_COHORTS = 20, 5, 4
# No error of the weather or the model raises the share running by this much.
_FAR_ABOVE = 0.45
# Above this share running, it is the backup heat of a one-stage heat pump that answers the weather and the commands.
_SATURATED = 0.85
# A steered cohort shows the baseline only as well as its response is known, which is to this share of it.
_RESPONSE_DOUBT = 0.5
_NO_REPORTS = RunTimes(no_values(), 0.0, np.zeros((0, 1)), np.zeros((0, 1)))


def read(run: RunContext) -> list[Source]:
    """One source for each group that has cohorts. Even with no reports, it applies what earlier ones have shown."""
    settings = run.settings
    groups = {index: group for index, group in enumerate(settings.fleet) if group.control != "policy"}
    if not (settings.runtime.given and groups):
        return []
    reports = dict.fromkeys(groups, _NO_REPORTS)
    minutes = settings.plan.period_minutes + (_FIRST_READ_MINUTES if run.past.is_first_run else _READ_MINUTES)
    with run.warning_on_failure("The run times were set aside."):
        runtime = run.readers.runtime(settings, Window(run.window.start - pd.Timedelta(minutes=minutes), 60, minutes))
        run.notes.facts["runtime_source"] = runtime.reading.origin
        run.notes.warn(runtime.warnings)
        for index, group in groups.items():
            reports[index] = _reports_of(group, runtime.rows)
            run.notes.warn(_doubts(group, reports[index], run.past.now))
    return [RuntimeSource(index, group, reports[index], settings.site) for index, group in groups.items()]


def _reports_of(group: DeviceGroup, rows: pd.DataFrame) -> RunTimes:
    """The group's part of `Runtime.rows`, without the last intervals if many of their reports may be still to come."""
    own = rows.group.to_numpy() == group.name
    if not own.any():
        return _NO_REPORTS
    starts, ends = (rows[side].to_numpy("datetime64[s]")[own].astype(float) for side in ("start", "end"))
    hours = (ends[0] - starts[0]) / 3600
    ends, interval = np.unique(ends, return_inverse=True)
    reported, devices = np.zeros((2, len(ends), group.cohorts))
    cells = interval, rows.cohort.to_numpy()[own]
    reported[cells] = rows.duty.to_numpy()[own]
    devices[cells] = rows.devices.to_numpy()[own]
    counts = devices.sum(axis=1)
    complete = (counts >= _MOST_DEVICES * np.median(counts)) | (ends < ends[-1] - LONGEST_BATCH_SECONDS)
    kept = ends <= ends[complete][-1]
    return RunTimes(ends[kept], hours, reported[kept], devices[kept])


def _doubts(group: DeviceGroup, reports: RunTimes, now: pd.Timestamp) -> Iterator[str]:
    if not len(reports.ends):
        yield f"There are no recent run times of group {group.name!r}, so this plan goes without them."
    elif now - (end := pd.Timestamp(reports.ends[-1], unit="s", tz="UTC")) > _LATE:
        yield f"The run times of group {group.name!r} are late: they end at {end:%Y-%m-%d %H:%M} UTC."
    if not group.held_out:
        yield (
            f"Group {group.name!r} has no cohort held out, so in an event its run times cannot tell a wrong "
            "baseline from a weak response. The response is not learnt; set fleet.held_out to learn it."
        )


def _beside_simulation(reports: RunTimes, course: Course, site: SiteSettings) -> CohortRuns:
    starts, ends = reports.starts, reports.ends
    running = course.means([run.cohort_running for run in course.runs], starts, ends)
    idle = course.means([run.cohort_running for run in course.twin_runs], starts, ends)
    commands = [np.abs(cohort_commands(course.group, each.policy)) for each in course.periods]
    simulated = (starts >= course.since.timestamp()) & (ends <= course.until.timestamp())
    return CohortRuns(
        ends=ends,
        hours=reports.hours,
        reported=reports.reported,
        # What was sent before the course began is not known here, unless nothing ever was.
        devices=reports.devices * (simulated | (not course.carried))[:, None],
        idle=np.where(simulated, idle.mean(axis=1), np.nan),
        departure=np.broadcast_to((running - idle) * simulated[:, None], reports.devices.shape),
        held_out=held_out(course.group, day_numbers(pd.to_datetime(starts, unit="s", utc=True), site)),
        commanded=course.means(commands, starts, ends) > 0,
        traits=traits_of(course.group),
    )


def _evident_faults(group: DeviceGroup, reports: RunTimes) -> dict[str, BoolArray]:
    """The reports [interval, cohort] that cannot be true whatever was simulated, by their cause."""
    reported, many = reports.reported, reports.devices >= _MANY_DEVICES
    repeated = (np.diff(reported, axis=0, prepend=np.nan) == 0) & (reported > 0.02) & (reported < 0.98)
    count = np.cumsum(repeated, axis=0)
    repeats = count - np.maximum.accumulate(count * ~repeated, axis=0)
    together = (repeated & many).sum(axis=1) >= np.maximum(0.8 * many.sum(axis=1), _MANY_COHORTS)
    # A simulation with the draws that were learnt from wrong reports would agree with them.
    too_short = traits_of(group).learns_heat_gain and far_below_draws(group, reports)
    return {
        "are frozen at one value": many & ((repeats >= _MANY_REPEATS) | (repeated & together[:, None])),
        "are far below what fleet.heat_gain calls for; check their unit": np.full(reported.shape, too_short),
    }


def _faults_by_simulation(group: DeviceGroup, runs: CohortRuns) -> dict[str, BoolArray]:
    """The reports [interval, cohort] that are too far from the simulation, or would mislead, by their cause."""
    # A cohort may answer its command in full or not at all.
    least, most = (runs.idle[:, None] + side(runs.departure, 0) for side in (np.minimum, np.maximum))
    chance = 2 / np.sqrt(np.maximum(runs.devices, 1))
    only_backup = (runs.idle[:, None] > _SATURATED) & bool(group.backup_power and not group.second_stage_power)
    return {
        "are far below what the weather calls for; check their unit": too_low(runs.reported, least - chance, 1.0),
        "are far above what the weather calls for; check their unit": runs.reported > most + chance + _FAR_ABOVE,
        "show only the compressor, which hardly rests in this weather; a meter would show the backup heat": only_backup,
    }


def _set_aside(group: DeviceGroup, runs: RunTimes, causes: dict[str, BoolArray]) -> tuple[FloatArray, list[str]]:
    """`runs.devices` without the faulty reports, and a warning for each cause."""
    devices, warnings = runs.devices.copy(), []
    for cause, reports in causes.items():
        if (faulty := reports & (devices > 0)).any():
            devices[faulty] = 0
            cohorts, intervals = np.flatnonzero(faulty.any(axis=0)), faulty.any(axis=1)
            which = f"cohort {cohorts[0]}" if len(cohorts) == 1 else f"{len(cohorts)} cohorts"
            first, last = pd.to_datetime([runs.starts[intervals][0], runs.ends[intervals][-1]], unit="s")
            warnings.append(
                f"The run times of {which} of group {group.name!r} from {first:%Y-%m-%d %H:%M} to "
                f"{last:%Y-%m-%d %H:%M} UTC were set aside: they {cause}."
            )
    return devices, warnings


def _observations(index: int, runs: CohortRuns, learnt: Learnt) -> Iterator[Observation]:
    """The share running with no plan, by the control group and, less their response, by the other cohorts."""
    levels = usual_levels(learnt)
    control, controls = pooled(runs, runs.held_out, levels)
    steered, others = pooled(runs, ~runs.held_out, levels)
    departure = expected_departure(runs, ~runs.held_out)
    expected = replace(learnt, reach=1.0).corrected(runs.idle + departure, runs.idle, np.ones(len(departure)))
    weights = np.array([1 / scatter(runs, controls), 1 / (scatter(runs, others) + (_RESPONSE_DOUBT * departure) ** 2)])
    residuals = np.array([control - runs.idle, steered - expected])
    weights = np.where(np.isnan(residuals), 0, weights)
    totals = np.nansum(weights * residuals, axis=0)
    for end, total, weight in zip(runs.ends, totals, weights.sum(axis=0), strict=True):
        if weight:
            yield Observation("running", end, total / weight, 1 / weight, index)


def reach(group: DeviceGroup, reports: RunTimes) -> float:
    """`Learnt.reach`: unless `offline_share` is given, the devices that a report of the group lacks are offline."""
    online = np.median(reports.devices.sum(axis=1)) / group.count
    if "offline_share" in group.model_fields_set or not _WHOLE_GROUP <= online <= 1:
        return 1.0
    return float(online / (1 - group.offline_share))


def _learnt_so_far(group: DeviceGroup, memory: Memory) -> Learnt:
    """After a new fit that changes the simulated response, only the cohorts' usual levels still hold."""
    learnt, blank = recalled(group, Learnt, memory), Learnt.blank(group)
    if np.isclose(learnt.duty_per_degree, blank.duty_per_degree):
        return learnt
    return replace(blank, own_hours=learnt.own_hours, pooled_hours=learnt.pooled_hours, until=learnt.until)


class RuntimeSource(Source):
    def __init__(self, index: int, group: DeviceGroup, reports: RunTimes, site: SiteSettings) -> None:
        """`reports` are of the `group` that has this `index` in the fleet."""
        super().__init__(f"runtime/{group.name}", reports.starts, reports.ends)
        self._index, self._name = index, group.name
        self._site = site
        self._reports = reports
        devices, self._warnings = _set_aside(group, reports, _evident_faults(group, reports))
        self._believed = replace(reports, devices=devices)

    def refit(self, group: DeviceGroup, memory: Memory) -> tuple[DeviceGroup, Memory]:
        if group.name == self._name and traits_of(group).learns_heat_gain:
            return with_learnt_draws(group, self._believed, memory, self._site)
        return group, {}

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        if not len(self.ends):
            return Findings()
        group = courses[self._index].group
        runs = _beside_simulation(self._believed, courses[self._index], self._site)
        devices, warnings = _set_aside(group, runs, _faults_by_simulation(group, runs))
        runs = replace(runs, devices=devices)
        learnt = replace(learn(_learnt_so_far(group, memory), runs), reach=reach(group, self._reports))
        observations = list(_observations(self._index, runs, learnt))
        return Findings(observations, memory=remembered(group, learnt), warnings=self._warnings + warnings)
