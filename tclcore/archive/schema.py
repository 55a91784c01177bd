"""The variables of a plan file, each declared once."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tclcore.fleet.state import AIR_PRECISION, MASS_PRECISION

FORMAT_VERSION = 3
#: A histogram's shares are kept in these steps, which are about as fine as the sample's own scatter.
SHARE_STEP = 2.0**-10
FOUR_DECIMALS = 1e-4


class Field(NamedTuple):
    dimensions: tuple[str, ...]
    units: str | None
    description: str
    dtype: str = "float64"
    step: float | None = None
    """If all values are whole multiples of this, the file has those multiples in 16 bits, which compress better."""


_TIME, _GROUP, _GROUP_TIME = ("time",), ("group",), ("group", "time")
_DEVICES = ("group", "device")
_COHORT_TIME = ("group", "cohort", "time")

VARIABLES = {
    "request_power": Field(_TIME, "MW", "Power that was asked for; NaN where nothing was"),
    "baseline_power": Field(_TIME, "MW", "Power that the fleet would draw with no plan"),
    "price": Field(_TIME, None, "Price of energy per MWh, in the plan's currency"),
    "reference_power": Field(_TIME, "MW", "Power that the plan promises"),
    "simulated_power": Field(_TIME, "MW", "Power of the simulated devices under the policy"),
    "thermostat_power": Field(_TIME, "MW", "Power of the same devices on thermostats"),
    "group_reference_power": Field(_GROUP_TIME, "MW", "Each group's part of the reference"),
    "reference_source": Field(_GROUP, None, "Whether that part is the model's or a simulation's", "str"),
    "switchable_power": Field(
        (*_GROUP_TIME, "mode"), "MW", "Rated power of the devices free to leave the mode", "float32"
    ),
    "ambient_temperature": Field(_GROUP_TIME, "degC", "Temperature around the devices at the step's start"),
    "heat_gain": Field(_GROUP_TIME, "kW", "Heat added to each device"),
    "sun": Field(_GROUP_TIME, "W m-2", "Sun on the ground"),
    "setpoint_shift": Field(_GROUP_TIME, "K", "Mean of the customers' own changes of setpoint"),
    "unexplained_load": Field(_GROUP_TIME, "kW", "Heat in each house that the model lacks, as estimated"),
    "group_baseline_power": Field(_GROUP_TIME, "MW", "Each group's part of the baseline"),
    "baseline_temperature": Field(_GROUP_TIME, "degC", "Mean temperature of the devices with no plan"),
    "mean_temperature": Field(_GROUP_TIME, "degC", "Mean temperature of the simulated devices under the policy"),
    "uncomfortable_share": Field(
        _GROUP_TIME, "1", "Share of them that are too warm, or too cold if they heat", step=FOUR_DECIMALS
    ),
    "thermostat_uncomfortable_share": Field(
        _GROUP_TIME, "1", "The same had there never been a plan", step=FOUR_DECIMALS
    ),
    "band_offset": Field(_GROUP_TIME, "K", "By how much every device moves its band"),
    "cohort": Field(("cohort",), "1", "Number of the cohort", "int32"),
    "prescribed_offset": Field(_GROUP_TIME, "K", "The offset that a what-if was given to simulate"),
    "cohort_offset": Field(_COHORT_TIME, "K", "By how much the devices of a cohort move their setpoint", "float32"),
    "cohort_off": Field(_COHORT_TIME, "1", "1 while the switches of a cohort are open", "int8"),
    "held_out": Field(_COHORT_TIME, "1", "1 while a cohort is left alone, as the control group", "int8"),
    "tilt": Field(("tilt",), "1", "Added to the log-odds of switching on, and taken from those of switching off"),
    "tilt_response": Field((*_GROUP_TIME, "tilt"), "MW", "Power that a tilt adds in its own step", "float32"),
    "switch_probability": Field(
        (*_GROUP_TIME, "mode", "bin"), "1", "Chance that an unlocked device leaves its mode", step=FOUR_DECIMALS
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
        (*_GROUP_TIME, "slot"), "1", "Predicted share of devices in each temperature slot", step=SHARE_STEP
    ),
    "slot_edges": Field(("group", "slot_edge"), "degC", "Edges of the slots; the outer slots are open-ended"),
    "gap_count": Field(
        ("group", "gap"),
        "1",
        "Simulated switches by whole minutes since the last; the last holds all longer",
        "int32",
    ),
    "thermostat_gap_count": Field(("group", "gap"), "1", "The same on thermostats", "int32"),
    "initial_temperature": Field(
        _DEVICES, "degC", "Temperature at the start, of a sample of devices; NaN past its end", step=AIR_PRECISION
    ),
    "initial_on": Field(_DEVICES, "1", "Their mode, 1 for on", "int8"),
    "initial_minutes_since_switch": Field(_DEVICES, "min", "Their time since a switch; 1440 if unlocked", step=1.0),
    "initial_offset": Field(_GROUP, "K", "Offset that the devices have at the start"),
    "initial_mass": Field(_DEVICES, "degC", "Temperature of each simulated house's mass", step=MASS_PRECISION),
    "initial_command": Field(
        _DEVICES, None, "The last command that reached each: an offset [K], or 1 for switched off"
    ),
    "initial_minutes_opted_out": Field(_DEVICES, "min", "For how much longer each customer ignores commands"),
    "initial_stages": Field(
        _DEVICES, "1", "What runs beside the first stage: 1 for the second, plus 2 for backup", "int8"
    ),
    "initial_minutes_cold": Field(_DEVICES, "min", "For how much longer each counts as having run out of hot water"),
    "twin_temperature": Field(
        _DEVICES, "degC", "Temperature at the start of the same houses, had there been no plan", step=AIR_PRECISION
    ),
    "twin_on": Field(_DEVICES, "1", "Their mode, 1 for on", "int8"),
    "twin_minutes_since_switch": Field(_DEVICES, "min", "Their time since a switch; 1440 if long ago", step=1.0),
    "twin_stages": Field(_DEVICES, "1", "What runs beside their first stage", "int8"),
    "twin_mass": Field(_DEVICES, "degC", "Temperature of their mass", step=MASS_PRECISION),
    "twin_minutes_cold": Field(_DEVICES, "min", "For how much longer they count as having run out of hot water"),
    "estimate_covariance": Field(
        ("group", "estimate", "other_estimate"), None, "Of the errors in air [K], mass [K], load [kW] and share running"
    ),
    "estimate_memory": Field(("memory",), None, "What earlier runs saw and learnt: the arrays that `shapes` names"),
}

#: The planner's inputs. Each goes on past the horizon in a variable of its own, named lookahead_…
INPUT_SERIES = (
    *("request_power", "price", "ambient_temperature", "heat_gain", "sun", "setpoint_shift", "unexplained_load"),
    *("group_baseline_power", "baseline_temperature", "prescribed_offset"),
)
for _name in INPUT_SERIES:
    VARIABLES[f"lookahead_{_name}"] = VARIABLES[_name]._replace(
        dimensions=(*VARIABLES[_name].dimensions[:-1], "lookahead"), description=f"{_name} after the horizon"
    )


def variable(name: str, values: Any) -> xr.Variable:
    """`values` with the dimensions, type and attributes declared for `name`."""
    field = VARIABLES[name]
    attributes = {"long_name": field.description} | ({"units": field.units} if field.units else {})
    return xr.Variable(field.dimensions, np.asarray(values, dtype=field.dtype), attributes)
