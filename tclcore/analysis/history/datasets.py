"""The archive as xarray Datasets: every plan by lead time, or the one timeline that was in force."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import utc
from tclcore.analysis.history.lazy import Locator, group_index, lazy_series
from tclcore.analysis.history.selection import Selection, Time, hold_text, select
from tclcore.archive.files import read_attributes
from tclcore.archive.in_force import Span
from tclcore.archive.index import Entry
from tclcore.archive.schema import VARIABLES
from tclcore.arrays import IntArray
from tclcore.errors import InputError
from tclcore.window import Window

_FLEET_SERIES = tuple(name for name, field in VARIABLES.items() if field.dimensions == ("time",))
_GROUP_SERIES = tuple(name for name, field in VARIABLES.items() if field.dimensions == ("group", "time"))
_SECOND = pd.Timedelta(seconds=1)
# A timeline keeps its times in memory.
_MOST_STEPS = 40_000_000


def _series(entries: Sequence[Entry], group: str | None, sizes: dict[str, int], locate: Locator) -> xr.Dataset:
    if group is not None:
        archived = (read_attributes(entry.path)["settings"] for entry in reversed(entries))
        if all(group_index(settings, group) is None for settings in archived):
            raise InputError(f"None of these plans has a group named {group!r}. Use a name from the settings' fleet.")
    variables = {}
    for name in (*_FLEET_SERIES, *(("ambient_temperature",) if group is None else _GROUP_SERIES)):
        variables[name] = lazy_series(entries, name, group, sizes, locate)
        field = VARIABLES[name]
        variables[name].attrs = {"long_name": field.description} | ({"units": field.units} if field.units else {})
    return xr.Dataset(variables)


def _naive(times: Sequence[pd.Timestamp] | pd.DatetimeIndex) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_localize(None).as_unit("ns")


def _common_step(entries: Sequence[Entry]) -> int:
    """The longest step [s] that divides every plan's."""
    return math.gcd(*(entry.attributes["step_seconds"] for entry in entries))


def _site_attributes(selection: Selection, step: int) -> dict[str, str | int]:
    damaged = "\n".join(selection.damaged)
    return {"name": selection.site, "timezone": selection.zone, "step_seconds": step, "damaged": damaged}


def _by_lead_time(step: int, plans: IntArray, leads: IntArray) -> tuple[IntArray, IntArray]:
    return plans[:, None], step * leads[None, :]


def open_archive(path: str | Path, start: Time = None, end: Time = None, *, group: str | None = None) -> xr.Dataset:
    """The plans that overlap `start` up to `end`, indexed by `plan` and `lead_time`.

    `path` is an archive of one site, or one site's folder. Times with no offset are the site's local time, but
    a numpy time is UTC, as in the result. Each plan's attributes are variables along `plan`.
    Series are read only when used, and are NaN where a plan has none. Plans with different steps share the longest
    step that divides them all. `ambient_temperature` is the outdoor one; with `group`, it and the other series by
    group are that group's.
    """
    selection = select(path, start, end)
    entries, step = selection.entries, _common_step(selection.entries)
    count = max((entry.end - entry.start) // _SECOND for entry in entries) // step
    series = _series(entries, group, {"plan": len(entries), "lead_time": count}, partial(_by_lead_time, step))
    listed = pd.DataFrame([entry.attributes for entry in entries]).drop(columns=["start", "end", "name"])
    facts = {
        str(name): (
            "plan",
            values.to_numpy() if pd.api.types.is_numeric_dtype(values) else values.fillna("").to_numpy(object),
        )
        for name, values in listed.items()
    }
    coordinates = {
        "plan": [entry.id for entry in entries],
        "lead_time": pd.to_timedelta(step * np.arange(count), unit="s").as_unit("ns"),
        "start": ("plan", _naive([entry.start for entry in entries])),
        "end": ("plan", _naive([entry.end for entry in entries])),
        "path": ("plan", np.array([str(entry.path) for entry in entries], dtype=object)),
    }
    attributes = _site_attributes(selection, step)
    return series.assign(facts).assign_coords(coordinates).assign_attrs(attributes)


def _in_force(owners: IntArray, seconds: IntArray, steps: IntArray) -> tuple[IntArray, IntArray]:
    return owners[steps], seconds[steps]


def timeline_of(selection: Selection, spans: Sequence[Span], group: str | None = None) -> xr.Dataset:
    """`spans`, which leave no gap, as one series of steps."""
    entries = [span.entry for span in spans if span.entry]
    step = _common_step(entries or selection.entries)
    origin = (entries or selection.entries)[0].start
    # The steps line up with the first plan's, whatever instant the span begins at.
    first, stop = (-((origin - time) // (step * _SECOND)) for time in (selection.start, selection.end))
    if not 0 < stop - first <= _MOST_STEPS:
        raise InputError(f"The span holds {stop - first:,} steps of {step} s. Give one of 1 to {_MOST_STEPS:,}.")
    seconds = step * np.arange(first, stop)
    spanned = np.searchsorted([(span.start - origin) // _SECOND for span in spans], seconds, side="right") - 1
    live = np.array([span.entry is not None for span in spans])
    owners = np.where(live, np.cumsum(live) - 1, -1)[spanned]
    leads = seconds - np.array([*((entry.start - origin) // _SECOND for entry in entries), 0])[owners]
    series = _series(entries, group, {"time": len(seconds)}, partial(_in_force, owners, leads))
    capacities = np.array([*(entry.attributes["capacity"] for entry in entries), np.nan])
    holds = np.array([hold_text(span.hold, selection.zone) if span.hold else "" for span in spans], dtype=object)
    coordinates = {
        "time": _naive(origin + pd.to_timedelta(seconds, unit="s")),
        "plan": ("time", np.array([*(entry.id for entry in entries), ""], dtype=object)[owners]),
        "hold": ("time", holds[spanned]),
        "lead_time": ("time", pd.to_timedelta(leads, unit="s").as_unit("ns").where(owners >= 0)),
    }
    capacity = ("time", capacities[owners], {"long_name": "Rated power of the fleet", "units": "MW"})
    return series.assign(capacity=capacity).assign_coords(coordinates).assign_attrs(_site_attributes(selection, step))


def window_of(timeline: xr.Dataset) -> Window:
    return Window(utc(timeline.time[0]), timeline.attrs["step_seconds"], timeline.sizes["time"])


def open_timeline(path: str | Path, start: Time = None, end: Time = None, *, group: str | None = None) -> xr.Dataset:
    """What was in force at the start of each step, indexed by `time` (UTC). The arguments are `open_archive`'s.

    `plan` names the plan of each step. Where devices were on thermostats it is empty, and the series are NaN.
    If `tclplan release` had put them there, `hold` says when, by whom and why.
    """
    selection = select(path, start, end)
    return timeline_of(selection, selection.spans(), group)
