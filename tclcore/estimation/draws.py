"""Learning from run times when households draw their hot water."""

import numpy as np
import pandas as pd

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


def _undisturbed(group: DeviceGroup, rows: pd.DataFrame, usage: Usage, site: SiteSettings) -> pd.DataFrame:
    """The rows of the control group, and of the cohorts that have had no command lately."""
    starts, cohort = pd.DatetimeIndex(rows.start), rows.cohort.to_numpy()
    rested = (usage.command[cohort] == 0) & (starts.as_unit("s").asi8 - usage.changed_at[cohort] >= _RECOVERED_SECONDS)
    in_control_group = held_out(group, day_numbers(starts - pd.Timedelta(seconds=_RECOVERED_SECONDS), site))
    still = held_out(group, day_numbers(starts, site))
    return rows[rested | (in_control_group & still)[np.arange(len(rows)), cohort]]


def with_learnt_draws(
    group: DeviceGroup, rows: pd.DataFrame | None, memory: Memory, site: SiteSettings
) -> tuple[DeviceGroup, Memory]:
    """The group of tanks with the draws that run times have shown as its `heat_gain`, and what to remember of them.

    `rows` are as `inputs.runtime.Runtime` has them. Where they have shown nothing, the group's own profile stands.
    """
    keys = f"draws/{group.name}/sums", f"draws/{group.name}/until"
    sums, until = memory.get(keys[0], np.zeros((2, _SLOTS))), float(memory.get(keys[1], 0))
    usage = recalled(group, Usage, memory)
    if rows is not None:
        ends = pd.DatetimeIndex(rows.end).as_unit("s").asi8
        # What was sent since the last run is not in its usage yet.
        rows = rows[(rows.group == group.name) & (ends > until) & (ends <= (usage.until or np.inf))]
    if rows is not None and len(rows):
        last, rows = rows.end.max().timestamp(), _undisturbed(group, rows, usage, site)
        lengths = rows.end - rows.start
        drawn_at = pd.DatetimeIndex(rows.start + lengths / 2 - _DELAY)
        slots = daily(tuple(range(_SLOTS)), drawn_at, site.timezone).astype(int)
        hours = rows.devices * lengths.dt.total_seconds() / 3600
        seen = [np.bincount(slots, each, _SLOTS) for each in (hours * rows.duty, hours)]
        sums, until = sums * np.exp((until - last) / _FADING_SECONDS) + seen, last
    if not sums.any():
        return group, {}
    standing_loss = (group.setpoint - (group.ambient or 0)) / group.resistance
    given = np.atleast_1d(group.heat_gain)[np.arange(_SLOTS) * np.size(group.heat_gain) // _SLOTS]
    shown = standing_loss * sums[1] - sums[0] * group.cop * group.rated_power
    gain = np.minimum((shown + _PRIOR_HOURS * given) / (sums[1] + _PRIOR_HOURS), 0)
    return group.model_copy(update={"heat_gain": tuple(gain.tolist())}), dict(
        zip(keys, (sums, np.array(until)), strict=True)
    )
