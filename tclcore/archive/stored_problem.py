"""A plan's inputs as variables of its file, and back. What a site does not use is left out, as in format 1."""

from typing import Any

import numpy as np
import xarray as xr

from tclcore.archive.schema import INPUT_SERIES
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.problem import Problem, Twin
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

# The variable that holds each series of the surroundings.
_SURROUNDINGS = {"ambient": "ambient_temperature", "heat_gain": "heat_gain"}
_HOUSE_SURROUNDINGS = {"sun": "sun", "setpoint_shift": "setpoint_shift", "unexplained": "unexplained_load"}
_STATE = ("temperature", "on", "minutes_since_switch")


def _state_values(prefix: str, states: list[GroupState], with_mass: bool) -> dict[str, Any]:
    values = {f"{prefix}_{name}": [getattr(state, name) for state in states] for name in _STATE}
    masses = [np.full(len(state), np.nan) if state.mass is None else state.mass for state in states]
    return values | ({f"{prefix}_mass": masses} if with_mass else {})


def problem_values(problem: Problem) -> dict[str, Any]:
    steps, states, twins = problem.window.steps, list(problem.planning_states), problem.twins
    names = _SURROUNDINGS | (_HOUSE_SURROUNDINGS if any(twins) else {})
    series: dict[str, Any] = {name: [each.series[key] for each in problem.surroundings] for key, name in names.items()}
    series |= {"request_power": problem.request} | ({} if problem.price is None else {"price": problem.price})
    values = {"baseline_power": problem.baseline[:steps], **_state_values("initial", states, any(twins))}
    if any(twins):
        series["group_baseline_power"] = problem.baselines
        series["baseline_temperature"] = [
            twin.temperature if twin else np.full(len(problem.request), group.setpoint)
            for group, twin in zip(problem.fleet, twins, strict=True)
        ]
        idle = [twin.state if twin else state for twin, state in zip(twins, states, strict=True)]
        values |= _state_values("twin", idle, with_mass=True)
        values["initial_offset"] = problem.offsets
        values["estimate_covariance"] = [twin.uncertainty if twin else np.zeros((4, 4)) for twin in twins]
    values |= {name: np.asarray(each)[..., :steps] for name, each in series.items()}
    if problem.window.lookahead_steps:
        values |= {f"lookahead_{name}": np.asarray(each)[..., steps:] for name, each in series.items()}
    return values


def _state(plan: xr.Dataset, prefix: str, index: int) -> GroupState:
    temperature, on, waited = (plan[f"{prefix}_{name}"].to_numpy()[index] for name in _STATE)
    mass = plan[f"{prefix}_mass"].to_numpy()[index] if f"{prefix}_mass" in plan else None
    if mass is None or np.isnan(mass[0]):
        return GroupState(temperature, on.astype(bool), waited)
    return GroupState(temperature, on.astype(bool), waited, np.arange(len(on)), mass)


def stored_problem(plan: xr.Dataset, window: Window, fleet: tuple[DeviceGroup, ...]) -> Problem:
    prefixes = ("", "lookahead_") if window.lookahead_steps else ("",)
    series = {
        name: np.concatenate([plan[prefix + name].to_numpy() for prefix in prefixes], axis=-1)
        for name in INPUT_SERIES
        if name in plan
    }
    names = {key: name for key, name in (_SURROUNDINGS | _HOUSE_SURROUNDINGS).items() if name in series}
    surroundings, states = [], []
    twins: list[Twin | None] = []
    for index in range(len(fleet)):
        own = {key: series[name][index] for key, name in names.items()}
        surroundings.append(Surroundings(step_seconds=window.step_seconds, **own))
        states.append(_state(plan, "initial", index))
        twins.append(None)
        if states[-1].mass is not None:
            course = (series[name][index] for name in ("group_baseline_power", "baseline_temperature"))
            twins[-1] = Twin(_state(plan, "twin", index), plan.estimate_covariance.to_numpy()[index], *course)
    offsets = tuple(plan.initial_offset.to_numpy().tolist()) if "initial_offset" in plan else ()
    inputs = series["request_power"], series.get("price")
    return Problem(window, fleet, tuple(surroundings), tuple(states), *inputs, tuple(twins), offsets)
