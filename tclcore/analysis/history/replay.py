"""What the broadcast policies would have drawn, by simulation, in the weather that really came."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from tclcore.analysis.history.regulation import Regulation
from tclcore.archive.files import read_plan
from tclcore.archive.in_force import Span
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.arrays import FloatArray, IntArray
from tclcore.estimation.filter import load_known, load_left
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Policy
from tclcore.fleet.problem import Twin
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate
from tclcore.simulation.prediction import TRIAL_SEED, expected_run


def _at(values: FloatArray, cells: IntArray) -> FloatArray:
    return np.where(cells >= 0, values[cells], np.nan)


def _as_observed(group: DeviceGroup, planned: Surroundings, outdoor: FloatArray, twin: Twin | None) -> Surroundings:
    """Where nothing was observed the forecast carries the devices along.

    The load that a run estimated includes the forecast's error at its start, which must not count twice.
    """
    if group.ambient is not None:
        return planned
    ambient = np.where(np.isnan(outdoor), planned.ambient, outdoor)
    taken_up = load_known(group, twin.uncertainty) * (ambient[0] - planned.ambient[0]) if twin else 0.0
    fading = load_left(np.arange(len(planned), dtype=np.float64) * planned.step_hours)
    return replace(planned, ambient=ambient, unexplained=planned.unexplained - taken_up / group.resistance * fading)


def _as_sent(policy: Policy, name: str, regulation: Regulation, cells: IntArray) -> Policy:
    if name not in regulation.offset:
        return policy
    offset, tilt = _at(regulation.offset[name], cells), _at(regulation.tilt[name], cells)
    return replace(policy.tilted(np.nan_to_num(tilt)), offset=np.where(np.isnan(offset), policy.offset, offset))


def replay(spans: Sequence[Span], times: pd.DatetimeIndex, observed: FloatArray, regulation: Regulation) -> FloatArray:
    """Power [MW] at `times` (UTC), given the outdoor temperature [°C] then; NaN where either it or a plan is missing.

    A plan that started from a prediction inherited the forecast's errors so far, and the real fleet did not.
    So its replay goes on from the one before. One that a meter or telemetry corrected starts from its own state.
    """
    power = np.full(len(times), np.nan)
    carried: dict[DeviceGroup, GroupState] = {}
    for start, end, entry in spans:
        cells = slice(times.searchsorted(start), times.searchsorted(end))
        if entry is None or np.isnan(observed[cells]).all():
            carried = {}
            continue
        plan = read_plan(entry.path)
        problem, policies = plan_problem(plan), plan_policies(plan)
        window = problem.window
        stop = -((window.start - end) // window.step)
        nearest = times.get_indexer(window.times(stop), method="ffill")
        predicted = plan.attrs.get("state_source") == "previous_plan" and not plan.attrs.get("metered_minutes")
        if start != window.start or not predicted:
            carried = {}
        runs = {}
        for group, state, planned, twin, policy in zip(
            problem.fleet, problem.states, problem.surroundings, problem.twins, policies, strict=True
        ):
            real = _as_observed(group, planned.between(0, stop), _at(observed, nearest), twin)
            sent = _as_sent(policy.between(0, stop), group.name, regulation, nearest)
            # Houses differ, so copies of the plan's would add nothing to them.
            run = partial(simulate, seed=TRIAL_SEED) if twin else expected_run
            runs[group] = run(group, carried.get(group, state), real, sent)
        carried = {group: run.final_state for group, run in runs.items()}
        total = np.sum([run.power for run in runs.values()], axis=0)
        power[cells] = total[(times[cells] - window.start) // window.step]
    return np.where(np.isnan(observed), np.nan, power)
