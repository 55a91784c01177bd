"""How sure an event is: the same commands, simulated in other weather and on other fleets than the planner's.

What a member delivers is its distance from its own twins, in the event's worst quarter-hour.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.fleet.cohort_memory import Learnt, recalled
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy
from tclcore.fleet.problem import Problem
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.devices import steady_state
from tclcore.simulation.evaluation import evaluate

#: What the members differ in, beside their devices' own coin flips.
SOURCES = ("weather", "fit", "participation")

_QUARTER_SECONDS = 900
# A request for a smaller share of rated power is a request to do nothing.
_NEGLIGIBLE = 0.002
# More devices of a group than this add little but time.
_MOST_DEVICES = 10_000

# Real forecasts' errors (docs/method.md): their size in each sixth of the local day, over that of the whole day;
# their correlation from hour to hour; and the lognormal shape that gives their skew, as storms cool an afternoon.
_ERROR_BY_HOUR = np.array([0.73, 0.66, 0.68, 1.22, 1.42, 1.06])
_HOURLY_CORRELATION = 0.8
_STORMS = 0.35
# It is assumed that a day that is warmer than forecast is usually sunnier too, with this correlation.
_SUN_WITH_WARMTH = 0.6

# Each parameter's error, as a multiple of fleet.fit_error. Logs show a mass less well than a leak, and power best.
_FIT_ERRORS = {"resistance": 1, "capacitance": 1, "mass_resistance": 1.5, "mass_capacitance": 1.5, "rated_power": 0.5}
# The same for the heat from people and appliances or of hot-water draws, and for the electricity behind a kW of heat.
_GAINS_ERROR, _ELECTRICITY_ERROR = 1.5, 0.5
# Run times narrow the errors of the fit and of participation, but only to this share, since days differ.
_NARROWEST = 0.5
# The error in the logarithm of the rate of opting out, as a multiple of bid.participation_error.
_OPT_OUT_ERROR = 10


class Event(NamedTuple):
    steps: slice
    sign: int
    """−1 for a shed, and 1 for more power."""


@dataclass(frozen=True)
class Ensemble:
    """Each array has one entry a member."""

    departure: FloatArray
    """The power less that of the twins [MW; member, step]."""
    opted_out: FloatArray
    """The share of all homes that opt out."""
    ran_cold: FloatArray
    """The share of the homes with a tank that run out of hot water, indexed [member, with the commands or without]."""
    step_seconds: float

    def flat_power(self, event: Event) -> FloatArray:
        """What each member delivers in the event's worst quarter-hour [MW]."""
        return quarter_hours(event.sign * self.departure[:, event.steps], self.step_seconds).min(axis=-1)

    def met(self, event: Event, chance: float) -> float:
        """The flat power [MW] that is met with this `chance`. The kth least of n members is missed k times in n + 1."""
        return max(float(np.quantile(self.flat_power(event), 1 - chance, method="weibull")), 0.0)


def quarter_hours(power: FloatArray, step_seconds: float) -> FloatArray:
    """The means of equal parts of the last axis, each as near to a quarter of an hour as its length allows."""
    steps = power.shape[-1]
    parts = np.array_split(power, min(max(round(steps * step_seconds / _QUARTER_SECONDS), 1), steps), axis=-1)
    return np.stack([part.mean(axis=-1) for part in parts], axis=-1)


def events_of(problem: Problem) -> list[Event]:
    """The stretches of published steps in which a departure from the baseline is asked, one way each."""
    wanted = np.nan_to_num(problem.request - problem.baseline)[: problem.window.steps]
    signs = np.sign(wanted) * (np.abs(wanted) > _NEGLIGIBLE * problem.capacity)
    edges = np.flatnonzero(np.diff(signs, prepend=0, append=0)).tolist()
    return [Event(slice(first, stop), int(signs[first])) for first, stop in pairwise(edges) if signs[first]]


def _normal(members: int, columns: int, stream: int) -> FloatArray:
    """Draws [member, column] in opposite pairs, scaled so that even a few have the right mean and variance."""
    half = np.random.default_rng([stream, 5]).standard_normal((columns, -(-members // 2))).T
    half /= np.sqrt(np.mean(half**2, axis=0))
    return np.stack([half, -half], axis=1).reshape(-1, columns)[:members]


def _wandering(members: int, hours: FloatArray, stream: int) -> FloatArray:
    """Courses [member, step] of unit variance, at so many `hours` from the start."""
    course = _normal(members, int(hours[-1]) + 2, stream)
    for hour in range(1, course.shape[1]):
        fresh = np.sqrt(1 - _HOURLY_CORRELATION**2) * course[:, hour]
        course[:, hour] = _HOURLY_CORRELATION * course[:, hour - 1] + fresh
    steps = np.array([np.interp(hours, np.arange(course.shape[1]), each) for each in course])
    return steps / np.sqrt(np.mean(steps**2, axis=0))


def weather_errors(problem: Problem, settings: Settings, members: int) -> tuple[FloatArray, FloatArray]:
    """How much warmer than forecast it is [°C], and the real sun over the forecast's. Both are [member, step]."""
    local = problem.times().tz_convert(settings.site.timezone)
    hours = np.arange(len(local)) * problem.window.step_seconds / 3600
    warmth, other = _wandering(members, hours, 0), _wandering(members, hours, 1)
    skewed = (1 - np.exp(-_STORMS * warmth - _STORMS**2 / 2)) / np.sqrt(np.expm1(_STORMS**2))
    size = np.interp(np.asarray(local.hour + local.minute / 60), np.arange(2, 24, 4), _ERROR_BY_HOUR, period=24)
    sunnier = _SUN_WITH_WARMTH * warmth + np.sqrt(1 - _SUN_WITH_WARMTH**2) * other
    return settings.bid.forecast_error * size * skewed, np.maximum(1 + settings.bid.sun_error * sunnier, 0)


def _still_unknown(problem: Problem, group: DeviceGroup) -> float:
    """The share of the first doubt about a group's response that its run times have left."""
    learnt = recalled(group, Learnt, problem.start.memory)
    return max(np.sqrt(learnt.gain_variance / Learnt.blank(group).gain_variance), _NARROWEST)


def _other_group(
    group: DeviceGroup, around: Surroundings, fit: FloatArray, participation: FloatArray
) -> tuple[DeviceGroup, Surroundings, float]:
    """The group with these errors, its surroundings, and what multiplies its departure from its twins."""
    *factors, gains, electricity = np.exp(fit * [*_FIT_ERRORS.values(), _GAINS_ERROR, _ELECTRICITY_ERROR])
    changes = {key: getattr(group, key) * factor for key, factor in zip(_FIT_ERRORS, factors, strict=True)}
    changes["opt_out_rate"] = group.opt_out_rate * np.exp(_OPT_OUT_ERROR * participation[0])
    # No more than all of the devices can take part, and a policy counts on all.
    most = 1.0 if group.control == "policy" else 1 / (1 - group.offline_share)
    taking_part = float(np.clip(1 + participation[1], 0, most))
    around = replace(around, heat_gain=gains * around.heat_gain)
    return group.model_copy(update=changes), around, float(electricity) * taking_part


def _never_planned(problem: Problem) -> Problem:
    """The problem with its twins for devices. One-node devices keep none, and would be in their steady state."""
    groups = tuple(
        replace(each, devices=steady_state(each.group, around) if each.group.one_node else each.twins, offset=0.0)
        for each, around in zip(problem.start.groups, problem.surroundings, strict=True)
    )
    return replace(problem, start=replace(problem.start, groups=groups))


def simulate_ensemble(
    problem: Problem, policies: Sequence[Policy], settings: Settings, members: int, sources: Collection[str] = SOURCES
) -> Ensemble:
    """Follow `policies` through the published steps of `problem`, `members` times, with the errors of `sources`.

    All groups share a member's weather, and each has errors of its own otherwise.
    """
    warmer, sunnier = weather_errors(problem, settings, members)
    participation_error = settings.bid.participation_error * ("participation" in sources)
    errors = []
    for index, group in enumerate(problem.fleet):
        draws = _still_unknown(problem, group) * _normal(members, len(_FIT_ERRORS) + 4, 2 + index)
        errors.append((group.fit_error * ("fit" in sources) * draws[:, 2:], participation_error * draws[:, :2]))
    pairs = zip(problem.fleet, problem.states, strict=True)
    sizes = [min(group.count, len(state), _MOST_DEVICES) for group, state in pairs]
    idle_problem, counts = _never_planned(problem), [group.count for group in problem.fleet]

    departure = np.zeros((members, problem.window.steps))
    opted_out = np.zeros(members)
    ran_cold = np.zeros((members, 2))
    for member in range(members):
        parts = []
        for group, around, (fit, participation) in zip(problem.fleet, problem.surroundings, errors, strict=True):
            if "weather" in sources and group.ambient is None:
                around = replace(around, ambient=around.ambient + warmer[member], sun=around.sun * sunnier[member])
            parts.append(_other_group(group, around, fit[member], participation[member]))
        fleet, surroundings, scales = zip(*parts, strict=True)
        steered, idle = (
            evaluate(start, followed, surroundings=surroundings, fleet=fleet, sizes=sizes, seed=member)
            for start, followed in ((problem, policies), (idle_problem, None))
        )
        ran_cold[member] = steered.ran_cold, idle.ran_cold
        for scale, count, run, twins in zip(scales, counts, steered.runs, idle.runs, strict=True):
            departure[member] += scale * (run.power - twins.power)
            opted_out[member] += run.opted_out * count / sum(counts)
    return Ensemble(departure, opted_out, ran_cold, problem.window.step_seconds)


def event_bands(problem: Problem, policies: Sequence[Policy], settings: Settings) -> list[dict[str, str | float]]:
    """Each event's `start` and `end`, and the flat power [MW] that it delivers at `p50` and `p90`."""
    events, window = events_of(problem), problem.window
    if not (events and settings.bid.members):
        return []
    ensemble = simulate_ensemble(problem.shortened(events[-1].steps.stop), policies, settings, settings.bid.members)
    return [
        {
            "start": (window.start + event.steps.start * window.step).isoformat(),
            "end": (window.start + event.steps.stop * window.step).isoformat(),
            "direction": "shed" if event.sign < 0 else "absorb",
            "p50": ensemble.met(event, 0.5),
            "p90": ensemble.met(event, 0.9),
        }
        for event in events
    ]
