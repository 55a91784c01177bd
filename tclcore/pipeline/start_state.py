"""Where the fleet is when a plan starts: by telemetry, else by the plans before it, else in steady state."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_problem
from tclcore.archive.trims import Trim, read_trims
from tclcore.errors import ArchiveError
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import hours_to_let_go
from tclcore.fleet.problem import Problem, Twin
from tclcore.fleet.state import GroupState
from tclcore.inputs.meter import Metered
from tclcore.inputs.telemetry import Telemetry
from tclcore.pipeline.evidence import Evidence
from tclcore.pipeline.followed import Followed, latest_plan, place_in
from tclcore.pipeline.metering import Readings, last_day, measured_error, promised
from tclcore.pipeline.tracking import Track
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.prediction import predict_state, steady_state
from tclcore.window import Window

#: After this long on thermostats, under weather that no plan recorded, the steady state is the better guess,
#: unless devices may still be letting go of an offset.
LONGEST_GAP = pd.Timedelta(hours=6)

_MINUTE = pd.Timedelta(minutes=1)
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


def _track_houses(found: StartState, walks: Sequence[Followed], evidence: Evidence) -> None:
    """Houses have a mass and a past that telemetry does not show, so it only corrects them."""
    origin = evidence.origin
    tracks = [Track(walk, evidence.record.plan(origin) if origin else None, evidence.times) for walk in walks]
    estimator = evidence.estimate(tracks)
    found.warnings += evidence.warnings
    found.facts |= evidence.facts
    for index, (walk, track) in enumerate(zip(walks, tracks, strict=True)):
        state, walk.ahead, twin = track.corrected(estimator, index)
        source, note = "steady_state", "the steady state of thermostats"
        if origin and track.carried:
            source, note, found.previous_plan = "previous_plan", f"the start of {origin.id}", origin.id
        elif origin:
            found.warnings.append(_new_group(walk, origin))
        if track.measured:
            source = "telemetry"
            walk.words += f", corrected by telemetry of {evidence.taken:%Y-%m-%d %H:%M:%S} UTC"
        walk.words += f"; unexplained load {walk.ahead.unexplained[0]:+.2g} kW a house"
        found.add(walk, state, source, note, twin)


def _regulators_log(found: StartState, site: Path, record: Record, start: pd.Timestamp) -> list[Trim]:
    """The steps of the last day, and of any longer plan that the houses may have to be run through."""
    try:
        return read_trims(site, min([last_day(start).start, *(entry.start for entry in record.entries)]), start)
    except ArchiveError as error:
        found.warnings.append(f"The regulator's log was set aside. {error}")
        return []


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
    letting_go = pd.Timedelta(hours=max(hours_to_let_go(group.max_offset) for group in settings.fleet))
    record = Record(site, min(taken, start - max(LONGEST_GAP, letting_go)), start + pd.Timedelta(seconds=1))
    trims = _regulators_log(found, site, record, start)
    if trims:
        found.facts["regulated_until"] = trims[-1].time + window.step_seconds
    walks = [
        Followed(group, record, trims, start, ahead, settings.site.timezone, settings.houses)
        for group, ahead in zip(settings.fleet, surroundings, strict=True)
    ]
    readings = Readings.of(start, metered, trims, window.step_seconds)
    if settings.houses:
        _track_houses(found, walks, Evidence(record, readings, telemetry, taken))
    else:
        _carry_devices(found, walks, telemetry, taken, start)
    if readings.end:
        promise = promised(site, readings.window, trims, window.step_seconds)
        found.facts |= measured_error(readings, promise, settings.fleet)
    found.warnings += [*(readings.lateness() if metered else ()), *record.damaged]
    return found
