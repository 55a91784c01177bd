"""Numbers that were probably given in another unit.

A value is judged against the rest of its group, so a chiller of 800 kW passes with a building to match. This is kept
out of the settings model, which must go on opening every stored plan.
"""

import math
from collections.abc import Iterator
from statistics import fmean
from typing import NamedTuple

from tclcore.errors import InputError
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.settings.temperatures import to_celsius

_KW_IN_BTU_PER_HOUR, _KW_IN_TON = 0.000293071, 3.51685
# [°C]
_WARM_ROOM = 32
_HOTTEST_ROOM = 45
_HOTTEST_AIR = 55
_MILD_DAY = 15
_BOILING = 100
# A building leaks more than this allows, and a tank or a cabinet less [°C/kW].
_TIGHTEST_BUILDING = 30
_LARGEST_HOUSEHOLD_KW = 30
# The presets move their temperature at 5 to 20 °C/h while they run.
_USUAL_PACE = 12


class Doubt(NamedTuple):
    key: str
    text: str
    refused: bool = False


def _as_fahrenheit(*values: float, difference: bool = False) -> str:
    given = " to ".join(f"{value:g}" for value in values)
    converted = " to ".join(f"{to_celsius(value, 'F', difference=difference):.1f}" for value in values)
    return f'{given} °F is {converted} °C; if that is meant, write it like "{values[-1]:g} °F".'


def _as_seer(cop: float, rating: str = "SEER or EER") -> str:
    return f"If it is {rating}, in BTU/Wh, the COP is about {cop * _KW_IN_BTU_PER_HOUR * 1000:.1f}."


def unit_hint(key: str, value: object) -> str:
    """The likely unit of a group's value that is above what the settings model allows; empty if there is none."""
    if not isinstance(value, int | float):
        return ""
    if key.endswith("temperature") or key == "ambient":
        kelvin = f'{value:g} K is {to_celsius(value, "K"):.1f} °C; if that is meant, write "{value:g} K".'
        return kelvin if value > 230 else _as_fahrenheit(value)
    return {
        "cop": _as_seer(value),
        "rated_power": f"If it is BTU/h, that is {value * _KW_IN_BTU_PER_HOUR:.3g} kW of heat, to be divided by cop; "
        f"if it is W, give {value / 1000:g}.",
        "lockout_minutes": f"If it is seconds, give {value / 60:.3g}.",
    }.get(key, "")


def _is_building(group: DeviceGroup) -> bool:
    return group.resistance < _TIGHTEST_BUILDING


def _gains(group: DeviceGroup) -> tuple[float, ...]:
    return group.heat_gain if isinstance(group.heat_gain, tuple) else (group.heat_gain,)


def _band_fault(group: DeviceGroup) -> tuple[str, bool] | None:
    """What is odd about the band, and whether no such device can exist."""
    top = group.max_temperature
    household = group.rated_power <= _LARGEST_HOUSEHOLD_KW
    if group.kind == "cooling":
        around = _HOTTEST_ROOM if group.ambient is None else group.ambient
        idle = top > around + group.resistance * max(0, *_gains(group))
        if idle and top > (_HOTTEST_ROOM if _is_building(group) else _WARM_ROOM):
            return "is so warm that the device would never have to cool", True
        return ("is unusually warm for a device that cools", False) if top > _WARM_ROOM else None
    if _is_building(group) and top > _WARM_ROOM:
        around = _MILD_DAY if group.ambient is None else group.ambient
        unreachable = top > around + group.resistance * group.cop * group.rated_power
        # With an ambient of its own, it may be a large tank.
        return "is too hot for a room", top > _HOTTEST_ROOM and (unreachable or (household and group.ambient is None))
    if top > _BOILING:
        # Industry keeps oil and bitumen this hot, with large heaters.
        return "is above the boiling point of water", household or group.preset is not None
    return None


def _temperatures(group: DeviceGroup) -> Iterator[Doubt]:
    if fault := _band_fault(group):
        low, high = group.min_temperature, group.max_temperature
        suspects = (high,) if low < high / 2 else (low, high)
        text = f"a band of {low:g} to {high:g} °C {fault[0]}. {_as_fahrenheit(*suspects)}"
        yield Doubt("max_temperature", text, fault[1])
    if group.ambient is not None and group.ambient > _HOTTEST_ROOM:
        text = f"{group.ambient:g} °C is too hot for the air around a device. {_as_fahrenheit(group.ambient)}"
        yield Doubt("ambient", text, group.ambient > _HOTTEST_AIR)
    rated_at = group.rating_temperature
    if rated_at is not None and group.kind == "heating" and rated_at > _WARM_ROOM:
        yield Doubt("rating_temperature", f"no heater is rated at {rated_at:g} °C. {_as_fahrenheit(rated_at)}")
    if _is_building(group) and group.max_offset > 3.5:
        hint = _as_fahrenheit(group.max_offset, difference=True)
        yield Doubt("max_offset", f"{group.max_offset:g} °C is far to move a room's band. A change of {hint}")


def _customers(group: DeviceGroup) -> Iterator[Doubt]:
    schedule = group.setpoint_schedule if isinstance(group.setpoint_schedule, tuple) else (group.setpoint_schedule,)
    furthest = max(map(abs, schedule))
    usual = 6 if _is_building(group) else 25
    if furthest > usual:
        text = f"customers would move their setpoints by {furthest:g} °C. Give changes from the band's middle, in °C"
        yield Doubt("setpoint_schedule", f"{text}, and not the setpoints themselves.", abs(fmean(schedule)) > 2 * usual)


def _likely_powers(group: DeviceGroup) -> str:
    """The units in which `rated_power` would suit the capacitance, the best first."""
    power, usual = group.rated_power, _USUAL_PACE * group.capacitance / group.cop
    heat = power * _KW_IN_BTU_PER_HOUR / group.cop
    readings = {"W": power / 1000, "BTU/h of heat moved": heat, "thousands of BTU/h": 1000 * heat}
    misfit = {unit: abs(math.log(kilowatts / usual)) for unit, kilowatts in readings.items()}
    likely = [unit for unit in sorted(misfit, key=misfit.__getitem__) if misfit[unit] < min(misfit.values()) + 1.5]
    return " ".join(f"If it is {unit}, give {readings[unit]:.3g} (kW of electricity)." for unit in likely)


def _machine(group: DeviceGroup) -> Iterator[Doubt]:
    power, heat = group.rated_power, group.cop * group.rated_power
    if group.cop > 7:
        hint = _as_seer(group.cop, "SEER or EER" if group.kind == "cooling" else "HSPF")
        yield Doubt("cop", f"{group.cop:g} is beyond the usual 1 to 7. {hint}", group.cop > 12)
    pace, lift = heat / group.capacitance, heat * group.resistance
    if pace > (45 if power > 12 else 300):
        # A megawatt comes with a building to match, and the presets and the defaults are households' devices.
        household = group.preset or "capacitance" not in group.model_fields_set
        limit = 120 if power >= 1000 else 600 if household else 1800
        text = f"{power:g} kW would move the temperature by {pace / 60:,.1f} °C a minute. {_likely_powers(group)}"
        yield Doubt("rated_power", f"{text} If it is right, check capacitance [kWh/°C].", pace > limit)
    elif lift < 15 and group.ambient is None:
        tons = f"tons, give {power * _KW_IN_TON / group.cop:.3g}"
        hint = f"If it is {f'MW, give {power * 1000:g}' if power < 0.02 else tons} (kW of electricity)."
        text = f"{power:g} kW holds the band only within {lift:.2g} °C of the outdoor temperature. {hint}"
        yield Doubt("rated_power", f"{text} If it is right, check resistance [°C/kW].")
    gain = abs(fmean(_gains(group)))
    if gain > heat:
        hint = f"If it is W, that is {gain / 1000:.3g} kW; if it is BTU/h, {gain * _KW_IN_BTU_PER_HOUR:.3g} kW."
        text = f"{gain:g} kW on average is more than the {heat:.3g} kW that the device can move. {hint}"
        yield Doubt("heat_gain", text, gain > 10 * heat)
    for key in ("second_stage_power", "backup_power"):
        if (added := getattr(group, key)) > 5 * heat:
            text = f"{added:g} kW is far more than rated_power. If it is W, give {added / 1000:g}."
            yield Doubt(key, text, added > 50 * heat)
    if group.lockout_minutes >= 60:
        hint = unit_hint("lockout_minutes", group.lockout_minutes)
        yield Doubt("lockout_minutes", f"{group.lockout_minutes:g} min is unusually long. {hint}")


def _capacitances(group: DeviceGroup) -> Iterator[Doubt]:
    # Hours of running that move each node by 1 °C, beyond which it is doubted.
    for key, longest in (("capacitance", 20), ("mass_capacitance", 200)):
        value = getattr(group, key)
        if (hours := value / (group.cop * group.rated_power)) > longest and group.rated_power >= 0.02:
            hint = f"If it is kJ/°C, give {value / 3600:.3g}; if Wh/°C, {value / 1000:.3g}."
            yield Doubt(key, f"with {value:g} kWh/°C, the device needs {hours:,.0f} h to move it by 1 °C. {hint}")


def group_doubts(group: DeviceGroup) -> list[Doubt]:
    from_fit = [Doubt("fit_warning", group.fit_warning)] if group.fit_warning else []
    return [*_temperatures(group), *_customers(group), *_machine(group), *_capacitances(group), *from_fit]


def check_units(settings: Settings, file: str | None = None) -> list[str]:
    """A warning for each unusual value. Raises InputError, which names `file`, for any that no device has."""
    found = [
        (f"fleet.{group.name}.{doubt.key}: {doubt.text}", doubt.refused)
        for group in settings.fleet
        for doubt in group_doubts(group)
    ]
    if refusals := [f"{file or 'Settings'}: {text}" for text, refused in found if refused]:
        raise InputError("\n".join(refusals))
    return [text for text, _ in found]
