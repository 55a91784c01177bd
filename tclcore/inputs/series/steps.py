"""Samples as one value for each step of a plan."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.samples import Samples
from tclcore.reader.reading import DAY, Reading, counted, show_duration, show_span, show_time
from tclcore.window import Window

_SLACK = 1e-3
_GAPS_NAMED = 3
_MEANINGS = {"instant": "instants", "start": "times mark the start", "end": "times mark the end"}
# The share of its rows, and of its time, that a series may have lost and still not be a list of events.
_MOST_LOST = 0.1
# In suggesting a start, the same date in another year counts as this many days away.
_DAYS_FOR_A_YEAR = 7


class CoverageError(InputError):
    """The data were understood, but do not cover the plan."""


@dataclass(frozen=True)
class _Breaks:
    """Stretches with no data, in order [Unix s]."""

    begin: FloatArray
    end: FloatArray

    def touch(self, first: FloatArray, last: FloatArray) -> BoolArray:
        """For each span from `first` to `last`, whether a break lies in it."""
        return np.searchsorted(self.begin, last - _SLACK) > np.searchsorted(self.end, first + _SLACK, "right")

    def within(self, first: float, last: float) -> list[tuple[float, float]]:
        inside = (self.begin < last - _SLACK) & (self.end > first + _SLACK)
        return list(zip(self.begin[inside], self.end[inside], strict=True))


def _pauses(samples: Samples) -> _Breaks:
    """From each stated end to a later start. A series that nearly always runs on has none, but has lost rows."""
    begin, end = (samples.times + samples.spans)[:-1], samples.times[1:]
    paused = (end > begin + _SLACK) & samples.ended
    lost = (end - begin)[paused]
    paused &= len(lost) > _MOST_LOST * len(samples.times) or lost.sum() > _MOST_LOST * samples.spans.sum()
    return _Breaks(begin[paused], end[paused])


def on_steps(
    samples: Samples,
    window: Window,
    reading: Reading,
    *,
    max_gap_minutes: float,
    average: bool,
    allow_gaps: bool = False,
    fill_pauses: bool = True,
) -> FloatArray:
    """A value for each published step, and for the look-ahead as far as the data reach without a long gap.

    Intervals give their mean over the step. Instants are interpolated at its start, or with `average`
    give their mean where they are finer than a step. With `allow_gaps`, steps with no data are NaN.
    Without `fill_pauses`, no value is carried through a pause between events.
    """
    judge_faults(samples, window, reading, refuse=True, bridging=True)
    first, step, known = _step_starts(window), window.step_seconds, np.flatnonzero(~np.isnan(samples.values))
    if not known.size:
        if allow_gaps:
            return np.full(window.steps, np.nan)
        raise reading.refusal("every value is missing", "Check the column, or wait for the data to be published")
    times, values, spans = samples.starts[known], samples.values[known], samples.spans[known]
    near = spans[max(np.searchsorted(times, first[0]) - 1, 0) : np.searchsorted(times, first[-1] + step) + 1]
    spacing = float(np.median(near))
    held = samples.labels != "instant" or (average and 0 < spacing < step)
    last = first + step if held else first
    reach = times + spans if held else times

    absent = np.diff(times) - spans[:-1]
    gap = (absent > np.minimum(spans[:-1] / 2, max(max_gap_minutes * 60, 1.0))) | (np.diff(known) > 1)
    pauses = _Breaks(np.zeros(0), np.zeros(0)) if fill_pauses else _pauses(samples)
    long = (gap & (absent > max_gap_minutes * 60 + _SLACK)) | pauses.touch(reach[:-1], times[1:])
    breaks = _Breaks(np.r_[-np.inf, reach[:-1][long], reach[-1]], np.r_[times[0], times[1:][long], np.inf])
    uncovered = breaks.touch(first, last)
    if uncovered[: window.steps].any() and not allow_gaps:
        missing = breaks.within(first[0], last[window.steps - 1])[0]
        if pause := pauses.within(*missing):
            key = reading.key("gaps")
            raise reading.refusal(
                f"an interval ends at {show_time(pause[0][0])}, and the next starts at {show_time(pause[0][1])}",
                f'Set {key} = "free" to ask nothing between them, or {key} = "fill" to hold the value before for up to '
                f"{reading.section}.max_gap_minutes",
                kind=CoverageError,
            )
        cause, remedy = _uncovered(missing, breaks, window, samples.advice, max_gap_minutes, reading)
        raise reading.refusal(cause, remedy, kind=CoverageError)
    count = window.steps + int(np.argmax(np.append(uncovered[window.steps :], True)))

    if held:
        result = _means(times, values, first[:count], step)
        how = "averaged over each step" if spacing < step else "held through each interval"
    else:
        result, how = np.interp(first[:count], times, values), "interpolated"
    lengths = dict.fromkeys(show_duration(float(length)) for length in (near.min(), near.max()))
    reading.note("step", f"{' to '.join(lengths)}; {_MEANINGS[samples.labels]}; {how}")
    reading.note("coverage", f"{show_span(times[0], reach[-1])}, {counted(len(known), 'value')}")
    if window.lookahead_steps:
        ahead = show_duration((count - window.steps) * step)
        reading.note("look-ahead", f"{ahead} of {show_duration(window.lookahead_steps * step)}")
    filled = _Breaks(reach[:-1][gap & ~long], times[1:][gap & ~long]).within(first[0], last[count - 1])
    how = "with the value before" if held else "by interpolation"
    reading.note("gaps filled", f"{len(filled):,}, {how}" if filled else "none")
    if filled:
        named = "; ".join(show_span(*each) for each in filled[:_GAPS_NAMED])
        more = f" and {len(filled) - _GAPS_NAMED:,} more" if len(filled) > _GAPS_NAMED else ""
        reading.warn(f"{counted(len(filled), 'gap')} filled {how}: {named}{more}.")
    return np.where(uncovered[:count], np.nan, result)


def where_given(
    samples: Samples, window: Window, reading: Reading, *, least_share: float, fill_seconds: float = 0.0
) -> tuple[FloatArray, float]:
    """The mean in each step and step of look-ahead, and the usual length [s] of the intervals there.

    No gap longer than `fill_seconds` is filled: a step is NaN unless the rows cover more than `least_share` of it.
    """
    first, step, known = _step_starts(window), window.step_seconds, np.flatnonzero(~np.isnan(samples.values))
    if not known.size:
        reading.note("coverage", "no values")
        return np.full(len(first), np.nan), step
    times, values, spans = samples.starts[known], samples.values[known], samples.spans[known]
    spacing = float(np.median(spans[(times + spans > first[0]) & (times <= first[-1])].tolist() or spans))
    following = np.append(times[1:], np.inf)
    # A logger's times wander, which leaves no hole.
    slack = _SLACK if samples.ended else spans / 2
    joined = (following - times - spans <= slack) & np.append(np.diff(known) == 1, False)
    joined |= following - times - spans <= fill_seconds
    interpolated = samples.labels == "instant" and spacing >= step
    ends = np.where(joined, following, np.minimum(times + (step if interpolated else spans), following))
    edges = np.r_[-np.inf, np.column_stack([times, ends]).ravel()]

    def means(levels: FloatArray) -> FloatArray:
        return _means(edges, np.r_[0.0, np.column_stack([levels, 0 * levels]).ravel()], first, step)

    share = means(np.ones(len(values)))
    covered = share > least_share + _SLACK / step
    if interpolated:
        result = np.interp(first, edges[1:], np.column_stack([values, values[np.arange(len(values)) + joined]]).ravel())
    else:
        result = means(values) / np.where(covered, share, 1.0)
    reading.note("step", f"{show_duration(spacing)}; {_MEANINGS[samples.labels]}; nothing where there is no row")
    coverage = f"{show_span(times[0], ends[-1])}, {counted(len(known), 'value')}"
    reading.note("coverage", f"{coverage}; {covered[: window.steps].sum():,} of {counted(window.steps, 'step')}")
    return np.where(covered, result, np.nan), spacing


def judge_faults(samples: Samples, window: Window, reading: Reading, *, refuse: bool, bridging: bool = False) -> None:
    """Bad rows that reach into the window get a warning, or with `refuse` stop the reading.

    When `bridging` gaps, a bad row matters if it lies anywhere between the good rows that enclose the window.
    """
    start, end, good = window.start.timestamp(), window.end.timestamp(), samples.times[~np.isnan(samples.values)]
    margin = samples.spans.max(initial=0)
    for fault in samples.faults:
        if bridging:
            low = start if samples.labels == "end" else max(good[good <= start], default=start - margin)
            high = end if samples.labels == "start" else min(good[good >= end], default=end + margin)
            needed = np.flatnonzero(((fault.times >= low) & (fault.times < high)) | (not good.size))
        else:
            spans = samples.spans[np.minimum(np.searchsorted(samples.times, fault.times), len(samples.times) - 1)]
            starts = fault.times - spans * (samples.labels == "end")
            needed = np.flatnonzero((starts + spans > start) & (starts < end))
        cause, remedy, place = fault.explain(int(needed[0]) if needed.size else 0)
        if needed.size and refuse:
            raise reading.refusal(cause, remedy, place)
        if needed.size or refuse:
            outside = f"{counted(len(fault.times), 'row')} outside the plan cannot be used"
            summary = outside if refuse else f"{counted(needed.size, 'row')} left out"
            reading.warn(f"{summary}; {place}: {cause}. {remedy}.")


def _step_starts(window: Window) -> FloatArray:
    return window.start.timestamp() + window.step_seconds * np.arange(window.steps + window.lookahead_steps)


def _means(times: FloatArray, values: FloatArray, starts: FloatArray, step: float) -> FloatArray:
    """The mean over each step of values that hold until the next."""
    edges = np.append(starts, starts[-1] + step)
    cuts = np.union1d(edges, times[(times > edges[0]) & (times < edges[-1])])
    pieces = values[np.maximum(np.searchsorted(times, cuts[:-1] + _SLACK / 10, "right") - 1, 0)]
    return np.add.reduceat(pieces * (np.diff(cuts) / step), np.searchsorted(cuts, starts))


def _covered_start(breaks: _Breaks, window: Window) -> float | None:
    """A start at which the data cover a window as long [Unix s]; None if there is none.

    It is at the same time of day and near the same date of the year, with a day to spare on each side if possible.
    """
    length = (window.steps + 1) * window.step_seconds
    asked, origin = window.start, window.start.timestamp()
    days = origin + DAY * np.arange(np.ceil((breaks.end[0] - origin) / DAY), (breaks.begin[-1] - origin) / DAY)
    dates = pd.DatetimeIndex(days.astype("datetime64[s]"))
    within_year = np.abs(31 * (dates.month - asked.month) + dates.day - asked.day)
    starts = days[np.argsort(within_year + _DAYS_FOR_A_YEAR * np.abs(dates.year - asked.year))]
    for candidates, spare in ((starts, DAY), (starts, 0), (np.ceil(breaks.end[:-1] / 60) * 60, 0)):
        if len(fitting := candidates[~breaks.touch(candidates - spare, candidates + length + spare)]):
            return float(fitting[0])
    return None


def _uncovered(
    missing: tuple[float, float], breaks: _Breaks, window: Window, advice: str, limit: float, reading: Reading
) -> tuple[str, str]:
    """The cause and the remedy, for a `missing` stretch."""
    start, stop = window.start.timestamp(), window.end.timestamp()
    begin, end = missing
    plan = f"the plan runs from {show_span(start, stop)}"
    if np.isfinite(begin) and np.isfinite(end):
        gap = f"there is no value from {show_span(begin, end)}, a gap longer than the limit of {limit:g} min"
        return f"{gap}, and {plan}", f"{advice}, or raise {reading.key('max_gap_minutes')} to fill the gap"
    cause = f"the data cover {show_span(breaks.end[0], breaks.begin[-1])}, but {plan}"
    cause += f": {show_span(max(begin, start), min(end, stop))} is missing"
    if minutes := int(max(begin - start, 0) // window.step_seconds * window.step_seconds // 60):
        return cause, f"{advice}, or set plan.horizon_minutes = {minutes}"
    remedy = "another start and a shorter span"
    if (better := _covered_start(breaks, window)) is not None:
        remedy = f"a time that they cover, such as --start {show_time(better)[:16].replace(' ', 'T')}Z"
    return cause, f"Check the time zone. {advice}, or choose {remedy}"
