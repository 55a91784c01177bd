"""A bid as a table, as JSON and as a picture."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.canvas import add_title, canvas, local_time_axis, png, shade_event, zero_line
from tclcore.analysis.display import (
    BLUE,
    VERMILION,
    Degrees,
    Presentation,
    Record,
    TextTable,
    amount,
    local_span,
    power_text,
    state_text,
)
from tclcore.simulation.result import DISCOMFORT
from tclcore.studies.flex.bid import FIGURES
from tclcore.studies.flex.situation import SIGNS, site_record

_POWERS = {"p90": "P90", "p50": "P50", "ask": "Event to request", "rebound_power": "Rebound peak"}
_SHARES = {
    "uncomfortable": "Homes made uncomfortable",
    "opted_out": "Homes that opt out",
    "ran_cold": "Homes out of hot water",
    "ran_cold_anyway": "The same with no event",
}
_CAUSES = {"weather": "the weather", "fit": "the fit", "participation": "participation", "chance": "chance"}


def _span(bid: xr.Dataset) -> list[pd.Timestamp]:
    """The window's start and end, like the Dataset's times."""
    return [pd.Timestamp(bid.attrs[key]).tz_localize(None) for key in ("start", "end")]


def _by_direction(bid: xr.Dataset) -> dict[str, Record]:
    ways = {direction: bid.sel(direction=direction) for direction in SIGNS}
    return {
        direction: {name: float(way[name]) for name in FIGURES} | {"uncertainty": way.uncertainty.to_series().to_dict()}
        for direction, way in ways.items()
    }


def _record(bid: xr.Dataset) -> Record:
    """The keys of the table of durations, which has no offers here, and `bid`."""
    return site_record(bid) | {"offers": [], "bid": _by_direction(bid)}


def _offered(bid: xr.Dataset) -> list[str]:
    """The directions to show. One with nothing to offer gets only a note, unless neither has anything."""
    return [direction for direction in SIGNS if bid.ask.sel(direction=direction)] or list(SIGNS)


def _table(bid: xr.Dataset) -> TextTable:
    """A column for each direction. A cost that nobody bears has no row, nor has a cause with no effect."""
    ways = [_by_direction(bid)[direction] for direction in _offered(bid)]
    rows = [[label, *(power_text(way[name], bid.attrs["homes"]) for way in ways)] for name, label in _POWERS.items()]
    rows += [[label, *(f"{way[name]:.1%}" for way in ways)] for name, label in _SHARES.items() if bid[name].any()]
    rows += [
        [f"Uncertainty from {words}", *(f"±{amount(way['uncertainty'][cause], 2)} MW" for way in ways)]
        for cause, words in _CAUSES.items()
        if any(way["uncertainty"][cause] for way in ways)
    ]
    return TextTable(["", *(direction.capitalize() for direction in _offered(bid))], rows)


def _notes(bid: xr.Dataset) -> list[str]:
    facts = bid.attrs
    baseline = float(bid.baseline_power.sel(time=slice(*_span(bid))).mean())
    prepared = f", in a plan that starts {minutes:g} min earlier" if (minutes := facts["preparation_minutes"]) else ""
    margin = Degrees(facts["temperature_unit"]).change_text(DISCOMFORT, "g")
    uncomfortable = f"A home is uncomfortable when it is over {margin} beyond its usual band."
    cannot = [f"The fleet cannot {way} throughout this window." for way in SIGNS if not bid.ask.sel(direction=way)]
    explained = [
        "Commit the P90. Every quarter-hour delivers it nine times in ten, and the P50 half of the time.",
        f"To deliver these, request the larger event{prepared}.",
        f"Powers are changes from the {amount(baseline)} MW that the {facts['homes']:,} homes would have drawn, "
        f"starting from {state_text(facts['state_source'])}.",
        uncomfortable * bool(bid.uncomfortable.any()),
        f"The figures are from {bid.sizes['member']} simulations, and each uncertainty is one standard deviation.",
    ]
    return [note for note in (*cannot, *explained * bool(bid.ask.any()), facts["weather_attribution"]) if note]


def _figure(bid: xr.Dataset, title: str) -> bytes:
    """A PNG of each simulation from the preparation to the rebound, with the P50 and the P90."""
    with canvas(11, 4.6) as figure:
        add_title(figure, title, bid.attrs["weather_attribution"])
        (panels,) = figure.subplots(1, len(_offered(bid)), sharey=True, squeeze=False)
        for axes, direction in zip(panels, _offered(bid), strict=True):
            sign = SIGNS[direction]
            way = bid.sel(direction=direction)
            axes.plot(bid.time, way.deviation.T, color=BLUE, alpha=0.15, linewidth=0.7)
            axes.plot(bid.time, np.median(way.deviation, axis=0), color=BLUE, label="Median of the simulations")
            for name, dash in ("p90", "solid"), ("p50", "dashed"):
                power = float(way[name])
                label = f"{name.upper()}: {amount(power)} MW"
                axes.plot(_span(bid), [sign * power] * 2, color=VERMILION, linestyle=dash, label=label)
            shade_event(axes, *_span(bid))
            zero_line(axes)
            local_time_axis(axes, bid.attrs["timezone"])
            axes.set(title=f"Can {direction}", ylabel="Power above the baseline [MW]")
            axes.tick_params(labelleft=True)
            axes.grid(axis="y")
            axes.legend(loc="lower right" if sign < 0 else "upper right")
        return png(figure)


def present_bid(bid: xr.Dataset) -> Presentation:
    facts = bid.attrs
    title = f"Bid of {facts['name']} for {local_span(facts['start'], facts['end'], facts['timezone'])}"
    warnings = facts["warnings"].splitlines()
    return Presentation(title, _table(bid), _notes(bid), warnings, partial(_record, bid), partial(_figure, bid, title))
