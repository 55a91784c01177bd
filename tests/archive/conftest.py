from collections.abc import Callable
from pathlib import Path

import pytest
import xarray as xr

from tclcore.archive.store import store_plan
from tclcore.pipeline.outcome import Outcome
from tclcore.pipeline.run import run_plan
from tests.support.small_site import START, minutes, small_site


@pytest.fixture(scope="session")
def made(tmp_path_factory: pytest.TempPathFactory) -> Outcome:
    """One real plan of two groups, to be read and not changed."""
    fleet = 'fleet=[{name="ac"}, {name="=Wärme, 2", preset="water-heater", count=5000}]'
    return run_plan(small_site(tmp_path_factory.mktemp("made"), fleet), START)


@pytest.fixture
def site(tmp_path: Path) -> Path:
    return tmp_path / "archive" / "test"


@pytest.fixture
def add(made: Outcome, site: Path) -> Callable[..., Path]:
    """Stores that plan again, so many minutes later and perhaps shorter or with other attributes."""

    def add(later: float, length: int = 30, **attributes: object) -> Path:
        plan: xr.Dataset = made.plan.isel(time=slice(length))
        start = START + minutes(later)
        plan = plan.assign_coords(time=plan.time.copy(data=plan.time.to_numpy() + minutes(later).to_numpy()))
        times = {"start": start.isoformat(), "end": (start + minutes(length)).isoformat()}
        return store_plan(site, plan.assign_attrs(times | attributes))

    return add
