"""The power that the fleet really drew: one measured series, for plans, fits, reports and settlements alike."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.doubts import doubt_sign
from tclcore.inputs.series.quantities import POWER
from tclcore.inputs.series.source import read_samples, start_reading
from tclcore.inputs.series.steps import judge_faults, where_given
from tclcore.reader.reading import NoRowsError, Reading
from tclcore.settings.root import Settings
from tclcore.settings.series import PowerSettings
from tclcore.settings.site import SiteSettings
from tclcore.window import Window

_LONGEST_READING_SECONDS = 3600


@dataclass(frozen=True)
class Metered:
    power: FloatArray
    """[MW], the mean over each step; NaN where the readings cover no more than half of it."""
    source: str
    warnings: tuple[str, ...] = ()
    reading: Reading = field(default_factory=lambda: Reading("", "meter"))
    interval_seconds: float = 60.0
    """How long one reading usually lasts."""
    offset_seconds: float = 0.0
    """How long after the first step's start a reading begins."""
    cover_known: bool = True
    """False if nothing says whether it is on the devices alone or on whole homes."""

    @classmethod
    def of(cls, power: FloatArray, step_seconds: int, source: str, spacing: float = 0.0) -> "Metered":
        """With the interval for which each value is held. The `spacing` [s] of the source's rows counts if longer."""
        changes = np.flatnonzero(~np.isclose(power[1:], power[:-1], rtol=1e-9, atol=0, equal_nan=True)) + 1
        # A meter that sticks changes seldom too, so a few changes show no interval.
        held = step_seconds * math.gcd(*np.diff(changes).tolist()) * (len(changes) > 3)
        interval = held if max(spacing, step_seconds) < held <= _LONGEST_READING_SECONDS else spacing or step_seconds
        offset = np.median(changes * step_seconds % interval) if changes.size and interval > step_seconds else 0
        return cls(power, source, interval_seconds=interval, offset_seconds=float(offset))

    def interval_steps(self, step_seconds: int) -> tuple[int, int]:
        """The whole steps that a reading lasts, and a step at which one begins; 1 and 0 for any other reading."""
        steps = self.interval_seconds / step_seconds
        whole = steps > 1 and steps.is_integer() and self.interval_seconds <= _LONGEST_READING_SECONDS
        return (int(steps), round(self.offset_seconds / step_seconds)) if whole else (1, 0)


def read_meter(settings: Settings, window: Window, *, token: str | None = None) -> Metered:
    """What `[meter]` has of `window`, however little. `token` is by default from the environment."""
    metered = read_measured(settings.meter, settings.site, window, start_reading(settings.meter, "meter"), token)
    return replace(metered, cover_known="covers" in settings.meter.model_fields_set)


def read_measured(
    options: PowerSettings, site: SiteSettings, window: Window, reading: Reading, token: str | None = None
) -> Metered:
    """The same for any table of metered power. Its messages name the keys of `reading.section`."""
    try:
        samples = read_samples(options, replace(POWER, sparse=True, recorded=True), site, window, reading, token)
    except NoRowsError:
        reading.note("coverage", "no readings")
        return Metered(np.full(window.steps, np.nan), reading.origin, tuple(reading.warnings), reading)
    judge_faults(samples, window, reading, refuse=False)
    doubt_sign(samples.values, reading)
    fill = 60 * getattr(options, "max_gap_minutes", 0)
    power, spacing = where_given(samples, window, reading, least_share=0.5, fill_seconds=fill)
    metered = Metered.of(power[: window.steps], window.step_seconds, reading.origin, spacing)
    return replace(metered, warnings=tuple(reading.warnings), reading=reading)
