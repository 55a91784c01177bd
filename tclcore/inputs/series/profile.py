"""A profile of one day or one week, repeated by the local clock."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Fault, Labels, Samples, infer_spans
from tclcore.reader.reading import DAY
from tclcore.reader.tables.table import check_size
from tclcore.reader.times.wall import Times
from tclcore.reader.times.zones import both_passes
from tclcore.window import Window

_FIRST_MONDAY = 4 * DAY


def one_period(times: Times, labels: Labels) -> FloatArray:
    """Times less a row that only closes the circle. Further periods fall on the first, and must agree."""
    seconds, period = times.seconds, times.period
    first, last = np.nanmin(seconds), np.nanmax(seconds)
    if last - first == period and not times.ends:
        return np.where(seconds == (first if labels == "end" else last), np.nan, seconds)
    return seconds % period if last - first >= period else seconds


def every_period(profile: Samples, written: Times, window: Window, *, extend: bool) -> Samples:
    """`profile` repeated around the window, by the clocks that its times were `written` by.

    With `extend`, the last row of an uneven schedule holds until the next day's first.
    """
    period, reading, row = written.period, written.table.reading, int(np.argmax(~np.isnan(written.seconds)))
    zone = written.zone_of(written.zone[row], row)
    reading.note("time zone", f"a daily profile in {zone}")
    first = (window.start.timestamp() - 3 * DAY - _FIRST_MONDAY) // period * period + _FIRST_MONDAY
    days = np.arange(first, window.reach.timestamp() + 3 * DAY, period)
    check_size(len(profile.times) * len(days), 1, reading)
    wall = np.add.outer(days, profile.times).ravel()
    spans = np.tile(profile.spans, len(days))
    if extend:
        spans = np.maximum(spans, infer_spans(wall, profile.labels, DAY))
    shift = spans if profile.labels == "end" else 0.0
    earlier, later, _ = both_passes(wall - shift, zone)
    ends = both_passes(wall - shift + spans, zone)[0]
    # Of rows that the spring change moves onto one instant, the last is the one that the clocks show.
    times, last = np.unique(np.concatenate([earlier, later])[::-1], return_index=True)
    rows = len(wall) - 1 - last % len(wall)
    spans = np.minimum(np.maximum(spans[rows], ends[rows] - times), np.append(np.diff(times), np.inf))

    def repeated(fault: Fault) -> Fault:
        when = both_passes(np.add.outer(days, fault.times).ravel(), zone)[0] - (profile.labels == "end")
        return Fault(when, lambda index: fault.explain(index % len(fault.times)))

    labels: Labels = "instant" if profile.labels == "instant" else "start"
    values = profile.values[rows % len(profile.times)]
    return Samples(times, values, spans, labels, tuple(map(repeated, profile.faults)), profile.advice, profile.ended)
