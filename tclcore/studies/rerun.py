"""Making a plan again from nothing but its file."""

from pathlib import Path

import xarray as xr

from tclcore.archive.files import read_plan
from tclcore.archive.plan import plan_problem, plan_settings
from tclcore.errors import InputError
from tclcore.pipeline.run import make_plan


def rerun(plan_file: str | Path) -> xr.Dataset:
    """The plan made anew from the inputs and settings in its file, by the solver that made it. Nothing is archived."""
    plan = read_plan(plan_file)
    if "initial_temperature" not in plan:
        raise InputError(f"{plan_file} records a run that fell back, and holds no inputs to plan from.")
    settings = plan_settings(plan)
    same_solver = settings.plan.model_copy(update={"solver": plan.attrs["solver"]})
    again = make_plan(settings.model_copy(update={"plan": same_solver}), plan_problem(plan))
    return again.assign_attrs(currency=plan.attrs["currency"]) if "currency" in plan.attrs else again
