"""What a plan asks of its cohorts, what it gives a home hour by hour, and what run times have taught it."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Row, amount, local_span
from tclcore.analysis.terms import Terms
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.arrays import FloatArray
from tclcore.fleet.cohort_memory import SHARE, Learnt, recalled
from tclcore.fleet.policy import Policy
from tclcore.settings.fleet import DeviceGroup

Record = dict[str, Any]


def _group_record(group: DeviceGroup, policy: Policy, learnt: Learnt) -> Record:
    assert policy.schedule is not None
    commands = policy.schedule.commands
    record = {
        "group": group.name,
        "steered": int(commands.any(axis=0).sum()),
        "held_out": np.flatnonzero(policy.schedule.held_out[0]).tolist(),
    }
    if group.control == "setpoint":
        record["offset"] = {"lowest": round(float(commands.min()), 4), "highest": round(float(commands.max()), 4)}
    if learnt.has_seen_a_response:
        record["learnt"] = {"response": learnt.gain, "taking_part": float(1 + learnt.errors[SHARE])}
    return record


def _hours(plan: xr.Dataset, zone: str) -> Iterator[Record]:
    """By the hours of the local clock. A home is one that is not held out, whether or not the command reaches it."""
    problem, policies = plan_problem(plan), plan_policies(plan)
    times = problem.window.times()
    homes: FloatArray = np.zeros(len(times))
    for group, policy in zip(problem.fleet, policies, strict=True):
        homes += group.count * (1 - policy.schedule.held_out.mean(axis=1) if policy.schedule else 1)
    change = (plan.reference_power - plan.baseline_power).to_numpy()
    table = pd.DataFrame({"start": times, "power": change, "kw_per_home": 1000 * change / homes})
    local = times.tz_convert(zone)
    for _, hour in table.groupby(times - pd.to_timedelta(local.minute * 60 + local.second, unit="s")):
        span = {"start": hour.start.iloc[0], "end": hour.start.iloc[-1] + problem.window.step}
        yield span | {name: float(hour[name].mean()) for name in ("power", "kw_per_home")}


def cohort_record(plan: xr.Dataset, terms: Terms) -> Record:
    """For JSON: `cohorts` for each group that has them, and the change from the baseline by `hours` [MW, kW]."""
    if "held_out" not in plan and "prescribed_offset" not in plan:
        return {}
    problem = plan_problem(plan)
    groups = [
        _group_record(group, policy, recalled(group, Learnt, problem.start.memory))
        for group, policy in zip(problem.fleet, plan_policies(plan), strict=True)
        if policy.schedule
    ]
    return {"cohorts": groups, "hours": list(_hours(plan, terms.zone))}


def cohort_rows(plan: xr.Dataset, terms: Terms) -> Iterator[Row]:
    """`cohort_record` in words. The hours are listed only for offsets that the user gave."""
    record = cohort_record(plan, terms)
    for hour in record.get("hours", []) if "prescribed_offset" in plan else ():
        span = local_span(hour["start"], hour["end"], terms.zone)
        yield "Hour", f"{span}: {hour['kw_per_home']:+z.2f} kW a steered home, {hour['power']:+z.3g} MW (simulated)"
    for group in record.get("cohorts", []):
        name = f"{group['group']}: " * (plan.sizes["group"] > 1)
        words = f"{group['steered']} steered"
        if group["steered"] and "offset" in group:
            degrees = terms.offset_degrees[group["group"]]
            lowest, highest = (degrees.change_text(each, "+z.3g") for each in group["offset"].values())
            words += f", by {lowest} to {highest}"
        yield "Cohorts", f"{name}{words}; held out: {', '.join(map(str, group['held_out'])) or 'none'}"
        if learnt := group.get("learnt"):
            yield "Response", f"{name}{learnt['response']:.0%} of the model's, by run times; the promise allows for it"
        else:
            yield "Response", f"{name}the model's; no run times have shown it against a control group yet"
    if opted_out := plan.attrs.get("opted_out"):
        yield "Opt-outs", f"{amount(100 * opted_out)}% of the customers (simulated)"
