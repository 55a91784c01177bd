"""From the power to deliver to the policies that deliver it, checked on simulated devices and against the limits."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import draw_share
from tclcore.fleet.policy import TILTS, policy_from, thermostats_after
from tclcore.fleet.problem import Problem
from tclcore.model.chain import FREE, refined
from tclcore.planning.headroom import describe_headroom
from tclcore.planning.limits import cheapest_within, power_over_limit, switching_over_limit
from tclcore.planning.promise import GroupPromise, Promise
from tclcore.planning.steering import Steering
from tclcore.planning.tilting import tilt_response
from tclcore.settings.planning import PlanSettings
from tclcore.simulation.devices import Simulation, simulate
from tclcore.simulation.prediction import TRIAL_SEED, expected_run
from tclcore.simulation.validation import rms_percent
from tclcore.solvers.objective import WeightedChain
from tclcore.solvers.sweep import SOFTENINGS, Dual, convergence, maximise_dual
from tclcore.solvers.sweep_kernels import forward

# Probabilities are rounded before the reference is computed, so what is broadcast is exactly what was checked.
_DECIMALS = 4
# RMS percent of rated power by which a trial run may miss the chain's. Its own coin flips give up to 0.35.
_MAX_MODEL_ERROR = 0.55
# A grid this many times as fine gives the mean as closely as 100,000 simulated devices do.
_REFINEMENT = 4
# A promise for houses is uncertain by far more than the coin flips of this many.
_HOUSES_PROMISING = 40_000
# Times that the chain's target is corrected by what houses really did under its policy.
_CORRECTIONS = 1
_CORRECTION_SMOOTHING_SECONDS = 90
# Shares of rated power: the room left under plan.max_power, and the most by which the target is pushed down for it.
_LIMIT_MARGIN, _MOST_PUSH = 0.002, 0.08
_MOST_PUSHES = 6
# At least this share of the unlocked houses is taken to be spread evenly over the band.
_EVEN_SHARE = 0.7


class _Group:
    """One group under the policy of one dual."""

    def __init__(self, problem: Problem, steering: Steering, index: int, dual: Dual):
        self.chain, steps = dual.groups[index].chain, problem.window.steps
        self.group, self.state = problem.fleet[index], problem.planning_states[index]
        self.around, self.start_offset = problem.surroundings[index].between(0, steps), problem.offsets[index]
        self.probability = dual.probabilities[index].round(_DECIMALS)
        if problem.twins[index]:
            # A tilt cannot raise a chance of 0, so every safe switch keeps the least one that can be broadcast.
            self.probability = np.maximum(self.probability, (self.chain.dynamics.choice == FREE) * 10.0**-_DECIMALS)
        on, _, self.unlocked = forward(self.chain.dynamics, self.probability)
        self.running = self.group.capacity * draw_share(self.group, self.around)
        self.modelled = self.running * on[:steps]
        policy = policy_from(self.group, self.probability[:steps, :, self.chain.band])
        self.policy = replace(policy, offset=steering.offsets[index][:steps])
        self.devices, self.in_houses = steering.devices[index], problem.twins[index] is not None

    @cached_property
    def trial(self) -> Simulation:
        return simulate(self.group, self.state, self.around, self.policy, seed=TRIAL_SEED)

    def thermostat_switches(self) -> int:
        idle = thermostats_after(self.group, self.start_offset, self.around)
        return simulate(self.group, self.state, self.around, idle, seed=TRIAL_SEED).switches

    def _reference(self) -> tuple[FloatArray, str]:
        """The chain blurs a fleet that moves in step, and only approximates houses or a spread of parameters.

        Where a trial run shows the first, a finer grid mends it. Otherwise the mean of many simulated devices does.
        """

        def borne_out(power: FloatArray) -> bool:
            return rms_percent(self.trial.power - power, self.group.capacity) <= _MAX_MODEL_ERROR

        if self.in_houses:
            return expected_run(self.group, self.state, self.around, self.policy, _HOUSES_PROMISING).power, "simulation"
        if borne_out(self.modelled):
            return self.modelled, "model"
        if not self.group.spread:
            finer = refined(self.chain, self.state, len(self.around), _REFINEMENT)
            power = self.running * forward(finer, self.probability[: len(self.around)].repeat(_REFINEMENT, axis=2))[0]
            if borne_out(power):
                return power, "model"
        return expected_run(self.group, self.state, self.around, self.policy).power, "simulation"

    @cached_property
    def promise(self) -> GroupPromise:
        (reference, source), steps = self._reference(), len(self.around)
        switchable = self.group.capacity * (self.unlocked * (self.chain.dynamics.choice == FREE))[:steps].sum(axis=2)
        headroom = describe_headroom(*self.devices, switchable)
        response = self.running[:, None] * self._tilt_response()
        return GroupPromise(self.policy, reference, switchable, headroom, source, response)

    def _tilt_response(self) -> FloatArray:
        """Houses differ too much to bunch as the chain's devices may, and too low a response makes a regulator ring."""
        unlocked, chances = self.unlocked[: len(self.around)], self.policy.in_band.copy()
        modelled = tilt_response(unlocked[:, :, self.chain.band].copy(), chances, TILTS)
        if not self.in_houses:
            return modelled
        even = np.full_like(chances, _EVEN_SHARE / chances.shape[2]) * unlocked.sum(axis=2, keepdims=True)
        return np.sign(TILTS) * np.maximum(np.abs(modelled), np.abs(tilt_response(even, chances, TILTS)))


class _Search:
    """Policies for a target, each found from the prices of the one before."""

    def __init__(self, problem: Problem, settings: PlanSettings, steering: Steering, chains: list[WeightedChain]):
        self.problem, self.settings, self.steering, self.chains = problem, settings, steering, chains
        self.prices: FloatArray | None = None

    def find(self, power: FloatArray, switch_pricing: float) -> list[_Group]:
        chains = [replace(each, switch_cost=each.switch_cost + switch_pricing * each.smoothing) for each in self.chains]
        # The first target is nearly feasible, so zero prices are close enough to start from at the usual weights.
        usual = self.prices is not None or (self.steering.emphasis.max() == 1 and self.settings.smoothing >= 1)
        target, softenings = self.steering.emphasis * power, [1.0] if usual else SOFTENINGS
        dual = maximise_dual(chains, target, self.settings.time_limit_seconds, softenings, self.prices)
        self.prices, self.status = dual.prices, convergence(dual)
        return [_Group(self.problem, self.steering, index, dual) for index in range(len(chains))]

    def padded(self, power: FloatArray) -> FloatArray:
        """Published steps' power [MW] as shares of rated power, with zeros for the look-ahead."""
        return np.pad(power, (0, self.problem.window.lookahead_steps)) / self.problem.capacity

    def corrected(self, power: FloatArray, switch_pricing: float) -> tuple[FloatArray, list[_Group]]:
        """The chain's target under which simulated houses draw `power`, and its policies."""
        target, groups = power, self.find(power, switch_pricing)
        for _ in range(_CORRECTIONS if any(self.problem.twins) else 0):
            bias = sum(each.trial.power - each.modelled for each in groups if each.in_houses)
            width = _CORRECTION_SMOOTHING_SECONDS / self.problem.window.step_seconds
            target = power - self.padded(scipy.ndimage.gaussian_filter1d(bias, width))
            groups = self.find(target, switch_pricing)
        return target, groups

    def within_limit(self, power: FloatArray, switch_pricing: float) -> list[_Group]:
        """Push the target down wherever the reference passes plan.max_power, as the method of multipliers does."""
        (target, groups), push = self.corrected(power, switch_pricing), np.zeros(len(power))
        for _ in range(_MOST_PUSHES if (limit := self.settings.max_power or 0.0) else 0):
            over = self.padded(np.sum([each.promise.reference for each in groups], axis=0) - limit)
            if not ((over > 0) & (push < _MOST_PUSH)).any():
                break
            needed = scipy.ndimage.maximum_filter1d(np.where(over > -_LIMIT_MARGIN / 2, over + _LIMIT_MARGIN, 0), 3)
            needed[self.problem.window.steps :] = 0
            push = np.minimum(push + 1.5 * needed, _MOST_PUSH)
            groups = self.find(target - push, switch_pricing)
        return groups


def extract_policies(
    problem: Problem, settings: PlanSettings, steering: Steering, chains: list[WeightedChain], power: FloatArray
) -> Promise:
    """The policies on the fine `chains` that draw `power`, a share of rated power, as far as the limits allow."""
    search, unmet = _Search(problem, settings, steering, chains), []
    groups = search.within_limit(power, 0.0)
    if settings.max_switching_ratio:
        idle = sum(each.thermostat_switches() * each.group.count / len(each.state) for each in groups)

        def ratio(tried: list[_Group]) -> float:
            return sum(each.trial.switches * each.group.count / len(each.state) for each in tried) / (idle or np.inf)

        groups = cheapest_within(settings.max_switching_ratio, groups, partial(search.within_limit, power), ratio)
        unmet += switching_over_limit(ratio(groups), settings.max_switching_ratio)
    promise = Promise(tuple(each.promise for each in groups), search.status)
    if settings.max_power:
        unmet += power_over_limit(promise.reference, settings.max_power, problem.window)
    return replace(promise, unmet=tuple(unmet))
