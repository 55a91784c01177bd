"""How plans are shown to people, wherever that is: local time, degrees, colours, and users' text kept as text."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray

# From Okabe and Ito's palette for colour-blind readers. Lines differ in dash as well, for print.
BLUE, SKY, ORANGE, VERMILION, GREEN, PURPLE = "#0072B2", "#56B4E9", "#E69F00", "#D55E00", "#009E73", "#CC79A7"
GREY, BLACK = "#777777", "#000000"

#: Chances of switching [%] run from pale to dark by powers of ten, since most are a few percent or less.
CHANCE_TICKS = (0.1, 1, 10, 100)
CHANCE_COLOURS = ("#fff6cc", "#fdc777", "#f48849", "#d8456c", "#9c2e7f", "#51127c", "#140e36")

#: A label and its plain text.
Row = tuple[str, str]
#: Figures by name, for JSON.
Record = dict[str, Any]

_CLOCK = r"\d\d:\d\d(?::\d\d)?"
_DATED = rf"\d{{4}}-\d\d-\d\d {_CLOCK}"
# What a message quotes from a user's file stays as it was written.
_UTC_TIMES = re.compile(rf"(?<!['\"])({_DATED})(?: (to|and) ({_DATED}|{_CLOCK}))? UTC\b(?![+-]\d)")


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
COMFORT_LINES = {
    "warmer": Line("Warmer than with no plan (simulated mean)", SKY, "solid", 2.4),
    "offset": Line("Planned offset", BLACK, "solid", 0.9),
}
PRICE_LINE = Line("Price", PURPLE, "solid", 1.6)


_Celsius = TypeVar("_Celsius", float, FloatArray)


class Degrees(NamedTuple):
    """Shows values in °C in the unit of `site.temperature_unit`. A change, unlike a temperature, is only scaled.

    >>> Degrees("F").text(25, ".0f"), Degrees("F").change_text(0.5, "+.1f")
    ('77 °F', '+0.9 °F')
    """

    unit: str = "C"

    @property
    def symbol(self) -> str:
        return f"°{self.unit}"

    def change(self, celsius: _Celsius) -> _Celsius:
        return celsius * (1.8 if self.unit == "F" else 1)

    def temperature(self, celsius: _Celsius) -> _Celsius:
        return self.change(celsius) + (32 if self.unit == "F" else 0)

    def text(self, celsius: float, style: str = ".1f") -> str:
        return f"{self.temperature(celsius):{style}} {self.symbol}"

    def change_text(self, celsius: float, style: str = ".2f") -> str:
        return f"{self.change(celsius):{style}} {self.symbol}"


def utc(time: Any) -> pd.Timestamp:
    """One of a Dataset's times, which carry no zone."""
    return pd.Timestamp(np.asarray(time).item(), tz="UTC")


def local_time(time: pd.Timestamp | str, zone: str) -> str:
    return f"{pd.Timestamp(time).tz_convert(zone):%Y-%m-%d %H:%M %Z}"


def in_local_time(message: object, zone: str) -> str:
    """A run's message on one line, with the site's times in place of its UTC ones."""

    def local(found: re.Match[str]) -> str:
        opening, word, closing = found.groups()
        try:
            first = pd.Timestamp(opening, tz="UTC")
            if not word:
                return local_time(first, zone)
            last = pd.Timestamp(closing if "-" in closing else f"{first:%Y-%m-%d} {closing}", tz="UTC")
            return local_span(first, last + pd.Timedelta(days=int(last <= first)), zone).replace(" to ", f" {word} ")
        except ValueError:
            return found[0]

    return _UTC_TIMES.sub(local, one_line(message))


def amount(value: float, digits: int = 3) -> str:
    """A figure in a sentence, to so many significant digits or to the unit."""
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return f"{value:.{digits}g}" if abs(value) >= 1e-3 else "0"


def money(value: float, currency: str) -> str:
    """Such as `$4,816`, `$0.48` or `12.50 EUR`."""
    figure = f"{abs(value):.2f}" if 0.1 <= abs(value) < 100 else amount(abs(value), 2)
    return "-" * (value < 0) + (f"{currency}{figure}" if len(currency) < 2 else f"{figure} {currency}")


def power_text(megawatts: float, homes: float) -> str:
    """Such as `12 MW (0.6 kW a home)`."""
    return f"{amount(megawatts)} MW ({amount(1000 * megawatts / homes, 2)} kW a home)"


def sentence(text: str) -> str:
    """`text` with a capital and a full stop."""
    return f"{text[0].upper()}{text[1:].removesuffix('.')}."


def state_text(source: str) -> str:
    """Where a run found its devices, from a plan's `state_source`."""
    return {"steady_state": "an assumed steady state", "previous_plan": "the previous plan"}.get(source, source)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def number(value: float | None, decimals: int = 2) -> str:
    """A table's cell; a dash if there is no value."""
    return "-" if value is None or not math.isfinite(value) else f"{value:z,.{decimals}f}"


def local_span(start: pd.Timestamp | str, end: pd.Timestamp | str, zone: str) -> str:
    """Such as `2026-07-15 12:00 to 18:00 EDT`."""
    first, last = (pd.Timestamp(each).tz_convert(zone) for each in (start, end))
    opening = f"{first:%Y-%m-%d %H:%M}" + ("" if first.utcoffset() == last.utcoffset() else f" {first:%Z}")
    closing = f"{last:%H:%M %Z}" if first.date() == last.date() else f"{last:%Y-%m-%d %H:%M %Z}"
    return f"{opening} to {closing}"


def longest_gap_shown(counts: FloatArray, lockout_minutes: float) -> float:
    """Where to end an axis of minutes between switches, so that a thin tail does not squeeze the rest."""
    # The last slot also holds each first switch after an unknown wait, so it counts only if it holds most.
    total = np.cumsum(counts if counts[-1] > 0.6 * counts.sum() else counts[:-1])
    return min(len(counts) + 2, max(int(np.searchsorted(total, 0.98 * total[-1])) + 2, 2 * lockout_minutes, 10))


def one_line(text: object) -> str:
    """`text` without line breaks or the control characters that a terminal would obey."""
    return " ".join("".join(" " if unicodedata.category(c) == "Cc" else c for c in str(text)).split())


def markdown_text(text: object) -> str:
    """`text` such that Markdown shows it as typed, also in a table cell, and makes no link of it."""
    return re.sub(r"[\\`*_{}\[\]<>#!|~&$@]|:(?=/)|(?<=www)\.", lambda found: f"&#{ord(found[0])};", one_line(text))


class TextTable(NamedTuple):
    """Cells of plain text."""

    header: list[str]
    rows: list[list[str]]

    def markdown(self) -> str:
        lines = [[markdown_text(cell) for cell in row] for row in (self.header, *self.rows)]
        lines.insert(1, ["---"] * len(self.header))
        return "".join(f"| {' | '.join(line)} |\n" for line in lines)

    def text(self) -> str:
        """One line a row, in aligned columns, with numbers to the right."""
        columns = []
        for title, *cells in zip(self.header, *self.rows, strict=True):
            numbers = all(re.fullmatch(r"[-+]?[\d,.]*", cell) for cell in cells)
            column = [one_line(cell) for cell in (title, *cells)]
            width = max(map(len, column))
            columns.append([cell.rjust(width) if numbers else cell.ljust(width) for cell in column])
        return "\n".join("  ".join(row).rstrip() for row in zip(*columns, strict=True))


class Presentation(NamedTuple):
    """A command's result for people and for programs. The JSON record and the PNG are made only when asked for."""

    title: str
    table: TextTable
    notes: list[str]
    """What a reader must know beside the table."""
    warnings: list[str]
    record: Callable[[], Record]
    figure: Callable[[], bytes]

    def text(self) -> str:
        """For a terminal, where the warnings have been logged already."""
        return "\n\n".join([one_line(self.title), self.table.text(), "\n".join(map(one_line, self.notes))])

    def markdown(self) -> str:
        notes = "".join(f"- {markdown_text(note)}\n" for note in (*self.notes, *self.warnings))
        return f"### {markdown_text(self.title)}\n\n{self.table.markdown()}\n{notes}"
