"""A profile of one day, repeated by the local clock."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Fault, Labels, Samples, infer_spans
from tclcore.reader.times.stamps import DAY
from tclcore.reader.times.zones import both_passes
from tclcore.window import Window


def one_day(seconds: FloatArray, labels: Labels) -> FloatArray:
    """Times of day, less a row that only closes the circle. Further days fall on the first, and must agree."""
    first, last = np.nanmin(seconds), np.nanmax(seconds)
    if last - first == DAY:
        return np.where(seconds == (first if labels == "end" else last), np.nan, seconds)
    return seconds % DAY if last - first > DAY else seconds


def days_around(window: Window) -> FloatArray:
    """Midnights [s from 1970] that enclose the window in any zone."""
    reach = (window.steps + window.lookahead_steps) * window.step_seconds
    return (window.start.timestamp() // DAY - 3 + np.arange(reach // DAY + 7)) * DAY


def every_day(profile: Samples, days: FloatArray, zone: str | float, *, extend: bool) -> Samples:
    """`profile` on each of `days`, in a named zone or at a fixed offset [s].

    With `extend`, the last row of an uneven schedule holds until the next day's first.
    """
    wall = np.add.outer(days, profile.times).ravel()
    spans = np.tile(profile.spans, len(days))
    if extend:
        spans = np.maximum(spans, infer_spans(wall, profile.labels, DAY))
    shift = spans if profile.labels == "end" else 0.0
    earlier, later = _instants(wall - shift, zone)
    ends = _instants(wall - shift + spans, zone)[0]
    # Of rows that the spring change moves onto one instant, the last is the one that the clocks show.
    times, last = np.unique(np.concatenate([earlier, later])[::-1], return_index=True)
    rows = len(wall) - 1 - last % len(wall)
    spans = np.minimum(np.maximum(spans[rows], ends[rows] - times), np.append(np.diff(times), np.inf))

    def repeated(fault: Fault) -> Fault:
        when = _instants(np.add.outer(days, fault.times).ravel(), zone)[0] - (profile.labels == "end")
        return Fault(when, lambda index: fault.explain(index % len(fault.times)))

    labels: Labels = "instant" if profile.labels == "instant" else "start"
    values = profile.values[rows % len(profile.times)]
    return Samples(times, values, spans, labels, tuple(map(repeated, profile.faults)), profile.advice, profile.ended)


def _instants(wall: FloatArray, zone: str | float) -> tuple[FloatArray, FloatArray]:
    return both_passes(wall, zone)[:2] if isinstance(zone, str) else (wall - zone, wall - zone)
