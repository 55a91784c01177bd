"""What a fleet can offer for one event: the largest plain request that a plan delivers."""

from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.physics import steps_to_wait
from tclcore.fleet.problem import Problem
from tclcore.planning.offsets import plan_offsets
from tclcore.planning.promise import Promise
from tclcore.planning.two_grids import TwoGridMethod
from tclcore.simulation.ensemble import Event
from tclcore.simulation.validation import validate
from tclcore.studies.flex.first_guess import first_guess, fleet_headroom
from tclcore.studies.flex.situation import LEAST_OFFER, REBOUND_MINUTES, SIGNS, Situation, asked_for

# A plan delivers a request if its reference holds these shares of it: on average, and in every step.
_ON_AVERAGE, _IN_EVERY_STEP = 0.98, 0.93
# Shares of rated power that it is let off besides: for the solver's tolerance, and in a single step for the coin flips
# of a simulated reference, or the ripple of houses, which the chain only approximates.
_TOLERANCE, _COIN_FLIPS, _RIPPLE = 0.0005, 0.004, 0.015
# The search ends when it is this close, as a share of the offer.
_CLOSE = 0.05
_MOST_PLANS = 8
# Overstating a request by more than this share of rated power gains nothing.
_MOST_OVERSTATED = 0.15


@dataclass(frozen=True)
class Offer:
    """Powers are in MW, and but for the request are differences from the baseline."""

    power: float
    """What to ask for."""
    least_power: float
    """What the plan holds in the event's worst step."""
    rebound_power: float
    """The peak in the opposite direction, as the plan recovers."""
    rebound_energy: float
    """The net energy in the opposite direction over that time [MWh]."""
    band_offset: float
    """Furthest that the plan moves a band [°C]."""
    excursion: float
    """Furthest that a simulated device went outside its band and its allowance [°C]."""
    thermostat_excursion: float
    deviation: FloatArray
    """The plan's reference through the preparation, the event and the rebound; positive is more consumption."""
    request: FloatArray
    """The total power that gets the nearest plan from a request with no gaps, through the preparation and the event."""


@dataclass(frozen=True)
class _Trial:
    asked: float
    problem: Problem
    promise: Promise
    held: FloatArray
    """In each step of the event."""
    overstated: FloatArray
    """The request that gives about the same plan if all steps weigh alike, as they do in a request with no gaps."""

    @property
    def delivers(self) -> float:
        """The largest request that holding this much would deliver."""
        parts = zip(self.problem.fleet, self.promise.groups, strict=True)
        scatter = sum(
            group.capacity * (_COIN_FLIPS if group.one_node else _RIPPLE)
            for group, part in parts
            if part.reference_source == "simulation"
        )
        held = self.held + _TOLERANCE * self.problem.capacity
        return float(min(held.mean() / _ON_AVERAGE, (held.min() + scatter) / _IN_EVERY_STEP))


class _Search:
    """For one direction and duration, planned as a run would plan it."""

    def __init__(self, situation: Situation, minutes: int, sign: int):
        step = situation.problem.window.step_seconds
        end = situation.first + steps_to_wait(minutes, step)
        self.event = Event(slice(situation.first, end), sign)
        self.settings = situation.settings
        problem = situation.problem.shortened(end + steps_to_wait(REBOUND_MINUTES, step))
        self.problem = replace(problem, limit=np.full(len(problem.request), self.settings.plan.max_power or np.inf))

    def plan(self, power: float) -> _Trial:
        problem = asked_for(self.problem, self.event, power)
        steering = plan_offsets(problem, self.settings.plan)
        method = TwoGridMethod(problem, self.settings.plan, steering)
        promise = method.extract(solution := method.solve())
        beyond = (steering.emphasis**2 - 1) * (steering.target / problem.capacity - solution.power)
        overstated = steering.target + problem.capacity * np.clip(beyond, -_MOST_OVERSTATED, _MOST_OVERSTATED)
        held = self.event.sign * (promise.reference - problem.baseline)[self.event.steps]
        return _Trial(power, problem, promise, held, overstated)

    def largest(self, most: float) -> _Trial:
        """The plan for about the largest request up to `most` that is delivered, which may be none."""
        most = min(most, float(fleet_headroom(self.problem, self.event).min()))
        power = min(first_guess(self.problem, self.event), most)
        best = None
        refused = np.inf
        for _ in range(_MOST_PLANS):
            if power < LEAST_OFFER * self.problem.capacity:
                break
            trial = self.plan(power)
            if trial.delivers >= power:
                power *= (1 + _CLOSE) * (power / best.asked if best else 1)
                best = trial
            else:
                # Asked for far too much, a plan gives up its worst step to raise the others, so that step misleads.
                likely = max(trial.delivers, 0.7 * trial.held.mean(), power / 4)
                refused = power
                power = min(0.99 * likely, (1 - _CLOSE / 2) * refused)
            if best:
                barely = refused < np.inf and best.delivers < 1.015 * best.asked
                if barely or min(refused, most) <= (1.01 + _CLOSE) * best.asked:
                    break
                power = min(power if np.isinf(refused) else np.sqrt(best.asked * refused), most)
        return best or self.plan(0.0)

    def offer(self, trial: _Trial) -> Offer:
        problem = trial.problem
        end = self.event.steps.stop
        policies = [group.policy for group in trial.promise.groups]
        deviation = trial.promise.reference - problem.baseline
        rebound = -self.event.sign * deviation[end:]
        scores = validate(problem, policies, trial.promise.reference, self.settings.validation).scores
        return Offer(
            power=trial.asked,
            least_power=float(trial.held.min()) if trial.asked else 0.0,
            rebound_power=max(0.0, float(rebound.max())),
            rebound_energy=float(rebound.sum() * problem.window.step_seconds / 3600),
            band_offset=max(float(np.abs(policy.offset).max()) for policy in policies),
            excursion=scores.excursion,
            thermostat_excursion=scores.thermostat_excursion,
            deviation=deviation,
            request=trial.overstated[:end],
        )


def offers(situation: Situation, direction: str, durations: list[int]) -> list[Offer]:
    """For events of these rising lengths [min]."""
    found: list[Offer] = []
    for minutes in durations:
        search = _Search(situation, minutes, SIGNS[direction])
        most = found[-1].power if found and found[-1].power else np.inf
        found.append(search.offer(search.largest(most)))
    return found
