"""The sweep solver: Newton's method on the dual, which has one price a step whatever the bins and groups.

    g(λ) = Σ_groups share · V(λ) − λ·r − |λ|²/4,    ∇g = y(λ) − r − λ/2

V is a device's least expected cost when being on during step k costs λ_k.
"""

import time
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.sparse.linalg import LinearOperator, cg
from threadpoolctl import ThreadpoolController

from tclcore.arrays import FloatArray
from tclcore.errors import SolverError
from tclcore.model.chain import Dynamics
from tclcore.solvers.objective import WeightedChain
from tclcore.solvers.solution import Solution
from tclcore.solvers.sweep_kernels import LAGS, backward, forward, hessian_band, hessian_product

# Multiples of the smoothing to solve at in turn, each from the prices of the one before.
SOFTENINGS = (125.0, 25.0, 5.0, 1.0)

# Limits on the RMS of the gradient, a share of rated power: at the last smoothing, and at those before it.
_TOLERANCE = 5e-4
_WARM_TOLERANCE = 2e-2
_MAX_NEWTON_STEPS = 200
_CG_TOLERANCE = 0.1
_MAX_CG_STEPS = 30

_BLAS = ThreadpoolController()


class Dual:
    """The dual function at `prices`, with every group's smoothing multiplied by `softening`."""

    def __init__(self, groups: list[WeightedChain], target: FloatArray, prices: FloatArray, softening: float):
        self.groups, self.target, self.prices, self.softening = groups, target, prices, softening
        passes = [
            backward(g.chain.dynamics, prices * g.draw, g.switch_cost, softening * g.smoothing, g.prior) for g in groups
        ]
        self.probabilities = [probability for _, probability in passes]
        cost = sum(group.share * value for group, (value, _) in zip(groups, passes, strict=True))
        self.value = float(cost - prices @ target - prices @ prices / 4)

    def at(self, prices: FloatArray, softening: float) -> "Dual":
        return Dual(self.groups, self.target, prices, softening)

    @cached_property
    def runs(self) -> list[tuple[FloatArray, float, FloatArray]]:
        """Each group's forward pass under its policy."""
        return [forward(g.chain.dynamics, p) for g, p in zip(self.groups, self.probabilities, strict=True)]

    @property
    def parts(self) -> list[FloatArray]:
        """Each group's part of `power`."""
        return [group.share * group.draw * on for group, (on, _, _) in zip(self.groups, self.runs, strict=True)]

    @cached_property
    def power(self) -> FloatArray:
        """y, the share of rated power that the policies draw."""
        return np.sum(self.parts, axis=0)

    @property
    def gradient(self) -> FloatArray:
        return self.power - self.target - self.prices / 2

    @property
    def residual(self) -> float:
        """RMS of the gradient. It bounds the RMS distance of `power` from the smoothed optimum's."""
        return float(np.sqrt(np.mean(self.gradient**2)))

    @property
    def cost(self) -> float:
        """The policies' objective without its smoothing term."""
        wear = sum(g.share * g.switch_cost * run[1] for g, run in zip(self.groups, self.runs, strict=True))
        return float(np.sum((self.power - self.target) ** 2) + wear)

    def _curvatures(self) -> Iterator[tuple[float, FloatArray, tuple[Dynamics, FloatArray, FloatArray]]]:
        """Each group's factor and draw in the Hessian, and what its kernels take."""
        for group, probability, (_, _, mass) in zip(self.groups, self.probabilities, self.runs, strict=True):
            yield group.share / group.smoothing, group.draw, (group.chain.dynamics, probability, mass)

    def hessian_times(self, direction: FloatArray) -> FloatArray:
        """−∇²g times `direction`."""
        terms = (factor * draw * hessian_product(*run, draw * direction) for factor, draw, run in self._curvatures())
        return direction / 2 + sum(terms, np.zeros(1)) / self.softening

    def hessian_band(self) -> FloatArray:
        """−∇²g near its diagonal, as [step, lag]; exact for a horizon that the band spans."""
        terms = (
            factor * draw[:, None] * sliding_window_view(np.pad(draw, (0, LAGS - 1)), LAGS) * hessian_band(*run)
            for factor, draw, run in self._curvatures()
        )
        band = (sum(terms, np.zeros(1)) / self.softening)[:, : len(self.prices)]
        band[:, 0] += 0.5
        return band


def _newton_step(dual: Dual) -> FloatArray:
    """Conjugate gradients, preconditioned by the Hessian's band, keep time and memory linear in the horizon."""
    steps = len(dual.prices)
    band = dual.hessian_band()
    # The band is summed in single precision; this keeps its round-off from making it indefinite.
    band[:, 0] *= 1 + 1e-4
    factor = cholesky_banded(band.T, lower=True, check_finite=False), True
    inverse = LinearOperator((steps, steps), lambda v: cho_solve_banded(factor, v, check_finite=False), dtype=float)
    hessian = LinearOperator((steps, steps), dual.hessian_times, dtype=float)
    return cg(hessian, dual.gradient, rtol=_CG_TOLERANCE, maxiter=_MAX_CG_STEPS, M=inverse)[0]


def _ascend(dual: Dual, step: FloatArray) -> Dual | None:
    """Backtrack along `step` until the dual rises enough; None if round-off hides any rise."""
    slope, length = float(dual.gradient @ step), 1.0
    while length > 1e-8:
        trial = dual.at(dual.prices + length * step, dual.softening)
        gain = trial.value - dual.value
        if gain >= 0.1 * length * slope:
            return trial
        length *= min(max(0.5 * length * slope / (length * slope - gain), 0.1), 0.5)
    return None


def maximise_dual(
    groups: list[WeightedChain],
    target: FloatArray,
    time_limit: float,
    softenings: Sequence[float] = SOFTENINGS,
    prices: FloatArray | None = None,
) -> Dual:
    """The prices whose policies bring the fleet's share of rated power closest to `target`, found from `prices`."""
    deadline = time.monotonic() + time_limit
    prices = np.zeros(len(target)) if prices is None else prices
    # The matrices are too small for BLAS's threads to pay.
    with _BLAS.limit(limits=1):
        for softening in softenings:
            dual = Dual(groups, target, prices, softening)
            tolerance = _TOLERANCE if softening == softenings[-1] else _WARM_TOLERANCE
            for _ in range(_MAX_NEWTON_STEPS):
                if time.monotonic() > deadline:
                    raise SolverError(
                        f"The sweep solver reached its limit of {time_limit:g} s.\n"
                        "Raise plan.time_limit_seconds, or shorten the horizon."
                    )
                if dual.residual < tolerance or (better := _ascend(dual, _newton_step(dual))) is None:
                    break
                dual = better
            prices = dual.prices
    if not dual.residual < _WARM_TOLERANCE:
        raise SolverError(
            f"The sweep solver did not converge: {dual.residual:.1%} of rated power is unaccounted for.\n"
            "Check that the request is in scale with the fleet, or shorten the horizon."
        )
    return dual


def convergence(dual: Dual) -> str:
    """The status to record, in CVXPY's words."""
    return "optimal" if dual.residual < _TOLERANCE else "optimal_inaccurate"


def solve_sweep(groups: list[WeightedChain], target: FloatArray, time_limit: float) -> Solution:
    """Solve, and certify: with a hard minimum the dual bounds the unsmoothed optimum from below at any prices."""
    dual = maximise_dual(groups, target, time_limit)
    gap = dual.cost - dual.at(dual.prices, 0.0).value
    return Solution(dual.power, dual.cost, "sweep", convergence(dual), "the sweep was asked for", gap)
