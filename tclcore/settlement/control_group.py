"""The baseline from cohorts that were left alone.

Each cohort's baseline is the control group's load, corrected for how the two usually differ at that time of day.
How far undisturbed cohorts stray from such a baseline gives the error, so that one earlier day is enough.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.settlement.calendar import DAY, HOUR, Calendar, Event
from tclcore.settlement.estimate import (
    LEAST_KNOWN,
    LEAST_REPORTING,
    Accuracy,
    Estimate,
    NotSettledError,
    accuracy_of,
    known_share,
    require_known,
)

#: Cohorts are compared over this many days on each side of an event.
COMPARED_DAYS = 14
# A house's mass takes about this long to forget a command.
_RECOVERY = 8 * HOUR
# Times of day count by their nearness to the event's middle, in a bell of this standard deviation [h].
_BELL_HOURS = 2.5
# A cohort counts as average until its own load, over about this long [h], says otherwise.
_PRIOR_HOURS = 0.25
# Rounds of fitting the cohorts' levels and their common load in turn.
_ROUNDS = 10
# The half-width of a 90% interval, in standard deviations.
_NORMAL_MARGIN = 1.645


@dataclass(frozen=True)
class Cohorts:
    """One group's load. The arrays are indexed [interval, cohort]."""

    power: FloatArray
    """The mean of a home [MW]; NaN where there is no reading."""
    homes: FloatArray
    """How many homes that is the mean of."""
    held_out: BoolArray
    commanded: BoolArray
    scale_error: float = 0.0
    """The standard deviation of the error that all of `power` shares, as a share of it."""


def by_control_group(groups: Sequence[Cohorts], event: Event, calendar: Calendar) -> Estimate:
    """The sum over the groups, whose errors are independent."""
    parts = [_one_group(group, event, calendar) for group in groups]
    accuracy = Accuracy(
        margin=float(np.linalg.norm([part.accuracy.margin for part in parts])),
        hourly_error=float(np.linalg.norm([part.accuracy.hourly_error for part in parts])),
        load=sum(part.accuracy.load for part in parts),
    )
    metered = np.sum([part.metered for part in parts], axis=0)
    baseline = np.sum([part.baseline for part in parts], axis=0)
    return Estimate(metered, baseline, accuracy, notes=tuple(note for part in parts for note in part.notes))


def _mean(values: FloatArray, weights: FloatArray) -> FloatArray:
    """Over the last axis, leaving out NaN; NaN where nothing has weight."""
    weights = np.where(np.isnan(values), 0.0, weights)
    total = weights.sum(axis=-1)
    return np.nansum(values * weights, axis=-1) / np.where(total > 0, total, np.nan)


def _common(power: FloatArray, levels: FloatArray, weights: FloatArray) -> FloatArray:
    """The load of an average home in each interval, from the cohorts that have weight there."""
    return _mean(power, weights) / _mean(np.where(np.isnan(power), np.nan, levels), weights)


class _Levels:
    """Each cohort's load as a multiple of the average home's, from the intervals in which it was undisturbed."""

    def __init__(self, power: FloatArray, homes: FloatArray, nearness: FloatArray, step_hours: float) -> None:
        """`power` is NaN where a cohort was disturbed, and `nearness` weighs the intervals."""
        weights = nearness[:, None] * np.isfinite(power)
        levels = np.ones(power.shape[1])
        for _ in range(_ROUNDS):
            common = np.nan_to_num(_common(power, levels, homes))[:, None]
            self._excess = weights * np.nan_to_num(power - common)
            self._size = weights * np.abs(common)
            self._prior = _PRIOR_HOURS / step_hours * self._size.sum() / max(weights.sum(), 1e-9) + 1e-12
            levels = self.without(np.zeros(len(power), bool))

    def without(self, left_out: BoolArray) -> FloatArray:
        kept = ~left_out
        return 1 + kept @ self._excess / (kept @ self._size + self._prior)


class _Comparison:
    """One group's cohorts in the days around an event, where they had recovered from any command."""

    def __init__(self, group: Cohorts, event: Event, calendar: Calendar) -> None:
        self.near = np.flatnonzero(np.abs(calendar.times - event.start) <= (COMPARED_DAYS + 1) * DAY)
        recovery = pd.DataFrame(group.commanded[self.near]).rolling(_RECOVERY // calendar.step + 1, min_periods=1)
        self.disturbed = recovery.max().to_numpy() > 0
        self.undisturbed = np.where(self.disturbed, np.nan, group.power[self.near])
        #: How many homes each cohort has during the event.
        self.homes = pd.DataFrame(group.homes[event.window]).median().fillna(0).to_numpy()
        angle = 2 * np.pi / 24 * (calendar.hour[self.near] - calendar.hour[event.steps[len(event.steps) // 2]])
        nearness = np.exp((np.cos(angle) - 1) / (2 * np.pi / 24 * _BELL_HOURS) ** 2)
        self._levels = _Levels(self.undisturbed, self.homes, nearness, calendar.step_hours)

    def levels_without(self, steps: IntArray) -> FloatArray:
        """The cohorts' levels, from all intervals but those that they are to predict."""
        return self._levels.without(np.isin(self.near, steps))

    def accuracy(self, event: Event, calendar: Calendar, control_homes: float) -> Accuracy:
        """From how far each undisturbed cohort strays from the others, in the event's hours of each day."""
        # The control group's chance error, and the steered homes' own, scaled up to the steered homes [√homes].
        steered_homes = self.homes.sum() - control_homes
        scale = steered_homes * np.sqrt(1 / control_homes + 1 / steered_homes)
        errors, loads = [], []
        freedom = 0
        for steps in calendar.shifted(event.steps, np.arange(-COMPARED_DAYS, COMPARED_DAYS + 1)):
            if not np.isin(steps, self.near).all():
                continue
            trial = self.undisturbed[np.searchsorted(self.near, steps)]
            usable = (known_share(trial.T, event, calendar) >= LEAST_KNOWN) & (self.homes > 0)
            if (count := usable.sum()) < 2:
                continue
            levels = self.levels_without(steps)
            common = _common(trial, levels, self.homes * usable)
            strayed = (trial - common[:, None] * levels) * np.sqrt(self.homes * count / (count - 1))
            errors += list(scale * strayed.T[usable])
            loads += [np.nanmean(np.abs(common)) * self.homes.sum()] * count
            freedom += count - 1
        return accuracy_of(np.array(errors), np.array(loads), calendar, freedom=freedom)


def _one_group(group: Cohorts, event: Event, calendar: Calendar) -> Estimate:
    comparison = _Comparison(group, event, calendar)
    power = group.power[event.window]
    control = comparison.homes * group.held_out[event.window]
    steered = comparison.homes - control
    if not control[event.inside].any() or not steered[event.inside].any():
        raise NotSettledError("it needs readings both of cohorts that were held out and of others")
    levels = comparison.levels_without(event.steps)
    expected = _common(power, levels, control)[:, None] * levels
    reporting = (steered * np.isfinite(power)).sum(axis=1) >= LEAST_REPORTING * steered.sum(axis=1)
    deviation = np.where(reporting, _mean(power - expected, steered), np.nan) * steered.sum(axis=1)
    require_known(deviation[event.inside], event, calendar, "the load of the cohorts")
    baseline = expected @ comparison.homes

    accuracy = comparison.accuracy(event, calendar, control[event.inside].sum(axis=1).mean())
    # Cohorts differ more under a larger load.
    growth = np.nanmean(np.abs(baseline[event.inside])) / (accuracy.load or np.nan)
    scale_margin = _NORMAL_MARGIN * group.scale_error * np.nanmean(deviation[event.inside])
    accuracy = replace(accuracy, margin=float(np.hypot(accuracy.margin * np.fmax(growth, 1), scale_margin)))
    unrested = comparison.disturbed[np.isin(comparison.near, event.steps)] & (control[event.inside] > 0)
    note = f"The control group had had commands less than {_RECOVERY / HOUR:g} h before, and may not have recovered."
    return Estimate(baseline + deviation, baseline, accuracy, notes=(note,) if unrested.any() else ())
