"""Setting aside readings of the meter that cannot be the fleet's."""

from typing import Any

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray

# Shares of the fleet's rated power: more than any fleet draws in any weather, and too little to matter.
_IMPOSSIBLE, _SLIGHT = 2.0, 0.05
# A reading this many times below the expected power is no error of the model's.
_FAR_BELOW = 5
# A real fleet's power never stays the same for so long [s], or for so many readings.
STUCK_SECONDS, _STUCK_READINGS = 900, 3


def too_high(metered: Any, capacity: float) -> Any:
    return metered > _IMPOSSIBLE * capacity


def _by_chance(capacity: float, devices: float) -> float:
    """A power [MW] that proves nothing: a few devices may well all be off, or all stay as they are."""
    return capacity * max(_SLIGHT, 2 / devices**0.5)


def too_low(metered: Any, expected: Any, capacity: float, devices: float = np.inf) -> Any:
    far_below = (metered < expected / _FAR_BELOW) & (expected - metered > _by_chance(capacity, devices))
    return far_below | (metered < -_SLIGHT * capacity)


def implausible(
    metered: FloatArray,
    expected: FloatArray,
    capacity: float,
    step_seconds: float,
    interval_seconds: float,
    devices: float = np.inf,
) -> dict[str, BoolArray]:
    """The steps to set aside, by their cause. Powers are in MW, and NaN where they are not known."""
    runs = np.cumsum(np.diff(metered, prepend=np.nan) != 0)
    lasted = np.bincount(runs)[runs] * step_seconds
    stuck = lasted >= max(STUCK_SECONDS, _STUCK_READINGS * interval_seconds)
    stuck &= metered > _by_chance(capacity, devices)
    high, low = too_high(metered, capacity), too_low(metered, expected, capacity, devices)
    return {
        f"is far above the fleet's rated {capacity:.4g} MW; check meter.unit": high,
        "is far below what the fleet should draw; check meter.unit": low,
        "is stuck at one value": stuck & ~high & ~low,
    }


def in_words(cause: str, steps: BoolArray, times: pd.DatetimeIndex, step: pd.Timedelta) -> str:
    first, last = times[steps][[0, -1]]
    return f"The meter from {first:%Y-%m-%d %H:%M} to {last + step:%H:%M} UTC was set aside: it {cause}."
