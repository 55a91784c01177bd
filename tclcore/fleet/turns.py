"""Whose turn it is: which cohorts are held out each day, and what has been asked of each so far."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.site import SiteSettings

# What a cohort has borne is forgotten over this time, so turns even out over about a week.
_BURDEN_SECONDS = 7 * 86400
#: Commands that differ by less than this are the same, since a plan file keeps them in single precision.
SAME_COMMAND = 1e-4


def day_numbers(times: pd.DatetimeIndex, site: SiteSettings) -> IntArray:
    """The day that each of `times` falls in, counted from 1970. A day begins at `site.day_starts_at`, local time."""
    wall = times.tz_convert(site.timezone).tz_localize(None).to_numpy()
    return (wall - np.timedelta64(site.day_starts_at, "h")).astype("datetime64[D]").astype(np.int64)


def held_out(group: DeviceGroup, days: IntArray) -> BoolArray:
    """Which cohorts are the control group on each of `days`, indexed [day, cohort].

    It follows from the date alone, so no lost plan and no event can change who is in it.
    """
    return (np.arange(group.cohorts) - days[:, None] * group.held_out) % group.cohorts < group.held_out


@dataclass(frozen=True)
class Usage:
    """What each cohort of a group had been sent by some instant. The arrays have one entry a cohort."""

    until: float
    """That instant [Unix s]."""
    command: FloatArray
    """The one in force: an offset [°C], or 1 for an open switch."""
    changed_at: FloatArray
    """When that came [Unix s]."""
    day: float
    """The number of the day that `changes` and `minutes` are of."""
    changes: FloatArray
    minutes: FloatArray
    """How long the command was not zero."""
    burden: FloatArray
    """The commands' size times their length [°C h, or h], fading over a week."""

    @classmethod
    def blank(cls, group: DeviceGroup) -> "Usage":
        """That of cohorts that were never sent anything."""
        zeros = np.zeros(group.cohorts)
        return cls(until=0, command=zeros, changed_at=zeros, day=0, changes=zeros, minutes=zeros, burden=zeros)

    def after(self, commands: FloatArray, start: pd.Timestamp, step_seconds: float, site: SiteSettings) -> "Usage":
        """The usage once `commands` [step, cohort] have been sent from `start` on."""
        elapsed = np.arange(len(commands)) * step_seconds
        days = day_numbers(start + pd.to_timedelta(elapsed, unit="s"), site)
        today = days == days[-1]
        changed = np.abs(np.diff(commands, axis=0, prepend=self.command[None])) > SAME_COMMAND
        same_day = self.day == days[-1]
        end = start.timestamp() + len(commands) * step_seconds
        remembered = self.burden * np.exp((self.until - end) / _BURDEN_SECONDS)
        return Usage(
            until=end,
            command=commands[-1],
            changed_at=np.where(changed, start.timestamp() + elapsed[:, None], self.changed_at).max(axis=0),
            day=float(days[-1]),
            changes=same_day * self.changes + changed[today].sum(axis=0),
            minutes=same_day * self.minutes + (commands[today] != 0).sum(axis=0) * step_seconds / 60,
            burden=remembered + np.abs(commands).sum(axis=0) * step_seconds / 3600,
        )
