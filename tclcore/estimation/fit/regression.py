"""Linear regression on a series with gaps, outliers and noise that lasts from row to row."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tclcore.arrays import BoolArray, FloatArray

# The noise of a row is predicted from so many rows before it.
_NOISE_ORDER = 8
_PASSES = 4
# Huber's threshold [standard deviations].
_OUTLIER = 2.5
# The fewest usable rows for each column.
_ROWS_A_TERM = 5


class Regression(NamedTuple):
    coefficients: FloatArray
    information: FloatArray
    """The inverse of their covariance; singular where the data say nothing."""
    misfit: float
    """The standard deviation of the whitened residual."""

    def variance(self, term: int) -> float:
        return float(least_squares(self.information, np.eye(len(self.information))[term])[term])


def least_squares(gram: FloatArray, moment: FloatArray) -> FloatArray:
    """The solution of normal equations, which is near zero in the directions that they leave open."""
    return np.asarray(np.linalg.solve(gram + np.diag(1e-8 * np.diag(gram) + 1e-9), moment), dtype=float)


def whole_stretches(known: BoolArray) -> BoolArray:
    """Whether each row, and those before it that the filter needs, are known."""
    return np.convolve(known, np.ones(_NOISE_ORDER + 1), "valid") > _NOISE_ORDER


def regress(
    target: FloatArray,
    exogenous: FloatArray,
    endogenous: FloatArray | None = None,
    instruments: FloatArray | None = None,
) -> Regression | None:
    """The coefficients of the columns of `endogenous` and then `exogenous`; None if too few rows are whole.

    Every column is filtered until the residual is white (Cochrane and Orcutt's iteration), and outliers get Huber's
    weights. The columns of `endogenous` may be correlated with the noise, so only what `exogenous` and the
    `instruments` explain of them is used (two-stage least squares).
    """
    parts = [np.zeros((len(target), 0)) if each is None else each for each in (endogenous, exogenous, instruments)]
    table = np.column_stack([*parts, target])
    terms, instrumental = slice(0, parts[0].shape[1] + exogenous.shape[1]), slice(parts[0].shape[1], -1)
    known = np.isfinite(table).all(axis=1)
    whole = whole_stretches(known)
    if whole.sum() < _ROWS_A_TERM * table.shape[1]:
        return None
    table = np.where(known[:, None], table, 0.0)
    windows = sliding_window_view(table, _NOISE_ORDER + 1, axis=0).transpose(0, 2, 1)
    whitening, weight = np.r_[np.zeros(_NOISE_ORDER), 1.0], 1.0 * whole
    for _ in range(_PASSES):
        white = (whitening @ windows) * np.sqrt(weight)[:, None]
        gram = white.T @ white
        explained = gram[:, instrumental] @ least_squares(gram[instrumental, instrumental], gram[instrumental])
        coefficients = least_squares(explained[terms, terms], explained[terms, -1])
        residuals = sliding_window_view(table[:, -1] - table[:, terms] @ coefficients, _NOISE_ORDER + 1)
        moments = (residuals * weight[:, None]).T @ residuals
        whitening = np.r_[-least_squares(moments[:-1, :-1], moments[:-1, -1]), 1]
        innovation = np.abs(residuals @ whitening)
        misfit = max(float(np.sqrt(weight @ innovation**2 / weight.sum())), 1e-4)
        weight = whole * _OUTLIER * misfit / np.maximum(innovation, _OUTLIER * misfit)
    return Regression(coefficients, explained[terms, terms] / misfit**2, misfit)
