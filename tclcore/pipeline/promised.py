"""How far the meter was from the promise over the last day."""

from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

import numpy as np

from tclcore.archive.files import read_series
from tclcore.archive.in_force import in_force_between
from tclcore.archive.trims import Trim
from tclcore.arrays import FloatArray
from tclcore.errors import ArchiveError
from tclcore.estimation.meter import MeterReadings, by_step
from tclcore.settings.fleet import DeviceGroup
from tclcore.window import Window


@lru_cache(maxsize=512)
def _reference_of(path: Path, created: str | None) -> FloatArray:
    """Each run of a backtest asks for the same day's plans again. `created` tells apart two that had the same path."""
    return read_series(path, "reference_power")


def _promised(site: Path, window: Window, trims: Sequence[Trim], trim_seconds: int) -> FloatArray:
    """The reference in force in each step [MW], with the regulator's signal; NaN where there was no plan."""
    power = np.full(window.steps, np.nan)
    middles = window.start.timestamp() + (np.arange(window.steps) + 0.5) * window.step_seconds
    for start, end, entry in in_force_between(site, window.start, window.end):
        if entry:
            steps = slice(*middles.searchsorted([start.timestamp(), end.timestamp()]))
            with suppress(ArchiveError):
                own = ((middles[steps] - entry.start.timestamp()) // entry.attributes["step_seconds"]).astype(int)
                power[steps] = _reference_of(entry.path, entry.attributes.get("created"))[own]
    return power + np.nan_to_num(by_step(window, [(trim.time, trim.signal) for trim in trims], trim_seconds))


def measured_error(
    site: Path, meter: MeterReadings, trims: Sequence[Trim], trim_seconds: int, fleet: Sequence[DeviceGroup]
) -> dict[str, float]:
    """The plan's attributes for the meter's RMS distance from the promise, in percent of rated power."""
    expected = meter.as_read(_promised(site, meter.window, trims, trim_seconds))
    miss = meter.without(meter.set_aside(expected, fleet)) - expected
    if not (known := ~np.isnan(miss)).any():
        return {}
    error = 100 * np.sqrt(np.mean(miss[known] ** 2)) / sum(group.capacity for group in fleet)
    return {"measured_error": float(error), "measured_hours": float(known.sum() * meter.window.step_seconds / 3600)}
