"""Where the devices of one group are at an instant."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray, in_steps, no_values
from tclcore.settings.fleet import DeviceGroup

#: Minutes since the last switch of a device known only to be past any lockout.
LONG_AGO = 1440.0
#: The flags of `GroupState.stages`.
SECOND_STAGE, BACKUP = 1, 2

#: Devices that stand for a group in planning. More would not move the plan, and with half as many a regulated fleet
#: keeps its promise less well.
PLANNING_SAMPLE = 20_000
# Whole steps by cohort are much coarser than a policy, so fewer devices serve.
_COHORT_SAMPLE = 6000
# Temperatures are kept in these steps [°C]. A power of two leaves most bytes zero, so plan files compress well.
_PRECISION = 2.0**-10
#: Houses with a mass differ so much from one another that coarser steps serve, for their air and their mass [°C].
AIR_PRECISION, MASS_PRECISION = 2.0**-6, 2.0**-5
# Rounding may put this share of a group on a limit of its band, and no more.
_CROWD = 0.01


@dataclass(frozen=True)
class GroupState:
    """Equally weighted devices, which may be a sample of their group. Only the first three arrays are required.

    Temperatures are counted as if each customer's usual setpoint were the middle of the group's band.
    """

    temperature: FloatArray
    """[°C]"""
    on: BoolArray
    minutes_since_switch: FloatArray
    house: IntArray = field(default_factory=lambda: np.zeros(0, np.int64))
    """Which house of the simulated population each device is in; by default, they are numbered in order."""
    mass: FloatArray = field(default_factory=no_values)
    """The temperature of each house's mass [°C]; by default, that of its air."""
    command: FloatArray = field(default_factory=no_values)
    """The last command for its cohort that reached each device, as in `Schedule.commands`; by default, 0."""
    minutes_opted_out: FloatArray = field(default_factory=no_values)
    """For how much longer each customer ignores commands; by default, 0."""
    stages: FloatArray = field(default_factory=no_values)
    """What runs beside the first stage, as a sum of SECOND_STAGE and BACKUP; by default, nothing."""
    minutes_cold: FloatArray = field(default_factory=no_values)
    """For how much longer each home counts as having run out of hot water; by default, 0."""

    def __post_init__(self) -> None:
        zeros = np.zeros(len(self))
        defaults = {"house": np.arange(len(self)), "mass": self.temperature}
        for name, values in vars(self).items():
            if not len(values):
                object.__setattr__(self, name, defaults.get(name, zeros))

    def __len__(self) -> int:
        return len(self.on)

    def take(self, index: IntArray) -> "GroupState":
        picked: dict[str, Any] = {name: values[index] for name, values in vars(self).items()}
        return GroupState(**picked)

    def resampled(self, count: int, lockout_minutes: float) -> "GroupState":
        """`count` devices with the same distribution, whatever the order of the rows.

        Even picks from the devices sorted by mode, lockout and temperature add almost no sampling noise.
        """
        waited = np.minimum(np.floor(self.minutes_since_switch), np.ceil(lockout_minutes))
        order = np.lexsort((self.temperature, waited, self.on))
        return self.take(order[((np.arange(count) + 0.5) * len(self) / count).astype(np.int64)])

    def warmer(self, air: FloatArray | float, mass: FloatArray | float) -> "GroupState":
        """The same devices with their air and their mass warmer by so much [°C]."""
        return replace(self, temperature=self.temperature + air, mass=self.mass + mass)


def planning_sample(group: DeviceGroup) -> int:
    """How many simulated devices stand for the group from run to run."""
    return PLANNING_SAMPLE if group.control == "policy" else _COHORT_SAMPLE


def as_population(group: DeviceGroup, state: GroupState) -> GroupState:
    """The group's simulated houses, given the states of devices that are known by nothing else."""
    sample = state.resampled(planning_sample(group), group.lockout_minutes)
    return replace(sample, house=np.arange(len(sample)))


def _dithered(values: FloatArray, step: float) -> FloatArray:
    """Rounded down or up by chance, so that a drift of less than a step is kept on average.

    The chance comes from each value's place and its last digits, so the same values always give the same result.
    """
    whole, part = np.divmod(values / step, 1)
    chance = (part * 2**20 + np.arange(len(values)) * 2**0.5) % 1
    return (whole + (part > chance)) * step


def _rounded(group: DeviceGroup, temperature: FloatArray) -> FloatArray:
    """To the kept precision, but not so that a crowd just inside a limit lands on it and switches as one."""
    rounded, low, high = in_steps(temperature, _PRECISION), group.min_temperature, group.max_temperature
    pushed = (temperature > low) & (temperature < high) & ((rounded <= low) | (rounded >= high))
    if pushed.mean() < _CROWD:
        return rounded
    return np.where(pushed, in_steps(rounded.clip(low + _PRECISION, high - _PRECISION), _PRECISION), rounded)


def as_kept(group: DeviceGroup, state: GroupState) -> GroupState:
    """`state` at the precision that a plan file keeps, so that a rerun starts from the very same.

    The time since a switch is kept only while the lockout lasts, or the thermostat has still to feel the switch.
    """
    recent = state.minutes_since_switch < max(group.lockout_minutes, 4 * group.lag_minutes) - 1e-9
    waited = np.where(recent, np.floor(state.minutes_since_switch * 60 + 1e-6) / 60, LONG_AGO)
    if group.mass_capacitance:
        temperature, mass = _dithered(state.temperature, AIR_PRECISION), _dithered(state.mass, MASS_PRECISION)
    else:
        temperature = mass = _rounded(group, state.temperature)
    return replace(
        state,
        temperature=temperature,
        minutes_since_switch=waited,
        mass=mass,
        minutes_cold=np.ceil(state.minutes_cold),
        minutes_opted_out=np.ceil(state.minutes_opted_out),
    )
