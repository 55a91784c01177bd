"""A home's heat balance, and what its log says of each term.

Heat is in units of the machine's output, since a log shows only ratios. With air θ, outdoors θₐ and felt mode m:

    C dθ/dt = U(θₐ − θ) + Σ Hᵢ(θᵢ − θ) ± m·(1 + s·(θₐ − θ₀)) + gains        τᵢ dθᵢ/dt = θ − θᵢ

Several masses with fixed τᵢ keep this linear, and let it describe a building that has more than two nodes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.cycles import felt_run
from tclcore.estimation.fit.home import Home, bridged, mean_share, trailing
from tclcore.estimation.fit.regression import Regression, least_squares, regress

MASS_HOURS = np.array([0.4, 1.3, 4.0, 12.0])
#: The delay of heat that reaches the air through a usual mass.
LATE_HOURS = 4.0
HARMONICS = 4

# Places in a vector of terms. The coupling that cycles show is biased, and serves only to compare homes. The daily
# terms are a constant, the cosines and then the sines.
AIR, SLOPE, CYCLE_COUPLING = range(3)
MASSES = slice(3, 3 + len(MASS_HOURS))
LEAK, SUN, LATE_SUN = range(MASSES.stop, MASSES.stop + 3)
DAILY = slice(LATE_SUN + 1, LATE_SUN + 2 + 2 * HARMONICS)
TERMS = DAILY.stop

_ROW_SECONDS = 300
_LEAST_SIGNAL = 4
_USUAL_SLOPE = 0.02


@dataclass(frozen=True)
class Rows:
    """A log in rows of about five minutes. Shorter ones would show the sensor's rounding and little else."""

    hours: float
    """The length of one."""
    stride: int
    """How many of the log's rows make one."""
    temperature: FloatArray
    """At the start [°C]."""
    rise: FloatArray
    """[°C/h]; NaN where the row cannot be used."""
    run: FloatArray
    """The mean felt mode, negative for cooling."""
    bulge: FloatArray
    """How far a switch puts the row's mean temperature from the mean of its ends, times C [h]."""
    outdoor: FloatArray
    setpoint: FloatArray
    gains: FloatArray
    """The sun [kW/m²], the same delayed, and the daily terms; indexed [row, term]."""

    def mean_temperature(self, air: float) -> FloatArray:
        """Over each row [°C], where C is `air`."""
        return self.temperature + self.rise * self.hours / 2 + self.bulge / air

    def mass(self, hours: float, air: float) -> FloatArray:
        """The temperature at each row's start of a mass with this time constant, where C is `air`."""
        mean = bridged(self.mean_temperature(air))
        return trailing(mean, hours / self.hours, float(mean[: round(24 / self.hours)].mean()))


@dataclass(frozen=True)
class HomeBalance:
    """What one log says by itself."""

    terms: FloatArray
    information: FloatArray
    """The inverse of their covariance; singular where the log says nothing."""


def daily_terms(hour: FloatArray) -> FloatArray:
    angles = np.outer(hour, np.arange(1, HARMONICS + 1)) * np.pi / 12
    return np.column_stack([np.ones(len(hour)), np.cos(angles), np.sin(angles)])


def rows_of(home: Home, lag_minutes: float) -> Rows:
    stride = max(1, round(_ROW_SECONDS / home.step_seconds))
    count, hours = (len(home) - 1) // stride, stride * home.step_hours

    def mean(values: FloatArray) -> FloatArray:
        return values[: count * stride].reshape(count, -1).mean(axis=1)

    felt = home.sign * felt_run(home, lag_minutes)
    ends, temperature = (each[: count * stride + 1 : stride] for each in (felt[:, 0], home.temperature))
    run, outdoor, sun = np.diff(ends) / hours, mean(home.outdoor), bridged(mean(home.sun)) / 1000
    # The slices' starts lie half a slice before their middles.
    bulge = mean(felt) + np.diff(ends) / (2 * stride * felt.shape[1]) - (ends[1:] + ends[:-1]) / 2
    # What the thermostat feels just after a gap depends on what the machine did in it.
    known = np.isfinite(mean(home.duty + np.roll(home.duty, stride)) + outdoor)
    late_sun = trailing(sun, LATE_HOURS / hours, float(sun.mean()))
    gains = np.column_stack([sun, late_sun, daily_terms(home.hour[stride // 2 :: stride][:count])])
    rise = np.where(known, np.diff(temperature) / hours, np.nan)
    return Rows(hours, stride, temperature[:-1], rise, run, bulge, outdoor, mean(home.setpoint), gains)


def from_cycles(rows: Rows, usual_outdoor: float) -> Regression | None:
    """The rise of each row from what is known at its start: the run, its slope, a mass, the outdoors and the gains.

    None if the log does not show the machine moving the temperature its way.
    """
    known = np.isfinite(rows.rise)
    simple = np.column_stack([rows.run, rows.gains[:, 2:]])[known]
    air = 1 / max(least_squares(simple.T @ simple, simple.T @ rows.rise[known])[0], 0.01)
    start = rows.temperature + rows.bulge / air
    terms = [
        rows.run,
        rows.run * (rows.outdoor - usual_outdoor),
        rows.mass(LATE_HOURS, air) - start,
        rows.outdoor - start,
    ]
    found = regress(rows.rise, np.column_stack([*terms, rows.gains]))
    return found if found and found.coefficients[0] > _LEAST_SIGNAL * found.variance(0) ** 0.5 else None


def _from_setpoints(rows: Rows, air: float, machine: FloatArray) -> Regression | None:
    """The masses, the leak and the gains.

    A thermostat answers whatever heat the model lacks, so the room's own swings would bias them. Only the swings
    that the setpoint and the weather cause are used.
    """
    mean = rows.mean_temperature(air)
    masses = [(rows.mass(hours, air) - mean) * mean_share(hours / rows.hours) for hours in MASS_HOURS]
    # A setpoint that the room never reaches is as good as any other such.
    wanted = np.clip(bridged(rows.setpoint), *np.nanquantile(rows.temperature, [0.005, 0.995]))
    wanted -= wanted.mean()
    followed = [trailing(wanted, hours / rows.hours) for hours in (rows.hours, *MASS_HOURS)]
    inside, instruments = np.column_stack([*masses, rows.outdoor - mean]), np.column_stack([*followed, rows.outdoor])
    return regress(air * rows.rise - machine, rows.gains, inside, instruments)


def evidence_of(rows: Rows, usual_outdoor: float) -> HomeBalance | None:
    """The terms at θ₀ = `usual_outdoor`; None if the log does not show the machine at work."""
    if (quick := from_cycles(rows, usual_outdoor)) is None:
        return None
    speed = quick.coefficients[0]
    slope, coupling, leak = quick.coefficients[1:4] / speed
    # Temperatures were taken at the row's start, which passes for more capacitance.
    air = max(1 / speed - max(coupling + leak, 0) * rows.hours / 2, 0.5 / speed)
    variances = np.array([quick.variance(0) / speed**2, quick.variance(1), quick.variance(2)]) / speed**2
    # A log that shows no slope must not spoil the other terms with a wild one.
    likely = slope / (1 + variances[SLOPE] / _USUAL_SLOPE**2)
    if (slow := _from_setpoints(rows, air, rows.run * (1 + likely * (rows.outdoor - usual_outdoor)))) is None:
        return None
    return HomeBalance(
        np.r_[air, slope, coupling, slow.coefficients], block_diag(np.diag(1 / variances), slow.information)
    )
