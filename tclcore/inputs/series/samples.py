"""Values at UTC times, in order, one for each time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.reader.reading import HOUR
from tclcore.reader.times.stamps import usual_spacing

Labels = Literal["start", "end", "instant"]

# Rows this many equal steps apart set the spacing around them; fewer may be rows gone missing.
_STEADY_RUN = 4
_SCHEDULE_SPACING = 900.0


@dataclass(frozen=True)
class Fault:
    """Rows that cannot be used. They stop only a plan that needs them."""

    times: FloatArray
    """[Unix s]"""
    explain: Callable[[int], tuple[str, str, str]]
    """The cause, the remedy and the place for one of them."""


@dataclass(frozen=True)
class Samples:
    times: FloatArray
    """[Unix s], rising."""
    values: FloatArray
    """NaN where missing."""
    spans: FloatArray
    """The time [s] that each value stands for; any more before the next is a gap."""
    labels: Labels = "instant"
    faults: tuple[Fault, ...] = ()
    advice: str = "Extend the data"
    """What to do if they do not cover a plan."""
    ended: bool = False
    """Whether the source states each span, which is otherwise inferred."""

    @property
    def starts(self) -> FloatArray:
        return self.times - self.spans * (self.labels == "end")


def stretches(mask: BoolArray) -> IntArray:
    """A row for each run of true values: its first index, and the one after its last."""
    return np.flatnonzero(np.diff(mask, prepend=False, append=False)).reshape(-1, 2)


def used_between(totals: FloatArray) -> FloatArray:
    """The energy from each reading of a running total to the next; NaN across a reset, or the recovery from a dip."""
    rises = np.diff(np.abs(totals), append=np.nan)
    recovers = np.r_[False, (rises[:-1] < 0) & (rises[:-1] + rises[1:] >= 0)]
    return np.where((rises < 0) | recovers, np.nan, np.diff(totals, append=np.nan))


def merge_repeats(
    times: FloatArray, values: FloatArray, tolerance: float
) -> tuple[FloatArray, FloatArray, IntArray, IntArray]:
    """Distinct times in order, each with its mean value and the rows of its lowest and highest.

    The value is NaN where those two differ by more than `tolerance`; the rows are the same where all agree.
    """
    order = np.lexsort((values, times))
    times, values = times[order], values[order]
    first = np.flatnonzero(np.diff(times, prepend=-np.inf) > 0)
    count = np.add.reduceat(~np.isnan(values), first, dtype=np.int64)
    last = first + np.maximum(count - 1, 0)
    spread = np.nan_to_num(values[last] - values[first])
    merged = np.where(spread <= tolerance, values[first] + spread / 2, np.nan)
    return times[first], merged, order[first], order[np.where(spread > 1e-9, last, first)]


def infer_spans(times: FloatArray, labels: Labels, longest: float, *, sparse: bool = False) -> FloatArray:
    """How long [s] each row stands for, at most `longest`, from the spacing of the rows around it.

    Between `sparse` rows there may be nothing for most of the time.
    """
    if labels == "end":
        return infer_spans(-times[::-1], "start", longest, sparse=sparse)[::-1]
    usual, distances = usual_spacing(times), np.round(np.diff(times), 3)
    if not distances.size:
        return np.zeros(len(times))
    if sparse:
        multiples = distances / max(distances.min(), 1e-3)
        if distances.min() >= 60 and np.allclose(multiples, np.round(multiples), rtol=0, atol=0.02):
            usual = distances.min()
    elif labels == "start" and usual >= _SCHEDULE_SPACING and np.isclose(distances, usual, rtol=0.1).mean() < 0.5:
        # A schedule has a row only where the value changes.
        return np.minimum(np.append(distances, usual), longest)
    runs = np.cumsum(np.diff(distances, prepend=np.nan) != 0)
    steady = np.where(np.bincount(runs)[runs] >= _STEADY_RUN, distances, np.nan)
    local = pd.Series(np.append(steady, np.nan)).ffill().bfill().fillna(usual).to_numpy()
    following = np.append(distances, np.inf)
    if sparse:
        # Events at one hour of several days are as evenly spaced as any series.
        local = np.where(local <= HOUR, local, usual)
    else:
        # A long interval that holds the autumn change of the clocks lasts an hour more.
        local = np.where((local >= 3 * HOUR) & (following == local + HOUR), following, local)
    return np.minimum(np.minimum(local, following), longest)
