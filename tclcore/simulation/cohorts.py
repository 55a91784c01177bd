"""How commands reach the devices of a cohort: late, not at all, or until the customer opts out."""

from typing import NamedTuple

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.compiled import compiled
from tclcore.fleet.houses import evenly_scattered
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.chance import COMMANDS, Keys, two_draws

#: A customer does not notice a room that is this close to its setpoint [°C].
UNNOTICED = 0.5
# One who opts out stays out for the rest of the event.
_OPT_OUT_MINUTES = 360.0


class Members(NamedTuple):
    """One entry a device. The last three are changed in place."""

    cohort: IntArray
    online: BoolArray
    impatience: FloatArray
    """The chance of opting out in one step, for each °C of discomfort."""
    command: FloatArray
    minutes_opted_out: FloatArray
    has_opted_out: BoolArray


class Commands(NamedTuple):
    """What a whole group is told."""

    sent: FloatArray
    """Indexed [step, cohort]. It has no cohorts if the policy has no schedule."""
    arrival: float
    """The chance that a command on its way arrives within one step."""
    minutes: float
    """The length of a step."""


def members_of(group: DeviceGroup, state: GroupState, step_hours: float, deaf: BoolArray | None) -> Members:
    """The devices of `state` as members of their cohorts. A house's habits follow from its number."""
    online = np.ones(len(state), bool) if deaf is None else ~deaf
    impatience = np.zeros(len(state))
    if group.control != "policy":
        online &= evenly_scattered(state.house + 1, 3**0.5) >= group.offline_share
        impatience = -np.log1p(-evenly_scattered(state.house, 7**0.5)) * group.opt_out_rate * step_hours
    changing = state.command.astype(float), state.minutes_opted_out.astype(float), np.zeros(len(state), bool)
    return Members(state.house % group.cohorts, online, impatience, *changing)


def commands_of(group: DeviceGroup, policy: Policy, steps: int, step_minutes: float) -> Commands:
    """With no schedule, the cohorts of a group that has them are told to return to normal."""
    cohorts = group.cohorts * (group.control != "policy")
    sent = np.zeros((steps, cohorts)) if policy.schedule is None else policy.schedule.followed[:steps]
    mean_delay = group.latency_minutes / 2
    return Commands(np.array(sent, float, order="C"), step_minutes / (step_minutes + mean_delay), step_minutes)


@compiled
def at_rest(commands: Commands, members: Members, step: int) -> bool:
    """Whether no device has a command, is being sent one, or is waiting out an opt-out."""
    return not (commands.sent[step].any() or members.command.any() or members.minutes_opted_out.any())


@compiled
def obey(
    commands: Commands, members: Members, keys: Keys, step: int, discomfort: FloatArray, obeyed: FloatArray
) -> None:
    """Deliver one step's commands, and fill `obeyed` with the one that each device then follows.

    `discomfort` is how far the command before has taken each room from its setpoint [°C].
    """
    cohort, online, impatience, command, minutes_opted_out, has_opted_out = members
    sent, arrival, minutes = commands.sent[step], commands.arrival, commands.minutes
    for device in range(len(cohort)):
        obeyed[device] = sent[np.uint32(cohort[device])]
    # As one loop this would touch too many arrays to be vectorised.
    for device in range(len(cohort)):
        delivery, _ = two_draws(keys[device], step, COMMANDS)
        sent_now, had = obeyed[device], command[device]
        command[device] = sent_now if online[device] & (delivery < arrival) else had
    for device in range(len(cohort)):
        _, whim = two_draws(keys[device], step, COMMANDS)
        leaves = whim < impatience[device] * (discomfort[device] - UNNOTICED)
        still_out = max(minutes_opted_out[device] - minutes, 0.0)
        minutes_opted_out[device] = _OPT_OUT_MINUTES if leaves else still_out
    for device in range(len(cohort)):
        has_opted_out[device] |= minutes_opted_out[device] == _OPT_OUT_MINUTES
    for device in range(len(cohort)):
        obeyed[device] = command[device] * (minutes_opted_out[device] == 0)


@compiled
def count_running(members: Members, on: BoolArray, counts: FloatArray) -> None:
    """Add the online devices that are running to their cohorts' `counts`."""
    for device in range(len(on)):
        counts[np.uint32(members.cohort[device])] += on[device] & members.online[device]


def shares_running(members: Members, counts: FloatArray) -> FloatArray:
    """`counts` [step, cohort] as shares of each cohort's online devices."""
    cohorts = counts.shape[1]
    return counts / np.maximum(np.bincount(members.cohort, members.online, cohorts)[:cohorts], 1)
