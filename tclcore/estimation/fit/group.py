"""The group of simulated houses that stands for the fitted homes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.balance import DAILY, HARMONICS, LATE_SUN, SUN, daily_terms, rows_of
from tclcore.estimation.fit.dynamics import ThermalFit
from tclcore.estimation.fit.home import bridged
from tclcore.estimation.fit.pooling import log_spread
from tclcore.estimation.fit.thermostat import LEAST_MOVE, USUAL_LOCKOUT, cycling_of, lockout_of
from tclcore.estimation.fit.two_nodes import TwoNodes, noise_of, two_nodes
from tclcore.fleet.physics import Surroundings, output_share
from tclcore.settings.fleet import DeviceGroup

GAIN_SLOTS = 48
#: Fewer homes than this do not show how homes differ.
LEAST_HOMES = 5
PRIOR_SPREAD, PRIOR_SETPOINT_SPREAD, PRIOR_BAND = 0.2, 1.0, 0.6
_LEAST_BAND, _STEEPEST = 0.1, 0.05
# In bands per √h. What a model misses of a real room is smooth, and as random drift it would trip the thermostat.
_MOST_NOISE = 1.0


@dataclass(frozen=True)
class Assembled:
    group: DeviceGroup
    band_seen: bool
    band_centre: float
    """From the setpoint [°C]."""
    lockout_seen: bool


def changed(group: DeviceGroup, **keys: Any) -> DeviceGroup:
    """`group` with other values, unchecked."""
    plain = {key: tuple(map(float, value)) if np.ndim(value) else float(value) for key, value in keys.items()}
    return group.model_copy(update=plain)


def resized(group: DeviceGroup, factor: float) -> DeviceGroup:
    """Houses and machines `factor` times as large, whose logs would be the same."""
    larger = {key: factor * np.array(getattr(group, key)) for key in ("capacitance", "mass_capacitance", "heat_gain")}
    smaller = {key: getattr(group, key) / factor for key in ("resistance", "mass_resistance")}
    return changed(
        group, rated_power=factor * group.rated_power, solar_aperture=factor * group.solar_aperture, **larger, **smaller
    )


def _gain(felt: FloatArray, nodes: TwoNodes, to_mass: float) -> FloatArray:
    """The daily gain that reaches the air as these daily terms do, though a share of it passes through the mass."""
    waves = felt[1 : 1 + HARMONICS] - 1j * felt[1 + HARMONICS :]
    waves /= 1 - to_mass + to_mass / (1 + 1j * np.arange(1, HARMONICS + 1) * np.pi / 12 * nodes.mass_hours)
    return daily_terms((np.arange(GAIN_SLOTS) + 0.5) * 24 / GAIN_SLOTS) @ np.r_[felt[0], waves.real, -waves.imag]


def _houses(dynamics: ThermalFit, stated: DeviceGroup) -> dict[str, Any]:
    terms, many = dynamics.pooled.mean, len(dynamics.homes) >= LEAST_HOMES
    nodes = two_nodes(terms)
    # A ratio to the machine's output holds the spread of both.
    spread = min(log_spread(np.array([each.air for each in dynamics.nodes])) / 2**0.5, 0.5) if many else PRIOR_SPREAD
    usual = Surroundings(np.array([dynamics.usual_outdoor]), np.zeros(1), 60)
    from_rating = (output_share(changed(stated, output_slope=0.01), usual)[0] - 1) / 0.01
    slope = np.clip(nodes.slope / max(1 - nodes.slope * from_rating, 0.5), -_STEEPEST, _STEEPEST)
    output = stated.cop * stated.rated_power * output_share(changed(stated, output_slope=slope), usual)[0]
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
        "lag_minutes": dynamics.lag_minutes,
    }


def _customers(dynamics: ThermalFit) -> dict[str, Any]:
    usual = np.array([each.usual for each in dynamics.habits])
    shifts = np.array([each.shifts for each in dynamics.habits])
    counts = np.isfinite(shifts).sum(axis=0)
    size, square = np.mean([each.shift_moments for each in dynamics.habits], axis=0)
    return {
        "setpoint_spread": min(usual.std(ddof=1), 10) if len(usual) >= LEAST_HOMES else PRIOR_SETPOINT_SPREAD,
        "setpoint_schedule": bridged(np.nansum(shifts, axis=0) / np.where(counts, counts, np.nan)),
        "setpoint_step": np.clip(square / size, LEAST_MOVE, 10) if size else DeviceGroup().setpoint_step,
    }


def assemble(dynamics: ThermalFit, stated: DeviceGroup) -> Assembled:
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
    group = changed(
        stated,
        **_houses(dynamics, stated),
        **_customers(dynamics),
        min_temperature=usual + low,
        max_temperature=usual + high,
        lockout_minutes=USUAL_LOCKOUT if lockout is None else lockout,
        noise=min(noise, _MOST_NOISE * (high - low)),
    )
    return Assembled(group, bool(len(limits)), float(low + high) / 2, lockout is not None)
