"""A settlement as a table with notes, as JSON and as CSV."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import Presentation, Record, TextTable, counted, local_span, number, utc
from tclcore.analysis.settled.figure import settlement_figure
from tclcore.analysis.wording import event_hours

_FIGURES = ("delivered", "low", "high", "preparation", "rebound", "rebound_peak", "error")
_MOST_LISTED = 4


def _intervals(settled: xr.Dataset) -> pd.DataFrame:
    """A row for each event, each method that settled it, and each interval from its preparation to its rebound."""
    rows = settled[["metered", "baseline"]].to_dataframe().reset_index()
    used = settled.delivered.notnull().to_series().loc[list(zip(rows.of_event, rows.method, strict=True))]
    return rows[used.to_numpy()].sort_values(["of_event", "method", "time"])


def _events(settled: xr.Dataset) -> Iterator[Record]:
    """An event's `methods` are those that settled it, and `not_settled` says why the others did not."""
    for index in range(settled.sizes["event"]):
        event = settled.isel(event=index)
        table = event[[*_FIGURES, "notes"]].reset_coords(drop=True).to_dataframe()
        found = table[table.delivered.notna()]
        yield {
            "start": utc(event.start),
            "end": utc(event.end),
            "asked": float(event.asked),
            "homes": float(event.get("homes", np.nan)),
            "best": event.best.item() or None,
            "methods": found.assign(notes=found.notes.map(str.splitlines)).to_dict("index"),
            "not_settled": table.notes[table.delivered.isna()].to_dict(),
        }


def _record(settled: xr.Dataset) -> Record:
    events = list(_events(settled))
    rows = _intervals(settled)
    rows["time"] = rows.time.dt.tz_localize("UTC")
    for index, event in enumerate(events):
        best = rows[(rows.of_event == index) & (rows.method == event["best"])]
        event["intervals"] = best[["time", "phase", "metered", "baseline"]].to_dict("records")
    used = settled.overall_error.to_series()[settled.delivered.notnull().any("event").to_numpy()]
    return {
        **{key: settled.attrs[key] for key in ("name", "timezone", "step_seconds", "load", "control_load", "weather")},
        "events": events,
        "methods": {name: {"error": error} for name, error in used.items()},
        "warnings": settled.attrs["warnings"].splitlines(),
    }


def _table(settled: xr.Dataset) -> TextTable:
    """A row for each event and each method that settled it. Columns with nothing to show are left out."""
    decimals = int(np.clip(2 - np.floor(np.log10(float(abs(settled.delivered).max()) or 1)), 0, 6))
    rows = []
    for event in _events(settled):
        when = local_span(event["start"], event["end"], settled.attrs["timezone"])
        for row, (name, found) in enumerate(event["methods"].items() or [("none", dict.fromkeys(_FIGURES, np.nan))]):
            power = found["delivered"] / event_hours(event)
            rows.append(
                {
                    "Event": "" if row else when,
                    "Method": name + " *" * (name == event["best"]),
                    "MW": number(power, decimals + 1),
                    "kW a home": number(1000 * power / event["homes"]),
                    "% of asked": number(100 * found["delivered"] / (event["asked"] or np.nan), 0),
                    "MWh": number(found["delivered"], decimals),
                    **{key.capitalize(): number(found[key], decimals) for key in _FIGURES[1:5]},
                    "Error [%]": number(found["error"], 1),
                }
            )
    header = [title for title in rows[0] if any(row[title] != "-" for row in rows)]
    return TextTable(header, [[row[title] for title in header] for row in rows])


def _method_notes(settled: xr.Dataset) -> Iterator[str]:
    """Each note once, with the methods and the events that it is about."""
    about: dict[tuple[str, tuple[int, ...]], list[str]] = defaultdict(list)
    for method, notes in settled.notes.to_pandas().items():
        lines = notes.map(str.splitlines).explode().dropna()
        for note, found in lines.groupby(lines, sort=False):
            about[str(note), tuple(found.index)].append(str(method))
    for (note, events), methods in about.items():
        starts = [f"{utc(settled.start[event]).tz_convert(settled.attrs['timezone']):%b %d %H:%M}" for event in events]
        which = ", ".join(starts) if len(events) <= _MOST_LISTED else counted(len(events), "event")
        yield f"{', '.join(methods)}{f' ({which})' * (len(events) < settled.sizes['event'])}: {note}"


def _notes(settled: xr.Dataset) -> Iterator[str]:
    yield "Figures are above the baseline, so a shed is negative. * marks the best method."
    yield "Low and High [MWh] bound a 90% interval. Preparation and Rebound [MWh] are of up to 4 h before and after."
    if errors := [f"{name} {error:.1f}%" for name, error in settled.overall_error.to_series().dropna().items()]:
        yield f"Error is hourly RMS where nothing was steered, as a share of the load: {', '.join(errors)}."
    facts = settled.attrs
    control = facts["control_load"] if facts["control_load"] != facts["load"] else ""
    sources = {"load": facts["load"], "control group": control, "weather": facts["weather"]}
    yield from (f"The {name} is from {source}." for name, source in sources.items() if source)
    yield from _method_notes(settled)


def present_settlement(settled: xr.Dataset) -> Presentation:
    span = local_span(utc(settled.start[0]), utc(settled.end[-1]), settled.attrs["timezone"])
    title = f"Settlement of {counted(settled.sizes['event'], 'event')}, {span}"
    return Presentation(
        title,
        _table(settled),
        list(_notes(settled)),
        settled.attrs["warnings"].splitlines(),
        partial(_record, settled),
        partial(settlement_figure, settled, title),
    )


def settlement_csv(settled: xr.Dataset) -> str:
    def local(times: Any) -> list[str]:
        return [time.isoformat() for time in pd.DatetimeIndex(times, tz="UTC").tz_convert(settled.attrs["timezone"])]

    rows = _intervals(settled)
    columns = {
        "event": local(settled.start.to_numpy()[rows.of_event]),
        "method": rows.method,
        "time": local(rows.time),
        "phase": rows.phase,
        "metered (MW)": rows.metered,
        "baseline (MW)": rows.baseline,
        "above baseline (MW)": rows.metered - rows.baseline,
    }
    return pd.DataFrame(columns).to_csv(index=False, float_format="%.6g")
