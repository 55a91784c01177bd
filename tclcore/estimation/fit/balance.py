"""A home's heat balance, and what its log says of each term.

Heat is in units of the first stage's output, since a log shows only ratios. With air θ, outdoors θₐ, and the felt modes
m, m₂ and b of the first stage, the second and backup heat:

    C dθ/dt = U(θₐ − θ) + Σ Hᵢ(θᵢ − θ) ± (m + r₂·m₂)·(1 + s·(θₐ − θ₀)) + r_b·b + gains        τᵢ dθᵢ/dt = θ − θᵢ

Several masses with fixed τᵢ keep this linear, and let it describe a building that has more than two nodes.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.cycles import felt_run
from tclcore.estimation.fit.home import Home, interpolated, lagged, mean_decay
from tclcore.estimation.fit.regression import Regression, least_squares, regress

MASS_HOURS = np.array([0.4, 1.3, 4.0, 12.0])
#: The delay of heat that reaches the air through a usual mass.
LATE_HOURS = 4.0
#: Of the daily gain.
HARMONICS = 4
#: The heat that a usual second stage and usual backup heat add, and the standard deviations of that. A two-stage
#: compressor's first stage is some 70% of the whole, and heaters are sized to stand in for the compressor.
PRIOR_STAGES, PRIOR_STAGES_DEVIATION = np.array([0.4, 1.0]), np.array([0.15, 0.5])
#: By the sign of the machine's heat: the change of its output per °C warmer outdoors, and what a machine can have.
PRIOR_OUTPUT_SLOPE = {-1: -0.008, 1: 0.02}
POSSIBLE_OUTPUT_SLOPE = {-1: (-0.04, 0.0), 1: (0.0, 0.05)}

# Places in a vector of terms. The coupling that cycles show is biased, and serves only to compare homes. The daily
# terms are a constant, the cosines and then the sines.
AIR, SLOPE, CYCLE_COUPLING = range(3)
STAGES = slice(3, 5)
MASSES = slice(STAGES.stop, STAGES.stop + len(MASS_HOURS))
LEAK, SUN, LATE_SUN = range(MASSES.stop, MASSES.stop + 3)
DAILY = slice(LATE_SUN + 1, LATE_SUN + 2 + 2 * HARMONICS)
TERMS = DAILY.stop

_ROW_SECONDS = 300
# The machine's effect on the room must be so many standard errors.
_LEAST_SIGNAL = 4
# The size of a usual slope [1/°C], towards which one home's own is shrunk.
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
    stages: FloatArray
    """The same for the second stage and for backup heat, indexed [row, stage]."""
    bulge: FloatArray
    """How far a switch puts the row's mean temperature from the mean of its ends, times C [h]."""
    outdoor: FloatArray
    setpoint: FloatArray
    gains: FloatArray
    """The sun [kW/m²], the same delayed, and the daily terms; indexed [row, term]."""

    def machine_heat(self, stages: FloatArray, slope: float, usual_outdoor: float) -> FloatArray:
        """The heat of all stages in each row, where `stages` are r₂ and r_b."""
        second, backup = (self.stages * stages).T
        return (self.run + second) * (1 + slope * (self.outdoor - usual_outdoor)) + backup

    def mean_temperature(self, air: float) -> FloatArray:
        """Over each row [°C], where C is `air`."""
        return self.temperature + self.rise * self.hours / 2 + self.bulge / air

    def mass(self, hours: float, air: float) -> FloatArray:
        """The temperature at each row's start of a mass with this time constant, where C is `air`."""
        mean = interpolated(self.mean_temperature(air))
        return lagged(mean, hours / self.hours, float(mean[: round(24 / self.hours)].mean()))


@dataclass(frozen=True)
class HomeBalance:
    """The terms of one home's heat balance, from its own log alone."""

    terms: FloatArray
    information: FloatArray
    """The inverse of their covariance; singular where the log says nothing."""


def daily_terms(hour: FloatArray) -> FloatArray:
    """A constant, the cosines and the sines at each local `hour`, indexed [hour, term]."""
    angles = np.outer(hour, np.arange(1, HARMONICS + 1)) * np.pi / 12
    return np.column_stack([np.ones(len(hour)), np.cos(angles), np.sin(angles)])


def rows_of(home: Home, lag_minutes: float) -> Rows:
    stride = max(1, round(_ROW_SECONDS / home.step_seconds))
    count, hours = (len(home) - 1) // stride, stride * home.step_hours

    def mean(values: FloatArray) -> FloatArray:
        return values[: count * stride].reshape(count, -1).mean(axis=1)

    def at_ends(values: FloatArray) -> FloatArray:
        return values[: count * stride + 1 : stride]

    first, second, backup = (home.sign * felt_run(home, duty, lag_minutes) for duty in (home.duty, *home.stages))
    runs = np.column_stack([np.diff(at_ends(each[:, 0])) / hours for each in (first, second, backup)])
    felt = first + PRIOR_STAGES[0] * second + PRIOR_STAGES[1] * backup
    ends = at_ends(felt[:, 0])
    temperature = at_ends(home.temperature)
    outdoor = mean(home.outdoor)
    sun = interpolated(mean(home.sun)) / 1000
    # The slices' starts lie half a slice before their middles.
    bulge = mean(felt) + np.diff(ends) / (2 * stride * felt.shape[1]) - (ends[1:] + ends[:-1]) / 2
    # What the thermostat feels just after a gap depends on what the machine did in it.
    known = np.isfinite(mean(home.duty + np.roll(home.duty, stride)) + outdoor)
    late_sun = lagged(sun, LATE_HOURS / hours, float(sun.mean()))
    gains = np.column_stack([sun, late_sun, daily_terms(home.hour[stride // 2 :: stride][:count])])
    rise = np.where(known, np.diff(temperature) / hours, np.nan)
    return Rows(
        hours, stride, temperature[:-1], rise, runs[:, 0], runs[:, 1:], bulge, outdoor, mean(home.setpoint), gains
    )


def from_cycles(rows: Rows, usual_outdoor: float) -> Regression | None:
    """The rise of each row from what is known at its start.

    The terms are the run with usual stages, its slope, a mass, what each stage adds to the usual, the outdoors and
    the gains. None if the log does not show the machine moving the temperature its way.
    """
    known = np.isfinite(rows.rise)
    run = rows.machine_heat(PRIOR_STAGES, 0, usual_outdoor)
    simple = np.column_stack([run, rows.gains[:, 2:]])[known]
    air = 1 / max(least_squares(simple.T @ simple, simple.T @ rows.rise[known])[0], 0.01)
    start = rows.temperature + rows.bulge / air
    per_slope = rows.machine_heat(PRIOR_STAGES, 1, usual_outdoor) - run
    to_mass = rows.mass(LATE_HOURS, air) - start
    # A log may show the machine as a whole, and yet not tell its stages apart.
    for stages in (rows.stages, 0 * rows.stages) if rows.stages.any() else (rows.stages,):
        found = regress(rows.rise, np.column_stack([run, per_slope, to_mass, stages, rows.outdoor - start, rows.gains]))
        if found and found.coefficients[0] > _LEAST_SIGNAL * found.variance(0) ** 0.5:
            return found
    return None


def _from_setpoints(rows: Rows, air: float, machine: FloatArray) -> Regression | None:
    """The masses, the leak and the gains.

    A thermostat answers whatever heat the model lacks, so the room's own swings would bias them. Only the swings
    that the setpoint and the weather cause are used.
    """
    mean = rows.mean_temperature(air)
    masses = [(rows.mass(hours, air) - mean) * mean_decay(hours / rows.hours) for hours in MASS_HOURS]
    # A setpoint that the room never reaches is as good as any other such.
    wanted = np.clip(interpolated(rows.setpoint), *np.nanquantile(rows.temperature, [0.005, 0.995]))
    wanted -= wanted.mean()
    followed = [lagged(wanted, hours / rows.hours) for hours in (rows.hours, *MASS_HOURS)]
    endogenous = np.column_stack([*masses, rows.outdoor - mean])
    instruments = np.column_stack([*followed, rows.outdoor])
    return regress(air * rows.rise - machine, rows.gains, endogenous, instruments)


def balance_of(rows: Rows, sign: int, usual_outdoor: float) -> HomeBalance | None:
    """The terms at θ₀ = `usual_outdoor`; None if the log does not show the machine at work."""
    if (quick := from_cycles(rows, usual_outdoor)) is None:
        return None
    speed = quick.coefficients[0]
    terms = quick.coefficients[: STAGES.stop] / speed
    leak = quick.coefficients[STAGES.stop] / speed
    # Temperatures were taken at the row's start, which passes for more capacitance.
    terms[AIR] = max(1 / speed - max(terms[CYCLE_COUPLING] + leak, 0) * rows.hours / 2, 0.5 / speed)
    variances = np.array([quick.variance(term) for term in range(STAGES.stop)]) / speed**2
    variances[AIR] /= speed**2
    # A log that hardly shows the slope or a stage must not spoil the other terms with a wild one.
    slope = np.clip(terms[SLOPE] / (1 + variances[SLOPE] / _USUAL_SLOPE**2), *POSSIBLE_OUTPUT_SLOPE[sign])
    stages = PRIOR_STAGES + terms[STAGES] / (1 + variances[STAGES] / PRIOR_STAGES_DEVIATION**2)
    terms[STAGES] += PRIOR_STAGES
    machine = rows.machine_heat(np.maximum(stages, 0), slope, usual_outdoor)
    if (slow := _from_setpoints(rows, terms[AIR], machine)) is None:
        return None
    return HomeBalance(np.r_[terms, slow.coefficients], block_diag(np.diag(1 / variances), slow.information))
