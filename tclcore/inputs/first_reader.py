"""A plain CSV of times and values, on the plan's steps."""

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.window import Window


def on_steps(
    times: pd.DatetimeIndex, values: FloatArray, window: Window, name: str, hold: bool = False
) -> FloatArray:
    """`values` at the start of each step that the data reach."""
    known = np.asarray((times - window.start).total_seconds())
    wanted = np.arange(window.steps + window.lookahead_steps) * window.step_seconds
    wanted = wanted[wanted <= known[-1] + (known[-1] - known[-2] - 1 if hold else 0)]
    if known[0] > 0 or len(wanted) < window.steps:
        raise InputError(
            f"{name} covers {times[0]} to {times[-1]}, but the plan runs {window.start} to {window.end}."
        )
    return values[np.searchsorted(known, wanted, "right") - 1] if hold else np.interp(wanted, known, values)
