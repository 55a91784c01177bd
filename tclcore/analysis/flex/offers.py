"""What a fleet can offer for one event: found in the model, and then measured on simulated devices."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from tclcore.analysis.flex.holding import hold
from tclcore.arrays import FloatArray
from tclcore.fleet.physics import steps_to_wait, storage_hours
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.problem import Problem
from tclcore.policy.two_grids import TwoGridMethod
from tclcore.settings.planning import PlanSettings
from tclcore.simulation.devices import Simulation, simulate

SIGNS = {"shed": -1, "absorb": 1}
REBOUND_MINUTES = 60

# Of the order of the planner's own prices for a request that it can just follow.
_PRICES = (0.025, 0.06)
_DEVICES = 100_000
_LEAST_DEVICES = 5_000
# The figure comes from draws that had no part in choosing the policy.
_TRIAL_SEED, _MEASURING_SEED = 2**61, 2**60


@dataclass(frozen=True)
class Offer:
    """Powers are in MW, and are differences from the same fleet on thermostats."""

    power: float
    """Held in every step of the event."""
    rebound_power: float
    """The peak in the opposite direction, once the devices are back on thermostats."""
    rebound_energy: float
    """The net energy in the opposite direction over that time [MWh]."""
    deviation: FloatArray
    """Through the preparation, the event and the rebound; positive is more consumption."""
    excursion: float
    """Furthest that a device went outside its band [°C]."""
    policies: tuple[Policy, ...]
    """For the preparation and the event."""


class Situation:
    """A fleet that is called on `first` steps after the start of `problem`, whose request is not used."""

    def __init__(self, problem: Problem, first: int, bins: int | None = None):
        self.problem, self.first = problem, first
        self._settings = PlanSettings(solver="sweep", bins=bins)
        self._devices = [
            state.resampled(
                max(_LEAST_DEVICES, round(_DEVICES * group.capacity / problem.capacity)), group.lockout_minutes
            )
            for group, state in zip(problem.fleet, problem.states, strict=True)
        ]
        steps = len(problem.request)
        idle = [thermostat_policy(group, steps) for group in problem.fleet]
        self._trial_usual = _power(self._run(idle, steps, _TRIAL_SEED))
        runs = self._run(idle, steps, _MEASURING_SEED)
        self.usual = _power(runs)
        self.usual_excursion = max(run.excursion for run in runs)

    def _run(self, policies: Sequence[Policy], steps: int, seed: int) -> list[Simulation]:
        """Past the end of their policies the devices are thermostats."""
        parts = zip(self.problem.fleet, self._devices, self.problem.surroundings, policies, strict=True)
        runs = []
        for index, (group, devices, surroundings, policy) in enumerate(parts):
            chances = policy.switch_probability
            padded = replace(policy, switch_probability=np.pad(chances, ((0, steps - len(chances)), (0, 0), (0, 0))))
            runs.append(simulate(group, devices, surroundings.between(0, steps), padded, seed=seed + index))
        return runs

    def offers(self, minutes: float) -> dict[str, Offer]:
        """By direction, for an event that lasts `minutes`."""
        problem, window = self.problem, self.problem.window
        end = self.first + steps_to_wait(minutes, window.step_seconds)
        event = Problem(
            replace(window, steps=end, lookahead_steps=0),
            problem.fleet,
            tuple(each.between(0, end) for each in problem.surroundings),
            problem.states,
            self.usual[:end],
        )
        model = TwoGridMethod(event, self._settings)
        offers = {}
        for direction, sign in SIGNS.items():
            _, policies = max(self._trials(model, end, sign), key=lambda trial: trial[0])
            offers[direction] = self._measure(policies, end, sign)
        return offers

    def _trials(self, model: TwoGridMethod, end: int, sign: int) -> Iterator[tuple[float, tuple[Policy, ...]]]:
        """Policies, each with the power that simulated devices hold under it."""
        capacity, usual = self.problem.capacity, self._trial_usual[:end]
        stored = max(storage_hours(group) for group in self.problem.fleet) * 3600 / self.problem.window.step_seconds
        # The planner's costs grow with the storage, and an event shorter than that must still outweigh them.
        urgency = max(1.0, stored / (end - self.first))
        for price in _PRICES:
            error = np.zeros(end)
            # The second try allows for where the devices departed from the model in the first.
            for _ in range(2):
                with threadpool_limits(1, "blas"):
                    policies, modelled = hold(model.fine, (usual - error) / capacity, self.first, sign, price * urgency)
                power = _power(self._run(policies, end, _TRIAL_SEED))
                error = power - capacity * modelled
                yield float(np.min(sign * (power - usual)[self.first :])), policies

    def _measure(self, policies: tuple[Policy, ...], end: int, sign: int) -> Offer:
        step_seconds = self.problem.window.step_seconds
        steps = end + steps_to_wait(REBOUND_MINUTES, step_seconds)
        runs = self._run(policies, steps, _MEASURING_SEED)
        deviation = _power(runs) - self.usual[:steps]
        rebound = -sign * deviation[end:]
        return Offer(
            power=max(0.0, float(np.min(sign * deviation[self.first : end]))),
            rebound_power=max(0.0, float(rebound.max())),
            rebound_energy=float(rebound.sum() * step_seconds / 3600),
            deviation=deviation,
            excursion=max(run.excursion for run in runs),
            policies=policies,
        )


def _power(runs: list[Simulation]) -> FloatArray:
    return np.sum([run.power for run in runs], axis=0)
