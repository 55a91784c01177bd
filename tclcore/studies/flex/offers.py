"""What a fleet can offer for one event: what simulated devices hold under the planner's own policy."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from threadpoolctl import threadpool_limits

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import steps_to_wait, storage_hours
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.problem import Problem
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.settings.planning import PlanSettings
from tclcore.simulation.devices import Simulation, simulate
from tclcore.studies.flex.holding import holding_request

SIGNS = {"shed": -1, "absorb": 1}
REBOUND_MINUTES = 60

# Of the order of the planner's own prices for a request that it can just follow.
_PRICE = 0.04
_DEVICES = 100_000
_LEAST_DEVICES = 5_000
# Clear of the seeds of validation and of prediction.
_SEED = 2**61


@dataclass(frozen=True)
class Offer:
    """Powers are in MW, and but for the request are differences from the baseline."""

    power: float
    """Held in every step of the event."""
    rebound_power: float
    """The peak in the opposite direction, once the devices are back on thermostats."""
    rebound_energy: float
    """The net energy in the opposite direction over that time [MWh]."""
    excursion: float
    """Furthest that a device went outside its band [°C]."""
    deviation: FloatArray
    """Through the preparation, the event and the rebound; positive is more consumption."""
    request: FloatArray
    """The total power to ask the planner for, through the preparation and the event."""


class Situation:
    """A fleet that is called on `first` steps after the start of `problem`, whose request is not used."""

    def __init__(self, problem: Problem, first: int, settings: PlanSettings):
        self.problem, self.first = problem, first
        self._settings = settings.model_copy(update={"model": "default", "solver": "sweep"})
        sizes = (max(_LEAST_DEVICES, round(_DEVICES * group.capacity / problem.capacity)) for group in problem.fleet)
        self._devices = [
            state.resampled(size, group.lockout_minutes)
            for group, state, size in zip(problem.fleet, problem.states, sizes, strict=True)
        ]
        steps = len(problem.request)
        _, self.thermostat_excursion = self._run([thermostat_policy(each, steps) for each in problem.fleet], steps)

    def _run(self, policies: Sequence[Policy], steps: int) -> tuple[FloatArray, float]:
        """The power [MW] and the worst excursion [°C]. Past the end of their policies the devices are thermostats."""
        parts = zip(self.problem.fleet, self._devices, self.problem.surroundings, policies, strict=True)
        runs: list[Simulation] = []
        for index, (group, devices, surroundings, policy) in enumerate(parts):
            chances = policy.switch_probability
            padded = replace(policy, switch_probability=np.pad(chances, ((0, steps - len(chances)), (0, 0), (0, 0))))
            runs.append(simulate(group, devices, surroundings.between(0, steps), padded, seed=_SEED + index))
        return np.sum([run.power for run in runs], axis=0), max(run.excursion for run in runs)

    def offers(self, minutes: float) -> dict[str, Offer]:
        """By direction, for an event that lasts `minutes`."""
        problem, window = self.problem, self.problem.window
        end = self.first + steps_to_wait(minutes, window.step_seconds)
        event = replace(
            problem,
            window=replace(window, steps=end, lookahead_steps=0),
            surroundings=tuple(each.between(0, end) for each in problem.surroundings),
            request=problem.baseline[:end],
        )
        stored = max(storage_hours(group) for group in problem.fleet) * 3600 / window.step_seconds
        # The planner's costs grow with the storage, and an event shorter than that must still outweigh them.
        price = _PRICE * max(1.0, stored / (end - self.first)) * max(1.0, self._settings.switching_cost / 2)
        chains, baseline = TwoGridMethod(event, self._settings).coarse, event.request / problem.capacity
        offers = {}
        for direction, sign in SIGNS.items():
            # The vectors are too short for BLAS's threads to pay.
            with threadpool_limits(1, "blas"):
                request = problem.capacity * holding_request(chains, baseline, self.first, sign, price)
            offers[direction] = self._deliver(replace(event, request=request), sign)
        return offers

    def _deliver(self, event: Problem, sign: int) -> Offer:
        model, end, step_seconds = TwoGridMethod(event, self._settings), event.window.steps, event.window.step_seconds
        policies = [group.policy for group in model.extract(model.solve()).groups]
        power, excursion = self._run(policies, end + steps_to_wait(REBOUND_MINUTES, step_seconds))
        deviation = power - self.problem.baseline[: len(power)]
        rebound = -sign * deviation[end:]
        return Offer(
            power=max(0.0, float(np.min(sign * deviation[self.first : end]))),
            rebound_power=max(0.0, float(rebound.max())),
            rebound_energy=float(rebound.sum() * step_seconds / 3600),
            excursion=excursion,
            deviation=deviation,
            request=event.request,
        )
