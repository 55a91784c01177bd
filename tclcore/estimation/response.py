"""Learning from run times how cohorts answer their commands, by comparing the steered ones with the control group.

Weather and habits act on both alike, so their difference is the response alone. Each cohort is first divided by its
usual level, since a few hundred homes differ from the next few hundred by more than a response's error.
"""

from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.estimation.filter import kalman_update
from tclcore.fleet.cohort_memory import FIRST_DEVIATIONS, Learnt, room_left
from tclcore.simulation.kind import Traits

# The times over which the two gains and the drift are forgotten [h], and the usual levels.
_MEMORY_HOURS = np.array([60 * 24, 30 * 24, 2.0])
_LEVEL_HOURS = 14 * 24
# Usual levels start out equal, with the weight of this much running [h].
_FIRST_LEVEL_HOURS = 0.5
# The interval for which a kind of device states the variance of its run time [h].
_VARIANCE_HOURS = 5 / 60
# A simulated response smaller than this share running is lost in the sample's noise.
_CLEAR_RESPONSE = 0.03
# What the gains cannot explain of one interval's response, as a share of it and of its change.
_SHAPE_ERROR, _TIMING_ERROR = 0.1, 0.7
# [standard deviations]
_OUTLIER = 3.0
# However poor the response seems, planning on less would ask too much of those who do take part.
_ERROR_RANGE = (-0.5, 0.5)


@dataclass(frozen=True)
class RunTimes:
    """One group's reports, in intervals of one length. The tables are indexed [interval, cohort]."""

    ends: FloatArray
    """Of each interval [Unix s]."""
    hours: float
    """Their length."""
    reported: FloatArray
    """The share of the devices running."""
    devices: FloatArray
    """How many reported; 0 where there is no report."""

    @property
    def starts(self) -> FloatArray:
        """[Unix s]"""
        return self.ends - round(3600 * self.hours)


@dataclass(frozen=True)
class CohortRuns(RunTimes):
    """The reports beside the shares running in the simulation."""

    idle: FloatArray
    """The whole group's simulated houses, had there been no plan; by interval, and NaN where they were not run."""
    departure: FloatArray
    """What the commands that were sent added to each simulated cohort's share."""
    held_out: BoolArray
    commanded: BoolArray
    traits: Traits


def usual_levels(learnt: Learnt) -> FloatArray:
    """How much each cohort runs when it is left alone, as a multiple of the whole group."""
    return (learnt.own_hours + _FIRST_LEVEL_HOURS) / (learnt.pooled_hours + _FIRST_LEVEL_HOURS)


def pooled(runs: CohortRuns, cohorts: BoolArray, levels: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The share running in each interval by these `cohorts` [interval, cohort] alone, and how many devices that is.

    It is what the whole group would show if it were treated as they were. It is NaN where none of them reported.
    """
    devices = runs.devices * cohorts
    count = devices.sum(axis=1)
    return (devices * runs.reported).sum(axis=1) / np.where(count > 0, devices @ levels, np.nan), count


def _aged(learnt: Learnt, until: float) -> Learnt:
    """What is still remembered at `until` [Unix s]."""
    hours = (until - learnt.until) / 3600 if learnt.until else 0.0
    kept, level_kept = np.exp(-hours / _MEMORY_HOURS), np.exp(-hours / _LEVEL_HOURS)
    covariance = learnt.covariance * np.outer(kept, kept) + np.diag((1 - kept**2) * FIRST_DEVIATIONS**2)
    return replace(
        learnt,
        errors=learnt.errors * kept,
        covariance=covariance,
        own_hours=learnt.own_hours * level_kept,
        pooled_hours=learnt.pooled_hours * level_kept,
        until=until,
    )


def _with_levels(learnt: Learnt, runs: CohortRuns, new: BoolArray) -> Learnt:
    """Update the usual levels from the `new` intervals with no command, less the lasting effect of earlier ones."""
    calm = (new & ~runs.commanded.any(axis=1))[:, None] & (runs.devices > 0)
    unplanned = replace(runs, reported=runs.reported - runs.departure)
    mean, _ = pooled(unplanned, calm, usual_levels(learnt))
    own, whole = (np.where(calm, each, 0).sum(axis=0) * runs.hours for each in (unplanned.reported, mean[:, None]))
    return replace(learnt, own_hours=np.maximum(learnt.own_hours + own, 0), pooled_hours=learnt.pooled_hours + whole)


def scatter(runs: CohortRuns, devices: FloatArray) -> FloatArray:
    """The variance of the share running among so many `devices`, in one interval."""
    return runs.traits.run_time_variance * _VARIANCE_HOURS / runs.hours / np.maximum(devices, 1e-9)


def expected_departure(runs: CohortRuns, cohorts: BoolArray) -> FloatArray:
    """The simulated departure of those of these `cohorts` [interval, cohort] that reported, together."""
    return pooled(replace(runs, reported=runs.departure), cohorts, np.ones(cohorts.shape[1]))[0]


def learn(learnt: Learnt, runs: CohortRuns) -> Learnt:
    """`learnt` after those of `runs` that it has not had. With no control group, only the usual levels change."""
    new = (runs.ends > learnt.until) & runs.devices.any(axis=1)
    learnt = _with_levels(learnt, runs, new)
    control, controls = pooled(runs, runs.held_out, usual_levels(learnt))
    steered, others = pooled(runs, ~runs.held_out, usual_levels(learnt))
    expected = expected_departure(runs, ~runs.held_out)
    if not runs.traits.needs_control_group:
        # It would only add its own noise.
        control, controls = runs.idle, np.full(len(control), np.inf)
    residual = steered - control - expected
    variance = scatter(runs, controls) + scatter(runs, others) + (_SHAPE_ERROR * expected) ** 2
    # While the response rises or falls, a minute more or less of latency would pass for a gain.
    variance += (_TIMING_ERROR * np.nan_to_num(np.diff(expected, prepend=expected[0]))) ** 2
    clear = expected * (np.abs(expected) > _CLEAR_RESPONSE)
    rows = np.column_stack([clear, clear * room_left(expected, runs.idle), np.ones(len(clear))])
    for interval in np.flatnonzero(new & ~np.isnan(residual + runs.idle)):
        learnt = _aged(learnt, runs.ends[interval])
        errors, covariance = kalman_update(
            learnt.errors, learnt.covariance, rows[interval], residual[interval], variance[interval], _OUTLIER
        )
        learnt = replace(learnt, errors=np.clip(errors, *_ERROR_RANGE), covariance=covariance)
    return _aged(learnt, max(learnt.until, runs.ends[-1]))
