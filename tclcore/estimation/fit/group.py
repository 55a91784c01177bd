"""The group of simulated houses that stands for the fitted homes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.balance import DAILY, HARMONICS, LATE_SUN, SUN, daily_terms, rows_of
from tclcore.estimation.fit.dynamics import ThermalFit
from tclcore.estimation.fit.home import interpolated
from tclcore.estimation.fit.pooling import log_spread
from tclcore.estimation.fit.staging import StageUse, backup_lockout, backup_use, second_stage_use
from tclcore.estimation.fit.thermostat import LEAST_SETPOINT_CHANGE, USUAL_LOCKOUT, cycling_of, lockout_of
from tclcore.estimation.fit.two_nodes import TwoNodes, noise_of, two_nodes
from tclcore.fleet.physics import Surroundings, output_share
from tclcore.settings.fleet import DeviceGroup

GAIN_SLOTS = 48
#: Fewer homes than this do not show how homes differ.
LEAST_HOMES = 5
PRIOR_SPREAD, PRIOR_SETPOINT_SPREAD, PRIOR_BAND = 0.2, 1.0, 0.6
# A narrower band [°C] is the sensor's rounding.
_LEAST_BAND = 0.1
# The largest output_slope, either way [1/°C].
_STEEPEST = 0.05
# In bands per √h. What a model misses of a real room is smooth, and as random drift it would trip the thermostat.
_MOST_NOISE = 1.0
# [°C]
_LEAST_DROOP = 0.1


@dataclass(frozen=True)
class AssembledGroup:
    """A group before calibration, and which of its values the logs showed."""

    group: DeviceGroup
    band_seen: bool
    band_centre: float
    """From the setpoint [°C]."""
    lockout_seen: bool
    second_stage: StageUse
    backup: StageUse
    least_gain: float
    """The lowest of the day's gains as the logs gave it, in units of the first stage's output. The group's is ≥ 0."""


def with_values(group: DeviceGroup, **keys: Any) -> DeviceGroup:
    """`group` with other values, unchecked."""
    plain = {key: tuple(map(float, value)) if np.ndim(value) else float(value) for key, value in keys.items()}
    return group.model_copy(update=plain)


def resized(group: DeviceGroup, factor: float) -> DeviceGroup:
    """Houses and machines `factor` times as large, whose logs would be the same."""
    sizes = ("capacitance", "mass_capacitance", "heat_gain", "solar_aperture")
    powers = ("rated_power", "second_stage_power", "backup_power")
    larger = {key: factor * np.array(getattr(group, key)) for key in (*sizes, *powers)}
    smaller = {key: getattr(group, key) / factor for key in ("resistance", "mass_resistance")}
    return with_values(group, **larger, **smaller)


def _gain(felt: FloatArray, nodes: TwoNodes, to_mass: float) -> FloatArray:
    """The daily gain that reaches the air as these daily terms do, though a share of it passes through the mass."""
    waves = felt[1 : 1 + HARMONICS] - 1j * felt[1 + HARMONICS :]
    waves /= 1 - to_mass + to_mass / (1 + 1j * np.arange(1, HARMONICS + 1) * np.pi / 12 * nodes.mass_hours)
    return daily_terms((np.arange(GAIN_SLOTS) + 0.5) * 24 / GAIN_SLOTS) @ np.r_[felt[0], waves.real, -waves.imag]


def _houses(dynamics: ThermalFit, stated: DeviceGroup) -> dict[str, Any]:
    """The keys of the building and its machine. The fit's ratios are scaled by the `stated` machine's output."""
    terms, many = dynamics.pooled.mean, len(dynamics.homes) >= LEAST_HOMES
    nodes = two_nodes(terms)
    # A ratio to the machine's output holds the spread of both.
    spread = min(log_spread(np.array([each.air for each in dynamics.nodes])) / 2**0.5, 0.5) if many else PRIOR_SPREAD
    if many and any(stage.any() for home in dynamics.homes for stage in home.stages):
        # The homes with the highest loads are those that call further stages, so the spread may not exceed theirs.
        loads = [np.nanmean(home.duty + nodes.stages @ home.stages) for home in dynamics.homes]
        spread = min(spread, log_spread(np.array(loads)) / 2**0.5)
    usual = Surroundings(np.array([dynamics.usual_outdoor]), np.zeros(1), 60)
    from_rating = (output_share(with_values(stated, output_slope=0.01), usual)[0] - 1) / 0.01
    slope = np.clip(nodes.slope / max(1 - nodes.slope * from_rating, 0.5), -_STEEPEST, _STEEPEST)
    output = stated.cop * stated.rated_power * output_share(with_values(stated, output_slope=slope), usual)[0]
    # The mean of such ratios is larger than the ratio of the means.
    unit = output * np.exp(-(spread**2))
    sun = max(terms[SUN] + terms[LATE_SUN], 0) if dynamics.sun_known else 0.0
    to_mass = float(np.clip(terms[LATE_SUN] / sun, 0.1, 0.9)) if sun else stated.mass_gain_share
    coupling = max(nodes.coupling, 1e-3)
    return {
        "resistance": 1 / (unit * nodes.leak),
        "capacitance": unit * nodes.air,
        "spread": spread,
        "heat_gain": unit * _gain(terms[DAILY], nodes, to_mass),
        "mass_capacitance": unit * coupling * nodes.mass_hours,
        "mass_resistance": 1 / (unit * coupling),
        "mass_gain_share": to_mass,
        "solar_aperture": unit * sun,
        "output_slope": slope,
        "second_stage_power": stated.rated_power * nodes.stages[0],
        "backup_power": unit * nodes.stages[1],
        "lag_minutes": dynamics.lag_minutes,
    }


def _staged(group: DeviceGroup, second: StageUse, backup: StageUse, call: float) -> DeviceGroup:
    """`group` with its stages shared among all homes. The first stage starts `call` [°C] short of the setpoint."""
    return with_values(
        group,
        second_stage_power=second.share * group.second_stage_power,
        second_stage_droop=max(second.start - call, _LEAST_DROOP),
        backup_power=backup.share * group.backup_power,
        backup_droop=max(backup.start - call, _LEAST_DROOP),
        backup_differential=max(backup.start - backup.stop, _LEAST_DROOP),
    )


def _customers(dynamics: ThermalFit) -> dict[str, Any]:
    """The keys of the setpoints."""
    usual = np.array([each.usual for each in dynamics.habits])
    shifts = np.array([each.shifts for each in dynamics.habits])
    counts = np.isfinite(shifts).sum(axis=0)
    size, square = np.mean([each.shift_moments for each in dynamics.habits], axis=0)
    return {
        "setpoint_spread": min(usual.std(ddof=1), 10) if len(usual) >= LEAST_HOMES else PRIOR_SETPOINT_SPREAD,
        "setpoint_schedule": interpolated(np.nansum(shifts, axis=0) / np.where(counts, counts, np.nan)),
        "setpoint_step": np.clip(square / size, LEAST_SETPOINT_CHANGE, 10) if size else DeviceGroup().setpoint_step,
    }


def assemble(dynamics: ThermalFit, stated: DeviceGroup) -> AssembledGroup:
    """`stated` gives what no log can: the name, the count and the machine's size."""
    lag, pairs = dynamics.lag_minutes, list(zip(dynamics.homes, dynamics.nodes, strict=True))
    cycling = [cycling_of(home, nodes.air, lag) for home, nodes in pairs]
    limits = np.array([(each.low, each.high) for each in cycling if each.high - each.low > _LEAST_BAND])
    low, high = limits.mean(axis=0) if len(limits) else (-PRIOR_BAND / 2, PRIOR_BAND / 2)
    lockout = lockout_of(np.sum([each.stretches for each in cycling], axis=0))
    if "lockout_minutes" in stated.model_fields_set:
        lockout = stated.lockout_minutes
    usual = np.mean([each.usual for each in dynamics.habits])
    noise = np.median([noise_of(nodes, rows_of(home, lag), dynamics.usual_outdoor) for home, nodes in pairs])
    group = with_values(
        stated,
        **_houses(dynamics, stated),
        **_customers(dynamics),
        min_temperature=usual + low,
        max_temperature=usual + high,
        lockout_minutes=USUAL_LOCKOUT if lockout is None else lockout,
        noise=min(noise, _MOST_NOISE * (high - low)),
    )
    second, backup = second_stage_use(dynamics.homes), backup_use(dynamics.homes)
    group = _staged(group, second, backup, -low if group.kind == "heating" else high)
    group = group.model_copy(update={"backup_lockout_temperature": backup_lockout(dynamics.homes, backup)})
    least_gain = float(np.min(group.heat_gain)) / (group.cop * group.rated_power)
    group = with_values(group, heat_gain=np.maximum(group.heat_gain, 0))
    return AssembledGroup(
        group, bool(len(limits)), float(low + high) / 2, lockout is not None, second, backup, least_gain
    )
