"""Temperatures that are possible but not credible: zeros that stand for no value, and sudden jumps."""

import numpy as np

from tclcore.arrays import BoolArray
from tclcore.inputs.series.samples import Samples
from tclcore.reader.reading import Reading, show_duration, show_time
from tclcore.window import Window

# 0 °C and 0 °F.
_ZEROS = (0.0, -32 / 1.8)
# Changes [°C] within an hour that weather seldom makes: onto zero for good, onto zero and back, and at all.
_ONTO_RUN, _ONTO_SPIKE, _ANY_JUMP = 4.0, 8.0, 15.0
_RUN_VALUES = 3
# Melting snow holds the air at 0 °C for hours, but seldom for this long [s] and up to the data's very end.
_LONG_RUN = 12 * 3600


def _needed(samples: Samples, window: Window) -> BoolArray:
    """The known values that enclose the plan and its look-ahead."""
    known = np.flatnonzero(~np.isnan(samples.values))
    last_step = window.reach - window.step
    first = np.searchsorted(samples.times[known], window.start.timestamp(), "right") - 1
    needed = np.zeros(len(samples.times), bool)
    needed[known[max(first, 0) : np.searchsorted(samples.times[known], last_step.timestamp()) + 1]] = True
    return needed


def padding(samples: Samples, window: Window) -> BoolArray:
    """The runs of zeros that the plan would use, and that no weather leads into or out of."""
    known, needed = np.flatnonzero(~np.isnan(samples.values)), _needed(samples, window)
    times, values = samples.times[known], samples.values[known]
    jumps = np.abs(np.diff(values)) / np.sqrt(np.maximum(np.diff(times) / 3600, 1))
    found = np.zeros(len(samples.times), bool)
    for zero in _ZEROS:
        edges = np.flatnonzero(np.diff(np.abs(values - zero) < 1e-9, prepend=False, append=False))
        for first, stop in edges.reshape(-1, 2):
            sides = [jumps[side] for side in (first - 1, stop - 1) if 0 <= side < len(jumps)]
            run = stop - first >= _RUN_VALUES
            lasting = run and len(sides) == 1 and times[stop - 1] - times[first] >= _LONG_RUN
            abrupt = sides and min(sides) >= (_ONTO_RUN if run else _ONTO_SPIKE)
            found[known[first:stop]] = bool(lasting or abrupt) and needed[known[first:stop]].any()
    return found


def describe_padding(samples: Samples, padded: BoolArray) -> str:
    first, last = map(show_time, samples.times[padded][[0, -1]])
    span = f"at {first}" if first == last else f"from {first} to {last}"
    unit = "F" if samples.values[padded][0] else "C"
    return f"the temperature is exactly 0 °{unit} {span}, which looks like zeros that pad missing values"


def warn_of_doubts(samples: Samples, window: Window, reading: Reading) -> None:
    """A jump may be a placeholder other than zero, or a change of unit. Nothing but zeros may be no data at all."""
    needed = _needed(samples, window)
    times, values = samples.times[needed], samples.values[needed]
    sudden = np.flatnonzero(np.abs(np.diff(values)) >= _ANY_JUMP * np.sqrt(np.maximum(np.diff(times) / 3600, 1)))
    if sudden.size:
        (before, after), (start, end) = values[sudden[0] :][:2], times[sudden[0] :][:2]
        reading.warn(
            f"the temperature jumps from {before:.3g} to {after:.3g} °C in {show_duration(end - start)}, at "
            f"{show_time(end)}; check for a placeholder or a change of unit."
        )
    every = samples.values[~np.isnan(samples.values)]
    if len(every) >= _RUN_VALUES and any(np.allclose(every, zero, rtol=0, atol=1e-9) for zero in _ZEROS):
        reading.warn("every temperature is exactly zero, which looks like padding for missing values.")
