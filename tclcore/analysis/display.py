"""How plans are shown to people, wherever that is: local time, colours, and users' text kept as text."""

import json
import re
import unicodedata
from typing import NamedTuple

import pandas as pd
import xarray as xr

# From Okabe and Ito's palette for colour-blind readers. Lines differ in dash as well, for print.
BLUE, SKY, ORANGE, VERMILION, GREEN, PURPLE = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#CC79A7"
GREY, BLACK = "#777777", "#000000"


class Line(NamedTuple):
    label: str
    colour: str
    dash: str
    width: float


#: In drawing order, so that the thin reference stays visible on the power that follows it.
POWER_LINES = {
    "baseline_power": Line("Baseline", GREY, "dashed", 1.2),
    "request_power": Line("Request", ORANGE, "solid", 1.6),
    "simulated_power": Line("Simulated devices", SKY, "solid", 3.0),
    "reference_power": Line("Reference (promised)", BLACK, "solid", 0.9),
}


def site_zone(plan: xr.Dataset) -> str:
    """The site's time zone. It is read without the settings model, which need not accept another release's."""
    return json.loads(plan.attrs["settings"])["site"]["timezone"]


def local_span(start: pd.Timestamp | str, end: pd.Timestamp | str, zone: str) -> str:
    """Such as `2026-07-15 12:00 to 18:00 EDT`."""
    first, last = (pd.Timestamp(each).tz_convert(zone) for each in (start, end))
    opening = f"{first:%Y-%m-%d %H:%M}" + ("" if first.utcoffset() == last.utcoffset() else f" {first:%Z}")
    closing = f"{last:%H:%M %Z}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M %Z}"
    return f"{opening} to {closing}"


def one_line(text: object) -> str:
    """`text` without line breaks or the control characters that a terminal would obey."""
    return " ".join("".join(" " if unicodedata.category(c) == "Cc" else c for c in str(text)).split())


def markdown_text(text: object) -> str:
    """`text` such that Markdown shows it as typed, also in a table cell, and makes no link of it."""
    return re.sub(r"[\\`*_{}\[\]<>#!|~&$@]|:(?=/)|(?<=www)\.", lambda found: f"&#{ord(found[0])};", one_line(text))


def markdown_table(header: list[str], rows: list[list[str]]) -> str:
    lines = [[markdown_text(cell) for cell in row] for row in (header, *rows)]
    lines.insert(1, ["---"] * len(header))
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)
