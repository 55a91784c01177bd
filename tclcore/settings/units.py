"""The units that settings and files may name, and their spellings."""

import re
from typing import Literal

TemperatureUnit = Literal["C", "F", "K"]

#: MW in one unit of power, or MWh in one unit of energy.
POWER_UNITS = {"W": 1e-6, "kW": 1e-3, "MW": 1.0, "GW": 1e3, "Wh": 1e-6, "kWh": 1e-3, "MWh": 1.0, "GWh": 1e3}

_SCALES: dict[str, TemperatureUnit] = {
    **dict.fromkeys(("c", "celsius", "celcius", "centigrade", "℃"), "C"),
    **dict.fromkeys(("f", "fahrenheit", "℉"), "F"),
    **dict.fromkeys(("k", "kelvin", "kelvins"), "K"),
}


def temperature_unit(text: str) -> TemperatureUnit | None:
    """The scale that `text` names, as in "°F", "degC", "deg_K" or "wmoUnit:degC"."""
    word = re.sub(r"[\s_.°º˚]", "", text.rpartition(":")[2]).lower()
    return _SCALES.get(re.sub(r"^(degrees?|deg|grad)", "", word))


def power_unit(text: str) -> str | None:
    """The key of POWER_UNITS that `text` names, as in "mw" or "megawatt-hours"."""
    word = re.sub(r"[\s_·-]", "", text).lower()
    for long, short in (("kilo", "k"), ("mega", "m"), ("giga", "g"), ("watts?", "w"), ("hours?", "h")):
        word = re.sub(long, short, word)
    return next((unit for unit in POWER_UNITS if unit.lower() == word), None)
