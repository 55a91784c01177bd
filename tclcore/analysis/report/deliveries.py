"""What a report's events delivered, by the best method that its data allow."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from tclcore.analysis import metrics
from tclcore.analysis.display import utc
from tclcore.analysis.fleet_series import FleetSeries
from tclcore.analysis.key_figures import Deliveries, EventBaseline
from tclcore.analysis.report.metering import Remarks
from tclcore.errors import ArchiveError, InputError, ServiceError
from tclcore.reader.reading import Reading
from tclcore.settlement.calendar import DAY, HOUR, SURROUNDING
from tclcore.settlement.methods import PREFERRED
from tclcore.settlement.model_baseline import modelled_deviation
from tclcore.settlement.plans import read_plans
from tclcore.settlement.run import NothingToSettleError, settle
from tclcore.settlement.sources import Sources, read_observed


class _Delivery(NamedTuple):
    baseline: EventBaseline
    deviation: pd.Series
    """The load less the baseline [MW], by the start of each interval around the event."""
    step_seconds: float


def _settled(sources: Sources, fleet: FleetSeries) -> dict[pd.Interval, _Delivery]:
    """Each event's best settlement."""
    result = settle(sources, fleet.times[0] - DAY, fleet.times[-1])
    found = {}
    for index in np.flatnonzero(result.best != ""):
        event = result.isel(event=index, time=result.of_event.to_numpy() == index)
        best = event.sel({"method": event.best.item()})
        span = pd.Interval(utc(best.start), utc(best.end), "left")
        below, above = (float(end - best.delivered) / (span.length / HOUR) for end in (best.low, best.high))
        deviation = (best.metered - best.baseline).where(best.phase != "edge").to_series().tz_localize("UTC")
        found[span] = _Delivery(EventBaseline(event.best.item(), below, above), deviation, result.step_seconds)
    return found


def _weather(sources: Sources, times: pd.DatetimeIndex) -> pd.DataFrame:
    """What was observed, and elsewhere what the plans had."""
    planned = read_plans(sources.folder, times[0], times[-1]).fleet[["temperature", "sun"]]
    weather = planned.reindex(times).astype(float)
    if sources.observed:
        # The report's remarks have this file's warnings and faults already.
        with suppress(InputError):
            weather.update(read_observed(sources, times, Reading("", "observed")))
    return weather


def _modelled(sources: Sources, fleet: FleetSeries, event: pd.Interval) -> _Delivery | None:
    near = slice(*fleet.times.searchsorted([event.left - SURROUNDING, event.right + SURROUNDING]))
    metered = pd.Series(fleet.measured_clear_of_edges()[near], fleet.times[near])
    try:
        deviation = modelled_deviation(sources.folder, metered, _weather(sources, metered.index), event)
    except ArchiveError:
        # Old plans are kept without their devices and policies.
        return None
    return None if deviation is None else _Delivery(EventBaseline("model"), deviation, fleet.step_seconds)


def best_deliveries(fleet: FleetSeries, sources: Sources, remarks: Remarks) -> Deliveries:
    """An event that is left out of the result can be held only against the plans' own baseline.

    A control group or a regression comes first. The model comes before the day-matching rules, which the plans'
    preparation inflates, but it needs a meter on the devices alone.
    """
    settled = {}
    try:
        settled = _settled(sources, fleet)
    except NothingToSettleError:
        pass
    except (InputError, ServiceError, OSError) as error:
        remarks.warn(f"The events could not be settled. {error}")
    deliveries = Deliveries(np.full(len(fleet.times), np.nan), {})
    has_meter = np.isfinite(fleet.measured).any()
    recovery_steps = SURROUNDING // pd.Timedelta(seconds=fleet.step_seconds)
    for first, stop in metrics.stretches(fleet.asked):
        event = fleet.span(first, stop)
        best = next((each for span, each in settled.items() if span.overlaps(event)), None)
        if (best is None or best.baseline.method not in PREFERRED) and np.isfinite(fleet.measured[first:stop]).any():
            best = _modelled(sources, fleet, event) or best
        cells = slice(first, stop + recovery_steps)
        deliveries.deviation[cells] = np.nan
        if best:
            lasts = pd.Timedelta(seconds=best.step_seconds - 1)
            deviation = best.deviation.reindex(fleet.times[cells], method="ffill", tolerance=lasts).to_numpy()
            # Readings that the report has set aside must not come back through a baseline.
            doubted = np.isnan(fleet.measured[cells]) & has_meter & (best.baseline.method != "control-group")
            deliveries.deviation[cells] = np.where(doubted, np.nan, deviation)
            deliveries.baselines[first] = best.baseline
    return deliveries
