"""How a room answers its machine: whether it is cooled or heated, and whether the log has cause before effect."""

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.estimation.fit.home import interpolated

# A run's effect on the room is looked for over this time.
_EFFECT_SECONDS = 600
# An effect is clear from so many standard errors.
_CLEAR = 4.0
# Of a run's effect, more than this share in the row before shows wrong time stamps. Row means alone give less.
_EARLY_SHARE = 0.6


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
    return ~((interpolated(np.where(daily == 0, np.nan, daily)) < 0)[day] | (heat < 0))


def answers_early(temperature: FloatArray, duty: FloatArray) -> bool:
    """Whether the room answers a run in the row before it, as it seems to when run times are stamped at their end."""
    rise = np.diff(temperature)[1:]
    table = np.column_stack([duty[2:], duty[1:-1], duty[:-2], np.ones(len(rise)), rise])
    table = table[np.isfinite(table).all(axis=1)]
    runs, rise = table[:, :-1], table[:, -1]
    inverse = np.linalg.pinv(runs.T @ runs)
    effects = inverse @ runs.T @ rise
    variance = inverse[0, 0] * np.sum((rise - runs @ effects) ** 2) / max(len(rise), 1)
    # A thermostat also starts its machine after the room has drifted, but that is a drift the other way.
    early = effects[0] * np.sign(effects[:3].sum())
    return bool(early > _EARLY_SHARE * np.abs(effects[1:3]).max() and early**2 > (2 * _CLEAR) ** 2 * variance)
