"""The request under which the planner holds a fleet furthest from its baseline in every step of an event.

With y the share of rated power drawn, b the baseline and s = ±1 the direction, it solves

    maximise over policies   min over the event's steps of   s·(y_k − b_k)

less the planner's costs of switching and smoothing. The minimum is a weighted mean with the worst weights μ,
so the dual is the sweep solver's, with prices −s·μ during the event and none before it.
The planner reaches prices λ and power y when it is asked for y − λ/2, so that is the request.
"""

import numpy as np
from scipy.optimize import minimize

from tclcore.arrays import FloatArray
from tclcore.solvers.objective import WeightedChain
from tclcore.solvers.sweep import Dual

# It stops when the steps' powers agree within `gtol` of rated power.
_OPTIONS = {"maxiter": 200, "gtol": 2e-4, "ftol": 0, "maxcor": 30}
_ANCHOR = 0.1


def holding_request(
    groups: list[WeightedChain], baseline: FloatArray, first: int, sign: int, price: float
) -> FloatArray:
    """What to ask for, to hold above (`sign` 1) or below (−1) `baseline` from step `first` on.

    Powers are shares of rated power. `price` is the mean of μ. A higher one presses closer to the model's limit,
    and leans harder on its errors.
    """

    def dual_at(weights: FloatArray) -> Dual:
        return Dual(groups, baseline, np.pad(-sign * price * weights / weights.mean(), (first, 0)), 1.0)

    def objective(weights: FloatArray) -> tuple[float, FloatArray]:
        dual = dual_at(weights)
        held = sign * (dual.power - baseline)[first:]
        # The planner's dual has a term −|λ|²/4 from its squared error, and this problem has none.
        value = -(dual.value + float(dual.prices @ dual.prices) / 4) / price
        # Only the weights' ratios matter. Left free, their scale can grow until any gradient looks like zero.
        excess = weights.mean() - 1
        gradient = (held - np.average(held, weights=weights)) / weights.mean()
        return value + _ANCHOR * len(weights) * excess**2 / 2, gradient + _ANCHOR * excess

    even = np.ones(len(baseline) - first)
    bounds = [(1e-9, None)] * len(even)
    dual = dual_at(minimize(objective, even, method="L-BFGS-B", jac=True, bounds=bounds, options=_OPTIONS).x)
    return dual.power - dual.prices / 2
