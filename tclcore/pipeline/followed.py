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
# A run begins before its period does, so the regulator's last offset is taken to last this long [s].
_TRIM_LASTS = 600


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
    ahead: Surroundings
    """The surroundings from the new plan's start."""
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
        if self.as_houses:
            times = pd.date_range(start, end, periods=steps + 1)[:-1]
            by_clock = group_surroundings(self.group, series["ambient"], times, seconds / steps, self.timezone)
            series |= {"heat_gain": by_clock.heat_gain, "setpoint_shift": by_clock.setpoint_shift}
        around = Surroundings(step_seconds=seconds / steps, **series)
        policy = thermostats_after(self.group, self.offset, around)
        self.offset = float(letting_go(self.offset, np.array(seconds / 3600)))
        return Leg(start, around, policy)

    def _under(self, plan: xr.Dataset, index: int, start: pd.Timestamp, end: pd.Timestamp) -> Iterator[Leg]:
        """The plan's whole steps between two times, and the part of a step at either end."""
        window, surroundings = plan_window(plan), plan_problem(plan).surroundings[index]
        policy = self._trimmed(plan_policies(plan)[index], window.start.timestamp(), window.step_seconds)
        while start < end:
            first, into = divmod(start - window.start, window.step)
            whole = 0 if into else (end - start) // window.step
            stop = first + max(whole, 1)
            until = min(end, window.start + stop * window.step)
            around, part = surroundings.between(first, stop), policy.between(first, stop)
            if not whole:
                around = replace(around, step_seconds=(until - start).total_seconds())
            # Devices draw only at the start of a step.
            yield Leg(start, around, replace(thermostat_policy(self.group, 1), offset=part.offset) if into else part)
            start = until

    def _trimmed(self, policy: Policy, start: float, step_seconds: int) -> Policy:
        """The policy of a plan from `start` [Unix s], as the regulator changed it."""
        sent = [(int((t.time - start) // step_seconds), t.groups.get(self.group.name)) for t in self.trims]
        known = {step: told for step, told in sent if told and 0 <= step < len(policy.offset)}
        if not known:
            return policy
        offset, tilt, last = policy.offset.copy(), np.zeros(len(policy.offset)), max(known)
        offset[last : last + 1 + _TRIM_LASTS // step_seconds] += known[last]["offset"] - offset[last]
        for step, told in known.items():
            offset[step], tilt[step] = told["offset"], told["tilt"]
        most = max(self.group.max_offset, float(np.abs(policy.offset).max()))
        return replace(policy.tilted(tilt), offset=np.clip(offset, -most, most))
