"""Backtests side by side."""

import itertools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tclcore.analysis.canvas import canvas, drawable, png
from tclcore.analysis.display import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, Table, number
from tclcore.studies.backtest.results import Result

NOTE = (
    "Errors are RMS, in percent of rated power. Switches and excursions are set against the same fleet on thermostats."
)

_COLUMNS = {
    "Tracking [%]": ("tracking_error", 2),
    "Bias [%]": ("bias", 2),
    "From request [%]": ("request_error", 2),
    "Precision": ("overall_precision", 2),
    "Forecast error [°C]": ("forecast_error", 2),
    "Forecast's share": ("explained_by_forecast", 2),
    "Switches ÷": ("switching_ratio", 2),
    "Extra excursion [°C]": ("extra_excursion", 2),
    "Short cycles": ("short_cycles", 0),
    "Runs": ("runs", 0),
    "Failed": ("failed", 0),
}
_BARS = {
    "tracking_error": ("Delivered against promised", "RMS error [% of rated power]"),
    "request_error": ("Delivered against asked", "RMS error [% of rated power]"),
    "switching_ratio": ("Switching", "Switches [× thermostats']"),
}
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, SKY, VERMILION, BLACK)


def comparison_records(results: Sequence[Result]) -> list[dict[str, Any]]:
    return [{"case": result.label, "path": result.folder, **result.scores} for result in results]


def comparison_table(results: Sequence[Result]) -> Table:
    rows = []
    for result in results:
        scores = result.scores | {
            "extra_excursion": result.scores["excursion"] - result.scores["thermostat_excursion"],
            "failed": result.scores["rejected"] + result.scores["fallbacks"],
        }
        rows.append([result.label, *(number(scores.get(key), decimals) for key, decimals in _COLUMNS.values())])
    return Table(["Case", *_COLUMNS], rows)


def comparison_figure(results: Sequence[Result]) -> bytes:
    """A PNG of the main scores, and of how the tracking error grows as a plan ages."""
    colours = list(itertools.islice(itertools.cycle(_COLOURS), len(results)))
    labels, places = [drawable(result.label, 70) for result in results], np.arange(len(results))
    height = min(1.0 + 0.3 * len(results), 60)
    with canvas(11, height + 3.4) as figure:
        top, bottom = figure.subfigures(2, height_ratios=[height, 3.4], squeeze=False)[:, 0]
        for axes, (key, (title, unit)) in zip(top.subplots(1, len(_BARS), sharey=True), _BARS.items(), strict=True):
            values = [result.scores.get(key, math.nan) for result in results]
            bars = axes.barh(places, np.nan_to_num(values), color=colours)
            axes.bar_label(bars, [number(value) for value in values], padding=2)
            axes.set_yticks(places, labels)
            axes.margins(x=0.18)
            axes.set(title=title, xlabel=unit, ylim=(len(results) - 0.4, -0.6), xlim=(0, None))
        ageing = bottom.subplots()
        for index, (result, colour) in enumerate(zip(results, colours, strict=True)):
            dash = ("solid", "dashed", "dotted")[index // len(_COLOURS) % 3]
            marker = "o" if len(result.error_by_lead) == 1 else None
            ageing.plot(
                result.error_by_lead, color=colour, linestyle=dash, marker=marker, zorder=2 + len(results) - index
            )
        ageing.set(title="Tracking error as a plan ages", xlabel="Time since the plan's start [min]")
        ageing.set(ylabel="RMS error [% of rated power]", xlim=(0, None), ylim=(0, None))
        ageing.grid(axis="y")
        if len(results) <= 2 * len(_COLOURS):
            ageing.legend(ageing.lines, labels, loc="upper left", bbox_to_anchor=(1, 1))
        return png(figure)
