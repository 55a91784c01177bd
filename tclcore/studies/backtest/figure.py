"""Backtests side by side, as a picture: the price, the power and the homes' comfort through time."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from tclcore.analysis.canvas import canvas, drawable, local_time_axis, png
from tclcore.analysis.display import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, SKY, VERMILION
from tclcore.simulation.result import DISCOMFORT
from tclcore.studies.backtest.comparison import shared_currency, shared_degrees, shared_side
from tclcore.studies.backtest.results import Result

_COLOURS = (BLUE, VERMILION, GREEN, PURPLE, SKY, BLACK)
_DASHES = ("solid", "dashdot", "dotted")
_IDLE: dict[str, Any] = {"color": GREY, "linestyle": "dashed", "linewidth": 1.0}
_MOST_POINTS = 1500
_SHORTEST_MEAN = pd.Timedelta(minutes=5)


def _style(index: int) -> dict[str, Any]:
    laps, place = divmod(index, len(_COLOURS))
    return {"color": _COLOURS[place], "linestyle": _DASHES[laps % len(_DASHES)], "linewidth": 1.3}


def _means(steps: pd.DataFrame) -> pd.DataFrame:
    """Means over five minutes, or over longer if the span has more of them than can be drawn."""
    length = max(_SHORTEST_MEAN, ((steps.index[-1] - steps.index[0]) / _MOST_POINTS).ceil(_SHORTEST_MEAN))
    steps = steps.fillna({"asked": 0})
    means = steps.resample(length, origin="start").mean().dropna(how="all")
    return means if len(means) > 1 else steps


def _price(axes: Axes, courses: Sequence[pd.DataFrame], results: Sequence[Result]) -> None:
    for course in courses:
        axes.plot(course.price, color=BLACK, linewidth=1.0, drawstyle="steps-post")
    axes.update_datalim([(0, 0)], updatex=False)
    axes.set(title="Price", ylabel=f"{drawable(shared_currency(results))}/MWh")


def _power(axes: Axes, courses: Sequence[pd.DataFrame], results: Sequence[Result]) -> None:
    for index, (course, result) in enumerate(zip(courses, results, strict=True)):
        axes.plot(course.idle, label=None if index else "Idle: left on their thermostats", **_IDLE)
        axes.plot(course.metered, label=drawable(result.label, 70), **_style(index))
    axes.set(title="Power drawn", ylabel="MW", ylim=(0, None))


def _change(axes: Axes, courses: Sequence[pd.DataFrame], results: Sequence[Result]) -> None:
    axes.axhline(0, **_IDLE)
    for index, course in enumerate(courses):
        if course.asked.any() and not (index and course.asked.equals(courses[0].asked)):
            label = None if index else "Asked"
            axes.fill_between(course.index, course.asked, step="post", color=ORANGE, alpha=0.35, lw=0, label=label)
        axes.plot(course.metered - course.idle, **_style(index))
    axes.set(title="Power above idle; a shed is negative", ylabel="MW")


def _comfort(axes: Axes, courses: Sequence[pd.DataFrame], results: Sequence[Result]) -> None:
    for index, course in enumerate(courses):
        axes.plot(100 * course.idle_uncomfortable, **_IDLE)
        axes.plot(100 * course.uncomfortable, **_style(index))
    margin = shared_degrees(results).change_text(DISCOMFORT, "g")
    title = f"{shared_side(results).capitalize()} homes: over {margin} beyond their usual band"
    axes.set(title=title, ylabel="% of homes", ylim=(0, max(axes.get_ylim()[1], 5)))


def comparison_figure(results: Sequence[Result]) -> bytes:
    """A PNG with a line for each case, above one axis of time. The price is left out if no case has one."""
    courses = [_means(result.steps) for result in results]
    heights = {_price: 1.2, _power: 2.6, _change: 2.2, _comfort: 1.7}
    if all(course.price.isna().all() for course in courses):
        del heights[_price]
    with canvas(11, sum(heights.values()) + 1) as figure:
        figure.suptitle("Backtest on a simulated fleet", x=0.005, ha="left", fontweight="bold")
        panels = figure.subplots(len(heights), sharex=True, height_ratios=list(heights.values()))
        for draw, axes in zip(heights, panels, strict=True):
            draw(axes, courses, results)
            axes.grid(axis="y")
            axes.margins(x=0)
        local_time_axis(panels[-1], str(results[0].steps.index.tz))
        if len(results) <= len(_COLOURS) * len(_DASHES):
            figure.legend(loc="outside lower center", ncols=4 if len(results) < 3 else 2)
        figure.align_ylabels()
        return png(figure)
