"""The thermal model of one device, with air θ, mass θₘ, ambient θₐ and mode m 0 or 1:

    C dθ/dt = (θₐ − θ)/R + (θₘ − θ)/Rₘ + (1 − f)·g + w ± m·Q(θₐ)        Cₘ dθₘ/dt = (θ − θₘ)/Rₘ + f·g

g is the heat gain with the sun, and w is the unexplained load. The paper's device has no mass and a constant Q, which
leaves dθ/dt = (θₐ + R·g + m·lift − θ) / RC.
"""

import math
from dataclasses import dataclass, field, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray, no_values
from tclcore.settings.fleet import DeviceGroup

OFF, ON = 0, 1

# The outdoor temperatures [°C] at which AHRI 210/240 rates a machine.
_RATED_AT = {"cooling": 35.0, "heating": 8.3}
# However far the weather is from the rating, output and power stay within these shares of it.
_MACHINE_RANGE = (0.1, 3.0)


@dataclass(frozen=True)
class Surroundings:
    """What acts on a group's devices from outside, held through each step. A series left out is zero."""

    ambient: FloatArray
    """[°C]"""
    heat_gain: FloatArray
    """[kW], without the sun."""
    step_seconds: float
    sun: FloatArray = field(default_factory=no_values)
    """[W/m²]"""
    setpoint_shift: FloatArray = field(default_factory=no_values)
    """How far customers have moved their setpoints, on average [°C]."""
    unexplained: FloatArray = field(default_factory=no_values)
    """Heat [kW] that the model lacks."""
    outdoor_excess: FloatArray = field(default_factory=no_values)
    """How much warmer than `ambient` the machine's surroundings are [°C]."""

    def __post_init__(self) -> None:
        for name, values in self.series.items():
            if not len(values):
                object.__setattr__(self, name, np.zeros(len(self.ambient)))

    def __len__(self) -> int:
        return len(self.ambient)

    @property
    def series(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "step_seconds"}

    @property
    def step_hours(self) -> float:
        return self.step_seconds / 3600

    def between(self, first: int, stop: int) -> "Surroundings":
        """The same surroundings for steps `first` up to `stop`."""
        return replace(self, **{name: values[first:stop] for name, values in self.series.items()})

    def held(self, steps: int) -> "Surroundings":
        """The first step's surroundings, lasting `steps`."""
        first: dict[str, Any] = {name: np.full(steps, values[0]) for name, values in self.series.items()}
        return replace(self, **first)


def _minute_of_day(times: pd.DatetimeIndex, timezone: str) -> IntArray:
    return times.tz_convert(timezone).tz_localize(None).to_numpy("datetime64[m]").astype(np.int64) % 1440


def daily(profile: float | tuple[float, ...], times: pd.DatetimeIndex, timezone: str) -> FloatArray:
    """The values at `times` of a profile that divides the local day evenly."""
    values = np.atleast_1d(np.asarray(profile, dtype=float))
    return values[_minute_of_day(times, timezone) * len(values) // 1440]


def group_surroundings(
    group: DeviceGroup,
    outdoor: FloatArray | None,
    times: pd.DatetimeIndex,
    step_seconds: float,
    timezone: str,
    sun: FloatArray | None = None,
) -> Surroundings:
    """Surroundings in the steps that start at `times` (UTC). Indoor groups need no `outdoor` [°C] or `sun` [W/m²]."""
    ambient = np.full(len(times), group.ambient) if group.ambient is not None else np.asarray(outdoor)[: len(times)]
    # A whole fleet's customers do not change their setpoints in one minute, so the schedule runs from middle to middle.
    schedule = np.atleast_1d(group.setpoint_schedule)
    slot = _minute_of_day(times, timezone) * len(schedule) / 1440 - 0.5
    return Surroundings(
        ambient.astype(float),
        daily(group.heat_gain, times, timezone),
        step_seconds,
        sun=np.zeros(0) if sun is None else np.asarray(sun, dtype=float)[: len(times)],
        setpoint_shift=np.interp(slot, np.arange(len(schedule)), schedule, period=len(schedule)),
    )


def surroundings_in(group: DeviceGroup, weather: Surroundings, start: pd.Timestamp, timezone: str) -> Surroundings:
    """The group's own gains and schedule, in the ambient and the sun of `weather`, whose steps count from `start`."""
    times = start + pd.to_timedelta(np.arange(len(weather)) * weather.step_seconds, unit="s")
    return group_surroundings(group, weather.ambient, times, weather.step_seconds, timezone, weather.sun)


def surroundings_of_gap(
    group: DeviceGroup,
    before: Surroundings,
    after: Surroundings,
    start: pd.Timestamp,
    end: pd.Timestamp,
    steps: int,
    timezone: str,
) -> Surroundings:
    """For a time whose weather was not recorded, and so is drawn straight from one side to the other."""
    ambient, sun = (
        np.linspace(before.series[name][-1], after.series[name][0], steps, endpoint=False)
        for name in ("ambient", "sun")
    )
    weather = Surroundings(ambient, no_values(), (end - start).total_seconds() / steps, sun)
    return surroundings_in(group, weather, start, timezone)


def heat_sign(group: DeviceGroup) -> int:
    """1 if running warms the device, −1 if it cools it."""
    return 1 if group.kind == "heating" else -1


def mass_conductance(group: DeviceGroup) -> float:
    """Between air and mass [kW/°C]; 0 if there is no mass."""
    return 1 / group.mass_resistance if group.mass_capacitance else 0.0


def _against_rating(group: DeviceGroup, surroundings: Surroundings, slope: float) -> FloatArray:
    rated_at = _RATED_AT[group.kind] if group.rating_temperature is None else group.rating_temperature
    return np.clip(1 + slope * (surroundings.ambient + surroundings.outdoor_excess - rated_at), *_MACHINE_RANGE)


def output_share(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The heat that a running machine moves in each step, as a share of rated."""
    return _against_rating(group, surroundings, group.output_slope)


def draw_share(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The power that a running machine draws in each step, as a share of rated."""
    return _against_rating(group, surroundings, group.power_slope)


def backup_share(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The power that backup heat would draw in each step, as a share of rated; 0 while it is locked out."""
    lockout = np.inf if group.backup_lockout_temperature is None else group.backup_lockout_temperature
    return (surroundings.ambient + surroundings.outdoor_excess <= lockout) * group.backup_power / group.rated_power


def stage_draws(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The power of the first stage, the second and backup heat, as shares of rated, indexed [step, stage]."""
    first = draw_share(group, surroundings)
    return np.column_stack([first, compressor_share(group, surroundings) - first, backup_share(group, surroundings)])


def compressor_share(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The power with every compressor at its highest stage, as a share of rated. Backup heat is not a plan's to use."""
    return draw_share(group, surroundings) * (1 + group.second_stage_power / group.rated_power)


def peak_share(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The power with every stage of every machine on, as a share of rated."""
    return compressor_share(group, surroundings) + backup_share(group, surroundings)


def warming_mode(group: DeviceGroup) -> int:
    """The mode that a thermostat chooses at the lower limit."""
    return ON if group.kind == "heating" else OFF


def time_constant(group: DeviceGroup) -> float:
    """RC [h]."""
    return group.resistance * group.capacitance


def lift(group: DeviceGroup) -> float:
    """How far running moves the temperature that a device settles at [°C]; negative for cooling."""
    return heat_sign(group) * group.cop * group.rated_power * group.resistance


def equilibria(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """The temperature [°C] that a one-node device heads for, indexed [step, mode]."""
    resting = surroundings.ambient + group.resistance * (surroundings.heat_gain + surroundings.unexplained)
    return np.column_stack([resting, resting + lift(group) * output_share(group, surroundings)])


def drift(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """Rate of warming [°C/h] in the middle of the band, indexed [step, mode]."""
    return (equilibria(group, surroundings) - group.setpoint) / time_constant(group)


def storage_hours(group: DeviceGroup) -> float:
    """How long rated power takes to move the heat that the band holds [h]."""
    return group.band * group.capacitance / (group.cop * group.rated_power)


def steps_to_wait(minutes: float, step_seconds: float) -> int:
    """The fewest whole steps, at least one, that last `minutes`."""
    return max(1, math.ceil(minutes * 60 / step_seconds - 1e-9))


def baseline_power(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """Power [MW] that holds every one-node device at its setpoint, as far as the devices can."""
    duty = -drift(group, surroundings)[:, OFF] * time_constant(group) / lift(group)
    duty /= output_share(group, surroundings)
    return group.capacity * np.clip(duty, 0, 1) * draw_share(group, surroundings)
