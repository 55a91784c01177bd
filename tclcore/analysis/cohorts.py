"""What a plan asks of its cohorts, what it gives a home hour by hour, and what run times have taught it."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Record, Row, local_span
from tclcore.analysis.stored_settings import StoredSettings
from tclcore.archive.plan import plan_policies, plan_problem
from tclcore.arrays import FloatArray
from tclcore.fleet.cohort_memory import SHARE, Learnt, recalled
from tclcore.fleet.policy import Policy
from tclcore.fleet.problem import Problem


def _groups(problem: Problem, policies: Sequence[Policy]) -> Iterator[Record]:
    for group, policy in zip(problem.fleet, policies, strict=True):
        if policy.schedule is None:
            continue
        commands = policy.schedule.commands
        record = {
            "group": group.name,
            "steered": int(commands.any(axis=0).sum()),
            "held_out": np.flatnonzero(policy.schedule.held_out[0]).tolist(),
        }
        if group.control == "setpoint":
            record["offset"] = {"lowest": round(float(commands.min()), 4), "highest": round(float(commands.max()), 4)}
        learnt = recalled(group, Learnt, problem.start.memory)
        if learnt.has_seen_a_response:
            record["learnt"] = {"response": learnt.gain, "taking_part": float(1 + learnt.errors[SHARE])}
        yield record


def _hours(problem: Problem, policies: Sequence[Policy], change: FloatArray, zone: str) -> Iterator[Record]:
    """By the hours of the local clock. A home is one that is not held out, whether or not the command reaches it."""
    times = problem.window.times()
    homes: FloatArray = np.zeros(len(times))
    for group, policy in zip(problem.fleet, policies, strict=True):
        homes += group.count * (1 - policy.schedule.held_out.mean(axis=1) if policy.schedule else 1)
    table = pd.DataFrame({"start": times, "power": change, "kw_per_home": 1000 * change / homes})
    local = times.tz_convert(zone)
    for _, hour in table.groupby(times - pd.to_timedelta(local.minute * 60 + local.second, unit="s")):
        span = {"start": hour.start.iloc[0], "end": hour.start.iloc[-1] + problem.window.step}
        yield span | {name: float(hour[name].mean()) for name in ("power", "kw_per_home")}


def cohort_record(plan: xr.Dataset, zone: str) -> Record:
    """For JSON: `cohorts` for each group that has them, and the change from the baseline by `hours` [MW, kW]."""
    if "held_out" not in plan and "prescribed_offset" not in plan:
        return {}
    problem = plan_problem(plan)
    policies = plan_policies(plan)
    change = (plan.reference_power - plan.baseline_power).to_numpy()
    return {"cohorts": list(_groups(problem, policies)), "hours": list(_hours(problem, policies, change, zone))}


def hour_rows(record: Record, zone: str) -> Iterator[Row]:
    """The `hours` of a `cohort_record` in words."""
    for hour in record["hours"]:
        span = local_span(hour["start"], hour["end"], zone)
        yield "Hour", f"{span}: {hour['kw_per_home']:+z.2f} kW a steered home, {hour['power']:+z.3g} MW (simulated)"


def cohort_rows(record: Record, settings: StoredSettings) -> Iterator[Row]:
    """Its `cohorts` in words."""
    for group in record.get("cohorts", []):
        name = f"{group['group']}: " * (len(settings.groups) > 1)
        stored = settings.groups[group["group"]]
        words = f"{group['steered']} of {stored.cohorts} steered"
        if group["steered"] and "offset" in group:
            lowest, highest = (stored.command_degrees.change_text(each, "+z.3g") for each in group["offset"].values())
            words += f", by {lowest} to {highest}"
        yield "Cohorts", f"{name}{words}; held out: {', '.join(map(str, group['held_out'])) or 'none'}"
        if learnt := group.get("learnt"):
            yield "Response", f"{name}run times show {learnt['response']:.0%} of the model's; the promise allows for it"
        else:
            yield "Response", f"{name}assumed to be the model's, until run times show it against a control group"
