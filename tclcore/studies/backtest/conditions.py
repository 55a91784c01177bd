"""How the world of a backtest differs from what the planner is told."""

from itertools import accumulate

import numpy as np
from pydantic import Field

from tclcore.arrays import FloatArray
from tclcore.settings.section import Section

SECTION = "backtest"

# The error keeps its sign for about this long, as when a forecast misses a day's cloud.
_MEMORY_HOURS = 6
# Its variance starts at this share of its mean over the first six hours, and grows evenly with the lead time.
_FIRST_VARIANCE = 0.25
_REFERENCE_HOURS = 6


class Conditions(Section):
    """Set like any setting, as `backtest.KEY`."""

    spread: float | None = Field(None, ge=0, le=0.5, description="The fleet's true spread; unset, the settings' own.")
    forecast_error: float = Field(0.0, ge=0, le=10, description="RMS error of a forecast's first six hours [°C].")
    missed_share: float = Field(0.0, ge=0, le=1, description="Share of the devices that miss each broadcast.")
    telemetry: bool = Field(True, description="Each run is told the fleet's state; if not, it predicts it.")
    seed: int = Field(0, ge=0, lt=2**31, description="Seed of the fleet, its coin flips and the forecast errors.")


def forecast_misses(conditions: Conditions, times: FloatArray) -> FloatArray:
    """Errors [°C] of one forecast, for `times` in hours since the backtest began. It is issued at the first.

    The course of the error belongs to the time forecast and only its size to the lead time, so a later forecast is
    better but errs the same way, and backtests that replan at different periods meet the same luck.
    """
    hours = int(times[-1]) + 2
    draws = np.random.default_rng([conditions.seed, 2]).standard_normal(hours)
    kept = np.exp(-1 / _MEMORY_HOURS)
    draws[1:] *= np.sqrt(1 - kept**2)
    course = np.interp(times, np.arange(hours), list(accumulate(draws, lambda last, draw: kept * last + draw)))
    variance = _FIRST_VARIANCE + 2 * (1 - _FIRST_VARIANCE) * (times - times[0]) / _REFERENCE_HOURS
    return conditions.forecast_error * np.sqrt(variance) * course
