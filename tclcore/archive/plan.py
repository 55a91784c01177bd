"""A plan as an xarray Dataset: put together from the stages' results, and taken apart again."""

from dataclasses import asdict
from functools import cache, lru_cache
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.schema import FORMAT_VERSION, FOUR_DECIMALS, SHARE_STEP, variable
from tclcore.archive.stored_problem import problem_variables, stored_problem
from tclcore.arrays import FloatArray, IntArray, in_steps
from tclcore.fleet.policy import TILTS, Policy, Schedule, policy_from
from tclcore.fleet.problem import Problem
from tclcore.planning.promise import Promise
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.simulation.result import temperature_slot_edges
from tclcore.window import Window

if TYPE_CHECKING:
    # Reading a plan must not wait for the compiler.
    from tclcore.simulation.validation import Validation

_GROUP_KEYS = (
    *("kind", "resistance", "capacitance", "rated_power", "cop"),
    *("min_temperature", "max_temperature", "lockout_minutes"),
)
# The variable that holds the commands of each way to steer by cohort.
_COMMANDS = {"setpoint": "cohort_offset", "switch": "cohort_off"}
_LIBRARIES = ("tclplan", "numpy", "scipy", "numba", "cvxpy", "clarabel")


@cache
def _versions() -> str:
    return ", ".join(f"{name} {version(name)}" for name in _LIBRARIES)


def bare_plan(settings: Settings, window: Window) -> xr.Dataset:
    """What every plan file has, whatever became of its run: the times, the fleet and the settings."""
    values = {key: [getattr(group, key) for group in settings.fleet] for key in _GROUP_KEYS}
    values["device_count"] = [group.count for group in settings.fleet]
    created = pd.Timestamp.now("UTC").isoformat()
    time = {"standard_name": "time", "long_name": "UTC start of the step", "axis": "T"}
    return xr.Dataset(
        {name: variable(name, value) for name, value in values.items()},
        coords={
            "time": ("time", window.times().tz_localize(None).as_unit("ns"), time),
            "group": ("group", [group.name for group in settings.fleet], {"long_name": "Name of the group"}),
            "mode": ("mode", ["off", "on"], {"long_name": "Mode of a device"}),
        },
        attrs={
            "Conventions": "CF-1.8",
            "title": f"Plan for {settings.name}",
            "history": f"{created} made by tclplan",
            "source": _versions(),
            "format_version": FORMAT_VERSION,
            "name": settings.name,
            "created": created,
            "start": window.start.isoformat(),
            "end": window.end.isoformat(),
            "step_seconds": window.step_seconds,
            "model": settings.plan.model,
            "capacity": settings.capacity,
            "settings": settings.model_dump_json(),
        },
    )


def _to_bits(values: FloatArray, bits: int) -> FloatArray:
    """Rounded to so many binary digits, which is what makes a plan file smaller. Ten are about three decimal ones."""
    fraction, exponent = np.frexp(values)
    return np.ldexp(in_steps(fraction, 2.0**-bits), exponent)


def _shares(counts: IntArray) -> FloatArray:
    """Each step's `counts` [step, slot] as shares. Their running sum is rounded, so that they still add up to 1."""
    return np.diff(in_steps(counts.cumsum(axis=1) / counts.sum(axis=1, keepdims=True), SHARE_STEP), prepend=0)


def _promise_values(problem: Problem, promise: Promise) -> dict[str, Any]:
    # The file has one bin dimension, so coarser policies are repeated onto the finest grid.
    bins = np.lcm.reduce([each.policy.in_band.shape[2] for each in promise.groups])
    policies = [
        policy_from(group, each.policy.in_band.repeat(bins // each.policy.in_band.shape[2], axis=2))
        for group, each in zip(problem.fleet, promise.groups, strict=True)
    ]
    responses, none = [each.tilt_response for each in promise.groups], np.zeros((problem.window.steps, len(TILTS)))
    tilts = {
        "tilt": TILTS,
        "tilt_response": [none if each is None else _to_bits(each.round(5), 8) for each in responses],
    }
    return (tilts if any(each is not None for each in responses) else {}) | {
        "reference_power": promise.reference,
        "group_reference_power": [each.reference for each in promise.groups],
        "reference_source": [each.reference_source for each in promise.groups],
        "switchable_power": [_to_bits(each.switchable, 12) for each in promise.groups],
        "switch_probability": in_steps([policy.switch_probability for policy in policies], FOUR_DECIMALS),
        "band_offset": [each.policy.offset for each in promise.groups],
        "bin_edges": [policy.edges for policy in policies],
        "flexibility": [each.headroom for each in promise.groups],
    }


def _schedule_values(problem: Problem, promise: Promise) -> dict[str, Any]:
    """A group with fewer cohorts than another, or with none, is padded with zeros."""
    schedules = {index: each.policy.schedule for index, each in enumerate(promise.groups) if each.policy.schedule}
    if not schedules:
        return {}
    shape = len(problem.fleet), max(problem.fleet[index].cohorts for index in schedules), problem.window.steps
    values = {name: np.zeros(shape) for name in (*_COMMANDS.values(), "held_out")} | {"cohort": np.arange(shape[1])}
    for index, schedule in schedules.items():
        group = problem.fleet[index]
        values[_COMMANDS[group.control]][index, : group.cohorts] = schedule.commands.T
        values["held_out"][index, : group.cohorts] = schedule.held_out.T
    return values


def _schedule(plan: xr.Dataset, index: int, group: DeviceGroup) -> Schedule | None:
    if group.control not in _COMMANDS or "held_out" not in plan:
        return None
    commands, held_out = (
        plan[name].to_numpy()[index, : group.cohorts].T for name in (_COMMANDS[group.control], "held_out")
    )
    return Schedule(commands.astype(float), held_out.astype(bool))


def _validation_values(problem: Problem, validation: "Validation") -> dict[str, Any]:
    runs, idle, twins = validation.runs, validation.thermostat_runs, validation.twin_runs
    return {
        "simulated_power": _to_bits(np.sum([run.power for run in runs], axis=0), 20),
        "thermostat_power": _to_bits(np.sum([run.power for run in idle], axis=0), 20),
        "mean_temperature": [in_steps(run.mean_temperature, 2.0**-14) for run in runs],
        "uncomfortable_share": in_steps([run.uncomfortable_share for run in runs], FOUR_DECIMALS),
        "thermostat_uncomfortable_share": in_steps([run.uncomfortable_share for run in twins], FOUR_DECIMALS),
        "excursion": [run.excursion for run in runs],
        "thermostat_excursion": [run.strayed for run in idle],
        "temperature_share": [_shares(run.temperature_counts) for run in runs],
        "slot_edges": [temperature_slot_edges(group) for group in problem.fleet],
        "gap_count": [run.gap_counts for run in runs],
        "thermostat_gap_count": [run.gap_counts for run in idle],
    }


def assemble_plan(settings: Settings, problem: Problem, promise: Promise, validation: "Validation") -> xr.Dataset:
    """The whole plan. It is `rejected` if it breaks a limit, unless the paper's model made it for comparison."""
    values = (
        _promise_values(problem, promise) | _schedule_values(problem, promise) | _validation_values(problem, validation)
    )
    variables = problem_variables(problem) | {name: variable(name, each) for name, each in values.items()}
    plan, solution = bare_plan(settings, problem.window).assign(variables), promise.solution
    return plan.assign_attrs(
        asdict(validation.scores),
        status="rejected" if validation.failures and settings.plan.model == "default" else "published",
        failures="\n".join(validation.failures),
        unmet_limits="\n".join([*promise.unmet, *validation.unmet]),
        validation_notes="\n".join(validation.notes),
        solver=solution.solver,
        solver_status=solution.status,
        solver_reason=solution.reason,
        objective=solution.objective,
        extraction_status=promise.status,
        **({} if solution.gap is None else {"certified_gap": solution.gap}),
    )


@lru_cache(maxsize=32)
def _parsed(settings: str) -> Settings:
    return Settings.model_validate_json(settings)


def plan_settings(plan: xr.Dataset) -> Settings:
    """The settings that the plan was made with."""
    return _parsed(plan.attrs["settings"])


def plan_window(plan: xr.Dataset) -> Window:
    start = pd.Timestamp(plan.attrs["start"]).tz_convert("UTC")
    return Window(start, int(plan.attrs["step_seconds"]), plan.sizes["time"], plan.sizes.get("lookahead", 0))


def plan_policies(plan: xr.Dataset) -> tuple[Policy, ...]:
    """Each group's policy."""
    tables = plan.switch_probability.transpose("group", "time", "mode", "bin").to_numpy().astype(float)
    offsets = plan.band_offset.to_numpy() if "band_offset" in plan else np.zeros(tables.shape[:2])
    return tuple(
        Policy(
            plan.bin_edges.to_numpy()[index],
            tables[index],
            plan.attrs["model"],
            offsets[index],
            _schedule(plan, index, group),
        )
        for index, group in enumerate(plan_settings(plan).fleet)
    )


def plan_problem(plan: xr.Dataset) -> Problem:
    """The inputs that the plan was made from. Planning them again gives the same reference."""
    return stored_problem(plan, plan_window(plan), plan_settings(plan).fleet)
