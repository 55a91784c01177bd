"""A second stage and backup heat: the thermostat's rule for them, compiled for one block of houses.

Each starts when the room is its droop short of the band, and runs only with the first stage. The second stage then
stays on until the first stops, and backup heat until the room has warmed by its differential.
"""

from typing import NamedTuple

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.compiled import compiled
from tclcore.fleet.houses import Houses, droop_factor, heater_size
from tclcore.fleet.physics import Surroundings, backup_share, heat_sign, output_share
from tclcore.fleet.state import BACKUP, SECOND_STAGE, GroupState
from tclcore.settings.fleet import DeviceGroup


class Staging(NamedTuple):
    """What a group's stages have in common. Heat is a share of the first stage's, and temperatures are in °C."""

    sign: float
    call: float
    """The limit of the band at which the first stage starts."""
    second_heat: float
    second_droop: float
    backup_heat: FloatArray
    """In each step; 0 while it is locked out."""
    backup_droop: float
    backup_differential: float


class Stages(NamedTuple):
    """One entry a house, or none in a group without stages. The last four are stepped in place."""

    droop_factor: FloatArray
    heater_size: FloatArray
    """The house's backup heat for each kW of its compressor, as a share of the group's."""
    second_on: BoolArray
    backup_on: BoolArray
    heat: FloatArray
    """What they add to the first stage's, as a share of it."""
    felt: FloatArray
    """The same, as far as the thermostat has felt it."""


def staging_of(group: DeviceGroup, surroundings: Surroundings) -> Staging:
    return Staging(
        sign=float(heat_sign(group)),
        call=float(group.min_temperature if group.kind == "heating" else group.max_temperature),
        second_heat=group.second_stage_power / group.rated_power,
        second_droop=float(group.second_stage_droop),
        backup_heat=backup_share(group, surroundings) / (group.cop * output_share(group, surroundings)),
        backup_droop=float(group.backup_droop),
        backup_differential=float(group.backup_differential),
    )


def stages_of(group: DeviceGroup, state: GroupState, houses: Houses, staging: Staging) -> Stages:
    if not group.staged:
        none, no_modes = np.zeros(0), np.zeros(0, bool)
        return Stages(none, none, no_modes, no_modes, none, none)
    running = state.stages.astype(np.int64)
    second_on, backup_on = running & SECOND_STAGE > 0, running & BACKUP > 0
    size = heater_size(group, houses)
    heat = second_on * staging.second_heat + backup_on * size * staging.backup_heat[0]
    return Stages(droop_factor(group, state.house), size, second_on, backup_on, heat, heat.copy())


@compiled
def switch_stages(
    staging: Staging, stages: Stages, step: int, on: BoolArray, sensed: FloatArray, rated_power: FloatArray
) -> tuple[float, float]:
    """Switch the stages of the houses whose first stage is `on`, and find their heat.

    Returns the rated power [kW] of the machines whose second stage runs, and of those whose backup heat does,
    weighted by its size.
    """
    factor, size, second_on, backup_on, heat, _ = stages
    sign, call, second_heat, second_droop, _, backup_droop, differential = staging
    backup_heat = staging.backup_heat[step]
    second_power = backup_power = 0.0
    for house in range(len(factor)):
        shortfall = sign * (call - sensed[house])
        second = on[house] & (second_heat > 0) & (second_on[house] | (shortfall >= second_droop * factor[house]))
        needed = backup_droop * factor[house] - backup_on[house] * differential
        backup = on[house] & (backup_heat > 0) & (shortfall >= needed)
        second_on[house] = second
        backup_on[house] = backup
        heat[house] = second * second_heat + backup * size[house] * backup_heat
        second_power += second * rated_power[house]
        backup_power += backup * size[house] * rated_power[house]
    return second_power, backup_power
