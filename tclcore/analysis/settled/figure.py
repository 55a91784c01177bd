"""A settlement's plot."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from tclcore.analysis.canvas import canvas, local_time_axis, png
from tclcore.analysis.display import BLACK, BLUE, GREEN, GREY, ORANGE, PURPLE, VERMILION, local_span
from tclcore.analysis.settled.text import settlement_title, utc
from tclcore.settlement.methods import METHODS

_STYLES = dict(zip(METHODS, zip((BLUE, VERMILION, GREEN, ORANGE, PURPLE), "osv^D", strict=True), strict=True))
# So many of the latest events are drawn in full.
_DRAWN = 3


def _overview(axes: Axes, settled: xr.Dataset) -> None:
    places = np.arange(settled.sizes["event"])
    methods = settled.delivered.dropna("method", how="all").method.to_numpy()
    for index, name in enumerate(methods):
        found = settled.sel(method=name)
        colour, marker = _STYLES[name]
        beside = places + 0.7 * ((index + 0.5) / len(methods) - 0.5)
        reach = np.array([found.delivered - found.low, found.high - found.delivered])
        axes.errorbar(
            beside, found.delivered.to_numpy(), reach, fmt=marker, color=colour, ms=4, linewidth=1, label=name
        )
    if settled.asked.notnull().any():
        axes.hlines(settled.asked, places - 0.4, places + 0.4, BLACK, linewidth=1, label="asked")
    starts = [utc(start).tz_convert(settled.attrs["timezone"]) for start in settled.start]
    every = len(places) // 19 + 1
    axes.set_xticks(places[::every], [start.strftime("%b %d\n%H:%M") for start in starts[::every]])
    axes.set(title="Delivered, with 90% intervals", ylabel="Energy above the baseline [MWh]")
    axes.set_xlim(-0.7, len(places) - 0.3)
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=6, borderaxespad=0, columnspacing=1)


def _one_event(load: Axes, change: Axes, settled: xr.Dataset, index: int) -> None:
    event = settled.isel(event=index, time=settled.of_event.to_numpy() == index)
    zone, best = settled.attrs["timezone"], event.best.item()
    edges = np.append(event.time, event.time[-1] + pd.Timedelta(seconds=settled.attrs["step_seconds"]))
    load.stairs(event.metered.sel(method=best), edges, baseline=None, color=BLACK, label="Load")
    baseline = event.baseline.sel(method=best)
    load.stairs(baseline, edges, baseline=None, color=_STYLES[best][0], linestyle="dashed", label=f"Baseline, {best}")
    load.set(title=local_span(utc(event.start), utc(event.end), zone), ylabel="Power [MW]")
    load.legend(loc="best")
    for name, (colour, _) in _STYLES.items():
        deviation = (event.metered - event.baseline).sel(method=name)
        change.stairs(deviation, edges, baseline=None, color=colour, linewidth=2 if name == best else 0.8)
    change.axhline(0, color=GREY, linewidth=0.8)
    change.set(title="Preparation, event and rebound, by each method", ylabel="Above the baseline [MW]")
    for axes in (load, change):
        axes.axvspan(event.start.to_numpy(), event.end.to_numpy(), color=GREY, alpha=0.15, linewidth=0)
        local_time_axis(axes, zone, ticks=7)


def settlement_figure(settled: xr.Dataset) -> bytes:
    """A PNG of every event's delivery, and of the latest ones from their preparation to their rebound."""
    drawn = np.flatnonzero(settled.best != "")[-_DRAWN:]
    with canvas(11, 3.2 + 2.5 * len(drawn)) as figure:
        figure.suptitle(settlement_title(settled), x=0.006, ha="left", size=13)
        grid = figure.add_gridspec(1 + len(drawn), 2)
        _overview(figure.add_subplot(grid[0, :]), settled)
        for row, index in enumerate(drawn, 1):
            _one_event(figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1]), settled, int(index))
        for axes in figure.axes:
            axes.grid(axis="y")
        return png(figure)
