"""The table of durations as text, as JSON and as a picture."""

from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.canvas import add_title, canvas, png, shade_event, zero_line
from tclcore.analysis.comfort import excursion_text
from tclcore.analysis.display import (
    BLUE,
    VERMILION,
    Degrees,
    Presentation,
    Record,
    TextTable,
    amount,
    local_time,
    state_text,
)
from tclcore.studies.flex.durations import CASE, FIGURES
from tclcore.studies.flex.situation import site_record

_SHOWN_DURATION = 60
_COLUMNS = {
    "power": "Power [MW]",
    "least_power": "Worst step [MW]",
    "rebound_power": "Rebound peak [MW]",
    "rebound_energy": "Rebound [MWh]",
}


def _decimals(flex: xr.Dataset) -> int:
    """Enough to show a thousandth of rated power."""
    return max(1, int(np.ceil(3 - np.log10(flex.attrs["capacity"]))))


def _offers(flex: xr.Dataset) -> list[Record]:
    """One record for each direction, preparation and duration."""
    rows = flex[list(FIGURES)].to_dataframe(dim_order=CASE).reset_index()
    return rows.rename(columns={name: f"{name}_minutes" for name in ("preparation", "duration")}).to_dict("records")


def _record(flex: xr.Dataset) -> Record:
    """The attributes and the offers, each also as a request with no gaps, a value a step."""
    offers = _offers(flex)
    for offer in offers:
        case = {"preparation": offer["preparation_minutes"], "duration": offer["duration_minutes"]}
        request = flex.request_power.sel(direction=offer["direction"], **case).dropna("time")
        offer["request_start"] = request.time.to_index()[0].tz_localize("UTC")
        offer["request_power"] = request.round(_decimals(flex) + 2).to_numpy()
    return site_record(flex) | {"offers": offers}


def _table(flex: xr.Dataset) -> TextTable:
    rows = [
        [
            offer["direction"],
            f"{offer['preparation_minutes']:g} min" if offer["preparation_minutes"] else "none",
            str(offer["duration_minutes"]),
            *(f"{offer[name]:z,.{_decimals(flex)}f}" for name in _COLUMNS),
        ]
        for offer in _offers(flex)
    ]
    return TextTable(["Direction", "Preparation", "Held [min]", *_COLUMNS.values()], rows)


def _notes(flex: xr.Dataset) -> list[str]:
    facts = site_record(flex)
    degrees = Degrees(flex.attrs["temperature_unit"])
    moved = float(flex.band_offset.max())
    outside = excursion_text(float(flex.excursion.max()), facts["thermostat_excursion"], degrees, allowance=bool(moved))
    notes = [
        f"Powers are changes from the baseline, which is {facts['baseline_power']:,.{_decimals(flex)}f} of "
        f"{facts['capacity']:,.6g} MW at the start, from {state_text(facts['state_source'])}.",
        'Each is what a plan delivers when asked for it with request.gaps = "free", if the forecast is right. '
        f"A fleet of this size scatters around it by up to {facts['scatter']:.2g} MW (one standard deviation).",
        moved and f"The plans move the bands by up to {degrees.change_text(moved)}.",
        f"Devices go {outside}.",
        "The rebound is that of the next hour, as the same plan recovers.",
        facts["weather_attribution"],
    ]
    return [note for note in notes if note]


def _figure(flex: xr.Dataset, title: str) -> bytes:
    """A PNG of the power by duration, and of one event from its preparation to its rebound."""
    minutes = (flex.time.to_index() - pd.Timestamp(flex.attrs["start"]).tz_localize(None)).total_seconds() / 60
    places = np.arange(flex.sizes["duration"])
    count = flex.sizes["preparation"]
    shown = flex.duration.sel(duration=_SHOWN_DURATION, method="nearest").item()
    with canvas(11, 7) as figure:
        add_title(figure, title, flex.attrs["weather_attribution"])
        columns = figure.subplots(2, 2, sharey="row").T
        for (bars, event), direction in zip(columns, flex.direction.to_numpy(), strict=True):
            for index, (preparation, colour) in enumerate(
                zip(flex.preparation.values, (VERMILION, BLUE), strict=False)
            ):
                case = flex.sel(direction=direction, preparation=preparation)
                label = f"After {preparation:g} min of preparation" if preparation else "Unprepared"
                shift = 0.8 / count * (index - (count - 1) / 2)
                drawn = bars.bar(places + shift, case.power, 0.8 / count, color=colour, label=label)
                bars.bar_label(drawn, fmt=amount, size=8, padding=1)
                event.step(minutes, case.deviation.sel(duration=shown), where="post", color=colour)
            bars.set_xticks(places, [str(duration) for duration in flex.duration.to_numpy()])
            bars.set(title=f"Can {direction}", xlabel="Held for [min]", ylabel="Power [MW]")
            bars.set_ylim(0, 1.25 * max(float(flex.power.max()), flex.attrs["capacity"] / 100))
            bars.legend(loc="upper right")
            shade_event(event, 0, shown, "Event")
            zero_line(event)
            event.legend(loc="upper left")
            event.set(
                title=f"{direction.capitalize()} for {shown} min, then recover",
                xlabel="Time from the start [min]",
                ylabel="Power above the baseline [MW]",
            )
            for axes in (bars, event):
                axes.grid(axis="y")
                axes.tick_params(labelleft=True)
        return png(figure)


def present_durations(flex: xr.Dataset) -> Presentation:
    title = f"Flexibility of {flex.attrs['name']} from {local_time(flex.attrs['start'], flex.attrs['timezone'])}"
    warnings = flex.attrs["warnings"].splitlines()
    return Presentation(
        title, _table(flex), _notes(flex), warnings, partial(_record, flex), partial(_figure, flex, title)
    )
