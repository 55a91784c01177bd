"""Typical devices, as starting points for a group. docs/method.md gives the reasoning."""

from typing import Any, Literal

PresetName = Literal[
    "air-conditioner", "heat-pump", "water-heater", "water-tank", "refrigerator", "cooled-house", "heated-house"
]

# Heat [kW] carried off by hot-water draws in each local hour: 8.4 kWh a day, peaking morning and evening.
_HOT_WATER_DRAW = (
    *(0.1, 0.05, 0.05, 0.05, 0.1, 0.25, 0.55, 0.7, 0.65, 0.5, 0.4, 0.35),
    *(0.3, 0.3, 0.25, 0.3, 0.35, 0.45, 0.55, 0.6, 0.55, 0.45, 0.35, 0.2),
)

# People, cooking and appliances in each local hour [kW]: 18 kWh a day, least before dawn and most in the evening.
_HOUSEHOLD_GAIN = (
    *(0.6, 0.5, 0.45, 0.45, 0.45, 0.5, 0.65, 0.8, 0.75, 0.65, 0.65, 0.65),
    *(0.7, 0.7, 0.7, 0.75, 0.9, 1.05, 1.2, 1.2, 1.1, 1.0, 0.85, 0.75),
)
_HOUSE = {
    "capacitance": 1.6,
    "mass_capacitance": 10.0,
    "mass_resistance": 0.5,
    "heat_gain": _HOUSEHOLD_GAIN,
    "lag_minutes": 1.5,
    "spread": 0.2,
    "noise": 0.15,
    "setpoint_spread": 1.2,
}

PRESETS: dict[PresetName, dict[str, Any]] = {
    # The defaults of a group are this device: Table 1 of Coffman, Bušić and Barooah.
    "air-conditioner": {},
    "heat-pump": {
        "kind": "heating",
        "resistance": 4.0,
        "capacitance": 2.0,
        "rated_power": 4.0,
        "cop": 2.75,
        "min_temperature": 19.5,
        "max_temperature": 21.5,
        "heat_gain": 0.5,
    },
    "water-heater": {
        "kind": "heating",
        "resistance": 500.0,
        "capacitance": 0.22,
        "rated_power": 4.5,
        "cop": 1.0,
        "min_temperature": 49.0,
        "max_temperature": 55.0,
        "lockout_minutes": 2,
        "ambient": 20.0,
        "heat_gain": tuple(-draw for draw in _HOT_WATER_DRAW),
    },
    "water-tank": {
        "kind": "heating",
        "control": "switch",
        "volume": 190.0,
        "resistance": 450.0,
        "rated_power": 4.5,
        "cop": 1.0,
        "max_temperature": 52.0,
        "lockout_minutes": 0,
        "spread": 0.18,
        "ambient": 18.0,
        "heat_gain": tuple(-draw for draw in _HOT_WATER_DRAW),
        "opt_out_rate": 0.0,
        "prepare_hours": 0.0,
    },
    "refrigerator": {
        "resistance": 200.0,
        "capacitance": 0.02,
        "rated_power": 0.12,
        "cop": 2.0,
        "min_temperature": 2.0,
        "max_temperature": 5.0,
        "ambient": 20.0,
    },
    "cooled-house": {
        **_HOUSE,
        "resistance": 3.3,
        "rated_power": 3.2,
        "cop": 3.0,
        "min_temperature": 23.7,
        "max_temperature": 24.3,
        "solar_aperture": 2.0,
        "output_slope": -0.008,
        "power_slope": 0.015,
        # Three homes in ten are 1.5 °C warmer through the working day.
        "setpoint_schedule": (0.0,) * 7 + (0.1, 0.3) + (0.45,) * 7 + (0.35, 0.2, 0.05) + (0.0,) * 5,
    },
    "heated-house": {
        **_HOUSE,
        "kind": "heating",
        "resistance": 4.5,
        "rated_power": 3.2,
        "cop": 3.4,
        "min_temperature": 20.2,
        "max_temperature": 20.8,
        "solar_aperture": 4.0,
        "output_slope": 0.022,
        "power_slope": 0.006,
        # Four homes in ten are 1.5 °C cooler through the night.
        "setpoint_schedule": (-0.6,) * 5 + (-0.45, -0.25, -0.1) + (0.0,) * 13 + (-0.1, -0.3, -0.5),
    },
}
