"""From the power to deliver to the policies that deliver it, checked on simulated devices and against the limits."""

from dataclasses import replace

import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.problem import Problem
from tclcore.planning.group_policy import GroupPolicy
from tclcore.planning.limits import cheapest_within, switching_over_limit
from tclcore.planning.promise import Promise
from tclcore.planning.steering import Steering
from tclcore.settings.planning import PlanSettings
from tclcore.simulation.evaluation import evaluate
from tclcore.solvers.objective import WeightedChain
from tclcore.solvers.solution import Solution
from tclcore.solvers.sweep import SOFTENINGS, Dual, convergence, maximise_dual

# The chain's target is corrected by what houses really did under its policy: at most so many times, and only while
# they miss by this share of rated power, as an RMS. Their coin flips are smoothed out of the correction [s].
_MOST_CORRECTIONS, _WORTH_CORRECTING, _SMOOTHING_SECONDS = 3, 0.007, 90
# Shares of rated power: the room left under the limit, and the most by which the target is pushed down for it.
_LIMIT_MARGIN, _MOST_PUSH = 0.002, 0.08
_MOST_PUSHES = 6


def _policies(problem: Problem, steering: Steering, dual: Dual) -> list[GroupPolicy]:
    return [GroupPolicy(problem, steering, index, dual) for index in range(len(problem.fleet))]


def _bias(problem: Problem, groups: list[GroupPolicy]) -> FloatArray:
    """How much more simulated houses draw than their chains, as a share of rated power, held through the look-ahead."""
    misses = [
        (each.trial.power - each.modelled) * (not (each.group.one_node or each.chain_is_borne_out)) for each in groups
    ]
    smooth = scipy.ndimage.gaussian_filter1d(np.sum(misses, axis=0), _SMOOTHING_SECONDS / problem.window.step_seconds)
    return np.pad(smooth / problem.capacity, (0, problem.window.lookahead_steps), "edge")


def idle_bias(problem: Problem, steering: Steering, chains: list[WeightedChain]) -> FloatArray:
    """That bias under the policy that asks nothing of them.

    A chain describes houses poorly when many of them stall. With this taken from its target, it need only be right
    about changes, and does not fight a drift that is its own.
    """
    nothing = np.zeros(len(problem.request))
    if steering.exact:
        return nothing
    return _bias(problem, _policies(problem, steering, Dual(chains, nothing, nothing, 1.0)))


class _Search:
    """Policies that draw `power`, each found from the prices of the one before. Powers are shares of rated."""

    def __init__(
        self,
        problem: Problem,
        settings: PlanSettings,
        steering: Steering,
        chains: list[WeightedChain],
        power: FloatArray,
        bias: FloatArray,
    ):
        self.problem, self.settings, self.steering, self.chains = problem, settings, steering, chains
        self.power, self.bias, self.push = power, bias, np.zeros(len(power))
        self.prices: FloatArray | None = None

    def _solve(self, bias: FloatArray, switch_price: float) -> list[GroupPolicy]:
        chains = [replace(each, switch_cost=each.switch_cost + switch_price * each.smoothing) for each in self.chains]
        # The first target is nearly feasible, so zero prices are close enough to start from at the usual weights.
        usual = self.prices is not None or (self.steering.emphasis.max() == 1 and self.settings.smoothing >= 1)
        target, softenings = self.steering.emphasis * (self.power - bias - self.push), [1.0] if usual else SOFTENINGS
        dual = maximise_dual(chains, target, self.settings.time_limit_seconds, softenings, self.prices)
        self.prices, self.status = dual.prices, convergence(dual)
        return _policies(self.problem, self.steering, dual)

    def _miss(self, groups: list[GroupPolicy]) -> float:
        drawn = np.sum([each.trial.power for each in groups], axis=0) / self.problem.capacity
        steps = len(drawn)
        return float(np.sqrt(np.mean((self.steering.emphasis[:steps] * (drawn - self.power[:steps])) ** 2)))

    def unbiased(self) -> list[GroupPolicy]:
        """The policies under which simulated houses come nearest to the power. Their bias is kept for later solves."""
        groups = self._solve(self.bias, 0.0)
        for _ in range(0 if self.steering.exact else _MOST_CORRECTIONS):
            if (miss := self._miss(groups)) < _WORTH_CORRECTING:
                break
            seen = _bias(self.problem, groups)
            tried = self._solve(seen, 0.0)
            if (left := self._miss(tried)) < miss:
                self.bias, groups = seen, tried
            if left > 0.8 * miss:
                break
        return groups

    def priced(self, switch_price: float) -> list[GroupPolicy]:
        """The policies with an extra price on a switch, still within the limit on power."""
        return self.within_limit(self._solve(self.bias, switch_price), switch_price)

    def within_limit(self, groups: list[GroupPolicy], switch_price: float = 0.0) -> list[GroupPolicy]:
        """Push the target down wherever the reference passes the limit, as the method of multipliers does."""
        steps = self.problem.window.steps
        limit, push = self.problem.limit[:steps], self.push[:steps]
        for _ in range(_MOST_PUSHES if np.isfinite(limit).any() else 0):
            over = (np.sum([each.promise.reference for each in groups], axis=0) - limit) / self.problem.capacity
            if not ((over > 0) & (push < _MOST_PUSH)).any():
                break
            needed = scipy.ndimage.maximum_filter1d(np.where(over > -_LIMIT_MARGIN / 2, over + _LIMIT_MARGIN, 0), 3)
            push[:] = np.minimum(push + 1.5 * needed, _MOST_PUSH)
            groups = self._solve(self.bias, switch_price)
        return groups


def extract_policies(
    problem: Problem,
    settings: PlanSettings,
    steering: Steering,
    chains: list[WeightedChain],
    solution: Solution,
    bias: FloatArray,
) -> Promise:
    """The policies on the fine `chains` that draw the solution's power, as far as the limits allow.

    `bias` is a first guess at how much more than the chains the devices draw, as a share of rated power.
    """
    search, unmet = _Search(problem, settings, steering, chains, solution.power, bias), []
    groups = search.within_limit(search.unbiased())
    if settings.max_switching_ratio:
        idle = evaluate(problem, None).switches or np.inf

        def ratio(tried: list[GroupPolicy]) -> float:
            return sum(each.evaluation.switches for each in tried) / idle

        groups = cheapest_within(settings.max_switching_ratio, groups, search.priced, ratio)
        unmet = switching_over_limit(ratio(groups), settings.max_switching_ratio)
    return Promise(tuple(each.promise for each in groups), solution, search.status, tuple(unmet))
