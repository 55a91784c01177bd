"""The names that vendors give their columns, and the words by which devices say whether they are running."""

import re
from collections.abc import Sequence
from enum import IntEnum

import numpy as np

from tclcore.arrays import IntArray
from tclcore.reader.tables.cells import MISSING_WORDS
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.table import Column, Table, comparable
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
SETPOINTS = ("setpoint", "cool_setpoint", "heat_setpoint")
#: Run times of which a table may have several, one a stage. A "compressor" may be cooling or heating.
STAGES = {
    "cooling": rf"(comp(ressor)?)?cool(ing)?({_STAGE})",
    "heating": rf"(comp(ressor)?)?heat(ing|pump)?({_STAGE})",
    "compressor": rf"compressor(stage)?\d{_TIMED}",
    "second_stage": rf"(stage2|secondstage|y2)({_RUN}|{_TIMED})",
    "backup": rf"(heat)?(aux(iliary)?|backup|emergency|supplemental|strips?|resistance)(heat(ing|er)?)?({_STAGE}|on)?",
}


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


class Mode(IntEnum):
    OFF = 0
    ON = 1
    COOLING = 2
    HEATING = 3
    BURNING = 4
    """Heating by a furnace."""
    BACKUP = 5
    UNKNOWN = 6
    MISSING = 7


_MODE_WORDS = {
    **dict.fromkeys(MISSING_WORDS, Mode.MISSING),
    **dict.fromkeys(("off", "0", "false", "f", "no", "n", "idle", "standby", "stopped", "fan"), Mode.OFF),
    **dict.fromkeys(("on", "1", "true", "t", "yes", "y", "running", "active"), Mode.ON),
    **dict.fromkeys(("cool", "cooling", "drying"), Mode.COOLING),
    **dict.fromkeys(("heat", "heating", "preheating", "defrosting"), Mode.HEATING),
    **dict.fromkeys(("aux", "aux heat", "auxiliary", "auxiliary heat", "backup"), Mode.BACKUP),
}
# ecobee's words, like "compressorCoolStage1On" and "heatOff". A stage of heat with no compressor is a furnace.
_EQUIPMENT = re.compile(r"(compressor|aux)?(?P<work>cool|heat)?(ing)?(stage)?\d?(?P<state>on|off)")
_FURNACE = re.compile(r"heatstage\don")


def read_modes(column: Column, table: Table) -> IntArray:
    """Each cell's `Mode`. The words of the `modes` setting, each "on" or "off", outrank the usual ones."""
    stated = table.setting("modes", {})
    words = _MODE_WORDS | {comparable(word): Mode[meaning.upper()] for word, meaning in stated.items()}

    def mode(text: str) -> Mode:
        if comparable(text) in words or not (found := _EQUIPMENT.fullmatch(squeezed(text))):
            return words.get(comparable(text), Mode.UNKNOWN)
        if found["state"] == "off":
            return Mode.OFF
        if found[1] == "aux":
            return Mode.BACKUP
        return Mode.BURNING if _FURNACE.fullmatch(found[0]) else _MODE_WORDS[found["work"] or "on"]

    return column.each(mode)


def directions(modes: IntArray) -> IntArray:
    """1 for heating, −1 for cooling and 0 for any other mode."""
    return np.isin(modes, (Mode.HEATING, Mode.BURNING, Mode.BACKUP)).astype(int) - (modes == Mode.COOLING)
