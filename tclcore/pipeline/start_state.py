"""Where the fleet is when a plan starts: by telemetry, else by the plans before it, else in steady state."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_problem
from tclcore.archive.trims import read_trims
from tclcore.estimation.filter import LoadFilter
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.problem import Problem, Twin
from tclcore.fleet.state import GroupState
from tclcore.inputs.meter import Metered
from tclcore.inputs.telemetry import Telemetry
from tclcore.pipeline.followed import Followed, latest_plan, place_in
from tclcore.pipeline.metering import Readings, last_day, measured_error, promised
from tclcore.pipeline.tracking import Measured, Track
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.prediction import predict_state, steady_state
from tclcore.window import Window

#: After this long on thermostats, under weather that no plan recorded, the steady state is the better guess.
LONGEST_GAP = pd.Timedelta(hours=6)

_MINUTE = pd.Timedelta(minutes=1)
# With no plan to go on from, the load is estimated from this much of the meter.
_FIRST_LOOK = pd.Timedelta(hours=1)
# So many devices never report the very same twice.
_NEVER_ALIKE = 50
_SOURCES = ("telemetry", "previous_plan", "steady_state")


@dataclass
class StartState:
    """The lists hold one entry a group."""

    states: list[GroupState] = field(default_factory=list)
    surroundings: list[Surroundings] = field(default_factory=list)
    """As they were given, with the unexplained load of houses."""
    twins: list[Twin | None] = field(default_factory=list)
    offsets: list[float] = field(default_factory=list)
    sources: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    """How each group's state was found."""
    previous_plan: str = ""
    """The plan that a state was predicted from, if one was."""
    warnings: list[str] = field(default_factory=list)
    facts: dict[str, Any] = field(default_factory=dict)
    """Attributes for the plan."""

    @property
    def source(self) -> str:
        """The best source that any group had: telemetry, previous_plan or steady_state."""
        return min(self.sources, key=_SOURCES.index)

    def problem(self, window: Window, fleet: tuple[DeviceGroup, ...]) -> Problem:
        """Planning from here with nothing asked."""
        nothing = np.full(len(self.surroundings[0]), np.nan)
        groups = tuple(self.surroundings), tuple(self.states)
        return Problem(window, fleet, *groups, nothing, twins=tuple(self.twins), offsets=tuple(self.offsets))

    def add(self, followed: Followed, state: GroupState, source: str, note: str, twin: Twin | None = None) -> None:
        self.states.append(state)
        self.surroundings.append(followed.ahead)
        self.twins.append(twin)
        self.offsets.append(followed.offset if twin else 0.0)
        self.sources.append(source)
        self.notes.append(f"{followed.group.name}: {note}{followed.words}")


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


def _carry_devices(
    found: StartState, walks: Sequence[Followed], telemetry: Telemetry | None, taken: pd.Timestamp, start: pd.Timestamp
) -> None:
    """One-node devices are wholly known by their state, so telemetry replaces it."""
    measured, record = telemetry.groups if telemetry else {}, walks[0].record
    latest = None if all(walk.group.name in measured for walk in walks) else latest_plan(record, start)
    for walk in walks:
        group = walk.group
        index = place_in(record.plan(latest), group) if latest else None
        if group.name in measured:
            state, since = measured[group.name], taken
            source, note = "telemetry", f"telemetry of {taken:%Y-%m-%d %H:%M:%S} UTC"
        elif latest and index is not None and not (before := plan_problem(record.plan(latest))).twins[index]:
            state, since, found.previous_plan = before.planning_states[index], latest.start, latest.id
            source, note = "previous_plan", f"the start of {latest.id}"
        else:
            state, since = steady_state(group, walk.ahead), start
            source, note = "steady_state", "the steady state of thermostats"
            if latest:
                found.warnings.append(_new_group(walk, latest))
        for leg in walk.legs(since, start):
            state = predict_state(group, state, leg.surroundings, leg.policy)
        if telemetry and source != "telemetry":
            found.warnings.append(
                f"The telemetry has no device of group {group.name!r}, which starts from {note}{walk.words}."
            )
        found.add(walk, state, source, note)


def _new_group(walk: Followed, latest: Entry) -> str:
    return f"Group {walk.group.name!r} is new or changed since {latest.id}, so starts in steady state."


def _believe(found: StartState, tracks: Sequence[Track], telemetry: Telemetry, latest: Entry | None) -> None:
    """Hand each track its telemetry, unless that is plainly wrong."""
    states = telemetry.groups.values()
    digest = found.facts["telemetry_digest"] = f"{zlib.crc32(b''.join(s.temperature.tobytes() for s in states)):08x}"
    before = latest.attributes if latest else {}
    if digest == before.get("telemetry_digest") and sum(map(len, states)) >= _NEVER_ALIKE:
        found.warnings.append("The telemetry was set aside: it is stuck, with the very readings of the last run.")
        return
    for track in tracks:
        name = track.group.name
        if name not in telemetry.groups:
            found.warnings.append(f"The telemetry has no device of group {name!r}.")
            continue
        own = track.group.setpoint_spread or np.any(track.group.setpoint_schedule)
        measured = Measured(telemetry.groups[name], placed=name in telemetry.setpoints or not own)
        # Telemetry that disagrees a second time is believed, or a fleet that had really moved would be lost for good.
        if track.carried and not before.get("telemetry_doubted") and (doubt := track.doubt(measured)):
            found.facts["telemetry_doubted"] = 1
            found.warnings.append(f"The telemetry of group {name!r} was set aside: {doubt}.")
            continue
        if not measured.placed:
            found.warnings.append(f"The telemetry of group {name!r} has no setpoints, so only its modes are used.")
        track.measured = measured


def _estimate(
    found: StartState, tracks: Sequence[Track], readings: Readings, times: Sequence[pd.Timestamp]
) -> LoadFilter:
    """Filter the minutes from the first of `times`, with the telemetry at the second."""
    edges, seconds = readings.edges, readings.window.step_seconds
    drawn = np.array([np.diff(track.energy(edges)) / seconds for track in tracks])
    covered = edges[:-1] >= times[0].timestamp()
    expected = readings.as_read(np.where(covered, drawn.sum(axis=0), np.nan))
    readings, warnings = readings.checked(expected, sum(track.group.capacity for track in tracks))
    found.warnings += warnings
    estimator = LoadFilter([track.group for track in tracks], [track.uncertainty for track in tracks])
    full, miss = np.array([track.full for track in tracks]), readings.power - expected
    measured_in = max(int(np.searchsorted(edges, times[1].timestamp())) - 1, int(covered.argmax()))
    for step in np.flatnonzero(covered):
        estimator.advance(seconds / 3600, drawn[:, step] / full)
        if not np.isnan(miss[step]):
            estimator.meter(miss[step], full, readings.interval_seconds / seconds)
        for index, track in enumerate(tracks if step == measured_in else ()):
            track.measure(estimator, index)
    found.facts["metered_minutes"] = int((~np.isnan(miss)).sum())
    return estimator


def _track_houses(
    found: StartState, walks: Sequence[Followed], telemetry: Telemetry | None, taken: pd.Timestamp, readings: Readings
) -> None:
    """Houses have a mass and a past that telemetry does not show, so it only corrects them."""
    start, record = readings.window.end, walks[0].record
    latest = latest_plan(record, start, same_start=False)
    since = latest.start if latest else min(start - _FIRST_LOOK, taken)
    times = since, min(max(taken, since), start), start
    tracks = [Track(walk, record.plan(latest) if latest else None, times) for walk in walks]
    # Telemetry from before the last plan has been used by it.
    if telemetry and (taken > since or not latest):
        _believe(found, tracks, telemetry, latest)
    estimator = _estimate(found, tracks, readings, times)
    for index, (walk, track) in enumerate(zip(walks, tracks, strict=True)):
        state, walk.ahead, twin = track.corrected(estimator, index)
        source, note = "steady_state", "the steady state of thermostats"
        if latest and track.carried:
            source, note, found.previous_plan = "previous_plan", f"the start of {latest.id}", latest.id
        elif latest:
            found.warnings.append(_new_group(walk, latest))
        if track.measured:
            source, walk.words = "telemetry", f"{walk.words}, corrected by telemetry of {taken:%Y-%m-%d %H:%M:%S} UTC"
        walk.words += f"; unexplained load {walk.ahead.unexplained[0]:+.2g} kW a house"
        found.add(walk, state, source, note, twin)


def find_start_state(
    settings: Settings,
    window: Window,
    surroundings: Sequence[Surroundings],
    telemetry: Telemetry | None,
    metered: Metered | None = None,
) -> StartState:
    """Each group's state at the window's start. Telemetry without a time stands for that instant.

    `metered` covers `last_day`.
    """
    start, site = window.start, site_folder(settings)
    found = StartState(warnings=list(telemetry.warnings if telemetry else ()))
    taken = (telemetry and telemetry.time) or start
    if stale := _staleness(settings, taken, window):
        telemetry, taken = None, start
        found.warnings.append(stale)
    record = Record(site, min(taken, start - LONGEST_GAP), start + pd.Timedelta(seconds=1))
    trims = read_trims(site, last_day(start).start, start + window.step)
    pairs = zip(settings.fleet, surroundings, strict=True)
    walks = [Followed(group, record, trims, ahead, settings.site.timezone, settings.houses) for group, ahead in pairs]
    readings = Readings.of(start, metered, trims)
    if known := [trim.time for trim in trims if trim.time < start.timestamp()]:
        found.facts["regulated_until"] = known[-1] + window.step_seconds
    if settings.houses:
        _track_houses(found, walks, telemetry, taken, readings)
    else:
        _carry_devices(found, walks, telemetry, taken, start)
    if not np.isnan(readings.power).all():
        found.facts |= measured_error(readings, promised(site, readings.window, trims), settings.capacity)
    found.warnings += [*(readings.lateness() if metered else ()), *record.damaged]
    return found
