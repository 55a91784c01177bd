"""A bid as a table, as JSON and as a picture."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.canvas import canvas, drawable, png
from tclcore.analysis.display import BLUE, GREY, ORANGE, TextTable, amount, local_span, one_line, power_text
from tclcore.studies.flex.bid import FIGURES

_CAUSES = {"weather": "the weather", "fit": "the fit", "participation": "participation", "chance": "chance"}


def _utc(time: str) -> pd.Timestamp:
    return pd.Timestamp(time).tz_localize(None)


def title(bid: xr.Dataset) -> str:
    return f"Bid of {one_line(bid.attrs['name'])} for {local_span(bid.attrs['start'], bid.attrs['end'], bid.timezone)}"


def _by_direction(bid: xr.Dataset) -> dict[str, dict[str, Any]]:
    ways = {str(direction): bid.sel(direction=direction) for direction in bid.direction.to_numpy()}
    return {
        direction: {name: float(way[name]) for name in FIGURES} | {"uncertainty": way.uncertainty.to_series().to_dict()}
        for direction, way in ways.items()
    }


def record(bid: xr.Dataset) -> dict[str, Any]:
    """The keys of the table of durations, which has no offers here, and `bid`."""
    drawn, warnings = float(bid.baseline_power.sel(time=_utc(bid.attrs["start"]))), bid.attrs["warnings"].splitlines()
    return {**bid.attrs, "warnings": warnings, "baseline_power": drawn, "offers": [], "bid": _by_direction(bid)}


def table(bid: xr.Dataset) -> TextTable:
    """A column for each direction. A cost to customers that nobody bears has no row."""
    ways, homes = _by_direction(bid), bid.attrs["homes"]
    powers = {"p90": "P90", "p50": "P50", "ask": "Ask the plans for", "rebound_power": "Rebound peak"}
    shares = {
        "opted_out": "Homes that opt out",
        "ran_cold": "Homes out of hot water",
        "ran_cold_anyway": "With no event",
    }
    rows = [[label, *(power_text(way[name], homes) for way in ways.values())] for name, label in powers.items()]
    rows += [
        [label, *(f"{way[name]:.1%}" for way in ways.values())] for name, label in shares.items() if bid[name].any()
    ]
    rows += [
        [f"Uncertainty from {words}", *(f"±{amount(way['uncertainty'][cause])} MW" for way in ways.values())]
        for cause, words in _CAUSES.items()
    ]
    return TextTable(["", *(direction.capitalize() for direction in ways)], rows)


def notes(bid: xr.Dataset) -> list[str]:
    """What a bidder must know beside the table."""
    attributes, minutes = bid.attrs, bid.attrs["preparation_minutes"]
    baseline = float(bid.baseline_power.sel(time=slice(_utc(attributes["start"]), _utc(attributes["end"]))).mean())
    prepared = f"after {minutes:g} min of preparation" if minutes else "with no preparation"
    lines = [
        "Every quarter-hour delivers the P90 nine times in ten, and the P50 half of the time, in "
        f"{bid.sizes['member']} simulations {prepared}. Commit one of those, and ask the plans for the larger figure.",
        f"Powers are differences from what the {attributes['homes']:,} homes would have drawn, which is about "
        f"{amount(baseline)} MW (state from {attributes['state_source'].replace('_', ' ')}).",
        "Each uncertainty is one standard deviation.",
        attributes["weather_attribution"],
    ]
    return [one_line(line) for line in lines if line]


def figure(bid: xr.Dataset) -> bytes:
    """A PNG of each member's course from the preparation to the rebound, with the P50 and the P90."""
    start, end = _utc(bid.attrs["start"]), _utc(bid.attrs["end"])
    hours, length = (bid.time.to_index() - start).total_seconds() / 3600, (end - start).total_seconds() / 3600
    with canvas(11, 4.6) as drawing:
        drawing.suptitle(drawable(title(bid), 110), x=0.006, ha="left", size=13)
        drawing.supxlabel(drawable(bid.attrs["weather_attribution"], 140), x=0.994, ha="right", size=8, color=GREY)
        for axes, direction, sign in zip(drawing.subplots(1, 2, sharey=True), ("shed", "absorb"), (-1, 1), strict=True):
            way = bid.sel(direction=direction)
            axes.axvspan(0, length, color=GREY, alpha=0.15, linewidth=0)
            axes.axhline(0, color=GREY, linewidth=0.8)
            axes.plot(hours, way.deviation.T, color=BLUE, alpha=0.15, linewidth=0.7)
            axes.plot(hours, np.median(way.deviation, axis=0), color=BLUE, label="Median of the simulations")
            for name, style in ("p90", "-"), ("p50", "--"):
                label = f"{name.upper()}: {amount(float(way[name]))} MW"
                axes.hlines(sign * float(way[name]), 0, length, colors=ORANGE, linestyles=style, label=label, zorder=3)
            axes.set(title=f"Can {direction}", xlabel="Time from the start [h]", ylabel="Power less the baseline [MW]")
            axes.tick_params(labelleft=True)
            axes.grid(axis="y")
            axes.legend(loc="best")
        return png(drawing)
