"""Which column of a telemetry table holds what."""

from collections.abc import Sequence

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


def temperature_names(fleet: Sequence[DeviceGroup]) -> tuple[str, ...]:
    """In order of preference. Beside a name that says more, a bare "temperature" is a setpoint or the weather."""

    def named(*qualities: str) -> list[str]:
        nouns = ("temperature", "temp", "airtemperature", "airtemp")
        return [name for quality in qualities for noun in nouns for name in (quality + noun, noun + quality)]

    room, tank = named("indoor", "inside", "room", "zone", "space"), named("water", "tank")
    measured, bare = named("current", "actual", "measured"), ["temperature", "temp", "temperatur", "tempf", "tempc"]
    # To a tank or a refrigerator, the room is only what surrounds it.
    if any(group.ambient is not None for group in fleet):
        alone = all(group.ambient is not None for group in fleet)
        return (*tank * alone, *measured, *bare, *room, *tank)
    return (*room, *measured, *bare, *tank)


def find_columns(table: Table, settings: Settings) -> dict[str, Column]:
    stated: dict[str, str] = {str(role): name for role, name in (settings.state.columns or {}).items()}
    columns = {role: table.column(name, f"columns.{role}") for role, name in stated.items()}
    bare = {column: bare_name(column.name) for column in table.columns if column not in columns.values()}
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
    unused = [column.name for column in bare if column not in columns.values() and "switch" in bare[column]]
    if unused and "minutes_since_switch" not in columns:
        table.reading.warn(
            f"{unused[0]!r} is not used, so no device counts as locked; if it holds minutes since the last "
            "switch, set state.columns.minutes_since_switch."
        )
    return columns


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
