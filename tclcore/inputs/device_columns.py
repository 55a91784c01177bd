"""Which column of a table of devices holds what. Telemetry and logs share the names."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from tclcore.inputs.device_modes import Mode, read_modes, seasons_among
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import bare_name, words
from tclcore.reader.tables.table import Column, Table, listed, without_copies
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings

# In order of preference. A thermostat's "mode" may be its season, so names for what it does now come first.
COLUMN_NAMES = {
    "mode": (
        *("hvacaction", "hvacstate", "runningstate", "operatingstate", "mode", "running", "ison", "on", "onoff"),
        *("relay", "state", "status", "systemmode"),
    ),
    "setpoint": ("setpoint", "setpointtemperature", "temperaturesetpoint"),
    "minutes_since_switch": ("minutessinceswitch", "minutessincelastswitch", "minssinceswitch"),
    "group": ("group", "groupname"),
    "device": (
        *("device", "deviceid", "devicename", "thermostat", "thermostatid", "serial", "serialnumber", "id"),
        *("unitid", "entityid", "assetid", "sensorid", "identifier"),
    ),
}
_DURATION_WORDS = {"seconds", "minutes", "hours", "elapsed", "run", "cycle", "on", "off"}
_ANOTHER_TEMPERATURE = re.compile(r"set|target|desired|hold|out|extern|min|max|high|low|supply|return|coil|dew|unit")


def temperature_names(fleet: Sequence[DeviceGroup]) -> tuple[str, ...]:
    """In order of preference. Beside a name that says more, a bare "temperature" is a setpoint or the weather."""

    def named(*qualities: str) -> list[str]:
        nouns = ("temperature", "temp", "airtemperature", "airtemp")
        return [name for quality in qualities for noun in nouns for name in (quality + noun, noun + quality)]

    room, tank = named("indoor", "inside", "room", "zone", "space"), named("water", "tank")
    measured = named("current", "cur", "actual", "measured", "reported", "local", "display", "thermostat", "sensor")
    bare = ["temperature", "temp", "temperatur", "tempf", "tempc"]
    # To a tank or a refrigerator, the room is only what surrounds it.
    if any(group.ambient is not None for group in fleet):
        alone = all(group.ambient is not None for group in fleet)
        return (*tank * alone, *measured, *bare, *room, *tank)
    return (*room, *measured, *bare, *tank)


def possible_times(table: Table, used: Collection[Column]) -> Table:
    """Without the `used` columns, and without numbers like "runtime minutes": a row's time is never a duration."""

    def lasts(column: Column) -> bool:
        named = column.kind is Kind.NUMBER and _DURATION_WORDS.intersection(words(column.name))
        return bool(named) and max(map(len, column.sample)) < 9

    stated = table.options.time_column or table.options.time_format
    return replace(table, columns=tuple(c for c in table.columns if c not in used and (stated or not lasts(c))))


def unnamed_columns(table: Table, named: Collection[Column]) -> dict[Column, str]:
    """The others, with their bare names. Home Assistant nests a thermostat's readings under "attributes"."""
    return {
        column: bare_name(column.name).removeprefix("attributes") for column in table.columns if column not in named
    }


def find_columns(table: Table, settings: Settings) -> dict[str, Column]:
    stated: dict[str, str] = {str(role): name for role, name in (settings.state.columns or {}).items()}
    columns = {role: table.column(name, f"columns.{role}") for role, name in stated.items()}
    bare = unnamed_columns(table, columns.values())
    for role, names in {"temperature": temperature_names(settings.fleet), **COLUMN_NAMES}.items():
        matches = (without_copies(column for column in bare if bare[column] == name) for name in names)
        found = [] if role in columns else next(filter(None, matches), [])
        needed = role in ("temperature", "mode") or (role == "group" and len(settings.fleet) > 1)
        if len(found) == 1:
            columns[role] = found[0]
        elif found or (needed and role not in columns):
            why = ", which a fleet of several groups needs" if role == "group" and not found else ""
            raise table.refusal(
                f"there {'are several columns' if found else 'is no column'} for {role!r}{why}",
                f"Name one so, or set state.columns.{role} to one of: "
                f"{listed(column.name for column in found or table.columns)}",
            )
    if "setpoint" in columns and "setpoint" not in stated and columns["setpoint"].kind is not Kind.NUMBER:
        del columns["setpoint"]
    if "mode" not in stated and not settings.state.modes:
        _refuse_season_as_mode(table, columns)
    _warn_of_unused(table, columns, bare)
    return columns


def _warn_of_unused(table: Table, columns: dict[str, Column], bare: dict[Column, str]) -> None:
    unused = {column: name for column, name in bare.items() if column not in columns.values()}
    switches = [column.name for column, name in unused.items() if "switch" in name]
    if switches and "minutes_since_switch" not in columns:
        table.reading.warn(
            f"{switches[0]!r} is not used, so no device counts as locked; if it holds minutes since the last "
            "switch, set state.columns.minutes_since_switch."
        )
    rivals = [
        column.name
        for column, name in unused.items()
        if column.kind is Kind.NUMBER and {"temp", "temperature"} & set(words(column.name))
        if not _ANOTHER_TEMPERATURE.search(name) and name not in temperature_names(())
    ]
    if rivals and bare.get(columns["temperature"]) in ("temperature", "temp"):
        table.reading.warn(
            f"{columns['temperature'].name!r} is taken as each device's own, though it may be a setpoint beside "
            f"{rivals[0]!r}; set state.columns.temperature to the one that is measured."
        )


def _refuse_season_as_mode(table: Table, columns: dict[str, Column]) -> None:
    """A thermostat set to "cool" is not always cooling, and another column may say when it is."""
    if not seasons_among(columns["mode"].sample):
        return
    for column in table.columns:
        name = set(words(column.name))
        named = name & {"compressor", "action", *COLUMN_NAMES["mode"]} and not name & {"mode", "fan"}
        states = set(read_modes(np.array(column.sample, dtype=object)).tolist())
        if named and column not in columns.values() and Mode.OFF in states and Mode.UNKNOWN not in states:
            raise table.refusal(
                f"{columns['mode'].name!r} may be the thermostat's season, and {column.name!r} whether it runs",
                "Set state.columns.mode to the one that says whether the device is drawing power",
            )
