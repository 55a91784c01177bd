"""The estimate that a group's course begins from: an earlier plan's if it still applies, else a steady state."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.arrays import no_values
from tclcore.estimation.course import run_through
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.houses import places
from tclcore.fleet.period import Period
from tclcore.fleet.physics import Surroundings, surroundings_of_gap
from tclcore.fleet.policy import thermostat_policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import steady_state, traits_of

# With no plan to go on from, the mass finds its temperature over this time, in which the sun comes up.
_SPIN_UP = pd.Timedelta(hours=6)
# The keys of a group that say how many devices it has and how they are steered, but not how one behaves by itself.
_NOT_PHYSICS = {
    *("preset", "count", "fit_error", "fit_warning", "held_out", "latency_minutes", "offline_share", "opt_out_rate"),
    *("max_offset", "offset_step", "offset_unit", "max_changes", "max_off_minutes", "max_cold_share"),
    *("max_offset_hours", "allowed_hours", "prepare_hours", "recovery_hours"),
}


def _in_new_band(state: GroupState, before: GroupEstimate, group: DeviceGroup, offset: float) -> GroupState:
    """Each device at the same place in a band that has been moved or widened, so that none has to find it anew."""
    old = before.group
    from_middle = places(old, state, before.setpoint_shift, offset) - old.setpoint
    stretched = from_middle.clip(-old.band / 2, old.band / 2) * (group.band / old.band - 1)
    moved = group.setpoint - old.setpoint
    return state.warmer(moved + stretched, moved)


def same_physics(old: DeviceGroup, new: DeviceGroup) -> bool:
    """Whether the two describe a device alike, so that the load which was learnt for one holds for the other."""
    ignored = _NOT_PHYSICS | ({"heat_gain"} if traits_of(new).learns_heat_gain else set())
    return old.model_dump(exclude=ignored) == new.model_dump(exclude=ignored)


def carried_over(before: GroupEstimate, group: DeviceGroup) -> GroupEstimate:
    """An earlier estimate of the same devices, for the group as it is described now."""
    if same_physics(before.group, group):
        return replace(before, group=group)
    devices = _in_new_band(before.devices, before, group, before.offset)
    twins = _in_new_band(before.twins, before, group, 0)
    # What another model of the houses lacked says nothing of this one.
    return replace(before, group=group, devices=devices, twins=twins, load=0.0, uncertainty=no_values())


def first_estimate(group: DeviceGroup, ahead: Surroundings, time: pd.Timestamp, timezone: str) -> GroupEstimate:
    """A group that has been on its thermostats up to `time`, in weather like that at the start of `ahead`."""
    if group.one_node:
        devices = steady_state(group, ahead)
        return GroupEstimate(group, devices, devices)
    dark = replace(ahead.between(0, 1), sun=np.zeros(1))
    steps = max(1, round(_SPIN_UP.total_seconds() / ahead.step_seconds))
    around = surroundings_of_gap(group, dark, ahead, time - _SPIN_UP, time, steps, timezone)
    # The mass is in balance with the day's gain, not with one moment's.
    settled = steady_state(group, replace(around, heat_gain=np.full(steps, np.mean(group.heat_gain))))
    (run,) = run_through(group, settled, [Period(time - _SPIN_UP, around, thermostat_policy(group, steps))])
    return GroupEstimate(group, run.final_state, run.final_state, setpoint_shift=float(around.setpoint_shift[-1]))
