"""Metered power and observed weather, read like any request or weather file, and the plans scored against them."""

import logging
import math
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.changes import split_changes
from tclcore.analysis.history.datasets import timeline_of
from tclcore.analysis.history.regulation import Regulation
from tclcore.analysis.history.scoring import score_timeline
from tclcore.analysis.history.selection import Time, select
from tclcore.archive.in_force import Span
from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.request import Request, read_request
from tclcore.inputs.weather import Forecast, read_weather
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window

logger = logging.getLogger(__name__)

#: A file; or its `path` with other keys of the settings' [request] table (for power) or [weather] table.
Source = str | Path | Mapping[str, Any]

#: A report looks for these in the site's folder, and a backtest leaves them there.
METERED_FILE, OBSERVED_FILE = "metered.csv", "observed.csv"

_LONGEST_READING_SECONDS = 3600
_Read = TypeVar("_Read", Request, Forecast)


def _read(reader: Callable[..., _Read], section: str, role: str, source: Source, timeline: xr.Dataset) -> _Read:
    keys = dict(source) if isinstance(source, Mapping) else {"path": source}
    if not keys.get("path"):
        raise InputError(f"{role}.{next(iter(keys), 'path')} needs a file to apply to. Give --{role} FILE.")
    if "kind" in keys:
        raise InputError(f"{role}.kind cannot be set. Metered power is the fleet's total.")
    # What was not measured is left out of the scores, not made up.
    unfilled = {"max_gap_minutes": 0} if section == "request" else {}
    changes = {f"{section}.{key}": value for key, value in (unfilled | keys).items()}
    window = Window(pd.Timestamp(timeline.time[0].item(), tz="UTC"), timeline.step_seconds, timeline.sizes["time"])

    # A fleet of the same size lets the reader warn of a wrong unit.
    kilowatts = min(10**9, math.ceil(1000 * np.nanmax(timeline.capacity.to_numpy(), initial=1e-3)))
    site = {"site.timezone": timeline.timezone, "fleet.count": kilowatts, "fleet.rated_power": 1.0}

    def renamed(message: object) -> str:
        """The readers name the keys of a plan's inputs, which are not the ones to change here."""
        text = re.sub(
            rf"(?<![\w/.-]){section}\.(?!(csv|tsv|txt|xlsx?|json|nc|epw|gz|zip)\b)(?=[a-z])", f"{role}.", str(message)
        )
        return text.replace("the request ", "the metered power ")

    try:
        settings = with_overrides(Settings(), site | changes)
        read = reader(settings, window, allow_gaps=True)
    except InputError as error:
        raise InputError(renamed(error)) from None
    for warning in read.warnings:
        logger.warning("%s", renamed(warning))
    return read


def measurement_sources(
    changes: Sequence[str], metered: str | Path | None, observed: str | Path | None
) -> tuple[list[str], Source | None, Source | None]:
    """The changes to the settings; and the two files, each with its `metered.KEY` or `observed.KEY` changes."""
    others, sources = list(changes), []
    for role, path in (("metered", metered), ("observed", observed)):
        others, keys = split_changes(others, role)
        sources.append(keys | ({"path": path} if path else {}) or None)
    return others, sources[0], sources[1]


def meter_interval(power: FloatArray, step_seconds: int) -> tuple[int, int]:
    """The steps that each of a meter's readings is held for, and a step at which one begins."""
    changes = np.flatnonzero(~np.isclose(power[1:], power[:-1], rtol=1e-9, atol=0, equal_nan=True)) + 1
    steps = math.gcd(*np.diff(changes).tolist())
    if not 0 < steps * step_seconds <= _LONGEST_READING_SECONDS:
        return 1, 0
    return steps, int(changes[0])


def observed_temperature(timeline: xr.Dataset, observed: Source) -> FloatArray:
    outdoor = _read(read_weather, "weather", "observed", observed, timeline).temperature
    if np.isnan(outdoor).all():
        logger.warning("The observed weather covers none of the span, so the forecast is not scored.")
    return outdoor


def score_measured(
    timeline: xr.Dataset,
    spans: Sequence[Span],
    metered: Source,
    observed: Source | None,
    regulation: Regulation | None = None,
) -> xr.Dataset:
    meter = _read(read_request, "request", "metered", metered, timeline)
    outdoor = None if observed is None else observed_temperature(timeline, observed)
    steps, offset = meter_interval(meter.power, timeline.step_seconds)
    try:
        return score_timeline(timeline, spans, meter.power, outdoor, steps, offset, regulation)
    except InputError as error:
        raise InputError(f"{meter.source}: {error}") from None


def score(
    path: str | Path, metered: Source, observed: Source | None = None, start: Time = None, end: Time = None
) -> xr.Dataset:
    """The timeline of `open_timeline` held against the fleet's `metered` power and the `observed` weather.

    Each of the two is a file, or a mapping of its `path` and other keys of the settings' [request] or [weather] table.
    The result has `delivered_power`, `replayed_power` and `observed_temperature` by `time`, `precision` by
    `half_hour`, and the scores as attributes. Those that need the weather are NaN without it. If the regulator
    was given a `regulation_signal`, the meter is held against the reference plus that.
    """
    selection = select(path, start, end)
    spans = selection.spans()
    return score_measured(timeline_of(selection, spans), spans, metered, observed)
