"""A settlement's plot."""

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes

from tclcore.analysis.canvas import add_title, canvas, legend_above, local_time_axis, png, shade_event, zero_line
from tclcore.analysis.display import BLACK, BLUE, GREEN, ORANGE, PURPLE, VERMILION, local_span, utc
from tclcore.settlement.calendar import HOUR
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
    zero_line(axes)
    legend_above(axes)


def _one_event(load: Axes, change: Axes, settled: xr.Dataset, index: int) -> None:
    event = settled.isel(event=index, time=settled.of_event.to_numpy() == index)
    zone = settled.attrs["timezone"]
    best = event.best.item()
    span = utc(event.start), utc(event.end)
    edges = np.append(event.time, event.time[-1] + pd.Timedelta(seconds=settled.attrs["step_seconds"]))
    load.stairs(event.metered.sel(method=best), edges, baseline=None, color=BLACK, label="Load")
    baseline = event.baseline.sel(method=best)
    load.stairs(baseline, edges, baseline=None, color=_STYLES[best][0], linestyle="dashed", label="Baseline")
    load.set(title=local_span(*span, zone), ylabel="Power [MW]")
    legend_above(load)
    for name, (colour, _) in _STYLES.items():
        deviation = (event.metered - event.baseline).sel(method=name)
        change.stairs(deviation, edges, baseline=None, color=colour, linewidth=2 if name == best else 0.8)
    if event.asked.notnull():
        asked = float(event.asked) / ((span[1] - span[0]) / HOUR)
        change.plot(span, [asked, asked], color=BLACK, linewidth=1, label="Asked")
        legend_above(change)
    zero_line(change)
    change.set(title=f"Load less the baseline, by {best} in bold", ylabel="Above the baseline [MW]")
    for axes in (load, change):
        shade_event(axes, *span)
        local_time_axis(axes, zone, ticks=7)


def settlement_figure(settled: xr.Dataset, title: str) -> bytes:
    """A PNG of the deliveries side by side, if there are several, and of the latest events through time."""
    drawn = np.flatnonzero(settled.best != "")[-_DRAWN:]
    overviews = int(settled.delivered.count() > 1)
    with canvas(11, 0.8 + 2.5 * (overviews + len(drawn))) as figure:
        add_title(figure, title)
        grid = figure.add_gridspec(overviews + len(drawn), 2)
        if overviews:
            _overview(figure.add_subplot(grid[0, :]), settled)
        for row, index in enumerate(drawn, overviews):
            _one_event(figure.add_subplot(grid[row, 0]), figure.add_subplot(grid[row, 1]), settled, int(index))
        for axes in figure.axes:
            axes.grid(axis="y")
        return png(figure)
