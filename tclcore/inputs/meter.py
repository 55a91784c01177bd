"""The power that the fleet really drew."""

from dataclasses import dataclass, field
from functools import partial

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.quantities import power_column, powers
from tclcore.inputs.series.source import Quantity, read_samples, start_reading
from tclcore.inputs.series.steps import judge_faults, where_given
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.settings.root import Settings
from tclcore.window import Window


@dataclass(frozen=True)
class Metered:
    power: FloatArray
    """[MW], the mean over each step; NaN where the readings cover no more than half of it."""
    source: str
    warnings: tuple[str, ...] = ()
    reading: Reading = field(default_factory=lambda: Reading("", "meter"))
    interval_seconds: float = 60.0
    """How long one reading usually lasts."""


def read_meter(settings: Settings, window: Window, *, token: str | None = None) -> Metered:
    """What the meter has of `window`, however little. `token` is by default from the environment."""
    meter, reading = settings.meter, start_reading(settings.meter, "meter")
    quantity = Quantity(power_column, partial(powers, stated_unit=meter.unit), sparse=True, recorded=True)
    try:
        samples = read_samples(meter, quantity, settings.site, window, reading, token)
    except NoRowsError:
        reading.note("coverage", "no readings")
        return Metered(np.full(window.steps, np.nan), reading.origin, tuple(reading.warnings), reading)
    judge_faults(samples, window, reading, refuse=False)
    power, interval = where_given(samples, window, reading, least_share=0.5)
    return Metered(power[: window.steps], reading.origin, tuple(reading.warnings), reading, interval)
