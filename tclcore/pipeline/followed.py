"""What a group's devices were told between two times: the plans in force, and the regulator's trims on top."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry
from tclcore.archive.plan import plan_policies, plan_problem, plan_settings, plan_window
from tclcore.archive.trims import Trim
from tclcore.control.messages import TRIM_STEPS
from tclcore.fleet.physics import Surroundings, group_surroundings
from tclcore.fleet.policy import Policy, letting_go, thermostat_policy, thermostats_after
from tclcore.settings.fleet import DeviceGroup

# A state or a policy carries over only between groups that agree on all of these.
# Houses are known by their place in their own band, so theirs outlast a new fit.
_HOUSE_KEYS = ("name", "kind")
_DEVICE_KEYS = (
    *(*_HOUSE_KEYS, "resistance", "capacitance", "rated_power", "cop"),
    *("min_temperature", "max_temperature", "lockout_minutes", "ambient"),
)
_MINUTE = pd.Timedelta(minutes=1)
# A regulator whose last step is no older than this is taken to be running still [s].
_STILL_RUNNING = 600


class Leg(NamedTuple):
    start: pd.Timestamp
    surroundings: Surroundings
    policy: Policy

    @property
    def edges(self) -> np.ndarray:
        """The start and each step's end [Unix s]."""
        return self.start.timestamp() + np.arange(len(self.surroundings) + 1) * self.surroundings.step_seconds


def place_in(plan: xr.Dataset, group: DeviceGroup, as_houses: bool = False) -> int | None:
    """Where `plan` has these same devices, if it does."""
    for index, other in enumerate(plan_settings(plan).fleet):
        if all(getattr(group, key) == getattr(other, key) for key in (_HOUSE_KEYS if as_houses else _DEVICE_KEYS)):
            return index
    return None


def latest_plan(record: Record, start: pd.Timestamp, *, same_start: bool = True) -> Entry | None:
    """The plan that knows most about `start`. One of the same start adds something only if it had telemetry."""
    for entry in reversed(record.entries.copy()):
        measured = same_start and entry.start == start and entry.attributes.get("state_source") == "telemetry"
        if entry.live and (entry.start < start or measured) and record.readable(entry):
            return entry
    return None


@dataclass
class Followed:
    """One group's past, walked forward one span after another."""

    group: DeviceGroup
    record: Record
    trims: Sequence[Trim]
    start: pd.Timestamp
    """The new plan's."""
    ahead: Surroundings
    """The surroundings from then on."""
    timezone: str
    as_houses: bool = False
    offset: float = 0.0
    """What the devices have after the legs so far [°C]."""
    words: str = ""
    """The legs so far."""
    behind: Surroundings | None = None

    def legs(self, since: pd.Timestamp, until: pd.Timestamp) -> list[Leg]:
        legs: list[Leg] = []
        for start, end, entry in self.record.timeline(since, until):
            index = None if entry is None else place_in(self.record.plan(entry), self.group, self.as_houses)
            if entry is None or index is None:
                legs, followed = [*legs, self.on_thermostats(start, end)], "on thermostats"
            else:
                legs, followed = [*legs, *self._under(self.record.plan(entry), index, start, end)], f"under {entry.id}"
                self.offset = float(legs[-1].policy.offset[-1])
            self.behind = legs[-1].surroundings
            self.words += f", then {(end - start) / _MINUTE:.4g} min {followed}"
        return legs

    def on_thermostats(self, start: pd.Timestamp, end: pd.Timestamp) -> Leg:
        """No plan recorded the weather of a gap, so it is drawn straight from one side to the other."""
        before, seconds = self.behind or self.ahead.between(0, 1), (end - start).total_seconds()
        steps = max(1, round(seconds / self.ahead.step_seconds))
        sides = ((name, before.series[name][-1], values[0]) for name, values in self.ahead.series.items())
        series = {name: np.linspace(first, last, steps, endpoint=False) for name, first, last in sides}
        around = self._in_weather(Surroundings(step_seconds=seconds / steps, **series), start)
        policy = thermostats_after(self.group, self.offset, around)
        self.offset = float(letting_go(self.offset, np.array(seconds / 3600)))
        return Leg(start, around, policy)

    def _in_weather(self, past: Surroundings, start: pd.Timestamp) -> Surroundings:
        """Houses take only the weather from the past, since their gains and schedule may have been fitted anew."""
        if not self.as_houses:
            return past
        times = start + pd.to_timedelta(np.arange(len(past)) * past.step_seconds, unit="s")
        return group_surroundings(self.group, past.ambient, times, past.step_seconds, self.timezone, past.sun)

    def _under(self, plan: xr.Dataset, index: int, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[Leg]:
        """The plan's whole steps between two times, and the part of a step at either end."""
        window, surroundings = plan_window(plan), plan_problem(plan).surroundings[index]
        policy = self._trimmed(plan_policies(plan)[index], window.start.timestamp(), window.step_seconds)
        while start < end:
            first, into = divmod(start - window.start, window.step)
            whole = 0 if into else (end - start) // window.step
            stop = first + max(whole, 1)
            until = min(end, window.start + stop * window.step)
            around, part = self._in_weather(surroundings.between(first, stop), start), policy.between(first, stop)
            if not whole:
                around = replace(around, step_seconds=(until - start).total_seconds())
            # Devices draw only at the start of a step.
            yield Leg(start, around, replace(thermostat_policy(self.group, 1), offset=part.offset) if into else part)
            start = until

    def _trimmed(self, policy: Policy, start: float, step_seconds: int) -> Policy:
        """The policy of a plan from `start` [Unix s], as the regulator changed it."""
        steps, name = len(policy.offset), self.group.name
        sent = {
            int((trim.time - start) // step_seconds): trim.groups[name] for trim in self.trims if name in trim.groups
        }
        own = [step for step in sent if 0 <= step < steps]
        if not own:
            return policy
        offset, tilt, last = policy.offset.copy(), np.zeros(steps), own[-1]
        for step in own:
            offset[step : step + TRIM_STEPS], tilt[step : step + TRIM_STEPS] = sent[step]["offset"], sent[step]["tilt"]
        # A run is made before its start. Until then a running regulator is taken to keep its part of the offset.
        silence = min(self.start, pd.Timestamp.now("UTC")).timestamp() - (start + last * step_seconds)
        if silence <= max(_STILL_RUNNING, TRIM_STEPS * step_seconds):
            offset[last:] = policy.offset[last:] + sent[last]["offset"] - policy.offset[last]
            tilt[last + 1 :] = 0
        most = max(self.group.max_offset, float(np.abs(policy.offset).max()))
        return replace(policy.tilted(tilt), offset=np.clip(offset, -most, most))
