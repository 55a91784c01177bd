"""Which columns of a log hold what."""

import re

from tclcore.inputs.device_columns import COLUMN_NAMES, temperature_names, unnamed_columns
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.table import Column, Table, listed, without_copies
from tclcore.settings.logs import LogSettings

_TIMED = r"(s|secs?|seconds|mins?|minutes)?"
_RUN = rf"(run(ning)?(time)?|ontime){_TIMED}"
_SET = r"(set(point)?(temp(erature)?)?|target(temp(erature)?)?)"
# Patterns for a heading without its unit, in order of preference. ecobee's thermostat acts on its "Current Temp".
_NAMES = {
    "temperature": ("currenttemp", "tctrl", *temperature_names(())),
    "runtime": (_RUN, rf"(compressor|hvac|equipment){_RUN}", r"(seconds|minutes)(on|run)", "duty(cycle)?"),
    "mode": COLUMN_NAMES["mode"],
    # Logs are of days with no plan, so a setpoint under any name holds no offset.
    "setpoint": (*COLUMN_NAMES["setpoint"], "set(point)?temp(erature)?", "targettemp(erature)?"),
    "cool_setpoint": (rf"cool(ing)?{_SET}|setpointcool(ing)?|tstpcool",),
    "heat_setpoint": (rf"heat(ing)?{_SET}|setpointheat(ing)?|tstpheat",),
    "outdoor": (
        r"(outdoors?|outside|ambient|external|out)(air)?(temp(erature)?)?|t(emp(erature)?)?out(doors?|side)?|oat",
    ),
    "device": (*COLUMN_NAMES["device"], "(home|house)(id)?"),
    "group": COLUMN_NAMES["group"],
}
# Run times of which a log may have several, one a stage.
_STAGES = {
    "cooling": rf"cool(ing)?(stage\d|{_RUN})|compcool\d",
    "heating": rf"heat(ing)?(stage\d|{_RUN})|compheat\d",
    "auxiliary": r"auxheat\d?",
}


def find_columns(table: Table, options: LogSettings) -> tuple[dict[str, Column], dict[str, list[Column]]]:
    """The column of each role, and those of each kind of stage."""
    columns = {str(role): table.column(name, f"columns.{role}") for role, name in (options.columns or {}).items()}
    stated = set(columns)
    bare = unnamed_columns(table, columns.values())

    def named(pattern: str) -> list[Column]:
        return without_copies(column for column, name in bare.items() if re.fullmatch(pattern, name))

    rivals: dict[str, list[Column]] = {}
    for role in [role for role in _NAMES if role not in stated]:
        found = next(filter(None, map(named, _NAMES[role])), [])
        if len(found) > 1:
            rivals[role] = found
        if found and (found[0].kind is not Kind.TEXT or role in ("mode", "device", "group", "temperature")):
            columns[role] = found[0]
    if "mode" in stated and "runtime" not in stated:
        columns.pop("runtime", None)
    stages = {} if "runtime" in columns or "mode" in stated else {kind: named(each) for kind, each in _STAGES.items()}
    runs = "runtime" in columns or "mode" in columns or stages["cooling"] or stages["heating"]
    if "temperature" not in columns or not runs:
        role, what = ("temperature", "the room's 'temperature'") if runs else ("runtime", "'runtime' or 'mode'")
        raise table.refusal(
            f"there is no column for {what}",
            f"Name one so, or set logs.columns.{role} to one of: {listed(column.name for column in table.columns)}",
        )
    for role, found in rivals.items():
        raise table.refusal(
            f"there are several columns for {role!r}",
            f"Set logs.columns.{role.rpartition('_')[2]} to one of: {listed(column.name for column in found)}",
        )
    return columns, {kind: found for kind, found in stages.items() if found}
