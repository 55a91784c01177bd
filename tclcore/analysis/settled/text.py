"""A settlement as a table with notes, as JSON and as CSV."""

from collections import defaultdict
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tclcore.analysis.display import TextTable, counted, local_span, markdown_text, number, one_line

_FIGURES = ("delivered", "low", "high", "preparation", "rebound", "rebound_peak", "error")
_MOST_LISTED = 4


def utc(time: Any) -> pd.Timestamp:
    """One of the Dataset's times, which carry no zone."""
    return pd.Timestamp(np.asarray(time).item(), tz="UTC")


def settlement_record(settled: xr.Dataset) -> dict[str, Any]:
    """For JSON. An event's `methods` are those that settled it, and `not_settled` says why the others did not."""
    events = []
    for index in range(settled.sizes["event"]):
        event = settled.isel(event=index)
        table = event[[*_FIGURES, "notes"]].reset_coords(drop=True).to_dataframe()
        found = table[table.delivered.notna()]
        events.append(
            {
                "start": utc(event.start),
                "end": utc(event.end),
                "asked": float(event.asked),
                "homes": float(event.get("homes", np.nan)),
                "best": event.best.item() or None,
                "methods": found.assign(notes=found.notes.map(str.splitlines)).to_dict("index"),
                "not_settled": table.notes[table.delivered.isna()].to_dict(),
            }
        )
    used = settled.overall_error.to_series()[settled.delivered.notnull().any("event").to_numpy()]
    return {
        **{key: settled.attrs[key] for key in ("name", "timezone", "step_seconds", "load", "control_load", "weather")},
        "events": events,
        "methods": {name: {"error": error} for name, error in used.items()},
        "warnings": settled.attrs["warnings"].splitlines(),
    }


def settlement_title(settled: xr.Dataset) -> str:
    span = local_span(utc(settled.start[0]), utc(settled.end[-1]), settled.attrs["timezone"])
    return f"{counted(settled.sizes['event'], 'event')}, {span}"


def settlement_table(settled: xr.Dataset) -> TextTable:
    """A row for each event and each method that settled it. Columns with nothing to show are left out."""
    decimals = int(np.clip(2 - np.floor(np.log10(float(abs(settled.delivered).max()) or 1)), 0, 6))
    rows = []
    for event in settlement_record(settled)["events"]:
        when = local_span(event["start"], event["end"], settled.attrs["timezone"])
        hours = (event["end"] - event["start"]).total_seconds() / 3600
        for row, (name, found) in enumerate(event["methods"].items() or [("none", dict.fromkeys(_FIGURES, np.nan))]):
            rows.append(
                {
                    "Event": "" if row else when,
                    "Method": name + " *" * (name == event["best"]),
                    **{key.capitalize(): number(found[key], decimals) for key in ("delivered", "low", "high")},
                    "Of asked [%]": number(100 * found["delivered"] / (event["asked"] or np.nan), 0),
                    "kW a home": number(1000 * found["delivered"] / hours / event["homes"]),
                    **{key.capitalize(): number(found[key], decimals) for key in ("preparation", "rebound")},
                    "Error [%]": number(found["error"], 1),
                }
            )
    header = [title for title in rows[0] if any(row[title] != "-" for row in rows)]
    return TextTable(header, [[row[title] for title in header] for row in rows])


def _method_notes(settled: xr.Dataset) -> list[str]:
    """Each note once, with the methods and the events that it is about."""
    about: dict[tuple[str, tuple[int, ...]], list[str]] = defaultdict(list)
    for method, notes in settled.notes.to_pandas().items():
        lines = notes.map(str.splitlines).explode().dropna()
        for note, found in lines.groupby(lines, sort=False):
            about[str(note), tuple(found.index)].append(str(method))
    said = []
    for (note, events), methods in about.items():
        starts = [f"{utc(settled.start[event]).tz_convert(settled.attrs['timezone']):%b %d %H:%M}" for event in events]
        which = ", ".join(starts) if len(events) <= _MOST_LISTED else counted(len(events), "event")
        said.append(f"{', '.join(methods)}{f' ({which})' * (len(events) < settled.sizes['event'])}: {note}")
    return said


def settlement_notes(settled: xr.Dataset) -> list[str]:
    """What a reader must know beside the table."""
    facts = settled.attrs
    errors = ", ".join(f"{name} {error:.1f}%" for name, error in settled.overall_error.to_series().dropna().items())
    control = facts["control_load"] if facts["control_load"] != facts["load"] else ""
    sources = {"load": facts["load"], "control group": control, "weather": facts["weather"]}
    notes = [
        "Energies are MWh above the baseline, so a shed is negative. Low to high is a 90% interval, and * marks the "
        "best method. The preparation and the rebound are those of up to 4 h before and after.",
        errors and f"Hourly RMS error in the events' hours on days with no event, as a share of the load: {errors}.",
        " ".join(f"The {name} is from {source}." for name, source in sources.items() if source),
        *_method_notes(settled),
    ]
    return [one_line(note) for note in notes if note]


def settlement_markdown(settled: xr.Dataset) -> str:
    notes = (*settlement_notes(settled), *settled.attrs["warnings"].splitlines())
    listed = "".join(f"- {markdown_text(note)}\n" for note in notes)
    return f"### {markdown_text(settlement_title(settled))}\n\n{settlement_table(settled).markdown()}\n{listed}"


def settlement_csv(settled: xr.Dataset) -> str:
    """A row for each event, method and interval, from the preparation to the rebound."""
    rows = settled[["metered", "baseline"]].to_dataframe().reset_index()
    rows = rows[
        settled.delivered.notnull().to_pandas().stack()[zip(rows.of_event, rows.method, strict=True)].to_numpy()
    ]

    def local(times: Any) -> list[str]:
        return [time.isoformat() for time in pd.DatetimeIndex(times, tz="UTC").tz_convert(settled.attrs["timezone"])]

    table = pd.DataFrame(
        {
            "event": local(settled.start.to_numpy()[rows.of_event]),
            "method": rows.method,
            "time": local(rows.time),
            "phase": rows.phase,
            "metered (MW)": rows.metered,
            "baseline (MW)": rows.baseline,
            "above baseline (MW)": rows.metered - rows.baseline,
        }
    )
    return table.iloc[np.lexsort((rows.method, rows.of_event))].to_csv(index=False, float_format="%.6g")
