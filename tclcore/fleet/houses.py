"""The population of houses that stands for a group: how each differs from the group's mean."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.physics import Surroundings, draw_share, heat_sign, mass_conductance, output_share
from tclcore.fleet.state import LONG_AGO, PLANNING_SAMPLE, GroupState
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


def evenly_scattered(count: int) -> FloatArray:
    """Numbers from 0 to 1 that cover that range evenly in every stretch of the array."""
    return np.arange(count, dtype=np.float64) * _GOLDEN_RATIO % 1


@lru_cache(maxsize=16)
def _population(group: DeviceGroup, size: int, seed: int) -> Houses:
    """A larger population begins with the smaller. Draws come in opposite pairs, so that their mean is exact."""
    half = np.random.default_rng([seed, 3]).standard_normal((-(-size // 2), 1, 8))
    draws = (half * np.array([[1], [-1]])).reshape(-1, 8).T
    means = (1 / group.resistance, mass_conductance(group), group.capacitance, group.mass_capacitance)
    factors = np.exp(group.spread * draws[:7] - group.spread**2 / 2)
    spread = np.array([*means, group.rated_power, 1.0, group.solar_aperture])[:, None] * factors
    return Houses._make([*spread, group.setpoint_spread * draws[7], evenly_scattered(draws.shape[1])])


def houses_of(group: DeviceGroup, numbers: IntArray, seed: int = 0) -> Houses:
    """The houses with these numbers, in the population that `seed` draws."""
    return Houses._make(
        each[numbers] for each in _population(group, max(int(numbers.max()) + 1, PLANNING_SAMPLE), seed)
    )


def own_shift(group: DeviceGroup, houses: Houses, mean_shift: float) -> FloatArray:
    """How far each customer has moved the setpoint [°C], in whole steps that average `mean_shift`."""
    return group.setpoint_step * np.floor(mean_shift / group.setpoint_step + houses.rank)


def settled_houses(group: DeviceGroup, surroundings: Surroundings, count: int, seed: int = 0) -> GroupState:
    """Houses in balance with the first step's surroundings: anywhere in their cycle, or where they stall."""
    numbers, now = np.arange(count), surroundings.between(0, 1)
    houses = houses_of(group, numbers, seed)
    gain = houses.gain_factor * now.heat_gain + houses.aperture * now.sun / 1000
    resting = now.ambient - houses.usual + (gain + now.unexplained) / houses.leak
    lift = heat_sign(group) * group.cop * houses.rated_power * output_share(group, now) / houses.leak
    place, luck = np.random.default_rng([seed, 4]).random((2, count))
    wanted = group.min_temperature + group.band * place + own_shift(group, houses, now.setpoint_shift[0])
    duty = np.clip((wanted - resting) / lift, 0, 1)
    air = resting + duty * lift
    mass = air + group.mass_gain_share * gain / houses.coupling if group.mass_capacitance else air
    return GroupState(air, luck < duty, np.full(count, LONG_AGO), numbers, mass)


def places(group: DeviceGroup, state: GroupState, mean_shift: float, offset: float, seed: int = 0) -> FloatArray:
    """Each device's temperature [°C] as if its own band, with its `offset`, were the group's."""
    own = 0.0 if state.house is None else own_shift(group, houses_of(group, state.house, seed), mean_shift)
    return state.temperature - own - offset


def drawn(group: DeviceGroup, state: GroupState, surroundings: Surroundings) -> float:
    """The group's power [MW] with the modes of `state`, in the first step's weather."""
    rated = group.rated_power if state.house is None else houses_of(group, state.house).rated_power
    return float(np.mean(state.on * rated) * group.count / 1000 * draw_share(group, surroundings)[0])


def cycling(group: DeviceGroup, place: FloatArray) -> BoolArray:
    """The devices that are in their band or just overshooting it, and so neither stalled nor on their way to it."""
    return np.abs(place - group.setpoint) <= _CYCLING_REACH * group.band
