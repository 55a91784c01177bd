"""From the power to deliver to the policies that deliver it, checked on simulated devices and against the limits."""

from dataclasses import replace
from functools import partial

import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.problem import Problem
from tclcore.planning.group_policy import GroupPolicy
from tclcore.planning.limits import cheapest_within, power_over_limit, switching_over_limit
from tclcore.planning.promise import Promise
from tclcore.planning.steering import Steering
from tclcore.settings.planning import PlanSettings
from tclcore.solvers.objective import WeightedChain
from tclcore.solvers.sweep import SOFTENINGS, Dual, convergence, maximise_dual

# The chain's target is corrected by what houses really did under its policy: at most so many times, and only while
# they miss by this share of rated power, as an RMS. Their coin flips are smoothed out of the correction [s].
_MOST_CORRECTIONS, _WORTH_CORRECTING, _SMOOTHING_SECONDS = 3, 0.007, 90
# Shares of rated power: the room left under plan.max_power, and the most by which the target is pushed down for it.
_LIMIT_MARGIN, _MOST_PUSH = 0.002, 0.08
_MOST_PUSHES = 6


def _policies(problem: Problem, steering: Steering, dual: Dual) -> list[GroupPolicy]:
    return [GroupPolicy(problem, steering, index, dual) for index in range(len(problem.fleet))]


def _bias(problem: Problem, groups: list[GroupPolicy]) -> FloatArray:
    """How much more simulated houses draw than their chains, as a share of rated power, held through the look-ahead."""
    bias = np.sum([each.trial.power - each.modelled for each in groups if each.in_houses], axis=0) / problem.capacity
    smooth = scipy.ndimage.gaussian_filter1d(bias, _SMOOTHING_SECONDS / problem.window.step_seconds)
    return np.pad(smooth, (0, problem.window.lookahead_steps), "edge")


def idle_bias(problem: Problem, steering: Steering, chains: list[WeightedChain]) -> FloatArray:
    """That bias under the policy that asks nothing of them.

    A chain describes houses poorly when many of them stall. With this taken from its target, it need only be right
    about changes, and does not fight a drift that is its own.
    """
    nothing = np.zeros(len(problem.request))
    if not any(problem.twins):
        return nothing
    return _bias(problem, _policies(problem, steering, Dual(chains, nothing, nothing, 1.0)))


class _Search:
    """Policies for a target, each found from the prices of the one before."""

    def __init__(self, problem: Problem, settings: PlanSettings, steering: Steering, chains: list[WeightedChain]):
        self.problem, self.settings, self.steering, self.chains = problem, settings, steering, chains
        self.prices: FloatArray | None = None

    def find(self, power: FloatArray, switch_pricing: float) -> list[GroupPolicy]:
        chains = [replace(each, switch_cost=each.switch_cost + switch_pricing * each.smoothing) for each in self.chains]
        # The first target is nearly feasible, so zero prices are close enough to start from at the usual weights.
        usual = self.prices is not None or (self.steering.emphasis.max() == 1 and self.settings.smoothing >= 1)
        target, softenings = self.steering.emphasis * power, [1.0] if usual else SOFTENINGS
        dual = maximise_dual(chains, target, self.settings.time_limit_seconds, softenings, self.prices)
        self.prices, self.status = dual.prices, convergence(dual)
        return _policies(self.problem, self.steering, dual)

    def _miss(self, groups: list[GroupPolicy], power: FloatArray) -> float:
        drawn = np.sum([each.trial.power for each in groups], axis=0) / self.problem.capacity
        return float(np.sqrt(np.mean((self.steering.emphasis[: len(drawn)] * (drawn - power[: len(drawn)])) ** 2)))

    def corrected(
        self, power: FloatArray, bias: FloatArray, switch_pricing: float
    ) -> tuple[FloatArray, list[GroupPolicy]]:
        """The chain's target under which simulated houses come nearest to `power`, and its policies."""
        groups = self.find(power - bias, switch_pricing)
        for _ in range(_MOST_CORRECTIONS if any(self.problem.twins) else 0):
            if (miss := self._miss(groups, power)) < _WORTH_CORRECTING:
                break
            seen = _bias(self.problem, groups)
            tried = self.find(power - seen, switch_pricing)
            if (left := self._miss(tried, power)) < miss:
                bias, groups = seen, tried
            if left > 0.8 * miss:
                break
        return power - bias, groups

    def within_limit(self, power: FloatArray, bias: FloatArray, switch_pricing: float) -> list[GroupPolicy]:
        """Push the target down wherever the reference passes plan.max_power, as the method of multipliers does."""
        (target, groups), steps = self.corrected(power, bias, switch_pricing), self.problem.window.steps
        push = np.zeros(steps)
        for _ in range(_MOST_PUSHES if (limit := self.settings.max_power or 0.0) else 0):
            over = (np.sum([each.promise.reference for each in groups], axis=0) - limit) / self.problem.capacity
            if not ((over > 0) & (push < _MOST_PUSH)).any():
                break
            needed = scipy.ndimage.maximum_filter1d(np.where(over > -_LIMIT_MARGIN / 2, over + _LIMIT_MARGIN, 0), 3)
            push = np.minimum(push + 1.5 * needed, _MOST_PUSH)
            groups = self.find(target - np.pad(push, (0, len(target) - steps)), switch_pricing)
        return groups


def extract_policies(
    problem: Problem,
    settings: PlanSettings,
    steering: Steering,
    chains: list[WeightedChain],
    power: FloatArray,
    bias: FloatArray,
) -> Promise:
    """The policies on the fine `chains` that draw `power`, a share of rated power, as far as the limits allow.

    `bias` is a first guess at how much more than the chains the devices draw.
    """
    search, unmet = _Search(problem, settings, steering, chains), []
    groups = search.within_limit(power, bias, 0.0)
    if settings.max_switching_ratio:
        idle = sum(each.thermostat_switches() * each.group.count / len(each.state) for each in groups)

        def ratio(tried: list[GroupPolicy]) -> float:
            return sum(each.trial.switches * each.group.count / len(each.state) for each in tried) / (idle or np.inf)

        groups = cheapest_within(settings.max_switching_ratio, groups, partial(search.within_limit, power, bias), ratio)
        unmet += switching_over_limit(ratio(groups), settings.max_switching_ratio)
    promise = Promise(tuple(each.promise for each in groups), search.status)
    if settings.max_power:
        unmet += power_over_limit(promise.reference, settings.max_power, problem.window)
    return replace(promise, unmet=tuple(unmet))
