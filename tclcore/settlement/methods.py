"""Every method on every event, as one Dataset."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.arrays import FloatArray
from tclcore.settlement.calendar import Calendar, Event
from tclcore.settlement.control_group import Cohorts, by_control_group
from tclcore.settlement.day_matching import RULES, by_day_matching
from tclcore.settlement.estimate import Estimate, NotSettledError, delivery, known_share, require_known
from tclcore.settlement.regression import by_regression
from tclcore.settlement.selecting import Settlement

#: The methods that a preparation does not mislead.
UNADJUSTED = ("control-group", "regression")
METHODS = (*UNADJUSTED, *RULES)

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


@dataclass(frozen=True)
class History:
    """All that was measured. Each series has one entry for each of the calendar's intervals."""

    calendar: Calendar
    power: FloatArray
    """The mean of a home [MW]; NaN where there is no reading. One meter on the whole fleet counts as one home."""
    homes: FloatArray
    """How many homes there were."""
    weather: pd.DataFrame | None = None
    """The outdoor `temperature` [°C], and the `sun` [W/m²] if it was observed."""
    groups: Sequence[Cohorts] = ()
    """Those that have a control group."""
    lacking: dict[str, str] = field(default_factory=dict)
    """For the methods whose data are absent, what to give."""
    all_controlled: bool = True
    """Whether `groups` are the whole fleet."""
    origins: dict[str, str] = field(default_factory=dict)
    """Where the `load`, the `control_load` and the `weather` are from."""

    def homes_in(self, event: Event) -> float:
        return float(pd.Series(self.homes[event.window]).dropna().median())


def _estimates(history: History, event: Event, days: int) -> tuple[dict[str, Estimate], dict[str, str]]:
    """What each method makes of the event, and why the others cannot settle it."""
    calendar = history.calendar
    power = history.power * history.homes_in(event)
    found: dict[str, Estimate] = {}
    refused = dict(history.lacking)

    def attempt(name: str, method: Callable[[], Estimate]) -> None:
        if name in refused:
            return
        try:
            load = np.ones(len(power)) if name == "control-group" else power
            require_known(load[event.steps], event, calendar, "the metered load")
            estimate = method()
            require_known(estimate.deviation[event.inside], event, calendar, "its baseline")
        except NotSettledError as error:
            refused[name] = str(error)
        else:
            found[name] = estimate

    attempt("control-group", partial(by_control_group, history.groups, event, calendar))
    attempt("regression", partial(by_regression, power, history.weather, event, calendar, days))
    better = found.get(_best(found, history))
    for name, rule in RULES.items():
        attempt(name, partial(by_day_matching, rule, power, event, calendar, days, better))
    return found, refused


def _best(found: dict[str, Estimate], history: History) -> str:
    """The method with the narrowest interval. A day-matching rule counts only if there is no other."""
    whole = [name for name in found if name != "control-group" or history.all_controlled]
    names = [name for name in whole if name in UNADJUSTED] or whole or list(found)
    margins = {name: found[name].accuracy.margin + sum(map(abs, found[name].biases)) for name in names}
    return min(names, key=lambda name: np.nan_to_num(margins[name], nan=np.inf), default="")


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
        found, refused = _estimates(history, event, days)
        best.append(_best(found, history))
        for column, name in enumerate(METHODS):
            if name in refused:
                notes[row, column] = f"Not settled: {refused[name]}."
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
