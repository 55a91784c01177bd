"""Plans whose cohorts do exactly what a test says."""

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import publish
from tclcore.archive.schema import variable
from tclcore.archive.store import store_plan
from tclcore.pipeline.run import run_plan
from tclcore.settings.root import Settings
from tests.support.small_site import START, minutes, small_site

#: Overrides that give `small_site` four cohorts of thermostats in whole °F.
THERMOSTATS = (
    *("fleet.preset=cooled-house", "fleet.name=ac", "fleet.control=setpoint", "fleet.cohorts=4", "fleet.held_out=1"),
    *('fleet.offset_step="1 °F"', 'fleet.max_offset="3 °F"'),
)


@cache
def _real_plan() -> xr.Dataset:
    with TemporaryDirectory() as folder:
        return run_plan(small_site(Path(folder), "validation.max_devices=1000"), START).plan


def publish_schedule(
    settings: Settings, start: pd.Timestamp, moves: Iterable[tuple[int, int, int, int]], length: int = 120
) -> Path:
    """Publish a plan of `length` minutes. A move is a cohort, its first and its end minute, and its steps of offset.

    Every group that is steered by cohort makes the moves; a switch is open during them. The rest is a real plan's.
    """
    fleet = settings.fleet
    plan = _real_plan().isel(time=np.zeros(length, int), group=np.zeros(len(fleet), int))
    times = pd.date_range(start, periods=length, freq="min").tz_localize(None).as_unit("ns")
    plan = plan.assign_coords(time=plan.time.copy(data=times), group=[group.name for group in fleet])
    steps = np.zeros((max(group.cohorts for group in fleet), length))
    for cohort, first, end, count in moves:
        steps[cohort, first:end] = count
    values = {
        "cohort_offset": [steps * group.offset_step * (group.control == "setpoint") for group in fleet],
        "cohort_off": [(steps != 0) * (group.control == "switch") for group in fleet],
        "held_out": [0 * steps for _ in fleet],
    }
    plan = plan.assign({name: variable(name, each) for name, each in values.items()}).assign_attrs(
        name=settings.name,
        settings=json.dumps(settings.model_dump(mode="json")),
        start=start.isoformat(),
        end=(start + minutes(length)).isoformat(),
        created=pd.Timestamp.now("UTC").isoformat(),
    )
    path = store_plan(site_folder(settings), plan)
    publish(site_folder(settings))
    return path
