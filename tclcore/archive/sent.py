"""The one record of what a group's devices were sent: the plans in force, and the regulator's trims on top."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.in_force import Record, Span
from tclcore.archive.index import Entry
from tclcore.archive.plan import plan_policies, plan_settings, plan_window
from tclcore.archive.trims import Trim
from tclcore.fleet.policy import TRIM_STEPS, Policy, Schedule, letting_go, thermostat_policy
from tclcore.settings.fleet import DeviceGroup

# A regulator whose last step is no older than this is taken to be running still [s].
_STILL_RUNNING = 600


@dataclass(frozen=True)
class Sent:
    """What a group followed from `start` up to `end`."""

    start: pd.Timestamp
    end: pd.Timestamp
    policy: Policy
    """For the steps that overlap that time."""
    first_step: pd.Timestamp
    step_seconds: float
    entry: Entry | None
    """The plan in force; None if the devices were left to their thermostats."""


def place_in(plan: xr.Dataset, group: DeviceGroup) -> int | None:
    """Where `plan` has these same devices, if it does."""
    return next((index for index, other in enumerate(plan_settings(plan).fleet) if group.same_devices(other)), None)


def trimmed(
    policy: Policy, name: str, trims: Sequence[Trim], first_step: float, step_seconds: float, now: float = np.inf
) -> Policy:
    """The `policy` of group `name`, whose steps count from `first_step` [Unix s], as `trims` changed it.

    A trim holds for TRIM_STEPS or until the next. A run is made before its start, so a regulator that was still
    running at `now` [Unix s] is taken to keep its part of the offset from there on.
    """
    by_step = {
        int((trim.time - first_step) // step_seconds): trim.groups[name] for trim in trims if name in trim.groups
    }
    steps = [step for step in by_step if -TRIM_STEPS < step < len(policy)]
    if not steps:
        return policy
    offset, tilt, last = policy.offset.copy(), np.zeros(len(policy)), steps[-1]
    for step in steps:
        held = slice(max(step, 0), step + TRIM_STEPS)
        offset[held], tilt[held] = by_step[step]["offset"], by_step[step]["tilt"]
    if last >= 0 and now - (first_step + last * step_seconds) <= max(_STILL_RUNNING, TRIM_STEPS * step_seconds):
        offset[last:] = policy.offset[last:] + (offset[last] - policy.offset[last])
        tilt[last + 1 :] = 0
    return replace(policy.tilted(tilt), offset=offset)


def _left_alone(record: Record, span: Span, group: DeviceGroup, step_seconds: float, offset: float) -> Sent:
    """With no plan, devices let go of their `offset` [°C], and cohorts finish what a release has left them."""
    seconds = (span.end - span.start).total_seconds()
    steps = max(1, round(seconds / step_seconds))
    ends = np.arange(1.0, steps + 1) * seconds / steps
    policy = replace(thermostat_policy(group, steps), offset=letting_go(offset, ends / 3600))
    if group.control != "policy":
        commands = np.zeros((steps, group.cohorts))
        for each in record.commands_in(span):
            if each.group == group.name and each.cohort < group.cohorts:
                first, stop = ends.searchsorted(
                    [(time - span.start).total_seconds() for time in (each.start, each.end)], "right"
                )
                commands[first:stop, each.cohort] = each.off or each.celsius
        policy = replace(policy, schedule=Schedule(commands, np.zeros(commands.shape, bool)))
    return Sent(span.start, span.end, policy, span.start, seconds / steps, None)


def _under_plan(
    plan: xr.Dataset, index: int, span: Span, group: DeviceGroup, trims: Sequence[Trim], now: float
) -> Sent:
    window = plan_window(plan)
    first, stop = (span.start - window.start) // window.step, -((window.start - span.end) // window.step)
    planned, first_step = plan_policies(plan)[index], window.start + first * window.step
    policy = trimmed(planned.between(first, stop), group.name, trims, first_step.timestamp(), window.step_seconds, now)
    # No trim takes a device past its customer's allowance.
    most = max(group.max_offset, float(np.abs(planned.offset).max()))
    policy = replace(policy, offset=policy.offset.clip(-most, most))
    return Sent(span.start, span.end, policy, first_step, window.step_seconds, span.entry)


def commands_sent(
    record: Record,
    trims: Sequence[Trim],
    group: DeviceGroup,
    since: pd.Timestamp,
    until: pd.Timestamp,
    step_seconds: float,
    offset: float = 0.0,
    now: float = np.inf,
) -> list[Sent]:
    """What the group's devices followed between two times, without gaps. They had `offset` [°C] at `since`.

    A time with no plan is given in steps of about `step_seconds`. See `trimmed` for `now`.
    """
    sent = []
    for span in record.timeline(since, until):
        index = place_in(record.plan(span.entry), group) if span.entry else None
        if span.entry and index is not None:
            sent.append(_under_plan(record.plan(span.entry), index, span, group, trims, now))
        else:
            sent.append(_left_alone(record, span, group, step_seconds, offset))
        offset = float(sent[-1].policy.offset[-1])
    return sent
