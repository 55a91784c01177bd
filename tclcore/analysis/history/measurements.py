"""Metered power and observed weather, read like any meter or weather file, and the plans scored against them."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

import numpy as np
import xarray as xr
from pydantic import Field

from tclcore.analysis.history.datasets import timeline_of, window_of
from tclcore.analysis.history.regulation import Regulation
from tclcore.analysis.history.scoring import score_timeline
from tclcore.analysis.history.selection import Time, select
from tclcore.archive.in_force import Span
from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.meter import Metered, read_measured
from tclcore.inputs.weather import read_weather
from tclcore.reader.reading import Reading
from tclcore.settings.loading import anchor_paths
from tclcore.settings.root import Settings
from tclcore.settings.series import PowerSettings
from tclcore.settings.site import SiteSettings
from tclcore.settings.table import section_from
from tclcore.settings.weather import WeatherSettings
from tclcore.settlement.sources import Options, Source, file_keys

logger = logging.getLogger(__name__)

# Shares of the fleet's rated power beyond which a unit or a scale is probably wrong.
_FAR_TOO_LARGE, _FAR_TOO_SMALL = 3.0, 0.005


class _MeteredKeys(PowerSettings):
    """Those of a request, but by default what was not measured is left out of the scores, and not made up."""

    max_gap_minutes: float = Field(0, ge=0, le=10**6)
    elapsed_unit: Literal["seconds", "minutes", "hours"] | None = None
    gaps: Literal["refuse", "fill", "free"] = "free"


def _options(model: type[Options], role: str, source: Source) -> Options:
    keys = file_keys(role, source)
    if "kind" in keys:
        raise InputError(f"{role}.kind cannot be set. Metered power is the fleet's total.")
    anchor_paths(keys, Path())
    return section_from(model, role, keys)


def _metered(timeline: xr.Dataset, source: Source) -> Metered:
    options = _options(_MeteredKeys, "metered", source)
    reading = Reading(str(options.path), "metered")
    meter = read_measured(options, SiteSettings(timezone=timeline.timezone), window_of(timeline), reading)
    peak, rated = np.nanmax(np.abs(meter.power), initial=0), np.nanmax(timeline.capacity.to_numpy(), initial=0)
    if peak > _FAR_TOO_LARGE * rated > 0 or 0 < peak < _FAR_TOO_SMALL * rated:
        reading.warn(
            f"the metered power peaks at {peak:,.6g} MW, out of scale with the fleet's rated {rated:,.6g} MW; "
            "check metered.unit, metered.scale and metered.offset."
        )
    for warning in reading.warnings:
        logger.warning("%s", warning)
    return meter


def observed_temperature(timeline: xr.Dataset, observed: Source) -> FloatArray:
    """The outdoor temperature [°C] in each step; NaN where the file has none."""
    weather = _options(WeatherSettings, "observed", observed)
    settings = Settings(site=SiteSettings(timezone=timeline.timezone), weather=weather)
    forecast = read_weather(settings, window_of(timeline), allow_gaps=True, section="observed")
    for warning in forecast.warnings:
        logger.warning("%s", warning)
    if np.isnan(forecast.temperature).all():
        logger.warning("The observed weather covers none of the span, so the forecast is not scored.")
    return forecast.temperature


def score_measured(
    timeline: xr.Dataset,
    spans: Sequence[Span],
    metered: Source,
    observed: Source | None,
    regulation: Regulation | None = None,
) -> xr.Dataset:
    """`score_timeline` with the files read."""
    meter = _metered(timeline, metered)
    outdoor = None if observed is None else observed_temperature(timeline, observed)
    steps, offset = meter.interval_steps(timeline.step_seconds)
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
