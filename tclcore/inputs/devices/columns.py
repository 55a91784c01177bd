"""Which column of a table of devices holds what."""

import re
from collections.abc import Collection, Sequence

from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import bare_name
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.fleet import DeviceGroup

_TIMED = r"(s|secs?|seconds|mins?|minutes)?"
_RUN = rf"(run(ning)?(time)?|ontime){_TIMED}"
_STAGE = rf"(stage)?\d{_TIMED}|(stage)?\d?({_RUN}|time{_TIMED}|secs?|seconds|minutes)"
_SET = r"(set(point)?|target|desired)(temp(erature)?)?"
_TEMPERATURE = r"(air)?temp(erature)?"

#: Patterns for a heading without its unit, in order of preference.
NAMES = {
    # A thermostat's "mode" may be its season, so names for what it does now come first.
    "mode": (
        *("hvacaction", "hvacstate", "runningstate", "operatingstate", "compressormode", "mode", "running", "ison"),
        *("on", "onoff", "relay", "state", "status", "systemmode"),
    ),
    "runtime": (_RUN, rf"(compressor|hvac|equipment){_RUN}", "(seconds|minutes)(on|run)", "duty(cycle)?"),
    "setpoint": ("setpoint", "temperaturesetpoint", "(set(point)?|target)temp(erature)?"),
    "cool_setpoint": (rf"cool(ing)?{_SET}|{_SET}(cool(ing)?|high)|tstpcool",),
    "heat_setpoint": (rf"heat(ing)?{_SET}|{_SET}(heat(ing)?|low)|tstpheat",),
    "outdoor": (
        rf"(outdoors?|outside|ambient|external|out)(air|{_TEMPERATURE})?|t(emp(erature)?)?out(doors?|side)?|oat",
    ),
    "minutes_since_switch": ("min(ute)?ssince(last)?switch",),
    "group": ("group", "groupname"),
    "cohort": ("cohort(id|number)?",),
    "devices": ("(n|num|number(of)?|reporting|online)?devices(reporting|online)?|devicecount",),
    "device": (
        *("device", "deviceid", "devicename", "thermostat", "thermostatid", "serial", "serialnumber", "id", "unitid"),
        *("entityid", "assetid", "sensorid", "identifier", "(home|house)(id)?", "meter(id|number)?"),
        "(account|premises?|servicepoint|customer|household)(id|number)?",
    ),
}
#: Run times of which a table may have several, one a stage. A "compressor" may be cooling or heating.
STAGES = {
    "cooling": rf"(comp(ressor)?)?cool(ing)?({_STAGE})",
    "heating": rf"(comp(ressor)?)?heat(ing|pump)?({_STAGE})",
    "compressor": rf"compressor(stage)?\d{_TIMED}",
    "second_stage": rf"(stage2|secondstage|y2)({_RUN}|{_TIMED})",
    "backup": rf"(heat)?(aux(iliary)?|backup|emergency|supplemental|strips?|resistance)(heat(ing|er)?)?({_STAGE}|on)?",
}
# Columns of words cannot fill the other roles, whatever they are called.
_WORDED = ("mode", "device", "group", "cohort", "temperature")


def temperature_names(fleet: Sequence[DeviceGroup]) -> tuple[str, ...]:
    """In order of preference. Beside a name that says more, a bare "temperature" is a setpoint or the weather."""

    def named(*qualities: str) -> list[str]:
        return [f"{quality}{_TEMPERATURE}|{_TEMPERATURE}{quality}" for quality in qualities]

    room = named("indoor", "inside", "room", "zone", "space")
    tank = named("water", "tank")
    measured = named("current", "cur", "actual", "measured", "reported", "local", "display", "thermostat", "sensor")
    bare = ["temperature", "temp", "temperatur", "temp[fc]"]
    indoors = [group.ambient is not None for group in fleet]
    if not any(indoors):
        # These first two are ecobee's, whose thermostat acts on them and not on a sensor beside them.
        return ("currenttemp", "tctrl", *room, *measured, *bare, *tank)
    # To a tank or a refrigerator, the room is only what surrounds it.
    return (*tank * all(indoors), *measured, *bare, *room, *tank)


def plain_name(column: Column) -> str:
    """Home Assistant nests a thermostat's readings under "attributes"."""
    return bare_name(column.name).removeprefix("attributes")


def columns_named(table: Table, pattern: str, taken: Collection[Column] = ()) -> list[Column]:
    return [column for column in table.columns if column not in taken and re.fullmatch(pattern, plain_name(column))]


def find_columns(table: Table, roles: Sequence[str], fleet: Sequence[DeviceGroup]) -> dict[str, Column]:
    """The column that the `columns` setting states for each role, or else the one that is named for it."""
    stated = getattr(table.options, "columns", None) or {}
    columns = {role: table.column(name, f"columns.{role}") for role, name in stated.items()}
    names = NAMES | {"temperature": temperature_names(fleet)}
    for role in [role for role in roles if role not in stated]:
        found = next(filter(None, (columns_named(table, name, columns.values()) for name in names[role])), [])
        found = [column for column in found if role in _WORDED or column.kind is not Kind.TEXT]
        if column := table.only(found, f"the {role!r}", f"columns.{role}"):
            columns[role] = column
    # Home Assistant's plain "temperature" is the setpoint.
    if "setpoint" in roles and "setpoint" not in columns and columns_named(table, "hvacaction"):
        columns.update(zip(["setpoint"], columns_named(table, "temperature", columns.values()), strict=False))
    return columns
