"""What one method makes of one event, and how its errors on other days become an interval."""

from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit

from tclcore.arrays import BoolArray, FloatArray
from tclcore.settlement.calendar import Calendar, Event

CONFIDENCE = 0.9
#: An event is settled only if at least this share of it was measured.
LEAST_KNOWN = 0.5
#: An interval is missing unless the cohorts that have a reading hold this share of the homes.
LEAST_REPORTING = 0.75
# With fewer days of the event's own type than this, a method is tried on days of the other type too.
_ENOUGH_TRIALS = 5


class NotSettledError(Exception):
    """Why a method cannot settle an event, as the rest of a sentence."""


@dataclass(frozen=True)
class Accuracy:
    """How a method does where the answer is known to be zero. Powers are in MW, and NaN if it could not be tried."""

    margin: float = np.nan
    """Half the width of the interval around an event's mean power."""
    hourly_error: float = np.nan
    """RMS."""
    load: float = np.nan
    """The mean load in the hours that were tried."""


@dataclass(frozen=True)
class Estimate:
    """The series are in MW, over the event's window."""

    metered: FloatArray
    baseline: FloatArray
    accuracy: Accuracy
    biases: tuple[float, ...] = ()
    """Changes to the event's mean power that the method is known to leave out. The interval reaches over them."""
    notes: tuple[str, ...] = ()

    @property
    def deviation(self) -> FloatArray:
        return self.metered - self.baseline


def known_share(values: FloatArray, event: Event, calendar: Calendar) -> FloatArray:
    """The share of the event's length for which `values`, indexed [..., interval of the event], are known."""
    return np.isfinite(values).sum(axis=-1) * calendar.step_hours / event.hours


def require_known(values: FloatArray, event: Event, calendar: Calendar, what: str) -> None:
    share = known_share(values, event, calendar)
    if share < LEAST_KNOWN:
        raise NotSettledError(f"{what} covers {share:.0%} of the event, and {LEAST_KNOWN:.0%} is needed")


def fair_trials(errors: FloatArray, alike: BoolArray, event: Event, calendar: Calendar) -> BoolArray:
    """Which rows of `errors` to judge a method by. `alike` marks the days of the event's own type."""
    whole = known_share(errors, event, calendar) >= LEAST_KNOWN
    return whole & alike if (whole & alike).sum() >= _ENOUGH_TRIALS else whole


def accuracy_of(
    errors: FloatArray, loads: FloatArray, calendar: Calendar, *, freedom: int | None = None, variance: float = 0.0
) -> Accuracy:
    """The accuracy shown by a method's `errors` [MW], indexed [trial, interval], where the load was `loads` [MW].

    Errors are taken about zero and not about their mean, so that a method's bias widens its interval. `freedom` is
    the number of independent trials, by default all. `variance` [MW²] is added to that of a trial's mean.
    """
    if not len(errors):
        return Accuracy()
    spread = np.sqrt(np.mean(np.nanmean(errors, axis=1) ** 2) + variance)
    margin = stdtrit(freedom or len(errors), (1 + CONFIDENCE) / 2) * spread
    hourly_error = np.sqrt(np.nanmean(calendar.hourly(errors) ** 2))
    return Accuracy(float(margin), float(hourly_error), float(np.nanmean(np.abs(loads))))


def delivery(estimate: Estimate, event: Event, calendar: Calendar) -> tuple[float, float, float]:
    """The event's energy above the baseline [MWh], and the low and high ends of its interval.

    Time that was not measured is credited with the mean of the rest, and may differ from it as those intervals do.
    """
    deviation = estimate.deviation[event.inside]
    unknown = 1 - known_share(deviation, event, calendar)
    margin = np.hypot(estimate.accuracy.margin, 2 * unknown * np.nanstd(deviation))
    mean = np.nanmean(deviation)
    low = mean - margin + sum(bias for bias in estimate.biases if bias < 0)
    high = mean + margin + sum(bias for bias in estimate.biases if bias > 0)
    return float(mean * event.hours), float(low * event.hours), float(high * event.hours)
