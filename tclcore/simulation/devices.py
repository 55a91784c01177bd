"""Simulate one group's devices, whatever their kind."""

from typing import Any

import pandas as pd

from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy
from tclcore.fleet.state import GroupState, planning_sample
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation import houses, tanks
from tclcore.simulation.kind import Kind, Traits
from tclcore.simulation.result import Options, Simulation

#: Validation's seeds lie below this one, so a prediction is never checked against its own draws.
PLANNING_SEED = 2**40


def seed_from(start: pd.Timestamp) -> int:
    """For devices that go on from one span to the next, and must not flip the same coins again."""
    return PLANNING_SEED + int(start.timestamp()) % 2**40


def _kind_of(group: DeviceGroup) -> Kind:
    return tanks if group.volume else houses


def traits_of(group: DeviceGroup) -> Traits:
    """What is assumed of the group's kind of device."""
    return _kind_of(group).TRAITS


def simulate(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, policy: Policy, **options: Any
) -> Simulation:
    """Run each device of `state` through `surroundings` under `policy`. `options` are the fields of Options."""
    if len(policy) < len(surroundings):
        raise ValueError(f"the policy has {len(policy)} steps, but {len(surroundings)} are to be run")
    return _kind_of(group).run(group, state, surroundings, policy, Options(**options))


def steady_state(
    group: DeviceGroup, surroundings: Surroundings, count: int | None = None, device_seed: int = 0
) -> GroupState:
    """Where thermostats settle if the first step's surroundings last; by default, the planner's sample."""
    options = Options(seed=PLANNING_SEED, device_seed=device_seed)
    return _kind_of(group).settled(group, surroundings, count or planning_sample(group), options)
