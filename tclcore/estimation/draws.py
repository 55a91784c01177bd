"""Learning from run times when households draw their hot water."""

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.response import RunTimes
from tclcore.fleet.cohort_memory import recalled
from tclcore.fleet.estimate import Memory
from tclcore.fleet.physics import daily
from tclcore.fleet.turns import Usage, day_numbers, held_out
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.site import SiteSettings

_SLOTS = 48
# A simulated element makes up for a draw this much later, on average.
_DELAY = pd.Timedelta(minutes=15)
# A cohort's run times show its draws again this long after its last command [s].
_RECOVERED_SECONDS = 4 * 3600
# Past days are forgotten over this time [s].
_FADING_SECONDS = 14 * 86400
# The profile of the settings counts as much as so many hours of one tank's run times, in each slot.
_PRIOR_HOURS = 10.0
# Over so many tank-hours, not even a night's run time is this many times below the day's mean.
_ENOUGH_HOURS, _FAR_BELOW = 100, 12


def _standing_loss(group: DeviceGroup) -> float:
    """[kW]"""
    return (group.setpoint - (group.ambient or 0)) / group.resistance


def far_below_draws(group: DeviceGroup, runs: RunTimes) -> bool:
    """Whether even the busiest cohort ran for far less of the time than the group's mean day needs."""
    if runs.hours * runs.devices.sum() < _ENOUGH_HOURS:
        return False
    usual = (_standing_loss(group) - np.mean(group.heat_gain)) / (group.cop * group.rated_power)
    by_cohort = (runs.reported * runs.devices).sum(axis=0) / np.maximum(runs.devices.sum(axis=0), 1)
    return bool(by_cohort.max() < usual / _FAR_BELOW)


def _undisturbed(group: DeviceGroup, starts: FloatArray, usage: Usage, site: SiteSettings) -> BoolArray:
    """The reports [interval, cohort] of the control group, and of the cohorts that have had no command lately."""
    rested = (usage.command == 0) & (starts[:, None] - usage.changed_at >= _RECOVERED_SECONDS)
    before, still = (
        held_out(group, day_numbers(pd.to_datetime(times, unit="s", utc=True), site))
        for times in (starts - _RECOVERED_SECONDS, starts)
    )
    return rested | (before & still)


def with_learnt_draws(
    group: DeviceGroup, runs: RunTimes, memory: Memory, site: SiteSettings
) -> tuple[DeviceGroup, Memory]:
    """The group with the draws that run times have shown as its `heat_gain`, and new entries for the memory.

    Where they have shown nothing, the group's own profile stands.
    """
    sums_key, until_key = f"draws/{group.name}/sums", f"draws/{group.name}/until"
    # In each slot of the day, the hours for which elements ran and the hours that were reported.
    sums = memory.get(sums_key, np.zeros((2, _SLOTS)))
    until = float(memory.get(until_key, 0))
    if (new := runs.ends > until).any():
        starts, last = runs.starts[new], runs.ends[new][-1]
        drawn_at = pd.to_datetime((starts + runs.ends[new]) / 2, unit="s", utc=True) - _DELAY
        slots = daily(tuple(range(_SLOTS)), drawn_at, site.timezone).astype(int)
        hours = runs.hours * runs.devices[new] * _undisturbed(group, starts, recalled(group, Usage, memory), site)
        seen = [np.bincount(slots, each.sum(axis=1), _SLOTS) for each in (hours * runs.reported[new], hours)]
        sums = sums * np.exp((until - last) / _FADING_SECONDS) + seen
        until = last
    if not sums.any():
        return group, {}
    given = np.atleast_1d(group.heat_gain)[np.arange(_SLOTS) * np.size(group.heat_gain) // _SLOTS]
    shown = _standing_loss(group) * sums[1] - sums[0] * group.cop * group.rated_power
    gain = np.minimum((shown + _PRIOR_HOURS * given) / (sums[1] + _PRIOR_HOURS), 0)
    return group.model_copy(update={"heat_gain": tuple(gain.tolist())}), {sums_key: sums, until_key: np.array(until)}
