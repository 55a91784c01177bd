"""A plan's inputs as variables of its file, and back. What a site does not use is left out."""

import json
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import xarray as xr

from tclcore.archive.schema import INPUT_SERIES, VARIABLES, variable
from tclcore.arrays import FloatArray, no_values
from tclcore.fleet.estimate import Estimate, GroupEstimate, Memory
from tclcore.fleet.physics import Surroundings, baseline_power
from tclcore.fleet.problem import Problem
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window

# The variable that holds each series of the surroundings. The paper's device needs only the first two.
_SURROUNDINGS = {
    "ambient": "ambient_temperature",
    "heat_gain": "heat_gain",
    "sun": "sun",
    "setpoint_shift": "setpoint_shift",
    "unexplained": "unexplained_load",
}
# The attributes in which format 2 kept what is now the estimate's memory.
_MEMORY_OF_FORMAT_2 = {"metered_until": "meter/read_until", "telemetry_time": "telemetry/read_until"}


def _state_values(prefix: str, states: Sequence[GroupState]) -> dict[str, Any]:
    """Each array of the states that the schema has and that is not its default. NaN pads the smaller samples."""
    size, values = max(map(len, states)), {}
    defaults = [GroupState(state.temperature, state.on, state.minutes_since_switch) for state in states]
    for position, field in enumerate(fields(GroupState)):
        name, rows = f"{prefix}_{field.name}", [getattr(state, field.name) for state in states]
        usual = all(
            np.array_equal(row, getattr(default, field.name)) for row, default in zip(rows, defaults, strict=True)
        )
        if name in VARIABLES and (position < 3 or not usual):
            filler = np.nan if field.name == "temperature" else 0
            values[name] = [np.pad(row, (0, size - len(row)), constant_values=filler) for row in rows]
    return values


def _state(plan: xr.Dataset, prefix: str, index: int) -> GroupState:
    names = [field.name for field in fields(GroupState) if f"{prefix}_{field.name}" in plan.variables]
    rows = {name: plan.variables[f"{prefix}_{name}"].values[index] for name in names}
    size = int((~np.isnan(rows["temperature"])).sum())
    # Format 2 marked the lack of a mass by NaN.
    rows = {name: row[:size] for name, row in rows.items() if not np.isnan(row[0])}
    return GroupState(**rows | {"on": rows["on"].astype(bool)})


def _memory_variable(memory: Memory) -> xr.Variable:
    stored = variable("estimate_memory", np.concatenate([np.ravel(each) for each in memory.values()]))
    stored.attrs["shapes"] = json.dumps({name: np.shape(each) for name, each in memory.items()})
    return stored


def _memory(plan: xr.Dataset) -> Memory:
    if "estimate_memory" not in plan:
        return {name: np.array(plan.attrs[key]) for key, name in _MEMORY_OF_FORMAT_2.items() if key in plan.attrs}
    shapes = json.loads(plan.estimate_memory.attrs["shapes"])
    parts = np.split(plan.estimate_memory.to_numpy(), np.cumsum([int(np.prod(each)) for each in shapes.values()]))
    return {name: part.reshape(shape) for (name, shape), part in zip(shapes.items(), parts, strict=False)}


def problem_variables(problem: Problem) -> dict[str, xr.Variable]:
    steps, groups = problem.window.steps, problem.start.groups
    one_node = all(group.one_node for group in problem.fleet)
    as_in_paper = one_node and not any(each.load for each in groups)
    series: dict[str, Any] = {"request_power": problem.request} | (
        {} if problem.price is None else {"price": problem.price}
    )
    series |= {"prescribed_offset": problem.prescribed} if problem.prescribed else {}
    for key, name in list(_SURROUNDINGS.items())[: 2 if as_in_paper else None]:
        series[name] = [around.series[key] for around in problem.surroundings]
    values = {"baseline_power": problem.baseline[:steps], **_state_values("initial", problem.states)}
    if not as_in_paper:
        series |= {"group_baseline_power": problem.baselines, "baseline_temperature": problem.idle_temperatures}
        values["initial_offset"] = problem.offsets
        values["estimate_covariance"] = [
            each.uncertainty if each.uncertainty.size else np.zeros((4, 4)) for each in groups
        ]
    if not one_node:
        values |= _state_values("twin", [each.twins for each in groups])
    values |= {name: np.asarray(each)[..., :steps] for name, each in series.items()}
    if problem.window.lookahead_steps:
        values |= {f"lookahead_{name}": np.asarray(each)[..., steps:] for name, each in series.items()}
    memory = {"estimate_memory": _memory_variable(problem.start.memory)} if problem.start.memory else {}
    return {name: variable(name, each) for name, each in values.items()} | memory


def stored_problem(plan: xr.Dataset, window: Window, fleet: tuple[DeviceGroup, ...]) -> Problem:
    prefixes = ("", "lookahead_") if window.lookahead_steps else ("",)
    series = {
        name: np.concatenate([plan.variables[prefix + name].values for prefix in prefixes], axis=-1)
        for name in INPUT_SERIES
        if name in plan.variables
    }
    groups, surroundings = [], []
    baselines: list[FloatArray] = []
    temperatures: list[FloatArray] = []
    for index, group in enumerate(fleet):
        own = {key: series[name][index] for key, name in _SURROUNDINGS.items() if name in series}
        around, devices = Surroundings(step_seconds=window.step_seconds, **own), _state(plan, "initial", index)
        estimated = "group_baseline_power" in series
        groups.append(
            GroupEstimate(
                group,
                devices,
                twins=_state(plan, "twin", index) if "twin_temperature" in plan.variables else devices,
                offset=float(plan.variables["initial_offset"].values[index]) if estimated else 0.0,
                setpoint_shift=float(around.setpoint_shift[0]),
                load=float(around.unexplained[0]),
                uncertainty=plan.variables["estimate_covariance"].values[index] if estimated else no_values(),
            )
        )
        surroundings.append(around)
        baselines.append(series["group_baseline_power"][index] if estimated else baseline_power(group, around))
        temperatures.append(
            series["baseline_temperature"][index] if estimated else np.full(len(around), group.setpoint)
        )
    start = Estimate(window.start, tuple(groups), _memory(plan))
    return Problem(
        window,
        start,
        tuple(surroundings),
        tuple(baselines),
        tuple(temperatures),
        series["request_power"],
        series.get("price"),
        prescribed=tuple(series.get("prescribed_offset", ())),
    )
