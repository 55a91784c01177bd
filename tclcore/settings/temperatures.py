"""Temperatures in settings: a number of °C, or text with its unit."""

import re
from functools import partial
from typing import Annotated, Any

from pydantic import BeforeValidator

from tclcore.settings.units import TemperatureUnit, temperature_unit

_WITH_UNIT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*(\D+)")
_FREEZING = {"C": 0.0, "F": 32.0, "K": 273.15}


def to_celsius(value: float, unit: TemperatureUnit, *, difference: bool = False) -> float:
    """A temperature in °C. A `difference` between two temperatures is only scaled."""
    # Rounded, so that a band's limits show as they would have been typed.
    return round((value - (0 if difference else _FREEZING[unit])) / (1.8 if unit == "F" else 1), 10)


def stated_unit(value: Any) -> TemperatureUnit | None:
    """The unit of a temperature that was given as text, such as "1 °F"."""
    found = _WITH_UNIT.fullmatch(value) if isinstance(value, str) else None
    return temperature_unit(found[2]) if found else None


def _from_text(value: Any, *, difference: bool) -> Any:
    if not isinstance(value, str):
        return value
    try:
        return float(value)
    except ValueError:
        found = _WITH_UNIT.fullmatch(value.replace("−", "-"))
    if not found or not (unit := temperature_unit(found[2])):
        example = "2 °F" if difference else "72 °F"
        raise ValueError(f'{value[:60]!r} is not a temperature; give a number of °C, or text like "{example}"')
    return to_celsius(float(found[1]), unit, difference=difference)


Temperature = Annotated[float, BeforeValidator(partial(_from_text, difference=False))]
TemperatureDifference = Annotated[float, BeforeValidator(partial(_from_text, difference=True))]
