"""The public calls that wrap a stage with more options than we promise to keep."""

from datetime import datetime

import xarray as xr

from tclcore.archive.files import read_plan
from tclcore.errors import PlanError
from tclcore.pipeline.run import run_plan
from tclcore.settings.root import Settings
from tclcore.studies.flex import outlook


def plan(settings: Settings, start: str | datetime | None = None, *, what_if: bool = False) -> xr.Dataset:
    """Make one plan from `start` (by default now), validate it, archive it and publish it, without Prefect.

    The result is the plan file's content, and `encoding["source"]` is its path. A run that publishes nothing raises
    PlanError. A `what_if` is archived but never published, and is returned even if validation rejects it.
    """
    outcome = run_plan(settings, start, what_if=what_if)
    if outcome.failure and not (what_if and outcome.status == "rejected"):
        raise PlanError(f"{outcome.failure}\nThe run is archived as {outcome.path}.")
    return read_plan(outcome.path)


def flexibility(
    settings: Settings, start: str | datetime | None = None, *, prepare_minutes: float = outlook.PREPARE_MINUTES
) -> xr.Dataset:
    """The power [MW] that the fleet can shed or absorb from `start` (by default now), and the rebound.

    The figures are indexed by `direction`, `preparation` [min] and `duration` [min]. Nothing is archived.
    """
    return outlook.flexibility(settings, start, prepare_minutes=prepare_minutes)
