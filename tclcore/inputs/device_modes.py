"""The words by which devices say whether they are running."""

import re
from collections.abc import Iterable, Mapping
from enum import IntEnum

import numpy as np

from tclcore.arrays import IntArray
from tclcore.reader.tables.cells import Cells, distinct
from tclcore.reader.tables.headings import squeezed


class Mode(IntEnum):
    OFF = 0
    ON = 1
    COOLING = 2
    HEATING = 3
    UNKNOWN = 4


_MODE_WORDS = {
    **dict.fromkeys(("off", "0", "0.0", "0,0", "false", "f", "no", "n", "idle", "standby", "stopped", "fan"), Mode.OFF),
    **dict.fromkeys(("on", "1", "1.0", "1,0", "true", "t", "yes", "y", "running", "active"), Mode.ON),
    **dict.fromkeys(("cool", "cooling"), Mode.COOLING),
    **dict.fromkeys(("heat", "heating"), Mode.HEATING),
}
# As in "compressorCoolStage1On" and "heatOff".
_EQUIPMENT = re.compile(r"(compressor|aux)?(?P<work>cool|heat)?(ing)?(stage)?\d?(?P<state>on|off)")
#: What a thermostat can be set to. Of these, "cool" and "heat" are also used for a machine that runs.
SEASONS = frozenset({"cool", "heat", "auto", "heatcool", "dry", "fanonly", "eco", "emergencyheat", "auxheatonly"})


def read_modes(cells: Cells, stated: Mapping[str, str] | None = None) -> IntArray:
    """Each cell's `Mode`. The `stated` words, each "on" or "off", outrank the usual ones."""
    own = {_key(word): Mode[meaning.upper()] for word, meaning in (stated or {}).items()}
    codes, texts = distinct(cells)
    return np.array([own.get(_key(text), _usual(text)) for text in texts], np.int64)[codes]


def seasons_among(cells: Iterable[str]) -> set[str]:
    """The seasons that the cells name, if they say nothing else but "off"."""
    said = {squeezed(cell) for cell in set(cells)} - {"off", "", "unknown", "unavailable"}
    return said if said <= SEASONS else set()


def _key(word: str) -> str:
    return re.sub(r"^(-?\d+)[.,]0*$", r"\1", " ".join(word.casefold().split()))


def _usual(text: str) -> Mode:
    if text.lower() in _MODE_WORDS or not (found := _EQUIPMENT.fullmatch(squeezed(text))):
        return _MODE_WORDS.get(text.lower(), Mode.UNKNOWN)
    return Mode.OFF if found["state"] == "off" else _MODE_WORDS[found["work"] or "on"]
