"""What a scheduled run should plan. Periods are counted in UTC from 1970, so clock changes never move them."""

import logging
from typing import NamedTuple

import pandas as pd

from tclcore.archive.holds import lasting, read_holds
from tclcore.archive.in_force import cut_by
from tclcore.archive.index import Entry, list_plans
from tclcore.archive.paths import site_folder
from tclcore.pipeline.operator_events import events_revision
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

#: After downtime many stale runs arrive together, and they should not all repeat one failure.
RETRY_AFTER = pd.Timedelta(minutes=10)


class Due(NamedTuple):
    """The arguments of one `run_plan`."""

    start: pd.Timestamp
    end: pd.Timestamp | None = None


def period_of(settings: Settings) -> pd.Timedelta:
    return pd.Timedelta(minutes=settings.plan.period_minutes)


def lead_of(settings: Settings) -> pd.Timedelta:
    """How long before its period a run begins."""
    return min(pd.Timedelta(minutes=settings.schedule.lead_minutes).ceil("s"), period_of(settings) / 2)


def _end_of_plan(settings: Settings, begin: pd.Timestamp) -> pd.Timestamp:
    return begin + pd.Timedelta(minutes=settings.plan.horizon_minutes)


def _runs(settings: Settings, start: pd.Timestamp, last: pd.Timestamp) -> list[Entry]:
    """The runs that cover any time from `start` to `last`, but for those that a hold or new events have outdated."""
    site = site_folder(settings)
    holds = read_holds(site)
    runs = [e for e in list_plans(site, start, last + pd.Timedelta(seconds=1)).entries if not cut_by(e, holds)]
    revision = events_revision(settings)
    return [run for run in runs if not run.live or revision in (None, run.attributes.get("events_revision"))]


def _attended(settings: Settings, begin: pd.Timestamp, at: pd.Timestamp, failed_since: pd.Timestamp) -> bool:
    """Whether the period from `begin` has a plan of its own at `at`, or an attempt at one has only just failed.

    A plan that has ended counts only if it lasted the horizon, which one made with other settings may not have.
    """
    return any(
        (entry.end > at or entry.end >= _end_of_plan(settings, begin))
        if entry.live
        else pd.Timestamp(entry.attributes["created"]) > failed_since
        for entry in _runs(settings, begin, at)
        if entry.start >= begin and not entry.what_if
    )


def _planned_since(settings: Settings, start: pd.Timestamp, since: pd.Timestamp) -> bool:
    """Whether another run has published a plan from `start` since this one fell due."""
    return any(
        entry.live and entry.start == start and since <= pd.Timestamp(entry.attributes["created"]) < start
        for entry in _runs(settings, start, start)
    )


def due_runs(settings: Settings, scheduled: pd.Timestamp, now: pd.Timestamp, *, retry: bool = False) -> list[Due]:
    """What to plan `now`, for a run that was `scheduled` near the start of a period.

    A run in time plans its period. A late one never plans the past: it plans the rest of the present period and,
    if that is about to end, the next, unless they have plans already. Only a `retry` repeats a recent failure.
    Nothing is due while the site is held.
    """
    if hold := lasting(read_holds(site_folder(settings))):
        logger.info("Nothing is planned for %s, which was %s. `tclplan resume` ends the hold.", settings.name, hold)
        return []
    period = period_of(settings)
    step = pd.Timedelta(seconds=settings.plan.step_seconds)
    wanted = (scheduled + period / 2).floor(period)
    present = now.floor(period)
    if now < wanted:
        return [] if _planned_since(settings, wanted, scheduled) else [Due(wanted)]
    due = []
    coming = present + period
    failed_since = now if retry else now - RETRY_AFTER
    if not _attended(settings, present, now, failed_since):
        # Ending where the period's own plan would have, it needs no more of the request than that did.
        end = _end_of_plan(settings, present)
        due.append(Due(present + (now - present) // step * step, end if end > now else None))
    # A plan that the next period already has did not reckon with the one about to be made.
    if now >= coming - lead_of(settings) and (due or not _attended(settings, coming, coming, failed_since)):
        due.append(Due(coming))
    return due
