"""Typical devices, as starting points for a group. docs/fleet.md gives the reasoning for each figure."""

from typing import Any, Literal

PresetName = Literal["air-conditioner", "heat-pump", "water-heater", "refrigerator"]

# Heat [kW] carried off by hot-water draws in each local hour: 8.4 kWh a day, peaking morning and evening.
_HOT_WATER_DRAW = (
    *(0.1, 0.05, 0.05, 0.05, 0.1, 0.25, 0.55, 0.7, 0.65, 0.5, 0.4, 0.35),
    *(0.3, 0.3, 0.25, 0.3, 0.35, 0.45, 0.55, 0.6, 0.55, 0.45, 0.35, 0.2),
)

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
    "refrigerator": {
        "resistance": 200.0,
        "capacitance": 0.02,
        "rated_power": 0.12,
        "cop": 2.0,
        "min_temperature": 2.0,
        "max_temperature": 5.0,
        "ambient": 20.0,
    },
}
