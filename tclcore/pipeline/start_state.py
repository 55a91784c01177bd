"""Where the fleet is when a plan starts: by telemetry, else by the plans before it, else in steady state."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.paths import site_folder
from tclcore.archive.plan import plan_policies, plan_problem, plan_settings, plan_window
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState
from tclcore.inputs.telemetry import Telemetry
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.prediction import predict_state, steady_state
from tclcore.window import Window

#: After this long on thermostats, under weather that no plan recorded, the steady state is the better guess.
LONGEST_GAP = pd.Timedelta(hours=6)

# A state or a policy carries over only between groups that agree on all of these.
_DEVICE_KEYS = (
    *("name", "kind", "resistance", "capacitance", "rated_power", "cop"),
    *("min_temperature", "max_temperature", "lockout_minutes", "ambient"),
)
_MINUTE = pd.Timedelta(minutes=1)

Leg = tuple[Surroundings, Policy | None]


@dataclass(frozen=True)
class StartState:
    states: tuple[GroupState, ...]
    source: str
    """The best source that any group had: telemetry, previous_plan or steady_state."""
    previous_plan: str
    """The plan that a state was predicted from, if one was."""
    notes: tuple[str, ...]
    """How each group's state was found."""
    warnings: tuple[str, ...]


def _place_in(plan: xr.Dataset, group: DeviceGroup) -> int | None:
    """Where `plan` has these same devices, if it does."""
    for index, other in enumerate(plan_settings(plan).fleet):
        if all(getattr(group, key) == getattr(other, key) for key in _DEVICE_KEYS):
            return index
    return None


def _legs_under(plan: xr.Dataset, index: int, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[Leg]:
    """The plan's whole steps between two times, and the part of a step at either end."""
    window, policy = plan_window(plan), plan_policies(plan)[index]
    surroundings = plan_problem(plan).surroundings[index]
    while start < end:
        first, into = divmod(start - window.start, window.step)
        whole = 0 if into else (end - start) // window.step
        stop = first + max(whole, 1)
        until = min(end, window.start + stop * window.step)
        part = surroundings.between(first, stop)
        if not whole:
            part = replace(part, step_seconds=(until - start).total_seconds())
        # Devices draw only at the start of a step.
        yield part, None if into else policy.between(first, stop)
        start = until


def _thermostat_leg(before: Surroundings, after: Surroundings, length: pd.Timedelta) -> Leg:
    """No plan recorded the weather of a gap, so it is drawn straight from one side to the other."""
    steps = max(1, round(length.total_seconds() / after.step_seconds))
    ambient = np.linspace(before.ambient[-1], after.ambient[0], steps, endpoint=False)
    gain = np.linspace(before.heat_gain[-1], after.heat_gain[0], steps, endpoint=False)
    return Surroundings(ambient, gain, length.total_seconds() / steps), None


def _carry_forward(
    group: DeviceGroup, state: GroupState, since: pd.Timestamp, until: pd.Timestamp, ahead: Surroundings, record: Record
) -> tuple[GroupState, str]:
    """The state at `until` under whatever was in force, and those spans in words."""
    behind, words = ahead.between(0, 1), []
    for start, end, entry in record.timeline(since, until):
        index = None if entry is None else _place_in(record.plan(entry), group)
        if entry is None or index is None:
            legs, followed = [_thermostat_leg(behind, ahead, end - start)], "on thermostats"
        else:
            legs, followed = list(_legs_under(record.plan(entry), index, start, end)), f"under {entry.id}"
        for behind, policy in legs:
            state = predict_state(group, state, behind, policy)
        words.append(f"{(end - start) / _MINUTE:.4g} min {followed}")
    return state, "".join(f", then {each}" for each in words)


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


def _latest_plan(record: Record, start: pd.Timestamp) -> Entry | None:
    """The plan that knows most about `start`. One of the same start adds something only if it had telemetry."""
    for entry in reversed(record.entries.copy()):
        measured = entry.start == start and entry.attributes.get("state_source") == "telemetry"
        if entry.live and (entry.start < start or measured) and record.readable(entry):
            return entry
    return None


def find_start_state(
    settings: Settings, window: Window, surroundings: tuple[Surroundings, ...], telemetry: Telemetry | None
) -> StartState:
    """Each group's state at the window's start. Telemetry without a time stands for that instant."""
    start, warnings = window.start, list(telemetry.warnings if telemetry else ())
    taken = (telemetry and telemetry.time) or start
    if stale := _staleness(settings, taken, window):
        telemetry, taken = None, start
        warnings.append(stale)
    record = Record(site_folder(settings), min(taken, start - LONGEST_GAP), start + pd.Timedelta(seconds=1))
    measured = telemetry.groups if telemetry else {}
    latest = None if all(group.name in measured for group in settings.fleet) else _latest_plan(record, start)
    states, sources, notes = [], set(), []
    for group, ahead in zip(settings.fleet, surroundings, strict=True):
        index = _place_in(record.plan(latest), group) if latest else None
        if group.name in measured:
            state, since = _carry_forward(group, measured[group.name], taken, start, ahead, record)
            source, note = "telemetry", f"telemetry of {taken:%Y-%m-%d %H:%M:%S} UTC{since}"
        elif latest and index is not None:
            origin = plan_problem(record.plan(latest)).planning_states[index]
            state, since = _carry_forward(group, origin, latest.start, start, ahead, record)
            source, note = "previous_plan", f"the start of {latest.id}{since}"
        else:
            state, source, note = steady_state(group, ahead), "steady_state", "the steady state of thermostats"
            if latest:
                warnings.append(f"Group {group.name!r} is new or changed since {latest.id}, so starts in steady state.")
        if telemetry and source != "telemetry":
            warnings.append(f"The telemetry has no device of group {group.name!r}, which starts from {note}.")
        states.append(state)
        sources.add(source)
        notes.append(f"{group.name}: {note}")
    return StartState(
        tuple(states),
        next(source for source in ("telemetry", "previous_plan", "steady_state") if source in sources),
        latest.id if latest and "previous_plan" in sources else "",
        tuple(notes),
        (*warnings, *record.damaged),
    )
