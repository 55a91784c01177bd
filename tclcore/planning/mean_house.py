"""A group's mean house, as a linear model of its distance from the course that it would take with no plan."""

from typing import Any

import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import Surroundings, backup_share, draw_share, heat_sign, mass_conductance, output_share
from tclcore.settings.fleet import DeviceGroup

#: With no price, the weight of the power that backup heat wastes, beside that of a squared departure from the baseline.
WASTE_WEIGHT = 0.3


def conductance(group: DeviceGroup) -> float:
    """From the air to the ambient and the mass together [kW/°C]."""
    return 1 / group.resistance + mass_conductance(group)


def mass_decay(group: DeviceGroup, hours: float) -> float:
    """The share of the mass's distance from the air that is left after `hours`."""
    return float(np.exp(-hours / max(group.mass_resistance * group.mass_capacitance, 1e-9)))


def middles(course: Any) -> Any:
    """The means over each step, of a course given at the steps' ends."""
    return (course[1:] + course[:-1]) / 2


def mass_course(group: DeviceGroup, air: FloatArray, hours: float, start: float = 0.0) -> FloatArray:
    """How much warmer the mass is [°C] at the ends of steps of `hours`, when the air is warmer by `air`."""
    kept = mass_decay(group, hours)
    return np.append(start, scipy.signal.lfilter([1 - kept], [1, -kept], middles(air), zi=[kept * start])[0])


def extra_heat(group: DeviceGroup, air: Any, mass: Any, hours: float) -> Any:
    """The heat [kW] in each step that takes the air along that course. Arrays and CVXPY expressions both serve."""
    stored = group.capacitance * (air[1:] - air[:-1]) / hours
    return stored + conductance(group) * middles(air) - mass_conductance(group) * middles(mass)


def backup_premium(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """How much more heat costs from backup than from the compressor, as a share; 0 where there is no backup."""
    efficiency = group.cop * output_share(group, surroundings) / draw_share(group, surroundings)
    return np.maximum(efficiency - 1, 0) * (backup_share(group, surroundings) > 0)


def power_per_heat(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The group's power [MW] for each kW of heat in every house; negative for cooling."""
    efficiency = group.cop * output_share(group, surroundings) / draw_share(group, surroundings)
    return heat_sign(group) * group.count / 1000 / efficiency
