"""Baselines from the same hours of earlier days, adjusted by the hours before the event, like the markets' rules."""

from dataclasses import dataclass

import numpy as np

from tclcore.arrays import FloatArray, IntArray
from tclcore.settlement.calendar import Calendar, Event, at
from tclcore.settlement.estimate import LEAST_KNOWN, Estimate, NotSettledError, accuracy_of, fair_trials

# A day whose load in the event's hours is below this share of the other days' had an outage.
_OUTAGE = 0.25
# A rule adjusts by hours that begin this long [h] before the event.
_ADJUSTMENT_BEGINS = 4
# An hour's load was moved if it is further from a better baseline than this many times that baseline's error.
_EVIDENT = 2.5


@dataclass(frozen=True)
class Rule:
    workdays: tuple[int, int]
    """The highest so many, of the latest so many days."""
    weekends: tuple[int, int]
    """The same for a weekend or a holiday."""
    lookback_days: int
    adjustment_hours: int
    cap: float | None
    """The largest share by which a ratio may adjust the baseline; None adds the difference instead, however large."""
    skips_eves: bool = False
    """Whether the day before an event is left out too."""
    least_days: int = 5


RULES = {
    # Like CAISO's, NYISO's and PJM's.
    "10-of-10": Rule((10, 10), (4, 4), lookback_days=45, adjustment_hours=3, cap=0.2),
    "high-5-of-10": Rule((5, 10), (2, 3), lookback_days=30, adjustment_hours=2, cap=0.2, skips_eves=True),
    "high-4-of-5": Rule((4, 5), (2, 3), lookback_days=45, adjustment_hours=3, cap=None),
}


class _Days:
    """The load in an event's hours and in those that a rule adjusts by, on each day around it."""

    def __init__(self, rule: Rule, power: FloatArray, event: Event, calendar: Calendar, days: int) -> None:
        self.rule = rule
        self.shifts = np.arange(-days - rule.lookback_days, days + 1)
        adjustment = _adjustment_steps(rule, event, calendar)
        self.steps = np.union1d(event.window, adjustment)
        self.adjusting = np.isin(self.steps, adjustment)
        self.inside = np.isin(self.steps, event.steps)
        shifted = calendar.shifted(self.steps, self.shifts)
        self.load = at(np.where(calendar.quiet, power, np.nan), shifted)
        opening = shifted[:, self.inside][:, 0]
        self.workday = at(calendar.workday, opening) == 1
        known = np.isfinite(self.load)
        self.usable = (
            np.minimum(*(known[:, part].mean(axis=1) for part in (self.inside, self.adjusting))) >= LEAST_KNOWN
        )
        self.height = np.full(len(self.shifts), np.nan)
        self.height[self.usable] = np.nanmean(self.load[self.usable][:, self.inside], axis=1)
        eve = np.isin(calendar.day[opening] + 1, calendar.day[calendar.moved])
        self.eligible = self.usable & ~(eve & rule.skips_eves)

    def average(self, shift: int) -> FloatArray:
        """The mean load of the days that the rule picks for the day `shift` days after the event's."""
        workday = self.workday[self.shifts == shift][0]
        kept, latest = self.rule.workdays if workday else self.rule.weekends
        earlier = (self.shifts < shift) & (self.shifts >= shift - self.rule.lookback_days)
        days = np.flatnonzero(self.eligible & earlier & (self.workday == workday))
        if days.size and (usual := self.height[days[-latest:]].mean()) > 0:
            days = days[self.height[days] >= _OUTAGE * usual]
        if len(days) < (needed := min(latest, self.rule.least_days)):
            kind = "workdays" if workday else "weekend days or holidays"
            raise NotSettledError(
                f"it needs {needed} {kind} with no event in the {self.rule.lookback_days} days before, "
                f"and has {len(days)}"
            )
        days = days[-latest:]
        chosen = self.load[days[np.argsort(self.height[days])[-kept:]]]
        return np.ma.masked_invalid(chosen).mean(axis=0).filled(np.nan)

    def adjusted(self, average: FloatArray, load: FloatArray, *, capped: bool = True) -> FloatArray:
        """`average` brought to the day's own `load` in the adjustment's hours."""
        both = self.adjusting & np.isfinite(average + load)
        if both.sum() < LEAST_KNOWN * self.adjusting.sum():
            raise NotSettledError("the load is missing in the hours before the event that it adjusts by")
        if self.rule.cap is None:
            return average + (load - average)[both].mean()
        usual = average[both].sum()
        ratio = load[both].sum() / usual if usual > 0 else 1.0
        return average * (np.clip(ratio, 1 - self.rule.cap, 1 + self.rule.cap) if capped else ratio)


def _adjustment_steps(rule: Rule, event: Event, calendar: Calendar) -> IntArray:
    """If an earlier event reaches into these hours, they are counted back from that one instead."""
    start = event.start
    for other in reversed(calendar.events):
        if other.start < start and (start - other.end).total_seconds() < 3600 * _ADJUSTMENT_BEGINS:
            start = other.start
    hours = (calendar.times - start).total_seconds() / 3600 + _ADJUSTMENT_BEGINS
    steps = np.flatnonzero((hours >= 0) & (hours < rule.adjustment_hours))
    if not steps.size:
        raise NotSettledError("the meter's intervals are longer than the hours that it adjusts by")
    return steps


def by_day_matching(
    rule: Rule, power: FloatArray, event: Event, calendar: Calendar, days: int, better: Estimate | None = None
) -> Estimate:
    """Apply `rule` to `power` [MW] on the event's day, and for its errors on each day with no event within `days`.

    Those days show neither a preparation nor weather that takes the adjustment to its cap, so the interval is
    widened for both. A `better` estimate, which does not adjust, tells whether the load was prepared.
    """
    table = _Days(rule, power, event, calendar, days)
    load = power[table.steps]
    average = table.average(0)
    baseline = table.adjusted(average, load)
    window = np.isin(table.steps, event.window)

    def change_if(other: FloatArray) -> float:
        return float(np.nanmean((baseline - other)[table.inside]))

    biases, notes = [], []
    if uncapped := change_if(table.adjusted(average, load, capped=False)):
        biases.append(uncapped)
        notes.append("The adjustment reached its cap, so the baseline does not keep up with the day.")
    if better:
        prepared = np.zeros(len(load))
        prepared[window] = np.nan_to_num(better.deviation)
        if calendar.hourly(prepared[None, table.adjusting]).max() > _EVIDENT * better.accuracy.hourly_error:
            unprepared = table.adjusted(average, load - prepared, capped=False)
            biases = [change_if(unprepared)]
            notes.append("Pre-cooling or pre-heating falls in the hours that it adjusts by, which inflates a shed.")
    else:
        notes.append("Any pre-cooling or pre-heating inflates its shed, and no other method is there to tell of one.")

    errors = np.full(table.load.shape, np.nan)
    for day in np.flatnonzero(table.usable & (table.shifts >= -days)):
        try:
            errors[day] = table.load[day] - table.adjusted(table.average(table.shifts[day]), table.load[day])
        except NotSettledError:
            continue
    errors = errors[:, table.inside]
    fair = fair_trials(errors, calendar.like(event.steps[0], table.shifts), event, calendar)
    accuracy = accuracy_of(errors[fair], table.load[fair][:, table.inside], calendar)
    return Estimate(load[window], baseline[window], accuracy, tuple(biases), tuple(notes))
