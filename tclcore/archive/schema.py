"""The variables of a plan file, each declared once."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

FORMAT_VERSION = 1


class Field(NamedTuple):
    dimensions: tuple[str, ...]
    units: str | None
    description: str
    dtype: str = "float64"


_TIME, _GROUP, _GROUP_TIME = ("time",), ("group",), ("group", "time")

VARIABLES = {
    "request_power": Field(_TIME, "MW", "Power that was asked for"),
    "baseline_power": Field(_TIME, "MW", "Power that holds every device at its setpoint"),
    "reference_power": Field(_TIME, "MW", "Power that the plan promises"),
    "simulated_power": Field(_TIME, "MW", "Power of the simulated devices under the policy"),
    "thermostat_power": Field(_TIME, "MW", "Power of the same devices on thermostats"),
    "group_reference_power": Field(_GROUP_TIME, "MW", "Each group's part of the reference"),
    "reference_source": Field(_GROUP, None, "Whether that part is the model's or a simulation's", "str"),
    "switchable_power": Field((*_GROUP_TIME, "mode"), "MW", "Rated power of the devices free to leave the mode"),
    "ambient_temperature": Field(_GROUP_TIME, "degC", "Temperature around the devices at the step's start"),
    "heat_gain": Field(_GROUP_TIME, "kW", "Heat added to each device"),
    "switch_probability": Field(
        (*_GROUP_TIME, "mode", "bin"), "1", "Chance that an unlocked device leaves its mode", "float32"
    ),
    "bin_edges": Field(("group", "edge"), "degC", "Edges of the policy's bins; the outer bins are open-ended"),
    "kind": Field(_GROUP, None, "Cooling or heating", "str"),
    "device_count": Field(_GROUP, "1", "Number of devices", "int32"),
    "resistance": Field(_GROUP, "K kW-1", "Thermal resistance"),
    "capacitance": Field(_GROUP, "kW h K-1", "Thermal capacitance"),
    "rated_power": Field(_GROUP, "kW", "Electrical power of one device when on"),
    "cop": Field(_GROUP, "1", "Coefficient of performance"),
    "min_temperature": Field(_GROUP, "degC", "Lower limit of the band"),
    "max_temperature": Field(_GROUP, "degC", "Upper limit of the band"),
    "lockout_minutes": Field(_GROUP, "min", "Least time between two switches"),
    "flexibility": Field(_GROUP, None, "How much flexibility there was, and why", "str"),
    "excursion": Field(_GROUP, "K", "Furthest that a simulated device went outside the band"),
    "thermostat_excursion": Field(_GROUP, "K", "The same on thermostats"),
    "temperature_share": Field(
        (*_GROUP_TIME, "slot"), "1", "Predicted share of devices in each temperature slot", "float32"
    ),
    "slot_edges": Field(("group", "slot_edge"), "degC", "Edges of the slots; the outer slots are open-ended"),
    "gap_count": Field(
        ("group", "gap"),
        "1",
        "Simulated switches by whole minutes since the last; the last holds all longer",
        "int32",
    ),
    "thermostat_gap_count": Field(("group", "gap"), "1", "The same on thermostats", "int32"),
    "initial_temperature": Field(("group", "device"), "degC", "Temperature at the start, of a sample of devices"),
    "initial_on": Field(("group", "device"), "1", "Their mode, 1 for on", "int8"),
    "initial_minutes_since_switch": Field(("group", "device"), "min", "Their time since a switch; 1440 if unlocked"),
    "lookahead_request_power": Field(("lookahead",), "MW", "The request in the steps after the horizon"),
    "lookahead_ambient_temperature": Field(("group", "lookahead"), "degC", "The ambient in those steps"),
    "lookahead_heat_gain": Field(("group", "lookahead"), "kW", "The heat gain in those steps"),
}


def variable(name: str, values: Any) -> xr.Variable:
    """`values` with the dimensions, type and attributes declared for `name`."""
    field = VARIABLES[name]
    attributes = {"long_name": field.description} | ({"units": field.units} if field.units else {})
    return xr.Variable(field.dimensions, np.asarray(values, dtype=field.dtype), attributes)
