"""Small fleets, weather and requests for tests of the maths."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.fleet.estimate import Estimate, GroupEstimate
from tclcore.fleet.physics import Surroundings, baseline_power, group_surroundings, lift
from tclcore.fleet.state import GroupState, as_population
from tclcore.pipeline.run import make_plan
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.devices import steady_state
from tclcore.simulation.evaluation import unasked_problem
from tclcore.window import Window

START = pd.Timestamp("2026-07-15T16:00Z")
AC = DeviceGroup()


def ramp(steps, *temperatures):
    return np.interp(np.linspace(0, 1, steps), np.linspace(0, 1, len(temperatures)), temperatures)


def weather(steps, *temperatures, step_seconds=60):
    """Ambient running straight through the given temperatures, with no heat gain."""
    return Surroundings(ramp(steps, *temperatures), np.zeros(steps), step_seconds)


def scattered(group, count=20_000, seed=0, locked=False):
    """Devices anywhere in the band, some of them in their lockout if `locked`."""
    rng = np.random.default_rng(seed)
    waited = rng.integers(0, 12, count).astype(float) if locked else np.full(count, 60.0)
    return GroupState(rng.uniform(group.min_temperature, group.max_temperature, count), rng.random(count) < 0.4, waited)


def random_case(seed, steps, **changes):
    """A heating or cooling group, and weather in which it cycles."""
    rng = np.random.default_rng(seed)
    low = rng.uniform(15, 24)
    group = DeviceGroup(
        **{
            "kind": ["cooling", "heating"][seed % 2],
            "resistance": rng.uniform(1.5, 3),
            "capacitance": rng.uniform(1.5, 3),
            "rated_power": rng.uniform(4, 6),
            "cop": rng.uniform(2.2, 3),
            "min_temperature": low,
            "max_temperature": low + rng.uniform(1.5, 3),
            "lockout_minutes": int(rng.integers(1, 7)),
            "noise": rng.choice([0, rng.uniform(0.1, 0.5)]),
        }
        | changes
    )
    return group, weather(steps, *(low + group.band / 2 - lift(group) * rng.uniform(0.3, 0.7, 3)))


def swing(minutes, amplitude=0.15, period=40):
    """A deviation, as a share of rated power."""
    return amplitude * np.sin(2 * np.pi * minutes / period)


def problem_of(window, fleet, surroundings, request=None, states=None):
    """From the steady state, unless `states` are given."""
    states = list(map(as_population, fleet, states) if states else map(steady_state, fleet, surroundings))
    start = Estimate(window.start, tuple(map(GroupEstimate, fleet, states, states)))
    problem = unasked_problem(window, start, surroundings)
    return problem if request is None else replace(problem, request=request)


def problem_for(settings, outdoor=(31, 33), deviation=swing, states=None):
    """A request of the baseline plus `deviation`, from the steady state unless `states` are given."""
    plan = settings.plan
    window = Window(START, plan.step_seconds, plan.steps, plan.lookahead_steps)
    count = plan.steps + plan.lookahead_steps
    around = tuple(
        group_surroundings(group, ramp(count, *outdoor), window.times(count), plan.step_seconds, "UTC")
        for group in settings.fleet
    )
    pairs = list(zip(settings.fleet, around, strict=True))
    request = sum(baseline_power(*pair) for pair in pairs)
    request += settings.capacity * deviation(np.arange(count) * plan.step_seconds / 60)
    return problem_of(window, settings.fleet, around, request, states)


def quick_settings(fleet=(AC,), validation=None, **plan):
    defaults = {"horizon_minutes": 120, "lookahead_minutes": 0, "solver": "sweep"}
    return Settings(fleet=fleet, plan=defaults | plan, validation=validation or {})


def planned(settings, *arguments, **keywords):
    return make_plan(settings, problem_for(settings, *arguments, **keywords))


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))
