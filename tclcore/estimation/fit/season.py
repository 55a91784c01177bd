"""Whether a machine cooled or heated, where its log says only that it ran."""

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.estimation.fit.home import bridged

_EFFECT_SECONDS = 600
_CLEAR = 4.0


def directions(temperature: FloatArray, duty: FloatArray, day: IntArray, step_seconds: float) -> FloatArray:
    """For each row, 1 if running warmed the room on its day and −1 if it cooled it. An unclear day follows the rest."""
    ahead = max(1, round(_EFFECT_SECONDS / step_seconds))
    rise = np.r_[temperature[ahead:] - temperature[:-ahead], np.full(ahead, np.nan)][: len(duty)]
    known = np.isfinite(rise + duty)

    def daily(values: FloatArray) -> FloatArray:
        return np.bincount(day[known], values[known], day.max() + 1).astype(float)

    swing = duty - (daily(duty) / np.maximum(daily(np.ones(len(day))), 1))[day]
    evidence = daily(swing * rise) / np.sqrt(ahead * daily((swing * rise) ** 2) + 1e-12)
    return np.where(np.abs(evidence) > _CLEAR, np.sign(evidence), np.sign(evidence.sum()))[day]


def in_season(heat: FloatArray, day: IntArray) -> BoolArray:
    """The rows of a season, given the run time that is positive in it and negative in the other.

    A day without any belongs to the season of the nearest day with some.
    """
    daily = np.sign(np.bincount(day, np.nan_to_num(heat)))
    return ~((bridged(np.where(daily == 0, np.nan, daily)) < 0)[day] | (heat < 0))
