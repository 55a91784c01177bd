"""A settlement from end to end: find the events, gather what was measured around them, and try every method."""

import logging
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.archive.index import LONGEST_PLAN, day_folders
from tclcore.errors import InputError
from tclcore.inputs.series.source import start_reading
from tclcore.pipeline.operator_events import known_events
from tclcore.reader.reading import Reading, counted, show_time
from tclcore.reader.tables.table import listed
from tclcore.settings.root import Settings
from tclcore.settlement.calendar import DAY, HOUR, SURROUNDING, Calendar, Listed
from tclcore.settlement.control_group import Cohorts
from tclcore.settlement.events import merged, planned_events, read_events
from tclcore.settlement.loads import Load, as_power, in_intervals, read_duty, read_metered
from tclcore.settlement.methods import History, settle_events
from tclcore.settlement.sources import Sources, read_observed
from tclcore.settlement.steering import Steering, read_steering
from tclcore.window import Window

logger = logging.getLogger(__name__)

_MINUTE = pd.Timedelta(minutes=1)
# A plan that moves the load by more than this share of rated power spoils its day as a baseline.
_STEERED = 0.02
_NO_CONTROL = (
    "it needs [runtime], or meters by home and a roster; and cohorts that were held out, by the site's plans "
    "or as settle.held_out says"
)


class NothingToSettleError(InputError):
    """There is no event in the span, or no method has the data for any."""


def _span(start: pd.Timestamp, end: pd.Timestamp) -> Window:
    return Window(start.floor("h"), 60, math.ceil((end - start.floor("h")) / _MINUTE))


def _stated_events(sources: Sources, span: Window, warnings: list[str]) -> list[Listed]:
    """The events of the file that was given, or else of the site's request."""
    request = sources.settings.request
    if request.source == "openadr" and not sources.events:
        known = known_events(sources.settings)
        return list(map(Listed, known.start, known.end, known.power * ((known.end - known.start) / HOUR)))
    is_list = bool(request.path or request.url) and request.gaps == "free"
    options, section = (sources.events, "events") if sources.events else (request if is_list else None, "request")
    if options is None:
        return []
    reading = start_reading(options, section)
    events = read_events(options, sources.settings.site, span, reading)
    warnings += reading.warnings
    deviation = sources.events or request.kind == "deviation"
    return events if deviation else [event._replace(asked=np.nan) for event in events]


def _times(loads: Sequence[Load], events: Sequence[Listed]) -> pd.DatetimeIndex:
    """Quarter-hours, or five minutes if events need them; or else the intervals of the coarsest readings."""
    coarsest = max(loads, key=lambda load: load.step)
    edges = [time for event in events for time in (event.start, event.end)]
    step = coarsest.step
    for length in (15 * _MINUTE, 5 * _MINUTE):
        if not length % coarsest.step:
            step = length
            if all(time == time.floor(length) for time in edges):
                break
    origin = coarsest.mean.index[0].floor(step) if step > coarsest.step else coarsest.mean.index[0]
    first = min(edges[0] - 2 * SURROUNDING, *(load.mean.index[0] for load in loads))
    last = max(edges[-1] + SURROUNDING, *(load.mean.index[-1] for load in loads))
    return pd.date_range(origin + (first - origin) // step * step, last, freq=step)


def _control_groups(
    load: Load, settings: Settings, steering: Steering, calendar: Calendar, scale_error: float
) -> dict[str, Cohorts]:
    """One for each group of `load` that has cohorts held out."""
    groups = {}
    times = calendar.times
    for name in load.groups:
        cohorts = load.mean[name].columns
        if settings.settle.held_out:
            held_out = np.tile(cohorts.isin(settings.settle.held_out), (len(times), 1))
            prepared = np.zeros(len(times), bool)
            for event in calendar.events:
                prepared[event.window[event.phase != "rebound"]] = True
            commanded = prepared[:, None] & ~held_out
        elif name in steering.held_out:
            # While no plan is in force nobody gets commands, so the last control group may stand.
            held = in_intervals(steering.held_out[name], times, "min").ffill().bfill()
            held_out = held.reindex(columns=cohorts).to_numpy() > 0
            commanded = in_intervals(steering.commanded[name], times, "max").reindex(columns=cohorts).to_numpy() > 0
        else:
            continue
        if held_out.any():
            groups[name] = Cohorts(
                load.mean[name].to_numpy(), load.homes[name].to_numpy(), held_out, commanded, scale_error
            )
    return groups


def _loads(sources: Sources, span: Window, warnings: list[str]) -> tuple[Load | None, Load | None]:
    """The meter's and the run times', of which there is at least one."""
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
        raise NothingToSettleError(
            f"No load was measured from {show_time(span.start.timestamp())} to {show_time(span.end.timestamp())}.\n"
            f"{remedy}"
        )
    return metered, duty


def _history(
    sources: Sources,
    calendar: Calendar,
    steering: Steering,
    metered: Load | None,
    duty: Load | None,
    warnings: list[str],
) -> History:
    """Where there are both, the meter comes before the run times, since it needs no nameplate."""
    settings, times = sources.settings, calendar.times
    weather = in_intervals(steering.fleet[["temperature", "sun"]], times).astype(float)
    origins = {"weather": "the plans' forecasts", "control_load": ""}
    if sources.observed:
        reading = Reading(str(sources.observed.path), "observed")
        weather = read_observed(sources, times, reading)
        origins["weather"] = reading.origin
        warnings += reading.warnings
    loads = [(metered.on(times), 0.0)] if metered else []
    if duty:
        loads.append((as_power(duty.on(times), settings.fleet, weather.temperature), settings.settle.power_error))
    groups: dict[str, Cohorts] = {}
    for load, scale_error in loads:
        if groups := _control_groups(load, settings, steering, calendar, scale_error):
            origins["control_load"] = load.source
            break
    lacking = {} if groups else {"control-group": _NO_CONTROL}
    if groups and (others := [group.name for group in settings.fleet if group.name not in groups]):
        warnings.append(f"The control group's figures leave out {listed(others)}, of which no cohort was held out.")
    if weather.temperature.isna().all():
        lacking["regression"] = "it needs the weather of these days, from --observed FILE"
        origins["weather"] = ""
    main = loads[0][0]
    whole = len(groups) == len(settings.fleet)
    return History(
        calendar, *main.total(), weather, list(groups.values()), lacking, whole, origins | {"load": main.source}
    )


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
    steering = read_steering(sources.folder, planned.start, planned.end)
    stated = _stated_events(sources, planned, warnings)
    every = merged(stated, planned_events(steering.fleet.asked))
    wanted = stated if sources.events else every
    chosen = [event for event in wanted if (start or event.start) <= event.start < (end or event.end)]
    if not chosen:
        raise NothingToSettleError(
            f"There is no event to settle{' in that span' if start or end else ''}.\n"
            'Give --events FILE with a start and an end for each, or a site whose request has gaps = "free".'
        )

    metered, duty = _loads(sources, _span(chosen[0].start - margin, chosen[-1].end + margin), warnings)
    loads = [load for load in (metered, duty) if load]
    measured_until = max(load.mean.index[-1] + load.step for load in loads)
    ends = f"the load ends at {show_time(measured_until.timestamp())}"
    if chosen[0].start >= measured_until:
        raise NothingToSettleError(f"No event can be settled yet: {ends}.\nSettle once the readings have come.")
    if late := sum(event.start >= measured_until for event in chosen):
        warnings.append(f"{counted(late, 'event')} left out: {ends}.")
        chosen = chosen[:-late]

    times = _times(loads, chosen)
    every = [event for event in every if event.end > times[0] and event.start < times[-1]]
    steered = in_intervals(steering.fleet[["moved"]], times).moved.abs().to_numpy() > _STEERED
    calendar = Calendar(times, settings.site.timezone, settings.settle.holidays, every, steered)
    history = _history(sources, calendar, steering, metered, duty, warnings)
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
