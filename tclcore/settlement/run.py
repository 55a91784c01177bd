"""A settlement from end to end: find the events, gather what was measured around them, and try every method."""

import logging
import math

import pandas as pd
import xarray as xr

from tclcore.archive.index import LONGEST_PLAN, day_folders
from tclcore.errors import InputError
from tclcore.inputs.series.source import start_reading
from tclcore.reader.reading import counted
from tclcore.settlement.calendar import DAY, StatedEvent
from tclcore.settlement.dataset import settle_events
from tclcore.settlement.events import merged, planned_events, stated_events
from tclcore.settlement.history import calendar_for, gather_history
from tclcore.settlement.loads import Load, read_duty, read_metered
from tclcore.settlement.plans import read_plans
from tclcore.settlement.sources import Sources
from tclcore.window import Window

logger = logging.getLogger(__name__)


class NothingToSettleError(InputError):
    """There is no event in the span, or no method has the data for any."""


def _span(start: pd.Timestamp, end: pd.Timestamp) -> Window:
    """In minutes, from the whole hour before `start`."""
    return Window(start.floor("h"), 60, math.ceil((end - start.floor("h")) / pd.Timedelta(minutes=1)))


def _local(time: pd.Timestamp, zone: str) -> str:
    return f"{time.tz_convert(zone):%Y-%m-%d %H:%M %Z}"


def _loads(sources: Sources, events: list[StatedEvent], warnings: list[str]) -> tuple[Load | None, Load | None]:
    """The meter's and the run times' in the days around the `events`. There is at least one."""
    days = sources.settings.settle.history_days
    span = _span(events[0].start - days * DAY, events[-1].end + days * DAY)
    metered = duty = None
    if sources.metered:
        reading = start_reading(sources.metered, sources.metered_section)
        metered = read_metered(sources.metered, sources.settings, span, reading)
        warnings += reading.warnings
    if sources.settings.runtime.given:
        duty = read_duty(sources.settings, span, warnings)
    if not (metered or duty):
        remedy = "Give --metered FILE, or a site with a [meter] or [runtime], and check its dates."
        if sources.settings.runtime.given:
            remedy = (
                f"Put the run times of those days in {start_reading(sources.settings.runtime, 'runtime').origin}, or "
                "give --metered FILE. To try a settlement without any, `tclplan backtest` simulates them."
            )
        first = _local(events[0].start, sources.settings.site.timezone)
        which = f"the event at {first}" if len(events) == 1 else f"the {len(events):,} events from {first} on"
        raise NothingToSettleError(f"No load was measured within {days} days of {which}.\n{remedy}")
    return metered, duty


def _measured_so_far(events: list[StatedEvent], loads: list[Load], zone: str, warnings: list[str]) -> list[StatedEvent]:
    """Without the events that begin after the last reading."""
    until = max(load.mean.index[-1] + load.step for load in loads)
    ends = f"the load ends at {_local(until, zone)}"
    measured = [event for event in events if event.start < until]
    if not measured:
        raise NothingToSettleError(f"No event can be settled yet: {ends}.\nSettle once the readings have come.")
    if late := len(events) - len(measured):
        warnings.append(f"{counted(late, 'event')} left out: {ends}.")
    return measured


def settle(sources: Sources, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None) -> xr.Dataset:
    """Settle the events that begin from `start` up to `end`; by default, all. `tclcore.settle` describes the result."""
    warnings = list(sources.warnings)
    try:
        result = _settle(sources, start, end, warnings)
    finally:
        # They may tell why nothing could be settled.
        for warning in warnings:
            logger.warning("%s", warning)
    settings = sources.settings
    return result.assign_attrs(name=settings.name, timezone=settings.site.timezone, warnings="\n".join(warnings))


def _settle(sources: Sources, start: pd.Timestamp | None, end: pd.Timestamp | None, warnings: list[str]) -> xr.Dataset:
    settings = sources.settings
    margin = settings.settle.history_days * DAY
    days = [pd.Timestamp(day.name, tz="UTC") for day in day_folders(sources.folder)] or [pd.Timestamp.now("UTC")]
    planned = _span((start or days[0]) - margin, (end or days[-1] + LONGEST_PLAN) + margin)
    plans = read_plans(sources.folder, planned.start, planned.end)
    stated = stated_events(sources, planned, warnings)
    every = merged(stated, planned_events(plans.fleet.asked))
    wanted = stated if sources.events else every
    chosen = [event for event in wanted if (start or event.start) <= event.start < (end or event.end)]
    if not chosen:
        raise NothingToSettleError(
            f"There is no event to settle{' in that span' if start or end else ''}.\n"
            'Give --events FILE with a start and an end for each, or a site whose request has gaps = "free".'
        )

    metered, duty = _loads(sources, chosen, warnings)
    loads = [load for load in (metered, duty) if load]
    chosen = _measured_so_far(chosen, loads, settings.site.timezone, warnings)
    calendar = calendar_for(settings, loads, chosen, every, plans)
    history = gather_history(sources, calendar, plans, metered, duty, warnings)
    events = [event for event in calendar.events if event.start in {each.start for each in chosen}]
    result = settle_events(history, events, settings.settle.history_days)
    if result.delivered.isnull().all():
        causes = (f"{name}: {note}" for name, note in result.notes.isel(event=-1).to_series().items())
        raise NothingToSettleError("\n".join(["No method can settle any event. For the last one:", *causes]))
    if loads[0].counts_homes:
        result["homes"] = "event", [history.homes_in(event) for event in events]
    elif all("count" in group.model_fields_set for group in settings.fleet):
        result["homes"] = "event", [float(sum(group.count for group in settings.fleet))] * len(events)
    return result
