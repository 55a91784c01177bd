"""Adding a plan to the archive. Renaming its file into place is the one step that commits it."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import pandas as pd
import xarray as xr
from filelock import FileLock, Timeout

from tclcore.archive.atomic import PARTIAL_FILES, cannot_write, replacing
from tclcore.archive.extracts import Extract, steps_until
from tclcore.archive.files import write_extract, write_plan
from tclcore.archive.index import list_day
from tclcore.archive.paths import PLAN_NAME, day_name, plan_name
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

_LONGEST_WAIT_SECONDS = 3600


class BusyError(ArchiveError):
    """A lock was not had within the time allowed."""


@contextmanager
def locked(site: Path, purpose: str, patience: float | None = None) -> Iterator[None]:
    """Exclude other threads and processes. The system frees the lock if its holder is killed.

    `patience` is how long to wait for it [s]; by default an hour.
    """
    path = site / f".{purpose}.lock"
    try:
        site.mkdir(parents=True, exist_ok=True)
        lock = FileLock(path)
        try:
            lock.acquire(timeout=1 if patience is None else patience)
        except Timeout:
            if patience is not None:
                raise BusyError(f"Another process holds {path}.") from None
            logger.info("Waiting for another run that holds %s.", path)
            lock.acquire(timeout=_LONGEST_WAIT_SECONDS)
    except Timeout:
        raise ArchiveError(f"Another run has held {path} for an hour. Stop that run, and try again.") from None
    except OSError as error:
        raise cannot_write(site, error) from None
    try:
        yield
    finally:
        lock.release()


def store_plan(site: Path, plan: xr.Dataset) -> Path:
    """Add `plan` to a site's folder as the next revision of its start. No file is ever replaced."""
    start = pd.Timestamp(plan.attrs["start"])
    day = site / day_name(start)
    with locked(site, "write"):
        try:
            day.mkdir(exist_ok=True)
        except OSError as error:
            raise cannot_write(day, error) from None
        for abandoned in site.glob(PARTIAL_FILES):
            with suppress(OSError):
                abandoned.unlink()
        taken = (PLAN_NAME.fullmatch(path.name) for path in day.glob(plan_name(start, 0).replace("-r0.nc", "-r*")))
        path = day / plan_name(start, 1 + max((int(name["revision"]) for name in taken if name), default=0))
        with replacing(path, site) as draft:
            write_plan(plan, draft)
        # The next plan will take over after a period, so a report is likely to need no more than that.
        period = pd.Timedelta(minutes=json.loads(plan.attrs["settings"])["plan"]["period_minutes"])
        write_extract(Extract.of(plan, steps_until(plan.attrs, start + period)), path)
        list_day(day)
    return path
