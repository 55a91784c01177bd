"""Flexibility, or a bid, as a table, as JSON and as a picture."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.canvas import canvas, drawable, png
from tclcore.analysis.display import BLUE, GREY, ORANGE, TextTable, amount, local_time, markdown_text, one_line
from tclcore.studies.flex import bid_presentation
from tclcore.studies.flex.outlook import FIGURES

_SHOWN_DURATION = 60
_COLUMNS = {
    "power": "Power [MW]",
    "least_power": "Worst step [MW]",
    "rebound_power": "Rebound peak [MW]",
    "rebound_energy": "Rebound [MWh]",
}


def _preparation(minutes: float) -> str:
    return f"{minutes:g} min" if minutes else "none"


def _decimals(flex: xr.Dataset) -> int:
    """Enough to show a thousandth of rated power."""
    return max(1, int(np.ceil(3 - np.log10(flex.attrs["capacity"]))))


def flex_title(flex: xr.Dataset) -> str:
    return f"Flexibility of {one_line(flex.attrs['name'])} from {local_time(flex.attrs['start'], flex.timezone)}"


def flex_offers(flex: xr.Dataset) -> list[dict[str, Any]]:
    """One record for each direction, preparation and duration."""
    rows = flex[list(FIGURES)].to_dataframe(dim_order=["direction", "preparation", "duration"]).reset_index()
    return rows.rename(columns={name: f"{name}_minutes" for name in ("preparation", "duration")}).to_dict("records")


def flex_record(flex: xr.Dataset) -> dict[str, Any]:
    """The attributes and the offers, each also as a request with no gaps, a value a step."""
    offers = flex_offers(flex)
    for offer in offers:
        case = {"preparation": offer["preparation_minutes"], "duration": offer["duration_minutes"]}
        request = flex.request_power.sel(direction=offer["direction"], **case).dropna("time")
        offer["request_start"] = request.time.to_index()[0].tz_localize("UTC")
        offer["request_power"] = request.round(_decimals(flex) + 2).to_numpy()
    drawn = float(flex.baseline_power.sel(time=pd.Timestamp(flex.attrs["start"]).tz_localize(None)))
    warnings = flex.attrs["warnings"].splitlines()
    return {**flex.attrs, "warnings": warnings, "baseline_power": drawn, "offers": offers}


def flex_table(flex: xr.Dataset) -> TextTable:
    header = ["Direction", "Preparation", "Held [min]", *_COLUMNS.values()]
    return TextTable(
        header,
        [
            [
                offer["direction"],
                _preparation(offer["preparation_minutes"]),
                str(offer["duration_minutes"]),
                *(f"{offer[name]:z,.{_decimals(flex)}f}" for name in _COLUMNS),
            ]
            for offer in flex_offers(flex)
        ],
    )


def flex_notes(flex: xr.Dataset) -> list[str]:
    """What a bidder must know beside the table."""
    record, decimals = flex_record(flex), _decimals(flex)
    moved = float(flex.band_offset.max())
    notes = [
        f"Powers are differences from the baseline, which is {record['baseline_power']:,.{decimals}f} of "
        f"{record['capacity']:,.6g} MW at the start (state from {record['state_source'].replace('_', ' ')}).",
        'Each is what a plan delivers when asked for it with request.gaps = "free", simulated on a right forecast. '
        f"A fleet of this size scatters around it by up to {record['scatter']:.2g} MW (one standard deviation).",
        moved and f"The plans move the bands by up to {moved:.2f} °C.",
        f"Devices go at most {float(flex.excursion.max()):.2f} °C outside the band{' and its allowance' * bool(moved)} "
        f"(thermostats {record['thermostat_excursion']:.2f} °C).",
        "The rebound is that of the next hour, as the same plan recovers.",
        record["weather_attribution"],
    ]
    return [one_line(note) for note in notes if note]


def flex_figure(flex: xr.Dataset) -> bytes:
    """A PNG of the power by duration, and of one event from its preparation to its rebound."""
    minutes = (flex.time.to_index() - pd.Timestamp(flex.attrs["start"]).tz_localize(None)).total_seconds() / 60
    places, count = np.arange(flex.sizes["duration"]), flex.sizes["preparation"]
    shown = flex.duration.sel(duration=_SHOWN_DURATION, method="nearest").item()
    with canvas(11, 7) as figure:
        figure.suptitle(drawable(flex_title(flex), 110), x=0.006, ha="left", size=13)
        figure.supxlabel(drawable(flex.attrs["weather_attribution"], 140), x=0.994, ha="right", size=8, color=GREY)
        columns = figure.subplots(2, 2, sharey="row").T
        for (bars, course), direction in zip(columns, flex.direction.to_numpy(), strict=True):
            for index, (preparation, colour) in enumerate(zip(flex.preparation.values, (ORANGE, BLUE), strict=False)):
                case = flex.sel(direction=direction, preparation=preparation)
                label = f"After {preparation:g} min of preparation" if preparation else "Unprepared"
                shift = 0.8 / count * (index - (count - 1) / 2)
                drawn = bars.bar(places + shift, case.power, 0.8 / count, color=colour, label=label)
                bars.bar_label(drawn, fmt=amount, size=8, padding=1)
                course.step(minutes, case.deviation.sel(duration=shown), where="post", color=colour)
            bars.set_xticks(places, [str(duration) for duration in flex.duration.to_numpy()])
            bars.set(title=f"Can {direction}", xlabel="Held for [min]", ylabel="Power [MW]")
            bars.set_ylim(0, 1.25 * max(float(flex.power.max()), flex.attrs["capacity"] / 100))
            bars.legend(loc="upper right")
            course.axvspan(0, shown, color=GREY, alpha=0.15, linewidth=0, label="Event")
            course.axhline(0, color=GREY, linewidth=0.8)
            course.legend(loc="upper left")
            course.set(
                title=f"{direction.capitalize()} for {shown} min, then recover",
                xlabel="Time from the start [min]",
                ylabel="Power less the baseline [MW]",
            )
            for axes in (bars, course):
                axes.grid(axis="y")
                axes.tick_params(labelleft=True)
        return png(figure)


class Presentation(NamedTuple):
    """How to show one result of `flexibility`."""

    title: str
    table: TextTable
    notes: list[str]
    warnings: list[str]
    record: Callable[[], dict[str, Any]]
    figure: Callable[[], bytes]

    def text(self) -> str:
        return "\n\n".join([self.title, self.table.text(), "\n".join(self.notes)])

    def markdown(self) -> str:
        notes = "".join(f"- {markdown_text(note)}\n" for note in (*self.notes, *self.warnings))
        return f"### {markdown_text(self.title)}\n\n{self.table.markdown()}\n{notes}"


def presented(flex: xr.Dataset) -> Presentation:
    warnings = flex.attrs["warnings"].splitlines()
    if "p90" in flex:
        shown = bid_presentation
        parts = shown.title(flex), shown.table(flex), shown.notes(flex)
        return Presentation(*parts, warnings, partial(shown.record, flex), partial(shown.figure, flex))
    parts = flex_title(flex), flex_table(flex), flex_notes(flex)
    return Presentation(*parts, warnings, partial(flex_record, flex), partial(flex_figure, flex))
