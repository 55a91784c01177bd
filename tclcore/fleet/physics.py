"""The thermal model of one device: dθ/dt = (θa + R·q + m·lift − θ) / RC, with mode m 0 or 1."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.settings.fleet import DeviceGroup

OFF, ON = 0, 1


@dataclass(frozen=True)
class Surroundings:
    """What acts on a group's devices from outside, held through each step."""

    ambient: FloatArray
    """[°C]"""
    heat_gain: FloatArray
    """[kW]"""
    step_seconds: float

    def __len__(self) -> int:
        return len(self.ambient)

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    def between(self, first: int, stop: int) -> "Surroundings":
        """The same surroundings for steps `first` up to `stop`."""
        return Surroundings(self.ambient[first:stop], self.heat_gain[first:stop], self.step_seconds)


def group_surroundings(
    group: DeviceGroup,
    outdoor: FloatArray | None,
    times: pd.DatetimeIndex,
    step_seconds: float,
    timezone: str,
) -> Surroundings:
    """Surroundings in the steps that start at `times` (UTC). Indoor groups need no `outdoor` [°C]."""
    ambient = np.full(len(times), group.ambient) if group.ambient is not None else np.asarray(outdoor)[: len(times)]
    profile = np.atleast_1d(np.asarray(group.heat_gain, dtype=float))
    local = times.tz_convert(timezone)
    minute_of_day = np.asarray(local.hour * 60 + local.minute)
    return Surroundings(ambient.astype(float), profile[minute_of_day * len(profile) // 1440], step_seconds)


def warming_mode(group: DeviceGroup) -> int:
    """The mode that a thermostat chooses at the lower limit."""
    return ON if group.kind == "heating" else OFF


def time_constant(group: DeviceGroup) -> float:
    """RC [h]."""
    return group.resistance * group.capacitance


def lift(group: DeviceGroup) -> float:
    """How far running moves the temperature that a device settles at [°C]; negative for cooling."""
    return (1 if group.kind == "heating" else -1) * group.cop * group.rated_power * group.resistance


def equilibria(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The temperature [°C] that a device heads for, indexed [step, mode]."""
    resting = surroundings.ambient + group.resistance * surroundings.heat_gain
    return np.column_stack([resting, resting + lift(group)])


def drift(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """Rate of warming [°C/h] in the middle of the band, indexed [step, mode]."""
    setpoint = group.min_temperature + group.band / 2
    return (equilibria(group, surroundings) - setpoint) / time_constant(group)


def storage_hours(group: DeviceGroup) -> float:
    """How long rated power takes to move the heat that the band holds [h]."""
    return group.band * group.capacitance / (group.cop * group.rated_power)


def steps_to_wait(minutes: float, step_seconds: float) -> int:
    """The fewest whole steps, at least one, that last `minutes`."""
    return max(1, math.ceil(minutes * 60 / step_seconds - 1e-9))


def baseline_power(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """Power [MW] that holds every device at its setpoint, as far as the devices can."""
    duty = -drift(group, surroundings)[:, OFF] * time_constant(group) / lift(group)
    return group.capacity * np.clip(duty, 0, 1)
