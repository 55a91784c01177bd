"""The homes of a group as draws from one population, so that each makes up for what another's log lacks."""

from dataclasses import dataclass

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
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
    POSSIBLE_OUTPUT_SLOPE,
    PRIOR_OUTPUT_SLOPE,
    PRIOR_STAGES,
    PRIOR_STAGES_DEVIATION,
    SLOPE,
    STAGES,
    SUN,
    TERMS,
    HomeBalance,
)

#: Between air and mass [1/°C]. With the usual delay, it is the mass where the logs cannot show one.
PRIOR_COUPLING = 0.22
# The prior's standard deviation for a term that the logs cannot show.
_FIXED = 1e-5
# Homes are taken to differ by at least this share, so that none is forced to the mean.
_LEAST_SPREAD = 0.3
_PASSES = 3
# A term this far beyond its limit is put at the limit [standard deviations of the prior].
_NEARLY_POSSIBLE = 0.2


@dataclass(frozen=True)
class Pooled:
    mean: FloatArray
    """The terms of the mean home."""
    learnt: FloatArray
    """For each term, the share of the prior's variance that the logs removed."""
    impossible: BoolArray
    """The terms to which the logs gave a value that no house has, and which are the prior's instead."""
    homes: FloatArray
    """Each home's terms shrunk towards the mean, indexed [home, term]."""


def _prior(sign: int, slow_masses: bool, sun: bool) -> tuple[FloatArray, FloatArray]:
    """The mean and standard deviation of each term before any log is seen."""
    mean, deviation = np.zeros(TERMS), np.zeros(TERMS)
    mean[AIR], deviation[AIR] = 0.2, 10.0
    mean[LEAK], deviation[LEAK] = 0.03, 0.02
    mean[SLOPE], deviation[SLOPE] = PRIOR_OUTPUT_SLOPE[sign], 0.004 if sign < 0 else 0.02
    mean[STAGES], deviation[STAGES] = PRIOR_STAGES, PRIOR_STAGES_DEVIATION
    mean[[SUN, LATE_SUN]], deviation[[SUN, LATE_SUN]] = (0.1, 0.15) if sun else (0.0, _FIXED)
    mean[CYCLE_COUPLING], deviation[CYCLE_COUPLING] = PRIOR_COUPLING, 0.2
    mean[MASSES], deviation[MASSES] = PRIOR_COUPLING * (MASS_HOURS == LATE_HOURS), 0.15 if slow_masses else _FIXED
    deviation[DAILY] = np.r_[1.0, np.tile(0.2 / np.arange(1, HARMONICS + 1), 2)]
    return mean, deviation


def _possible(sign: int) -> tuple[FloatArray, FloatArray]:
    """The least and the most that each term can be."""
    least, most = np.full(TERMS, -np.inf), np.full(TERMS, np.inf)
    least[SLOPE], most[SLOPE] = POSSIBLE_OUTPUT_SLOPE[sign]
    least[STAGES], most[STAGES] = (0.1, 0.1), (1.5, 5.0)
    least[LEAK] = 1e-3
    return least, most


def _between_homes(mean: FloatArray, prior_deviation: FloatArray, spread: float) -> FloatArray:
    """The covariance of homes about `mean`.

    Each term varies by itself, all vary with the size of the machine, and the couplings vary together.
    """
    own = np.abs(mean) + 0.2 * prior_deviation
    own[AIR], own[MASSES], own[CYCLE_COUPLING] = mean[AIR], 0.3 * prior_deviation[MASSES], 0.5 * own[CYCLE_COUPLING]
    machine, couplings = mean.copy(), np.zeros(TERMS)
    machine[[SLOPE, STAGES.start]] = 0
    couplings[MASSES], couplings[CYCLE_COUPLING] = mean[MASSES], mean[CYCLE_COUPLING]
    return spread**2 / 2 * (np.diag(own**2) + np.outer(machine, machine) + np.outer(couplings, couplings))


def log_spread(values: FloatArray) -> float:
    """The standard deviation of the logarithm, with the few furthest values drawn in."""
    logs = np.log(np.maximum(values, 1e-3))
    centre = np.median(logs)
    reach = 4.5 * np.median(np.abs(logs - centre))
    return float(np.clip(logs, centre - reach, centre + reach).std(ddof=1)) if len(logs) > 1 else 0.0


def pool(balances: list[HomeBalance], sign: int, *, slow_masses: bool, sun: bool) -> Pooled:
    """A random-effects mean. Without `slow_masses` the mass is the prior's."""
    terms, information = np.array([each.terms for each in balances]), np.array([each.information for each in balances])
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
    least, most = _possible(sign)
    # A term far beyond its limit shows that the logs hold something that the model lacks.
    impossible = np.abs(mean - np.clip(mean, least, most)) > _NEARLY_POSSIBLE * deviation
    mean, homes = (np.where(impossible, prior, np.clip(each, least, most)) for each in (mean, homes))
    return Pooled(mean, 1 - variance / deviation**2, impossible, homes)
