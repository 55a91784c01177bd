"""Values at UTC times, in order, one for each time."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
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


def infer_spans(times: FloatArray, labels: Labels, longest: float) -> FloatArray:
    """How long [s] each row stands for, at most `longest`, from the spacing of the rows around it."""
    if labels == "end":
        return infer_spans(-times[::-1], "start", longest)[::-1]
    usual = usual_spacing(times)
    distances = np.round(np.diff(times), 3)
    if not distances.size:
        return np.zeros(len(times))
    if labels == "start" and usual >= _SCHEDULE_SPACING and np.isclose(distances, usual, rtol=0.1).mean() < 0.5:
        # A schedule has a row only where the value changes.
        return np.minimum(np.append(distances, usual), longest)
    local, following = _local_spacing(distances, usual), np.append(distances, np.inf)
    # A long interval that holds the autumn change of the clocks lasts an hour more.
    local = np.where((local >= 3 * 3600) & (following == local + 3600), following, local)
    return np.minimum(np.minimum(local, following), longest)


def sparse_spans(times: FloatArray, labels: Labels, longest: float) -> FloatArray:
    """Like `infer_spans`, for rows between which there may be nothing for most of the time."""
    if labels == "end":
        return sparse_spans(-times[::-1], "start", longest)[::-1]
    distances = np.round(np.diff(times), 3)
    if not distances.size:
        return np.zeros(len(times))
    multiples = distances / max(distances.min(), 1e-3)
    on_grid = np.allclose(multiples, np.round(multiples), rtol=0, atol=0.02) and distances.min() >= 60
    usual = float(distances.min()) if on_grid else usual_spacing(times)
    # Events at one hour of several days are as evenly spaced as any series.
    local = _local_spacing(distances, usual)
    local = np.where(local <= 3600, local, usual)
    return np.minimum(np.minimum(local, np.append(distances, np.inf)), longest)


def _local_spacing(distances: FloatArray, usual: float) -> FloatArray:
    """For each row, the distance in the last steady run of rows."""
    runs = np.cumsum(np.diff(distances, prepend=np.nan) != 0)
    steady = np.where(np.bincount(runs)[runs] >= _STEADY_RUN, distances, np.nan)
    return pd.Series(np.append(steady, np.nan)).ffill().bfill().fillna(usual).to_numpy()


def instant_samples(times: FloatArray, values: FloatArray, longest: float) -> Samples:
    """Samples from a source that has no rows to point at. Times that disagree count as missing."""
    times, values, _, _ = merge_repeats(times, values, 0.0)
    return Samples(times, values, infer_spans(times, "instant", longest))
