"""The rows of a table of logs as numbers."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.device_columns import possible_times
from tclcore.inputs.device_modes import Mode, read_modes
from tclcore.inputs.logs.columns import find_columns
from tclcore.inputs.series.quantities import column_unit, to_celsius
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import MISSING_WORDS, distinct
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.choice import choose_time_columns, how_to_state_times
from tclcore.reader.times.wall import read_wall_times
from tclcore.reader.times.zones import table_zone, to_utc
from tclcore.settings.logs import FitSettings
from tclcore.settings.units import temperature_unit

#: `run` is in seconds, or else a share of the row's interval, or the mode at the row's time. `direction` is 1 for
#: heating, −1 for cooling and 0 if the log does not say. Temperatures are in °C.
ROW = np.dtype(
    [("time", "f8")]
    + [(name, "f4") for name in ("temperature", "run", "direction", "cool_setpoint", "heat_setpoint", "outdoor")]
)
_RUN_UNIT = re.compile(r"(?i)(?<=\d)\s*(s|secs?|seconds|mins?|minutes|%)$")
_INDOORS, _OUTDOORS = (0.0, 45.0), (-60.0, 60.0)


@dataclass(frozen=True)
class Form:
    """What a log's rows mean."""

    run: str
    """"seconds", "share" or "mode"."""
    at_end: bool
    """Whether a row's time is the end of its interval."""
    averaged: bool
    """Whether a row's temperature is the mean over its interval."""


@dataclass(frozen=True)
class LogRows:
    values: np.ndarray
    """Of the type ROW; NaN where a cell is missing or cannot be right."""
    home: IntArray
    """Each row's index in `homes`."""
    homes: list[tuple[str, str]]
    """Groups and devices; "" where the table names none."""
    form: Form


class Faults:
    """The cells of one file that cannot be used, by cause, each cause with its first example."""

    def __init__(self) -> None:
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, str] = {}

    def add(self, rows: BoolArray, cause: str, table: Table, column: Column) -> None:
        if rows.any():
            row = int(np.argmax(rows))
            self._counts[cause] += int(rows.sum())
            self._examples.setdefault(cause, f"{table.place(row)}: {show_cell(column.cells[row])}")

    def __str__(self) -> str:
        return "; ".join(f"{count:,} with {cause} ({self._examples[cause]})" for cause, count in self._counts.items())


def read_rows(table: Table, settings: FitSettings, faults: Faults) -> LogRows:
    columns, stages = find_columns(table, settings.logs)
    values = np.zeros(len(table), ROW)
    used = [*columns.values(), *(column for found in stages.values() for column in found)]
    values["time"], at_end = _times(table, used, settings, faults)
    _read_temperatures(values, table, columns, settings, faults)
    run = _read_runs(values, table, columns, stages, settings, faults)
    ecobee = any("Stage" in column.name for column in used) and columns["temperature"].name.startswith("Current Temp")
    serial = re.search(r"identifier\W+(0*[1-9]\d*)", " ".join(table.preamble)) if ecobee else None
    group, groups = _labels(columns.get("group"), len(table), "")
    device, devices = _labels(columns.get("device"), len(table), serial[1] if serial else "")
    if "device" in columns and any(devices):
        nameless = (np.array(devices) == "")[device]
        faults.add(nameless, "no device", table, columns["device"])
        values["time"][nameless] = np.nan
    home, pairs = pd.factorize(group * len(devices) + device)
    homes = [(groups[pair // len(devices)], devices[pair % len(devices)]) for pair in pairs]
    return LogRows(values, home, homes, Form(run, at_end, averaged=ecobee))


def _labels(column: Column | None, count: int, otherwise: str) -> tuple[IntArray, list[str]]:
    if column is None:
        return np.zeros(count, np.int64), [otherwise]
    codes, texts = distinct(column.cells)
    return codes, ["" if text.lower() in MISSING_WORDS - {"m", "mm", "nd"} else text for text in texts]


def _times(table: Table, used: list[Column], settings: FitSettings, faults: Faults) -> tuple[FloatArray, bool]:
    times = choose_time_columns(possible_times(table, used))
    wall = None if times is None else read_wall_times(table, times)
    if times is None or wall is None or wall.frame != "dated":
        raise table.refusal("no column holds dates and times", how_to_state_times(table))
    site = settings.site.site
    if (wall.zone == "")[np.isfinite(wall.seconds)].any() and table_zone(table, times.used) is None:
        stated = "timezone" in site.model_fields_set
        if not stated and (settings.has_weather or settings.site.meter.given):
            raise table.refusal(
                "the times have no zone, so they cannot be set against the weather or the meter",
                "Give the homes' zone, as in --set site.timezone=America/Chicago",
            )
        table = replace(table, options=table.options.model_copy(update={"timezone": site.timezone}))
    instants = to_utc(wall.seconds, wall.zone, table, times.used, site.timezone, in_order=False)
    faults.add(np.isnan(instants.seconds), "no date and time", table, times.used[0])
    faults.add(instants.skipped, "a time that the clocks skipped", table, times.used[0])
    # The hour that the clocks repeat is left as a gap: exports differ in which of the two they keep.
    seconds = np.where(instants.skipped | instants.unsettled, np.nan, instants.seconds)
    stated_side = "labels" in settings.logs.model_fields_set
    return seconds, (settings.logs.labels if stated_side else wall.side) == "end"


def _read_temperatures(
    values: np.ndarray, table: Table, columns: dict[str, Column], settings: FitSettings, faults: Faults
) -> None:
    """A column that states no unit is in that of the room's temperature."""
    sources = {name: columns.get(name, columns.get("setpoint")) for name in ("cool_setpoint", "heat_setpoint")}
    usual: str | None = settings.logs.unit
    for name, column in {"temperature": columns["temperature"], "outdoor": columns.get("outdoor"), **sources}.items():
        if column is None:
            values[name] = np.nan
            continue
        numbers = read_numbers(table, column, small=True)
        found = column_unit(table, column, numbers, temperature_unit, usual if name == "temperature" else None)
        unit = found[0] if found else usual
        if name == "temperature":
            unit = usual = _room_unit(numbers.values, unit, table, column)
        celsius, (low, high) = to_celsius(numbers.values, unit or "C"), _OUTDOORS if name == "outdoor" else _INDOORS
        # Loggers write 0 for a sensor that is offline.
        wrong = numbers.unreadable | (celsius <= low) | (celsius >= high)
        faults.add(wrong, f"a {column.name!r} that cannot be right", table, column)
        values[name] = np.where(wrong, np.nan, celsius)


def _room_unit(numbers: FloatArray, stated: str | None, table: Table, column: Column) -> str:
    """No room is at the same number of degrees in two scales, so the values settle a unit that is not stated."""
    if not (known := numbers[np.isfinite(numbers) & (numbers != 0)]).size:
        return stated or "C"
    typical = float(np.median(known))
    likely = next((unit for unit in "CFK" if 5 < to_celsius(np.array(typical), unit) < 40), None)
    if likely is None or (stated and stated != likely):
        raise table.refusal(
            f"{column.name!r} is around {typical:.4g}, which is not a room's temperature in °{stated or 'C or °F'}",
            "Correct the unit in the heading or in logs.unit, or set logs.columns.temperature",
        )
    if not stated and likely != "C":
        table.reading.warn(f"{column.name!r} states no unit, and is read as {likely}; logs.unit can say so.")
    return likely


def _run_times(table: Table, column: Column, faults: Faults) -> tuple[FloatArray, str]:
    # The general reader takes the s of "240 s" for a weather station's mark of doubt.
    codes, texts = distinct(column.cells)
    parts = [_RUN_UNIT.split(text) for text in texts]
    bare = np.array([each[0] for each in parts], dtype=object)[codes]
    numbers = read_numbers(table, replace(column, cells=bare), small=True)
    written = {each[1].lower() for each in parts if len(each) > 1}
    if numbers.units or len({unit[0] for unit in written}) > 1:
        raise table.refusal(f"{column.name!r} is not in one unit of time", "Give the seconds run in each row")
    said = {*words(" ".join((column.name, *column.notes))), *written}
    wrong = numbers.unreadable | (numbers.values < 0)
    faults.add(wrong, "a run time that is not a number from 0 up", table, column)
    run = np.where(wrong, np.nan, numbers.values)
    if "%" in column.name or said & {"%", "percent", "pct"}:
        return run / 100, "share"
    if said & {"duty", "fraction", "share"}:
        return run, "share"
    return run * (60 if said & {"min", "mins", "minutes"} else 3600 if said & {"h", "hours"} else 1), "seconds"


def _read_runs(
    values: np.ndarray,
    table: Table,
    columns: dict[str, Column],
    stages: dict[str, list[Column]],
    settings: FitSettings,
    faults: Faults,
) -> str:
    if stages.keys() - {"auxiliary"}:
        read = {kind: [_run_times(table, column, faults) for column in found] for kind, found in stages.items()}
        # A second stage runs with the first, or in its place.
        cooling, heating, auxiliary = (
            np.fmax.reduce([run for run, _ in read[kind]]) if kind in read else np.full(len(table), np.nan)
            for kind in ("cooling", "heating", "auxiliary")
        )
        # Heat from a second machine would be credited to the first.
        values["run"] = np.where(auxiliary > 0, np.nan, np.fmax(cooling, heating))
        values["direction"] = np.sign(np.nan_to_num(heating) - np.nan_to_num(cooling))
        return next(iter(read.values()))[0][1]
    if "mode" in columns:
        mode = read_modes(columns["mode"].cells, settings.logs.modes)
        values["direction"] = 1.0 * (mode == Mode.HEATING) - (mode == Mode.COOLING)
    if "runtime" in columns:
        values["run"], form = _run_times(table, columns["runtime"], faults)
        return form
    codes, texts = distinct(columns["mode"].cells)
    unknown = (mode == Mode.UNKNOWN) & ~np.array([text.lower() in MISSING_WORDS for text in texts])[codes]
    if unknown.mean() > 0.1:
        row = int(np.argmax(unknown))
        raise table.refusal(
            f"the mode {show_cell(columns['mode'].cells[row])} is not known",
            "Say what each word means, as in --set logs.modes.WORD=on, or set logs.columns.mode",
            row,
        )
    faults.add(unknown, "a mode that is not on/off, cool/heat/idle or in logs.modes", table, columns["mode"])
    values["run"] = np.where(mode == Mode.UNKNOWN, np.nan, mode != Mode.OFF)
    return "mode"
