"""The words by which devices say whether they are running."""

import re
from enum import IntEnum

import numpy as np

from tclcore.arrays import IntArray
from tclcore.reader.tables.cells import MISSING_WORDS
from tclcore.reader.tables.headings import squeezed
from tclcore.reader.tables.table import Column, Table, comparable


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
# What a thermostat can be set to. Of these, "cool" and "heat" are also used for a machine that runs.
_SEASONS = {"cool", "heat", "auto", "heatcool", "dry", "fanonly", "eco", "emergencyheat", "auxheatonly"}


def read_modes(column: Column, table: Table) -> IntArray:
    """Each cell's `Mode`. The words of the `modes` setting, each "on" or "off", outrank the usual ones."""
    stated = getattr(table.options, "modes", None) or {}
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


def seasons_in(column: Column) -> set[str]:
    """The seasons that the cells name, if they say nothing else but "off"."""
    said = {squeezed(cell) for cell in set(column.cells)} - {"off", "", "unknown", "unavailable"}
    return said if said <= _SEASONS else set()
