"""Laying the measured load, the weather and the control groups on one calendar."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tclcore.reader.reading import Reading
from tclcore.reader.tables.table import listed
from tclcore.settings.root import Settings
from tclcore.settlement.calendar import SURROUNDING, Calendar, StatedEvent
from tclcore.settlement.control_group import Cohorts
from tclcore.settlement.loads import Load, as_power, in_intervals
from tclcore.settlement.methods import History
from tclcore.settlement.plans import PlanHistory
from tclcore.settlement.sources import Sources, read_observed

_MINUTE = pd.Timedelta(minutes=1)
# A plan that moves the load by more than this share of rated power spoils its day as a baseline.
_STEERED = 0.02
_NO_CONTROL = (
    "it needs [runtime], or meters by home and a roster; and cohorts that were held out, by the site's plans "
    "or as settle.held_out says"
)


def _times(loads: Sequence[Load], events: Sequence[StatedEvent]) -> pd.DatetimeIndex:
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


def calendar_for(
    settings: Settings,
    loads: Sequence[Load],
    chosen: Sequence[StatedEvent],
    every: Sequence[StatedEvent],
    plans: PlanHistory,
) -> Calendar:
    """For settling the `chosen` events. `every` event, and any other steering, keeps its day out of baselines."""
    times = _times(loads, chosen)
    within = [event for event in every if event.end > times[0] and event.start < times[-1]]
    steered = in_intervals(plans.fleet[["moved"]], times).moved.abs().to_numpy() > _STEERED
    return Calendar(times, settings.site.timezone, settings.settle.holidays, within, steered)


def _control_groups(
    load: Load, settings: Settings, plans: PlanHistory, calendar: Calendar, scale_error: float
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
        elif name in plans.held_out:
            # While no plan is in force nobody gets commands, so the last control group may stand.
            held = in_intervals(plans.held_out[name], times, "min").ffill().bfill()
            held_out = held.reindex(columns=cohorts).to_numpy() > 0
            commanded = in_intervals(plans.commanded[name], times, "max").reindex(columns=cohorts).to_numpy() > 0
        else:
            continue
        if held_out.any():
            groups[name] = Cohorts(
                load.mean[name].to_numpy(), load.homes[name].to_numpy(), held_out, commanded, scale_error
            )
    return groups


def gather_history(
    sources: Sources,
    calendar: Calendar,
    plans: PlanHistory,
    metered: Load | None,
    duty: Load | None,
    warnings: list[str],
) -> History:
    """Where there are both, the meter comes before the run times, since it needs no nameplate."""
    settings = sources.settings
    times = calendar.times
    weather = in_intervals(plans.fleet[["temperature", "sun"]], times).astype(float)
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
        if groups := _control_groups(load, settings, plans, calendar, scale_error):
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
