"""Every method on every event, as one Dataset."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.settlement.calendar import Calendar, Event
from tclcore.settlement.estimate import Estimate, delivery, known_share
from tclcore.settlement.methods import METHODS, History, best_method, try_methods

_WAYS_TO_MATCH = (None, "nearest", "pad", "ffill", "backfill", "bfill")
_BY_EVENT = {
    "delivered": ("MWh", "Energy above the baseline in the event; a shed is negative"),
    "low": ("MWh", "Low end of its 90% interval"),
    "high": ("MWh", "High end of its 90% interval"),
    "preparation": ("MWh", "Energy above the baseline before the event"),
    "rebound": ("MWh", "Energy above the baseline after the event"),
    "rebound_peak": ("MW", "Most power above the baseline in an interval after the event"),
    "error": ("percent", "Hourly RMS error in the event's hours on days with no event, as a share of the load"),
}
_BY_TIME = {"metered": ("MW", "Load that the method rests on"), "baseline": ("MW", "Load had there been no event")}


class _SelectsMethods:
    """Makes `sel(method="regression")` select a method.

    To xarray itself that keyword is the way to match inexact labels, so it would select nothing, and say nothing.
    """

    __slots__ = ()

    def sel(
        self, indexers: Any = None, method: Any = None, tolerance: Any = None, drop: bool = False, **named: Any
    ) -> Any:
        plain = super().sel  # type: ignore[misc]
        if isinstance(method, str | None) and method in _WAYS_TO_MATCH:
            return plain(indexers, method, tolerance, drop, **named)
        return plain({**(indexers or {}), **named, "method": method}, drop=drop)


class SettlementArray(_SelectsMethods, xr.DataArray):
    __slots__ = ()


class Settlement(_SelectsMethods, xr.Dataset):
    __slots__ = ()

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return SettlementArray(found) if isinstance(found, xr.DataArray) else found


def _figures(estimate: Estimate, event: Event, calendar: Calendar) -> list[float]:
    """In the order of _BY_EVENT."""
    before, after = (pd.Series(estimate.deviation[event.phase == phase]) for phase in ("preparation", "rebound"))
    energies = [part.sum(min_count=1) * calendar.step_hours for part in (before, after)]
    error = 100 * estimate.accuracy.hourly_error / (estimate.accuracy.load or np.nan)
    return [*delivery(estimate, event, calendar), *energies, after.max(), error]


def _notes(estimate: Estimate, event: Event, calendar: Calendar) -> list[str]:
    notes = list(dict.fromkeys(estimate.notes))
    if known_share(estimate.deviation[event.inside], event, calendar) < 1 - 1e-9:
        notes.append("Part of the event has no whole interval of readings, and is credited with the mean of the rest.")
    if np.isnan(estimate.deviation[~event.inside]).any():
        notes.append("The preparation and the rebound count only the intervals that have readings.")
    if (estimate.metered[event.inside] == 0).any():
        notes.append("The load is exactly zero in part of the event. If the meter had failed, that is no shed.")
    if np.isnan(estimate.accuracy.margin):
        notes.append("There is no day with no event to try it on, so it has no interval.")
    return notes


def _naive(times: Sequence[pd.Timestamp] | pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_convert("UTC").tz_localize(None).as_unit("ns")


def settle_events(history: History, events: Sequence[Event], days: int) -> xr.Dataset:
    """Settle some of the calendar's `events`, at least one, with `days` of history on each side of each."""
    calendar = history.calendar
    steps = np.concatenate([event.window for event in events])
    owner = np.repeat(np.arange(len(events)), [len(event.window) for event in events])
    shape = len(events), len(METHODS)
    figures = np.full((len(_BY_EVENT), *shape), np.nan)
    series = np.full((len(_BY_TIME), len(steps), len(METHODS)), np.nan)
    loads = np.full(shape, np.nan)
    notes = np.full(shape, "", dtype=object)
    best = []
    for row, event in enumerate(events):
        found, refused = try_methods(history, event, days)
        best.append(best_method(found, history))
        for column, name in enumerate(METHODS):
            if name in refused:
                notes[row, column] = f"Cannot be used, since {refused[name]}."
                continue
            estimate = found[name]
            figures[:, row, column] = _figures(estimate, event, calendar)
            series[:, owner == row, column] = estimate.metered, estimate.baseline
            loads[row, column] = estimate.accuracy.load
            notes[row, column] = "\n".join(_notes(estimate, event, calendar))
    variables: dict[str, tuple] = {}
    for dimension, described, values in (("event", _BY_EVENT, figures), ("time", _BY_TIME, series)):
        for (name, (unit, meaning)), each in zip(described.items(), values, strict=True):
            variables[name] = (dimension, "method"), each, {"units": unit, "long_name": meaning}
    errors = pd.DataFrame(variables["error"][1] * loads)
    overall = np.sqrt((errors**2).mean()) / pd.DataFrame(loads).mean()
    variables |= {
        "overall_error": ("method", overall.to_numpy(), {"units": "percent", "long_name": "The error over all events"}),
        "asked": ("event", [event.asked for event in events], {"units": "MWh", "long_name": "Energy that was asked"}),
        "best": ("event", np.array(best, dtype=object)),
        "notes": (("event", "method"), notes),
    }
    coordinates = {
        "event": np.arange(len(events)),
        "method": list(METHODS),
        "start": ("event", _naive([event.start for event in events])),
        "end": ("event", _naive([event.end for event in events])),
        "time": _naive(calendar.times[steps]),
        "of_event": ("time", owner),
        "phase": ("time", np.concatenate([event.phase for event in events])),
    }
    return Settlement(variables, coordinates, {"step_seconds": int(calendar.step.total_seconds()), **history.origins})
