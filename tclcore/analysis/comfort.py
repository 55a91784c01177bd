"""How far a plan's devices went outside their band, and whether it may be said to protect comfort."""

from collections.abc import Mapping
from typing import Any

from tclcore.analysis.display import Degrees
from tclcore.analysis.stored_settings import StoredSettings

# A device this far beyond its band and its allowance [°C] is not comfortable, whatever thermostats would do.
_FAR_OUTSIDE = 1.0
# Customers' own changes of setpoint explain no more than this [°C].
_LARGEST_SETBACK = 5.0


def excursion_text(steered: float, idle: float, degrees: Degrees, *, allowance: bool) -> str:
    """The worst device's excursion [°C], with a plan and on thermostats. An `allowance` widens the plan's band."""
    return (
        f"at most {degrees.change_text(steered)} outside the band{' and its allowance' * allowance} "
        f"(thermostats {degrees.change_text(idle)}{' outside the band alone' * allowance})"
    )


def breached(attributes: Mapping[Any, Any]) -> bool:
    """Whether validation found the plan less comfortable than thermostats."""
    return "validation.max_extra_excursion" in attributes["failures"]


def comfort_verdict(attributes: Mapping[Any, Any], settings: StoredSettings) -> tuple[str, str]:
    """The verdict on a plan; and the likely cause, if its devices are far outside their band with no plan too."""
    excursion = attributes["excursion"]
    if breached(attributes) or attributes["thermostat_excursion"] <= _FAR_OUTSIDE < excursion:
        return "Not protected in simulation.", ""
    if excursion <= _FAR_OUTSIDE:
        return "Protected in simulation.", ""
    if settings.has_own_setpoints and excursion <= _LARGEST_SETBACK:
        return (
            "At times outside the band in simulation, as on thermostats.",
            "Homes leave their band with no plan too, when a setpoint has just moved or the machine has no work.",
        )
    return (
        "Not protected in simulation, nor by thermostats.",
        "That is far outside: the machines have no work, cannot keep up, or are described in a wrong unit.",
    )
