"""What a cohort of thermostats or switches is told to do: how it follows from a plan, and how a release ends it."""

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any, Self

import numpy as np
import pandas as pd

from tclcore.archive.extracts import Extract

#: After a release, the cohorts of a group return to their thermostats one by one within this time.
RETURN_TIME = pd.Timedelta(hours=1)

_DEGREES_PER_CELSIUS = {"C": 1.0, "F": 1.8}


def utc_text(time: pd.Timestamp) -> str:
    return time.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")


@dataclass(frozen=True, order=True)
class Command:
    """One cohort's setpoint offset or open switch, from `start` up to `end`.

    The group, the cohort and the start identify it. A later plan that goes on with it changes only its end.
    """

    group: str
    cohort: int
    start: pd.Timestamp
    end: pd.Timestamp
    offset: float = 0.0
    """Added to the customer's setpoint, in `unit`."""
    unit: str = "C"
    """C or F, as the group's `offset_unit` says."""
    off: bool = False
    """Whether the switch is open. The offset is then 0."""

    @property
    def celsius(self) -> float:
        """The offset [°C]."""
        return self.offset / _DEGREES_PER_CELSIUS[self.unit]

    def as_text(self) -> dict[str, Any]:
        action = {"off": True} if self.off else {"offset": self.offset, "unit": self.unit}
        times = {"start": utc_text(self.start), "end": utc_text(self.end)}
        return {"group": self.group, "cohort": self.cohort, **times, **action}

    @classmethod
    def from_text(cls, text: Mapping[str, Any]) -> Self:
        start, end = (pd.Timestamp(text[key]).tz_convert("UTC") for key in ("start", "end"))
        return cls(**{**text, "start": start, "end": end})


def cohort_groups(attributes: Mapping[str, Any]) -> dict[int, dict[str, Any]]:
    """The settings of those groups of a plan that are steered by cohort, by their place in its fleet."""
    fleet = json.loads(attributes["settings"])["fleet"]
    return {place: group for place, group in enumerate(fleet) if group.get("control", "policy") != "policy"}


def cohort_counts(attributes: Mapping[str, Any]) -> dict[str, int]:
    """The number of cohorts in each of those groups, by its name."""
    return {group["name"]: group["cohorts"] for group in cohort_groups(attributes).values()}


def plan_commands(plan: Extract) -> list[Command]:
    """One plan's commands, by group, cohort and start. A cohort that is left alone has none."""
    first_step = pd.Timestamp(plan.attrs["start"]).tz_convert("UTC")
    step = pd.Timedelta(seconds=int(plan.attrs["step_seconds"]))
    commands = []
    for place, group in cohort_groups(plan.attrs).items():
        switched = group["control"] == "switch"
        unit = group["offset_unit"]
        levels = plan.values["cohort_off" if switched else "cohort_offset"][place, : group["cohorts"]].astype(float)
        for cohort, row in enumerate((levels * _DEGREES_PER_CELSIUS[unit]).round(3)):
            changes = np.flatnonzero(np.diff(row, prepend=0, append=0))
            for first, stop in pairwise(changes.tolist()):
                if row[first]:
                    action = {"off": True} if switched else {"offset": float(row[first]), "unit": unit}
                    start, end = first_step + first * step, first_step + stop * step
                    commands.append(Command(group["name"], cohort, start, end, **action))
    return sorted(commands)


def within(commands: Iterable[Command], start: pd.Timestamp, end: pd.Timestamp) -> list[Command]:
    """The parts of the commands that lie from `start` up to `end`."""
    overlapping = (each for each in commands if max(each.start, start) < min(each.end, end))
    return [replace(each, start=max(each.start, start), end=min(each.end, end)) for each in overlapping]


def joined(commands: Iterable[Command]) -> list[Command]:
    """The commands in order, with those that only go on with the one before made part of it."""
    whole: list[Command] = []
    for each in sorted(commands):
        if whole and whole[-1].end == each.start and replace(whole[-1], start=each.start, end=each.end) == each:
            whole[-1] = replace(whole[-1], end=each.end)
        else:
            whole.append(each)
    return whole


def _back_to_normal(running: Command, commands: Sequence[Command]) -> pd.Timestamp:
    """When the plan would have brought the cohort of a running command back to its setpoint, or past it."""
    end = running.end
    for each in commands:
        if (each.cohort, each.start) == (running.cohort, end) and each.offset * running.offset >= 0:
            end = each.end
    return end


def wind_down(commands: Iterable[Command], released: pd.Timestamp) -> tuple[Command, ...]:
    """What is left of the commands after a release: those that are running, each with a new end.

    Ending them together would start, or stop, every machine at once. So a group's cohorts return in turn, evenly over
    `RETURN_TIME`, in the order in which the plan would have ended their offsets and never later than it would have.
    """
    left = []
    for _, members in groupby(sorted(commands), key=lambda each: each.group):
        planned = list(members)
        running = sorted((_back_to_normal(each, planned), each) for each in planned if each.start < released < each.end)
        for place, (planned_end, each) in enumerate(running):
            turn = (released + RETURN_TIME * place / len(running)).floor("min")
            left.append(replace(each, end=min(turn, planned_end)))
    return tuple(sorted(each for each in left if each.end > released))
