"""Whether a plan may be said to protect comfort."""

from collections.abc import Mapping
from typing import Any

from tclcore.analysis.terms import Terms

#: A device this far beyond its band and its allowance [°C] is not comfortable, whatever thermostats would do.
FAR_OUTSIDE = 1.0
# Customers' own changes of setpoint explain no more than this [°C].
_LARGEST_SETBACK = 5.0


def breached(attributes: Mapping[Any, Any]) -> bool:
    """Whether validation found the plan less comfortable than thermostats."""
    return "validation.max_extra_excursion" in attributes["failures"]


def _own_doing(attributes: Mapping[Any, Any]) -> bool:
    return breached(attributes) or attributes["thermostat_excursion"] <= FAR_OUTSIDE < attributes["excursion"]


def _ordinary(attributes: Mapping[Any, Any], terms: Terms) -> bool:
    return terms.homes and attributes["excursion"] <= _LARGEST_SETBACK


def verdict(attributes: Mapping[Any, Any], terms: Terms) -> str:
    if _own_doing(attributes):
        return "Not protected in simulation."
    if attributes["excursion"] <= FAR_OUTSIDE:
        return "Protected in simulation."
    if _ordinary(attributes, terms):
        return "At times outside the band in simulation, as on thermostats."
    return "Not protected in simulation, nor by thermostats."


def why_outside(attributes: Mapping[Any, Any], terms: Terms) -> str:
    """Empty unless devices are far outside their band with the plan and without."""
    if _own_doing(attributes) or attributes["excursion"] <= FAR_OUTSIDE:
        return ""
    if _ordinary(attributes, terms):
        return "Homes leave their band with no plan too, when a setpoint has just moved or the machine has no work."
    return "That is far outside: the machines have no work, cannot keep up, or are described in a wrong unit."
