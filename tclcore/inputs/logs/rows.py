"""The rows of a table of logs as numbers."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray
from tclcore.inputs.devices.names import Mode, directions, read_modes
from tclcore.inputs.devices.runs import read_backup, read_runs
from tclcore.inputs.devices.table import NO_NAME, ROUNDED_ID, DeviceTable
from tclcore.inputs.series.quantities import to_celsius
from tclcore.inputs.series.unused import named_as_key, refuse_mixed_series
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


def read_rows(table: Table, settings: FitSettings) -> tuple[Form, dict[tuple[str, str], np.ndarray]]:
    """The rows of each group and device, which are "" where the table names none.

    They are of the type ROW, and NaN where a cell is missing or cannot be right.
    """
    devices = DeviceTable(table, _ROLES)
    devices.require("temperature")
    values = np.zeros(len(table), ROW)
    run = _read_runs(values, devices)
    values["time"] = _times(devices, settings)
    # A column that states no unit is in that of the room's temperature.
    unit = _room_unit(devices)
    values["temperature"] = devices.celsius("temperature", unit, *_INDOORS)
    values["outdoor"] = devices.celsius("outdoor", unit, *_OUTDOORS)
    values["cool_setpoint"], values["heat_setpoint"] = devices.setpoints(unit, *_INDOORS)
    for name in ("temperature", *RUNS):
        values[name][devices.void] = np.nan
    # ecobee's portal, its API and beestat all give means of five minutes.
    ecobee = bool(table.named(r"(cool|heat)stage\d|comp(cool|heat)\d|auxheat\d|compressormode"))
    averaged = ecobee or devices.columns["temperature"].bare == "tctrl"
    ids = devices.columns["device"].texts if "device" in devices.columns else []
    # One id that a spreadsheet has rounded may be any home's, so the file's name stands for it.
    if any(text.lower() not in NO_NAME for text in ids) and not (len(ids) == 1 and ROUNDED_ID.fullmatch(ids[0])):
        device = devices.ids(NO_NAME)
    else:
        serial = re.search(r"Thermostat\W+identifier\W+(0*[1-9]\d*)(?![\d.,]*[Ee]|\d)", " ".join(table.preamble))
        device = np.full(len(table), serial[1] if serial else "", object)
    if not {"device", "group"} & devices.columns.keys():
        refuse_mixed_series(table, list(filter(named_as_key, devices.unused)), values["time"], np.zeros(len(table)))
    homes = pd.DataFrame({"group": devices.labels("group"), "device": device}).groupby(["group", "device"], sort=False)
    kept = {home: values[rows.index] for home, rows in homes if home[1] or not device.any()}
    return Form(run, devices.at_end, averaged), kept


def _times(devices: DeviceTable, settings: FitSettings) -> FloatArray:
    """Times with no zone are in the site's."""
    table, times = devices.table, devices.times
    times.usual_zone = table.site.timezone
    unzoned = (times.zone == "")[np.isfinite(times.seconds)].any() and table_zone(table, times.used) is None
    if (
        unzoned
        and "timezone" not in table.site.model_fields_set
        and (settings.has_weather or settings.site.meter.given)
    ):
        cause = "the times have no zone, so they cannot be set against the weather or the meter"
        raise table.refusal(cause, "Give the homes' zone, as in --set site.timezone=America/Chicago")
    return devices.instants()


def _room_unit(devices: DeviceTable) -> str:
    """No room is at the same number of degrees in two scales, so the values settle a unit that is not stated."""
    numbers, found = devices.degrees("temperature", devices.table.setting("unit"))
    stated = found[0] if found else None
    if not (known := numbers.values[np.isfinite(numbers.values) & (numbers.values != 0)]).size:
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
    if ("runtime" in devices.stated or "mode" not in devices.stated) and (runs := read_runs(devices)):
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
        remedy = "Say what each word means, as in --set logs.modes.WORD=on, or set logs.columns.mode"
        raise devices.table.refusal(f"the mode {show_cell(column.cells[row])} is not known", remedy, row)
    devices.flag(unknown, "a mode that is not on/off, cool/heat/idle or in logs.modes", column)
    devices.doubt_season(mode)
    values["run"] = np.where(mode >= Mode.UNKNOWN, np.nan, mode != Mode.OFF)
    values["second_stage"] = np.nan
    values["backup"] = read_backup(devices, mode)
    values["direction"] = directions(mode)
    return "mode"
