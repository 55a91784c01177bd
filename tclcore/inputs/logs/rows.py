"""The rows of a table of logs as numbers."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
from tclcore.inputs.devices.columns import columns_named, plain_name
from tclcore.inputs.devices.modes import Mode, directions, read_modes
from tclcore.inputs.devices.runs import read_backup, read_runs
from tclcore.inputs.devices.table import ROUNDED_ID, DeviceTable, Flaws
from tclcore.inputs.series.quantities import to_celsius
from tclcore.inputs.series.unused import named_as_key, refuse_mixed_series, unused_columns
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.table import Table
from tclcore.reader.times.zones import table_zone
from tclcore.settings.logs import FitSettings

#: What ran in a row: seconds, or else a share of its interval, or for `run` the mode at its time.
RUNS = ("run", "second_stage", "backup")
#: Beside the room's own [°C].
OTHER_TEMPERATURES = ("cool_setpoint", "heat_setpoint", "outdoor")
ROW = np.dtype(
    [("time", "f8"), ("direction", "i1"), ("furnace", "?")]
    + [(name, "f4") for name in ("temperature", *RUNS, *OTHER_TEMPERATURES)]
)
_ROLES = ("temperature", "runtime", "mode", "setpoint", *OTHER_TEMPERATURES, "device", "group")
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
    flaws: Flaws


def read_rows(table: Table, settings: FitSettings) -> LogRows:
    devices = DeviceTable(table, _ROLES, needed=["temperature"])
    values = np.zeros(len(table), ROW)
    run = _read_runs(values, devices)
    values["time"] = _times(devices, settings)
    _read_temperatures(values, devices, settings.logs.unit)
    # ecobee's portal, its API and beestat all give means of five minutes.
    ecobee = bool(columns_named(table, r"(cool|heat)stage\d|comp(cool|heat)\d|auxheat\d|compressormode"))
    averaged = ecobee or plain_name(devices.columns["temperature"]) == "tctrl"
    group, groups = devices.labels("group")
    ids = devices.columns["device"].texts if "device" in devices.columns else []
    # One id that a spreadsheet has rounded may be any home's, so the file's name stands for it.
    rounded = len(ids) == 1 and ROUNDED_ID.fullmatch(ids[0])
    device, names = (np.zeros(len(table), int), [""]) if rounded else devices.labels("device")
    if any(names):
        nameless = (np.array(names) == "")[device]
        devices.flag(nameless, "no device", devices.columns["device"])
        values["time"][nameless] = np.nan
    elif serial := re.search(r"Thermostat\W+identifier\W+(0*[1-9]\d*)(?![\d.,]*[Ee]|\d)", " ".join(table.preamble)):
        names = [serial[1]]
    if "device" not in devices.columns and "group" not in devices.columns and devices.time_columns:
        unused = unused_columns(devices.table, [*devices.columns.values(), *devices.time_columns.used])
        keys = [column for column in unused if named_as_key(column)]
        refuse_mixed_series(devices.table, keys, values["time"], np.isfinite(values["time"]))
    home, pairs = pd.factorize(group * len(names) + device)
    homes = [(groups[pair // len(names)], names[pair % len(names)]) for pair in pairs]
    return LogRows(values, home, homes, Form(run, devices.at_end, averaged), devices.flaws)


def _times(devices: DeviceTable, settings: FitSettings) -> FloatArray:
    """Times with no zone are in the site's."""
    table, wall, site = devices.table, devices.wall, settings.site.site
    assert devices.time_columns is not None
    if (wall.zone == "")[np.isfinite(wall.seconds)].any() and table_zone(table, devices.time_columns.used) is None:
        if "timezone" not in site.model_fields_set and (settings.has_weather or settings.site.meter.given):
            raise table.refusal(
                "the times have no zone, so they cannot be set against the weather or the meter",
                "Give the homes' zone, as in --set site.timezone=America/Chicago",
            )
        devices.table = replace(table, options=table.options.model_copy(update={"timezone": site.timezone}))
    return devices.times(site.timezone)


def _read_temperatures(values: np.ndarray, devices: DeviceTable, stated: str | None) -> None:
    """A column that states no unit is in that of the room's temperature."""
    numbers, found = devices.degrees("temperature", stated)
    unit = _room_unit(numbers.values, found[0] if found else None, devices)
    values["temperature"] = devices.celsius("temperature", unit, *_INDOORS)
    values["outdoor"] = devices.celsius("outdoor", unit, *_OUTDOORS)
    values["cool_setpoint"], values["heat_setpoint"] = devices.setpoints(unit, *_INDOORS)


def _room_unit(numbers: FloatArray, stated: str | None, devices: DeviceTable) -> str:
    """No room is at the same number of degrees in two scales, so the values settle a unit that is not stated."""
    if not (known := numbers[np.isfinite(numbers) & (numbers != 0)]).size:
        return stated or "C"
    name, typical = devices.columns["temperature"].name, float(np.median(known))
    likely = next((unit for unit in "CFK" if 5 < to_celsius(typical, unit) < 40), None)
    if likely is None or (stated and stated != likely):
        raise devices.table.refusal(
            f"{name!r} is around {typical:.4g}, which is not a room's temperature in °{stated or 'C or °F'}",
            "Correct the unit in the heading or in logs.unit, or set logs.columns.temperature",
        )
    if not stated and likely != "C":
        devices.table.reading.warn(f"{name!r} states no unit, and is read as {likely}; logs.unit can say so.")
    return likely


def _read_runs(values: np.ndarray, devices: DeviceTable) -> str:
    """From the run times, unless there are none or the settings name only the mode. Returns which form they have."""
    column = devices.columns.get("mode")
    mode = read_modes(column, devices.table) if column else np.full(len(values), Mode.UNKNOWN)
    values["furnace"] = mode == Mode.BURNING
    if (devices.states("runtime") or not devices.states("mode")) and (runs := read_runs(devices)):
        values["run"], values["second_stage"], values["backup"] = runs.any_stage, runs.second_stage, runs.backup
        values["direction"] = runs.direction
        for other, alone in runs.left_out.items():
            # The rests of that other machine are no rests of this one.
            since = pd.Series(np.where(alone, 1, np.where(runs.any_stage > 0, 0, np.nan))).ffill().to_numpy() == 1
            devices.flag(since, f"a season of {other.name!r}, which logs.columns.runtime leaves out", other)
            values["run"][since] = np.nan
        return "share" if runs.shares else "seconds"
    if column is None:
        raise devices.lacks("runtime", " or 'mode'")
    if (unknown := mode == Mode.UNKNOWN).mean() > 0.1:
        row = int(np.argmax(unknown))
        raise devices.table.refusal(
            f"the mode {show_cell(column.cells[row])} is not known",
            "Say what each word means, as in --set logs.modes.WORD=on, or set logs.columns.mode",
            row,
        )
    devices.flag(unknown, "a mode that is not on/off, cool/heat/idle or in logs.modes", column)
    devices.doubt_season(mode)
    values["run"] = np.where(mode >= Mode.UNKNOWN, np.nan, mode != Mode.OFF)
    values["second_stage"] = np.nan
    values["backup"] = read_backup(devices, mode)
    values["direction"] = directions(mode)
    return "mode"
