"""Removing old plans, all but what reports and settlement need of them."""

import logging
from pathlib import Path

import pandas as pd

from tclcore.archive.atomic import cannot_write, replacing
from tclcore.archive.extracts import extract_bytes
from tclcore.archive.files import read_extract
from tclcore.archive.holds import read_holds
from tclcore.archive.in_force import as_if_live, timeline
from tclcore.archive.index import Entry, day_folders, list_day, list_plans
from tclcore.archive.paths import EXTRACT, KEPT, PLAN, day_name
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

#: A run stops after the day in which it has removed this many, so that a long backlog holds up no run.
MOST_A_RUN = 200


def _needed_until(site: Path, old: list[Entry]) -> dict[Path, pd.Timestamp]:
    """Up to when each plan was in force, or would have been but for a hold or a rejection."""
    start, end = old[0].start, max(entry.end for entry in old)
    entries, holds = list_plans(site, start, end).entries, read_holds(site)
    spans = [*timeline(entries, start, end, holds), *timeline(as_if_live(entries), start, end, holds=())]
    return {span.entry.path: span.end for span in sorted(spans, key=lambda span: span.end) if span.entry}


def _remove(entry: Entry, until: pd.Timestamp, site: Path) -> None:
    """The plan goes only once what is kept of it is safely on the disk."""
    content = extract_bytes(read_extract(entry.path, until), identity="")
    with locked(site, "write"), replacing(entry.path.with_suffix(KEPT), site) as draft:
        draft.write_bytes(content)
    for suffix in (EXTRACT, ".png", PLAN):
        try:
            entry.path.with_suffix(suffix).unlink(missing_ok=True)
        except OSError as error:
            raise cannot_write(entry.path, error) from None


def remove_old_plans(site: Path, keep_days: float | None, start: pd.Timestamp) -> None:
    """Remove the plans that ended `keep_days` before both now and `start`, which is that of the plan just published.

    That plan is in force whatever happens here, so a failure is only a warning.
    """
    if keep_days is None:
        return
    before = min(start, pd.Timestamp.now("UTC")) - pd.Timedelta(days=keep_days)
    removed = 0
    for day in day_folders(site):
        if day.name >= day_name(before) or removed >= MOST_A_RUN:
            break
        if not any(day.glob(f"*{PLAN}")):
            continue
        old = [entry for entry in list_day(day).entries if entry.whole and entry.end <= before]
        needed = _needed_until(site, old) if old else {}
        for entry in old:
            try:
                _remove(entry, needed.get(entry.path, entry.start), site)
                removed += 1
            except ArchiveError as error:
                logger.warning("Plan %s is past archive.keep_days, but was not removed. %s", entry.id, error)
        list_day(day)
