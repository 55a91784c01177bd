"""What the broadcast policies would have drawn, by simulation, in the weather that really came."""

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
import pandas as pd

from tclcore.archive.files import read_plan
from tclcore.archive.in_force import Span
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.archive.sent import trimmed
from tclcore.archive.trims import read_trims
from tclcore.arrays import FloatArray, IntArray
from tclcore.estimation.estimate import with_fading_load
from tclcore.estimation.filter import load_known
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import seed_from
from tclcore.simulation.evaluation import evaluate

_DAY = pd.Timedelta(days=1)
_MANY = 100_000


def _at(values: FloatArray, cells: IntArray) -> FloatArray:
    return np.where(cells >= 0, values[cells], np.nan)


def _size(start: GroupEstimate) -> int:
    """Copies of one-node devices average out their coin flips. Houses differ, so copies would add little to them."""
    return _MANY if start.group.one_node else len(start.devices)


def _as_observed(start: GroupEstimate, planned: Surroundings, outdoor: FloatArray) -> Surroundings:
    """Where nothing was observed the forecast carries the devices along.

    The load that a run estimated includes the forecast's error at its start, which must not count twice.
    """
    group = start.group
    if group.ambient is not None:
        return planned
    ambient = np.where(np.isnan(outdoor), planned.ambient, outdoor)
    taken_up = load_known(group, start.uncertainty) * (ambient[0] - planned.ambient[0]) if start.load else 0.0
    return with_fading_load(replace(planned, ambient=ambient), start.load - taken_up / group.resistance)


def replay(spans: Sequence[Span], times: pd.DatetimeIndex, observed: FloatArray) -> FloatArray:
    """Power [MW] at `times` (UTC), given the outdoor temperature [°C] then; NaN where either it or a plan is missing.

    A plan that started from a prediction inherited the forecast's errors so far, and the real fleet did not.
    So its replay goes on from the one before. One that a meter or telemetry corrected starts from its own state.
    """
    power = np.full(len(times), np.nan)
    carried: dict[DeviceGroup, GroupState] = {}
    trims_between = lru_cache(maxsize=1)(read_trims)
    for start, end, entry in spans:
        cells = slice(times.searchsorted(start), times.searchsorted(end))
        if entry is None or np.isnan(observed[cells]).all():
            carried = {}
            continue
        plan = read_plan(entry.path)
        problem = plan_problem(plan)
        window = problem.window
        stop = -((window.start - end) // window.step)
        nearest = times.get_indexer(window.times(stop), method="ffill")
        predicted = plan.attrs.get("state_source") == "previous_plan" and not plan.attrs.get("metered_minutes")
        if start != window.start or not predicted:
            carried = {}
        groups = [replace(each, devices=carried.get(each.group, each.devices)) for each in problem.start.groups]
        problem = replace(problem, start=replace(problem.start, groups=tuple(groups))).shortened(stop)
        real = [_as_observed(*pair, _at(observed, nearest)) for pair in zip(groups, problem.surroundings, strict=True)]
        trims = trims_between(entry.path.parent.parent, window.start.floor("D"), end.floor("D") + _DAY)
        sent = [
            trimmed(policy.between(0, stop), group.name, trims, window.start.timestamp(), window.step_seconds)
            for group, policy in zip(problem.fleet, plan_policies(plan), strict=True)
        ]
        sizes = [_size(each) for each in groups]
        evaluation = evaluate(problem, sent, surroundings=real, sizes=sizes, seed=seed_from(start))
        carried = {group: run.final_state for group, run in zip(problem.fleet, evaluation.runs, strict=True)}
        total = evaluation.power
        power[cells] = total[(times[cells] - window.start) // window.step]
    return np.where(np.isnan(observed), np.nan, power)
