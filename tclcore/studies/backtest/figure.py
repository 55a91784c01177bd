"""Backtests side by side, as a picture."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from tclcore.analysis.canvas import canvas, drawable, local_time_axis, png
from tclcore.analysis.display import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION, number
from tclcore.studies.backtest.comparison import is_steered
from tclcore.studies.backtest.results import Result

_ERROR = "RMS error [% of rated power]"
_BARS = {
    "tracking_error": ("Delivered against promised", _ERROR),
    "request_error": ("Delivered against asked", _ERROR),
    "delivery_error": ("Change from idle against asked", _ERROR),
    "saving_percent": ("Saving", "% of the idle fleet's cost"),
    "switching_ratio": ("Switching", "Switches [× thermostats']"),
}
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, BLACK)
_MOST_POINTS = 1500


def _style(index: int) -> dict[str, Any]:
    laps, place = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[place], "linestyle": ("solid", "dashed", "dotted")[laps % 3]}


def _bars(axes: Axes, results: Sequence[Result], key: str) -> None:
    values, places = [result.scores.get(key, math.nan) for result in results], range(len(results))
    bars = axes.barh(places, np.nan_to_num(values), color=[_style(place)["color"] for place in places])
    axes.bar_label(bars, [number(value) for value in values], padding=2)
    axes.set_yticks(places, [drawable(result.label, 70) for result in results])
    axes.margins(x=0.22)
    left = None if any(value < 0 for value in values) else 0
    axes.set(title=_BARS[key][0], xlabel=_BARS[key][1], ylim=(len(results) - 0.4, -0.6), xlim=(left, None))


def _ageing(axes: Axes, results: Sequence[Result]) -> None:
    for index, result in enumerate(results):
        marker = "o" if len(result.error_by_lead) == 1 else None
        axes.plot(result.error_by_lead, marker=marker, zorder=2 + len(results) - index, **_style(index))
    axes.set(title="Tracking error as a plan ages", xlabel="Time since the plan's start [min]")
    axes.set(ylabel=_ERROR, xlim=(0, None), ylim=(0, None))
    axes.grid(axis="y")
    if len(results) <= 2 * len(_COLOURS):
        labels = [drawable(result.label, 70) for result in results]
        axes.legend(axes.lines, labels, loc="upper left", bbox_to_anchor=(1, 1))


def _courses(power: Axes, comfort: Axes, results: Sequence[Result]) -> None:
    for index, result in enumerate(results):
        width = -(-len(result.steps) // _MOST_POINTS)
        steps = result.steps.rolling(width, center=True).mean().iloc[width // 2 :: width]
        if not index and steps.asked.notna().any():
            power.fill_between(steps.index, steps.asked, color=GREY, alpha=0.3, linewidth=0, label="Asked")
            power.legend(loc="upper left", bbox_to_anchor=(1, 1))
        power.plot(steps.metered - steps.idle, linewidth=0.9, **_style(index))
        comfort.plot(steps.warmer, linewidth=1.2, **_style(index))
    power.set(title="Power against idle twins", ylabel="MW")
    comfort.set(title="Mean temperature against idle twins", ylabel="°C")
    for axes in (power, comfort):
        axes.grid(axis="y")
        axes.margins(x=0)
        local_time_axis(axes, str(results[0].steps.index.tz))
    power.set_xlabel("")


def comparison_figure(results: Sequence[Result]) -> bytes:
    """A PNG of the main scores, of how the tracking error grows as a plan ages, and of the fleet against idle."""
    steered = is_steered(results)
    keys = [key for key in _BARS if key != ("request_error" if steered else "delivery_error")]
    keys = [key for key in keys if any(math.isfinite(result.scores.get(key, math.nan)) for result in results)]
    heights = [min(1.2 + 0.3 * len(results), 60), 6.8 if steered else 3.4]
    with canvas(12 if steered else 11, sum(heights)) as figure:
        top, bottom = figure.subfigures(2, height_ratios=heights, squeeze=False)[:, 0]
        figure.suptitle("Backtests on a simulated fleet", x=0.005, ha="left", fontweight="bold")
        for axes, key in zip(top.subplots(1, len(keys) or 1, sharey=True, squeeze=False)[0], keys, strict=False):
            _bars(axes, results, key)
        ageing, *others = bottom.subplots(3 if steered else 1, squeeze=False)[:, 0]
        _ageing(ageing, results)
        if steered:
            _courses(others[0], others[1], results)
        return png(figure)
