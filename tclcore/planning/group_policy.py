"""One group's policy, what simulated devices do under it, and so what can be promised of it."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import draw_share
from tclcore.fleet.policy import TILTS, policy_from
from tclcore.fleet.problem import Problem
from tclcore.model.chain import FREE, refined
from tclcore.planning.headroom import describe_headroom
from tclcore.planning.promise import GroupPromise
from tclcore.planning.steering import Steering
from tclcore.planning.tilting import tilt_response
from tclcore.simulation.devices import PLANNING_SEED
from tclcore.simulation.evaluation import Evaluation, evaluate
from tclcore.simulation.result import Simulation
from tclcore.simulation.validation import rms_percent
from tclcore.solvers.sweep import Dual
from tclcore.solvers.sweep_kernels import forward

# Probabilities are rounded before the reference is computed, so what is broadcast is exactly what was checked.
_DECIMALS = 4
# RMS percent of rated power by which a trial run may miss the chain's. Its own coin flips give up to 0.35.
_MAX_MODEL_ERROR = 0.55
# A grid this many times as fine gives the mean as closely as 100,000 simulated devices do.
_REFINEMENT = 4
# Enough devices that their own coin flips are small beside those of a fleet of 20,000.
_DEVICES_PROMISING = 100_000
# A promise for houses is uncertain by far more than the coin flips of this many.
_HOUSES_PROMISING = 40_000
# At least this share of the unlocked houses is taken to be spread evenly over the band.
_EVEN_SHARE = 0.7


class GroupPolicy:
    """One group under the policy that one dual gives it."""

    def __init__(self, problem: Problem, steering: Steering, index: int, dual: Dual):
        self.chain, steps = dual.groups[index].chain, problem.window.steps
        self.group, self.state = problem.fleet[index], problem.states[index]
        self.around = problem.surroundings[index].between(0, steps)
        self._alone = problem.for_groups([index])
        self.probability = dual.probabilities[index].round(_DECIMALS)
        if not self.group.one_node:
            # A tilt cannot raise a chance of 0, so every safe switch keeps the least one that can be broadcast.
            self.probability = np.maximum(self.probability, (self.chain.dynamics.choice == FREE) * 10.0**-_DECIMALS)
        on, _, self.unlocked = forward(self.chain.dynamics, self.probability)
        self.running = self.group.capacity * draw_share(self.group, self.around)
        self.modelled = self.running * on[:steps]
        policy = policy_from(self.group, self.probability[:steps, :, self.chain.band])
        self.policy = replace(policy, offset=steering.offsets[index][:steps])
        self.devices = steering.devices[index]

    @cached_property
    def evaluation(self) -> Evaluation:
        return evaluate(self._alone, [self.policy])

    @property
    def trial(self) -> Simulation:
        return self.evaluation.runs[0]

    def _mean_of(self, devices: int) -> FloatArray:
        """The power of so many simulated devices that it stands for the average outcome [MW]."""
        return evaluate(self._alone, [self.policy], sizes=[devices], seed=PLANNING_SEED + 1).power

    def _is_borne_out(self, power: FloatArray) -> bool:
        return rms_percent(self.trial.power - power, self.group.capacity) <= _MAX_MODEL_ERROR

    @property
    def chain_is_borne_out(self) -> bool:
        """Whether the trial run differs from the chain by no more than its own coin flips explain."""
        return self._is_borne_out(self.modelled)

    def _reference(self) -> tuple[FloatArray, str]:
        """The chain's power is free of sampling noise, so it is promised wherever a trial run bears it out.

        The chain blurs a fleet that moves in step, which a finer grid mends. It only approximates houses or a spread
        of parameters, and then the mean of many simulated devices stands in.
        """

        if self.chain_is_borne_out:
            return self.modelled, "model"
        if not self.group.one_node:
            return self._mean_of(_HOUSES_PROMISING), "simulation"
        if not self.group.spread:
            finer = refined(self.chain, self.state, len(self.around), _REFINEMENT)
            power = self.running * forward(finer, self.probability[: len(self.around)].repeat(_REFINEMENT, axis=2))[0]
            if self._is_borne_out(power):
                return power, "model"
        return self._mean_of(_DEVICES_PROMISING), "simulation"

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
        if self.group.one_node:
            return modelled
        even = np.full_like(chances, _EVEN_SHARE / chances.shape[2]) * unlocked.sum(axis=2, keepdims=True)
        return np.sign(TILTS) * np.maximum(np.abs(modelled), np.abs(tilt_response(even, chances, TILTS)))
