"""Run times as a source: the control group corrects the baseline, and the other cohorts the response."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.course import Course
from tclcore.estimation.filter import Observation
from tclcore.estimation.meter_check import too_low
from tclcore.estimation.response import CohortRuns, expected_departure, learn, pooled, scatter, usual_levels
from tclcore.estimation.source import Findings
from tclcore.fleet.cohort_memory import Learnt, recalled, remembered
from tclcore.fleet.estimate import Memory
from tclcore.fleet.turns import day_numbers, held_out
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.site import SiteSettings
from tclcore.simulation.devices import traits_of

# Vendors report up to an hour late.
_LATE = pd.Timedelta(minutes=90)
# Houses are not run through more than this much of a batch of reports.
_MOST_NEWS = pd.Timedelta(hours=1)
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


def _means(course: Course, values: Sequence[FloatArray], starts: FloatArray, ends: FloatArray) -> FloatArray:
    """The means [interval, cohort] of each period's `values` [step, cohort]; 0 outside the course."""
    edges = np.concatenate([[course.since.timestamp()], *(each.edges[1:] for each in course.periods)])
    steps = np.concatenate([np.zeros((1, course.group.cohorts)), *values])
    totals = np.cumsum(steps * np.diff(edges, prepend=edges[0])[:, None], axis=0)
    sums = [np.interp(ends, edges, each) - np.interp(starts, edges, each) for each in totals.T]
    return np.column_stack(sums) / (ends - starts)[:, None]


def _rows_of(group: DeviceGroup, rows: pd.DataFrame) -> pd.DataFrame:
    """The group's rows, without the last intervals if many of their reports may be still to come."""
    rows = rows[rows.group == group.name]
    devices = rows.devices.groupby(rows.end).sum()
    complete = (devices >= _MOST_DEVICES * devices.median()) | (devices.index < devices.index.max() - _MOST_NEWS)
    return rows[rows.end <= devices.index[complete].max()] if len(rows) else rows


def _beside_simulation(rows: pd.DataFrame, course: Course, site: SiteSettings) -> CohortRuns:
    group = course.group
    interval, times = pd.factorize(rows.start, sort=True)
    seconds = (rows.end.iloc[0] - rows.start.iloc[0]).total_seconds()
    starts = times.as_unit("s").asi8.astype(float)
    ends = starts + seconds
    reported, devices = np.zeros((2, len(times), group.cohorts))
    reported[interval, rows.cohort] = rows.duty
    devices[interval, rows.cohort] = rows.devices
    running, idle = (
        _means(course, [run.cohort_running for run in runs], starts, ends) for runs in (course.runs, course.twin_runs)
    )
    commands = [
        np.zeros((len(each.surroundings), group.cohorts))
        if each.policy.schedule is None
        else each.policy.schedule.commands
        for each in course.periods
    ]
    simulated = (starts >= course.since.timestamp()) & (ends <= course.until.timestamp())
    return CohortRuns(
        ends=ends,
        hours=seconds / 3600,
        reported=reported,
        # What was sent before the course began is not known here, unless nothing ever was.
        devices=devices * (simulated | (not course.carried))[:, None],
        idle=np.where(simulated, idle.mean(axis=1), np.nan),
        departure=(running - idle) * simulated[:, None],
        held_out=held_out(group, day_numbers(times, site)),
        commanded=_means(course, [np.abs(each) for each in commands], starts, ends) > 0,
        traits=traits_of(group),
    )


def _faults(group: DeviceGroup, runs: CohortRuns) -> dict[str, BoolArray]:
    """The reports [interval, cohort] that cannot be true, or would mislead, by their cause."""
    only_backup = bool(group.backup_power and not group.second_stage_power)
    reported, many = runs.reported, runs.devices >= _MANY_DEVICES
    repeated = (np.diff(reported, axis=0, prepend=np.nan) == 0) & (reported > 0.02) & (reported < 0.98)
    count = np.cumsum(repeated, axis=0)
    repeats = count - np.maximum.accumulate(count * ~repeated, axis=0)
    together = (repeated & many).sum(axis=1) >= np.maximum(0.8 * many.sum(axis=1), _MANY_COHORTS)
    # A cohort may answer its command in full or not at all.
    least, most = (runs.idle[:, None] + side(runs.departure, 0) for side in (np.minimum, np.maximum))
    chance = 2 / np.sqrt(np.maximum(runs.devices, 1))
    return {
        "are frozen at one value": many & ((repeats >= _MANY_REPEATS) | (repeated & together[:, None])),
        "are far below what the weather calls for; check their unit": (runs.devices > 0)
        & too_low(reported, least - chance, 1.0),
        "are far above what the weather calls for; check their unit": reported > most + chance + _FAR_ABOVE,
        "show only the compressor, which hardly rests in this weather; a meter would show the backup heat": (
            (runs.devices > 0) & (runs.idle[:, None] > _SATURATED) & only_backup
        ),
    }


def _in_words(group: DeviceGroup, runs: CohortRuns, cause: str, faulty: BoolArray) -> str:
    cohorts = np.flatnonzero(faulty.any(axis=0))
    which = f"cohort {cohorts[0]}" if len(cohorts) == 1 else f"{len(cohorts)} cohorts"
    ends = pd.to_datetime(runs.ends[faulty.any(axis=1)], unit="s")
    first = ends[0] - pd.Timedelta(hours=runs.hours)
    return (
        f"The run times of {which} of group {group.name!r} from {first:%Y-%m-%d %H:%M} to {ends[-1]:%H:%M} UTC "
        f"were set aside: they {cause}."
    )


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
    for end, residual, weight in zip(
        runs.ends, np.nansum(weights * residuals, axis=0), weights.sum(axis=0), strict=True
    ):
        if weight:
            yield Observation("running", end, residual / weight, 1 / weight, index)


def reach(group: DeviceGroup, rows: pd.DataFrame) -> float:
    """`Learnt.reach`: unless `offline_share` is given, the devices that a report of the group lacks are offline."""
    online = rows.devices.groupby(rows.end).sum().median() / group.count
    if "offline_share" in group.model_fields_set or not _WHOLE_GROUP <= online <= 1:
        return 1.0
    return float(online / (1 - group.offline_share))


def _learnt_so_far(group: DeviceGroup, memory: Memory) -> Learnt:
    learnt, blank = recalled(group, Learnt, memory), Learnt.blank(group)
    if np.isclose(learnt.duty_per_degree, blank.duty_per_degree):
        return learnt
    return replace(blank, own_hours=learnt.own_hours, pooled_hours=learnt.pooled_hours, until=learnt.until)


@dataclass(frozen=True)
class RuntimeSource:
    rows: pd.DataFrame
    """As `inputs.runtime.Runtime` has them."""
    fleet: Sequence[DeviceGroup]
    site: SiteSettings
    now: pd.Timestamp
    """The time by which reports are judged to be late."""

    def needs_since(self, memory: Memory) -> pd.Timestamp | None:
        needs = []
        for group in self.fleet:
            rows = _rows_of(group, self.rows)
            new = rows[rows.end > pd.Timestamp(recalled(group, Learnt, memory).until, unit="s", tz="UTC")]
            needs += [new.start[new.end > new.end.max() - _MOST_NEWS].min()] if len(new) else []
        return min(needs, default=None)

    def observe(self, courses: Sequence[Course], memory: Memory) -> Findings:
        found = Findings()
        for index, course in enumerate(courses):
            if course.group.control != "policy":
                rows = _rows_of(course.group, self.rows)
                found.warnings += self._doubts(course.group, rows)
                if len(rows):
                    self._take_in(found, index, course, rows, _learnt_so_far(course.group, memory))
        return found

    def _take_in(self, found: Findings, index: int, course: Course, rows: pd.DataFrame, learnt: Learnt) -> None:
        runs = _beside_simulation(rows, course, self.site)
        believed = runs.devices.copy()
        for cause, faulty in _faults(course.group, runs).items():
            if (faulty & (believed > 0)).any():
                found.warnings.append(_in_words(course.group, runs, cause, faulty & (believed > 0)))
            believed[faulty] = 0
        runs = replace(runs, devices=believed)
        learnt = replace(learn(learnt, runs), reach=reach(course.group, rows))
        found.observations += _observations(index, runs, learnt)
        found.memory |= remembered(course.group, learnt)
        found.facts["runtime_until"] = max(float(learnt.until), found.facts.get("runtime_until", 0.0))

    def _doubts(self, group: DeviceGroup, rows: pd.DataFrame) -> Iterator[str]:
        if not len(rows):
            yield f"There are no recent run times of group {group.name!r}, so this plan goes without them."
        elif self.now - (end := rows.end.max()) > _LATE:
            yield f"The run times of group {group.name!r} are late: they end at {end:%Y-%m-%d %H:%M} UTC."
        if not group.held_out:
            yield (
                f"Group {group.name!r} has no cohort held out, so in an event its run times cannot tell a wrong "
                "baseline from a weak response. The response is not learnt; set fleet.held_out to learn it."
            )
