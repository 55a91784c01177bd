"""What the broadcast policies would have drawn, by simulation, in the weather that really came."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tclcore.archive.files import read_plan
from tclcore.archive.in_force import Span
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.arrays import FloatArray
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.prediction import expected_run


def replay(spans: Sequence[Span], times: pd.DatetimeIndex, observed: FloatArray) -> FloatArray:
    """Power [MW] at `times` (UTC), given the outdoor temperature [°C] then; NaN where either it or a plan is missing.

    A plan that started from a prediction inherited the forecast's errors so far, and the real fleet did not.
    So its replay goes on from the one before. Any other starts from the state that the plan recorded.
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
        # Where nothing was observed the forecast carries the devices along, but no power is reported.
        nearest = times.get_indexer(window.times(stop), method="ffill")
        outdoor = np.where(nearest >= 0, observed[nearest], np.nan)
        if start != window.start or entry.attributes.get("state_source") != "previous_plan":
            carried = {}
        runs = {}
        for group, state, planned, policy in zip(
            problem.fleet, problem.states, problem.surroundings, policies, strict=True
        ):
            real = planned.between(0, stop)
            if group.ambient is None:
                real = replace(real, ambient=np.where(np.isnan(outdoor), real.ambient, outdoor))
            runs[group] = expected_run(group, carried.get(group, state), real, policy)
        carried = {group: run.final_state for group, run in runs.items()}
        total = np.sum([run.power for run in runs.values()], axis=0)
        power[cells] = total[(times[cells] - window.start) // window.step]
    return np.where(np.isnan(observed), np.nan, power)
