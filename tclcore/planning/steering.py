"""What the slow part of a plan hands to the chain: a power to follow, and devices of one node to follow it with."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.houses import cycling, places
from tclcore.fleet.physics import Surroundings, draw_share, lift, output_share
from tclcore.fleet.problem import Problem
from tclcore.fleet.state import GroupState
from tclcore.planning.mean_house import conductance, middles
from tclcore.planning.response import Response
from tclcore.settings.fleet import DeviceGroup

# A miss counts the square of this times as much during an event, or against the limit, as anywhere else.
_EMPHASIS = 3.0
# For one-node devices the chain is exact, so it can be pressed until an event is met to a percent.
_EXACT_EMPHASIS = 12.0
# The chain stands for the houses that cycle, unless they are fewer than this share.
_FEWEST_CYCLING = 0.3


class OneNode(NamedTuple):
    """What a chain is built from."""

    group: DeviceGroup
    state: GroupState
    surroundings: Surroundings


@dataclass(frozen=True)
class Steering:
    target: FloatArray
    """[MW]"""
    emphasis: FloatArray
    """The square root of each step's weight."""
    offsets: tuple[FloatArray, ...]
    """Each group's [°C], by step."""
    devices: tuple[OneNode, ...]
    exact: bool
    """Whether every group is of one node already, so that its chain describes it with no bias."""


def _as_one_node(response: Response, state: GroupState) -> OneNode:
    """Houses as the chain sees them: by their place in their own band, under the load that gives their response.

    The mass, the sun, the customers and the moving band all reach the chain as an ambient that varies in time. So
    do further stages, which no policy switches.
    """
    group, around = response.group, response.surroundings
    plain = dict.fromkeys(("mass_capacitance", "solar_aperture", "setpoint_spread", "max_offset"), 0.0)
    plain |= {"second_stage_power": 0.0, "backup_power": 0.0}
    node = group.model_copy(update=plain | {"resistance": 1 / conductance(group), "setpoint_schedule": 0.0})
    duty = (response.power - response.second_stage - response.backup) / (group.capacity * draw_share(group, around))
    ambient = group.setpoint - duty * lift(node) * output_share(group, around)
    place = places(group, state, around.setpoint_shift[0], response.offset[0])
    near = np.clip(place, group.min_temperature - group.band, group.max_temperature + group.band)
    devices, chosen = GroupState(near, state.on, state.minutes_since_switch), cycling(group, place)
    if chosen.mean() >= _FEWEST_CYCLING:
        devices = devices.take(np.flatnonzero(chosen))
    if group.model_copy(update={"setpoint_spread": 0.0, "max_offset": 0.0}).one_node and not response.offset.any():
        # The simulated load has the sample's own swings, which would drive a chain of like devices at resonance.
        return OneNode(node, devices, around)
    felt = Surroundings(ambient, np.zeros(len(around)), around.step_seconds)
    return OneNode(node, devices, replace(felt, outdoor_excess=around.ambient - ambient))


def steer(problem: Problem, free: FloatArray | None = None, responses: Sequence[Response] = ()) -> Steering:
    """Follow the request within the limit, and `free` [MW] where nothing is asked."""
    target = np.where(problem.asked, np.minimum(problem.request, problem.limit), np.nan if free is None else free)
    exact = all(group.one_node for group in problem.fleet)
    # The limit ranks above an event, so it is never pressed less.
    pressed = (target >= 0.98 * problem.limit) | (problem.asked & problem.has_events)
    emphasis = np.where(pressed, _EXACT_EMPHASIS if problem.has_events and exact else _EMPHASIS, 1.0)
    devices = list(map(OneNode, problem.fleet, problem.states, problem.surroundings))
    offsets = [np.zeros(len(target))] * len(devices)
    for index, response in enumerate(responses):
        if not response.group.one_node:
            devices[index] = _as_one_node(response, problem.states[index])
            offsets[index] = middles(response.offset).round(4)
    return Steering(target, emphasis, tuple(offsets), tuple(devices), exact)
