"""The homes of a group as draws from one population, so that each makes up for what another's log lacks."""

from dataclasses import dataclass

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.estimation.fit.balance import (
    AIR,
    CYCLE_COUPLING,
    DAILY,
    HARMONICS,
    LATE_HOURS,
    LATE_SUN,
    LEAK,
    MASS_HOURS,
    MASSES,
    SLOPE,
    SUN,
    TERMS,
    HomeBalance,
)

#: Between air and mass [1/°C]. With the usual delay, it is the mass where the logs cannot show one.
PRIOR_COUPLING = 0.22
#: By the sign of the machine's heat: the change of its output per °C warmer outdoors.
PRIOR_OUTPUT_SLOPE = {-1: -0.008, 1: 0.02}
_HELD = 1e-5
_LEAST_SPREAD = 0.3
_PASSES = 3


@dataclass(frozen=True)
class Pooled:
    mean: FloatArray
    """The terms of the mean home."""
    deviation: FloatArray
    """Their standard errors."""
    learnt: FloatArray
    """For each term, the share of the prior's variance that the logs removed."""
    homes: FloatArray
    """Each home's terms in the light of the others, indexed [home, term]."""


def _prior(sign: int, slow_masses: bool, sun: bool) -> tuple[FloatArray, FloatArray]:
    """The mean and standard deviation of each term before any log is seen."""
    mean, deviation = np.zeros(TERMS), np.zeros(TERMS)
    mean[AIR], deviation[AIR] = 0.2, 10.0
    mean[LEAK], deviation[LEAK] = 0.03, 0.02
    mean[SLOPE], deviation[SLOPE] = PRIOR_OUTPUT_SLOPE[sign], 0.004 if sign < 0 else 0.02
    mean[[SUN, LATE_SUN]], deviation[[SUN, LATE_SUN]] = (0.1, 0.15) if sun else (0.0, _HELD)
    mean[CYCLE_COUPLING], deviation[CYCLE_COUPLING] = PRIOR_COUPLING, 0.2
    mean[MASSES], deviation[MASSES] = PRIOR_COUPLING * (MASS_HOURS == LATE_HOURS), 0.15 if slow_masses else _HELD
    deviation[DAILY] = np.r_[1.0, np.tile(0.2 / np.arange(1, HARMONICS + 1), 2)]
    return mean, deviation


def _between_homes(mean: FloatArray, prior_deviation: FloatArray, spread: float) -> FloatArray:
    """The covariance of homes about `mean`.

    Each term varies by itself, all vary with the size of the machine, and the couplings vary together.
    """
    own = np.abs(mean) + 0.2 * prior_deviation
    own[AIR], own[MASSES], own[CYCLE_COUPLING] = mean[AIR], 0.3 * prior_deviation[MASSES], 0.5 * own[CYCLE_COUPLING]
    machine, couplings = np.where(np.arange(TERMS) == SLOPE, 0, mean), np.zeros(TERMS)
    couplings[MASSES], couplings[CYCLE_COUPLING] = mean[MASSES], mean[CYCLE_COUPLING]
    return spread**2 / 2 * (np.diag(own**2) + np.outer(machine, machine) + np.outer(couplings, couplings))


def log_spread(values: FloatArray) -> float:
    """The standard deviation of the logarithm, with the few furthest values drawn in."""
    logs = np.log(np.maximum(values, 1e-3))
    centre = np.median(logs)
    reach = 4.5 * np.median(np.abs(logs - centre))
    return float(np.clip(logs, centre - reach, centre + reach).std(ddof=1)) if len(logs) > 1 else 0.0


def pool(evidence: list[HomeBalance], sign: int, *, slow_masses: bool, sun: bool) -> Pooled:
    """A random-effects mean. Without `slow_masses` the mass is the prior's."""
    terms, information = np.array([each.terms for each in evidence]), np.array([each.information for each in evidence])
    prior, deviation = _prior(sign, slow_masses, sun)
    mean, spread = prior.copy(), max(log_spread(terms[:, AIR]), _LEAST_SPREAD)
    for _ in range(_PASSES):
        mean[AIR] = max(np.median(terms[:, AIR]), 1e-3)
        between = _between_homes(mean, deviation, spread)
        weights = np.linalg.solve(np.eye(TERMS) + information @ between, information)
        covariance = np.linalg.inv(weights.sum(axis=0) + np.diag(deviation**-2))
        mean = prior + covariance @ np.einsum("hij,hj->i", weights, terms - prior)
    homes = mean + np.einsum("hij,hj->hi", weights, terms - mean) @ between
    variance = np.abs(np.diag(covariance))
    return Pooled(mean, np.sqrt(variance), 1 - variance / deviation**2, homes)
