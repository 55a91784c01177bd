"""The population of houses that stands for a group: how each differs from the group's mean."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.physics import Surroundings, mass_conductance, stage_draws
from tclcore.fleet.state import BACKUP, PLANNING_SAMPLE, SECOND_STAGE, GroupState
from tclcore.settings.fleet import DeviceGroup

_GOLDEN_RATIO = (1 + 5**0.5) / 2
# From the middle of the band, in widths of it.
_CYCLING_REACH = 0.8


class Houses(NamedTuple):
    """One entry a house."""

    leak: FloatArray
    """Conductance to the ambient [kW/°C]."""
    coupling: FloatArray
    """Conductance to the mass [kW/°C]."""
    capacitance: FloatArray
    mass_capacitance: FloatArray
    rated_power: FloatArray
    gain_factor: FloatArray
    """Multiplies the group's heat gain."""
    aperture: FloatArray
    usual: FloatArray
    """The customer's usual setpoint less the middle of the group's band [°C]."""
    rank: FloatArray
    """From 0 to 1. The highest are the first to change their setpoint."""


def evenly_scattered(numbers: IntArray, stride: float = _GOLDEN_RATIO) -> FloatArray:
    """Values from 0 to 1 that cover that range evenly over any run of `numbers`.

    Each irrational `stride` gives a sequence that is independent of the others.
    """
    return numbers.astype(np.float64) * stride % 1


@lru_cache(maxsize=16)
def _population(group: DeviceGroup, size: int, seed: int) -> Houses:
    """A larger population begins with the smaller. Draws come in opposite pairs, so that their mean is exact."""
    half = np.random.default_rng([seed, 3]).standard_normal((-(-size // 2), 1, 8))
    draws = (half * np.array([[1], [-1]])).reshape(-1, 8).T
    means = (1 / group.resistance, mass_conductance(group), group.capacitance, group.mass_capacitance)
    # Each parameter keeps its mean, so the spread does not change what the group draws.
    factors = np.exp(group.spread * draws[:7] - group.spread**2 / 2)
    spread = np.array([*means, group.rated_power, 1.0, group.solar_aperture])[:, None] * factors
    return Houses._make([*spread, group.setpoint_spread * draws[7], evenly_scattered(np.arange(draws.shape[1]))])


def houses_of(group: DeviceGroup, numbers: IntArray, seed: int = 0) -> Houses:
    """The houses with these numbers, in the population that `seed` draws."""
    return Houses._make(
        each[numbers] for each in _population(group, max(int(numbers.max()) + 1, PLANNING_SAMPLE), seed)
    )


def own_shift(group: DeviceGroup, houses: Houses, mean_shift: float) -> FloatArray:
    """How far each customer has moved the setpoint [°C], in whole steps that average `mean_shift`."""
    return group.setpoint_step * np.floor(mean_shift / group.setpoint_step + houses.rank)


def droop_factor(group: DeviceGroup, numbers: IntArray) -> FloatArray:
    """What multiplies the group's droops in each house. Installers' choices differ as much as the houses do."""
    return 1 + group.spread * 3**0.5 * (2 * evenly_scattered(numbers, 11**0.5) - 1)


def heater_size(group: DeviceGroup, houses: Houses) -> FloatArray:
    """Each house's backup heat for a kW of compressor, as a share of the group's. Heaters are sized to the leak."""
    return houses.leak * group.resistance * group.rated_power / houses.rated_power


def places(group: DeviceGroup, state: GroupState, mean_shift: float, offset: float, seed: int = 0) -> FloatArray:
    """Each device's temperature [°C] as if its own band, with its `offset`, were the group's."""
    own = own_shift(group, houses_of(group, state.house, seed), mean_shift)
    commanded = state.command * (state.minutes_opted_out == 0) if group.control == "setpoint" else 0.0
    return state.temperature - own - offset - commanded


def drawn(group: DeviceGroup, state: GroupState, surroundings: Surroundings) -> float:
    """The group's power [MW] with the modes of `state`, in the first step's weather."""
    houses = houses_of(group, state.house)
    stages = state.stages.astype(np.int64)
    backup = (stages & BACKUP > 0) * heater_size(group, houses)
    running = state.on * np.array([state.on, stages & SECOND_STAGE > 0, backup]) * houses.rated_power
    return float(np.mean(stage_draws(group, surroundings)[0] @ running) * group.count / 1000)


def cycling(group: DeviceGroup, place: FloatArray) -> BoolArray:
    """The devices that are in their band or just overshooting it, and so neither stalled nor on their way to it."""
    return np.abs(place - group.setpoint) <= _CYCLING_REACH * group.band
