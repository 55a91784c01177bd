"""What a report's events delivered, by the best method that its data allow."""

import logging
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from tclcore.analysis import value
from tclcore.analysis.course import Course
from tclcore.analysis.settled.text import utc
from tclcore.analysis.worth import Deliveries, EventBaseline, clear_of_edges
from tclcore.errors import ArchiveError, InputError, ServiceError
from tclcore.reader.reading import Reading
from tclcore.settlement.calendar import DAY, HOUR, SURROUNDING
from tclcore.settlement.methods import UNADJUSTED
from tclcore.settlement.run import NothingToSettleError, settle
from tclcore.settlement.sources import Sources, read_observed
from tclcore.settlement.steering import read_steering
from tclcore.settlement.twins import modelled_deviation

logger = logging.getLogger(__name__)


class _Found(NamedTuple):
    baseline: EventBaseline
    deviation: pd.Series
    """The load less the baseline [MW], by the start of each interval around the event."""
    step_seconds: float


def _measured(sources: Sources, course: Course) -> dict[pd.Interval, _Found]:
    """Each event's best settlement."""
    result = settle(sources, course.times[0] - DAY, course.times[-1])
    found = {}
    for index in np.flatnonzero(result.best != ""):
        event = result.isel(event=index, time=result.of_event.to_numpy() == index)
        best = event.sel({"method": event.best.item()})
        span = pd.Interval(utc(best.start), utc(best.end), "left")
        below, above = (float(end - best.delivered) / (span.length / HOUR) for end in (best.low, best.high))
        deviation = (best.metered - best.baseline).where(best.phase != "edge").to_series().tz_localize("UTC")
        found[span] = _Found(EventBaseline(event.best.item(), below, above), deviation, result.step_seconds)
    return found


def _weather(sources: Sources, times: pd.DatetimeIndex) -> pd.DataFrame:
    """What was observed, and elsewhere what the plans had."""
    planned = read_steering(sources.folder, times[0], times[-1]).fleet[["temperature", "sun"]]
    weather = planned.reindex(times).astype(float)
    if sources.observed:
        # The report's remarks have this file's warnings and faults already.
        with suppress(InputError):
            weather.update(read_observed(sources, times, Reading("", "observed")))
    return weather


def _modelled(sources: Sources, course: Course, event: pd.Interval) -> _Found | None:
    near = slice(*course.times.searchsorted([event.left - SURROUNDING, event.right + SURROUNDING]))
    metered = pd.Series(clear_of_edges(course)[near], course.times[near])
    try:
        deviation = modelled_deviation(sources.folder, metered, _weather(sources, metered.index), event)
    except ArchiveError:
        # Old plans are kept without their devices and policies.
        return None
    return None if deviation is None else _Found(EventBaseline("model"), deviation, course.step_seconds)


def settle_course(course: Course, sources: Sources, remarks: list[str]) -> Deliveries:
    """An event that is left out of the result can be held only against the plans' own baseline.

    A control group or a regression comes first. The model comes before the day-matching rules, which the plans'
    preparation inflates, but it needs a meter on the devices alone.
    """
    measured = {}
    try:
        measured = _measured(sources, course)
    except NothingToSettleError:
        pass
    except (InputError, ServiceError, OSError) as error:
        remarks.append(f"The events could not be settled. {error}")
        logger.warning("%s", remarks[-1])
    deliveries = Deliveries(np.full(len(course.times), np.nan), {})
    has_meter = np.isfinite(course.measured).any()
    step = pd.Timedelta(seconds=course.step_seconds)
    for first, stop in value.stretches(course.asked):
        event = pd.Interval(course.times[first], course.times[stop - 1] + step, "left")
        best = next((each for span, each in measured.items() if span.overlaps(event)), None)
        if (best is None or best.baseline.method not in UNADJUSTED) and np.isfinite(course.measured[first:stop]).any():
            best = _modelled(sources, course, event) or best
        cells = slice(first, stop + SURROUNDING // step)
        deliveries.moved[cells] = np.nan
        if best:
            lasts = pd.Timedelta(seconds=best.step_seconds - 1)
            moved = best.deviation.reindex(course.times[cells], method="ffill", tolerance=lasts).to_numpy()
            # Readings that the report has set aside must not come back through a baseline.
            doubted = np.isnan(course.measured[cells]) & has_meter & (best.baseline.method != "control-group")
            deliveries.moved[cells] = np.where(doubted, np.nan, moved)
            deliveries.baselines[first] = best.baseline
    return deliveries
