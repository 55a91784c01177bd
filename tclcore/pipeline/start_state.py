"""Where the fleet is when a plan starts: what the archive and the measurements have, handed to the estimator."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from tclcore.arrays import no_values
from tclcore.estimation.course import Course
from tclcore.estimation.draws import with_learnt_draws
from tclcore.estimation.estimate import estimate, with_fading_load
from tclcore.estimation.meter import MeterSource
from tclcore.estimation.runtime import RuntimeSource
from tclcore.estimation.source import Findings, Source
from tclcore.estimation.telemetry import TelemetrySource
from tclcore.estimation.usage import UsageSource
from tclcore.fleet.cohort_memory import ignored_key
from tclcore.fleet.estimate import Estimate, Memory
from tclcore.fleet.physics import Surroundings, surroundings_in
from tclcore.fleet.problem import Problem
from tclcore.inputs.meter import Metered
from tclcore.inputs.telemetry import Telemetry
from tclcore.pipeline.past import Past
from tclcore.pipeline.promised import measured_error
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.devices import traits_of
from tclcore.simulation.evaluation import unasked_problem
from tclcore.window import Window

# Devices are not run from further back than this for the sake of a late measurement.
_LONGEST_LOOK = pd.Timedelta(hours=3)
# With no plan to go on from, no past weather is known, so the load is estimated from only this much measurement.
_FIRST_LOOK = pd.Timedelta(hours=1)
_MINUTE = pd.Timedelta(minutes=1)


@dataclass
class StartState:
    problem: Problem
    """Planning from here with nothing asked."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Attributes for the plan."""


def _staleness(settings: Settings, time: pd.Timestamp, window: Window) -> str | None:
    """Why telemetry taken at `time` says nothing of the start."""
    age, taken = (window.start - time) / _MINUTE, f"Telemetry of {time:%Y-%m-%d %H:%M} UTC was set aside"
    if age > settings.state.max_age_minutes:
        limit = settings.state.max_age_minutes
        return f"{taken}: it is stale, {age:,.0f} min before the start (state.max_age_minutes = {limit:g})."
    # A run that starts in the present step may read telemetry from later in that step.
    if time - window.start > max(window.step, _MINUTE):
        return f"{taken}: it is from {-age:,.0f} min after the start."
    return None


def _how_found(
    courses: Sequence[Course], words: Sequence[str], known: Estimate, findings: Sequence[Findings]
) -> dict[str, str]:
    """The plan's attributes for the best source that any group had, and for each group's story."""
    named = [each for found in findings for each in found.corrections if each.note]
    notes = []
    for index, (story, group) in enumerate(zip(words, known.groups, strict=True)):
        corrected = "".join(f", corrected by {each.note}" for each in named if each.group == index)
        load = f"; unexplained load {group.load:+.2g} kW a house" if group.load else ""
        notes.append(f"{group.group.name}: {story}{corrected}{load}")
    unmeasured = "previous_plan" if any(course.carried for course in courses) else "steady_state"
    return {"state_source": "telemetry" if named else unmeasured, "state_notes": "\n".join(notes)}


def _sources(
    settings: Settings,
    past: Past,
    meter: MeterSource,
    telemetry: TelemetrySource | None,
    run_times: pd.DataFrame | None,
) -> list[Source]:
    """Every source of measurements that this run has."""
    by_cohort = [group for group in settings.fleet if group.control != "policy"]
    sources: list[Source | None] = [
        UsageSource(settings.site) if by_cohort else None,
        None if run_times is None else RuntimeSource(run_times, by_cohort, settings.site, past.now),
        telemetry,
        meter if meter.end else None,
    ]
    return [source for source in sources if source]


def _as_learnt(
    settings: Settings, past: Past, surroundings: Sequence[Surroundings], run_times: pd.DataFrame | None
) -> tuple[list[tuple[DeviceGroup, Surroundings]], Memory]:
    """Each group and its surroundings, with the draws of tanks as run times have shown them; and the memory then."""
    groups, memory = [], dict(past.memory)
    for group, ahead in zip(settings.fleet, surroundings, strict=True):
        if traits_of(group).learns_heat_gain:
            group, draws = with_learnt_draws(group, run_times, memory, settings.site)
            ahead = surroundings_in(group, ahead, past.start, settings.site.timezone)
            memory |= draws
        groups.append((group, ahead))
    return groups, memory


def _with_opt_outs(known: Estimate, past: Past, times: pd.DatetimeIndex) -> Estimate:
    """`known`, remembering which cohorts will ignore their commands at `times`."""
    memory = dict(known.memory)
    for group in (each.group for each in known.groups if each.group.control != "policy"):
        shares = past.opted_out(group, times)
        memory[ignored_key(group)] = no_values() if shares is None else shares
    return replace(known, memory=memory)


def find_start_state(
    settings: Settings,
    window: Window,
    surroundings: Sequence[Surroundings],
    telemetry: Telemetry | None,
    metered: Metered | None = None,
    run_times: pd.DataFrame | None = None,
) -> StartState:
    """The fleet at the window's start. Telemetry with no time stands for that instant; `metered` covers `last_day`."""
    start, warnings = window.start, list(telemetry.warnings if telemetry else ())
    taken = (telemetry and telemetry.time) or start
    if stale := _staleness(settings, taken, window):
        telemetry, taken = None, start
        warnings.append(stale)
    past = Past(settings, window, taken if telemetry else None)
    told = [(trim.metered_at, trim.metered) for trim in past.trims]
    meter = MeterSource.of(start, metered, told, window.step_seconds)
    replaced = {group.name for group in settings.fleet if group.one_node} & set(telemetry.groups if telemetry else ())
    reports = TelemetrySource(telemetry, taken, bool(replaced)) if telemetry else None
    sources = _sources(settings, past, meter, reports, run_times)

    needs = [time for source in sources if (time := source.needs_since(past.memory)) and start - time <= _LONGEST_LOOK]
    origin = past.origin(min(needs, default=start))
    first_look = start - _FIRST_LOOK if meter.end or not settings.one_node else start
    since = origin.start if origin else min(first_look, taken)
    groups, memory = _as_learnt(settings, past, surroundings, run_times)
    courses, words = zip(*(past.course(group, ahead, origin, since) for group, ahead in groups), strict=True)
    known, findings = estimate(courses, memory, sources)

    facts: dict[str, Any] = {"metered_minutes": 0, "previous_plan": "", **_how_found(courses, words, known, findings)}
    for course in courses:
        if origin is None or course.group.name in replaced:
            continue
        if course.carried:
            facts["previous_plan"] = origin.id
        else:
            name = course.group.name
            warnings.append(f"Group {name!r} is new or changed since {origin.id}, so starts in steady state.")
    for found in findings:
        facts |= found.facts
        warnings += found.warnings
    if past.trims:
        facts["regulated_until"] = past.trims[-1].time + window.step_seconds
    if meter.end:
        facts |= measured_error(past.site, meter, past.trims, window.step_seconds, settings.fleet)
    warnings += [*past.warnings, *(meter.lateness(past.now) if metered else ()), *past.record.damaged]

    loaded = [with_fading_load(course.ahead, each.load) for course, each in zip(courses, known.groups, strict=True)]
    known = _with_opt_outs(known, past, window.times(len(loaded[0])))
    return StartState(unasked_problem(window, known, loaded), warnings, facts)
