"""The rows of a telemetry table as device reports, and what is wrong with any of them."""

import re
from dataclasses import dataclass

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.devices.columns import columns_named, plain_name, temperature_names
from tclcore.inputs.devices.modes import Mode, directions, read_modes
from tclcore.inputs.devices.table import DeviceTable
from tclcore.inputs.series.quantities import symbol, to_celsius
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.times.choice import how_to_state_times
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings

ROLES = ("temperature", "mode", "setpoint", "cool_setpoint", "heat_setpoint", "minutes_since_switch", "group", "device")
# From the middle of the band [°C]. A setpoint in °F that is taken for °C is further.
_FURTHEST_SETPOINT = 20.0
# A 0 further than this from the band, with fewer other readings than zeros near it, is a sensor that is offline [°C].
_LONE_ZERO = 3.0
_ANOTHER_TEMPERATURE = re.compile(r"set|target|desired|hold|out|extern|min|max|high|low|supply|return|coil|dew|unit")


@dataclass(frozen=True)
class Reports:
    """One entry for each row of the table."""

    group: IntArray
    """Index in the fleet."""
    temperature: FloatArray
    """[°C]"""
    setpoint: FloatArray
    """The customer's own [°C]; NaN where it is not given."""
    on: BoolArray
    minutes_since_switch: FloatArray
    time: FloatArray | None
    """[Unix s]"""
    excused: BoolArray
    """Unusable rows of a kind that a sound table has too, so that no number of them condemns the others."""


def read_reports(devices: DeviceTable, settings: Settings) -> Reports:
    _warn_of_unused(devices)
    group = devices.groups()
    heats = np.array([each.kind == "heating" for each in settings.fleet])[group]
    temperature, unit, offline = _temperatures(devices, group, settings.state.unit)
    setpoint, unset = _setpoints(devices, group, heats, unit)
    column = devices.columns["mode"]
    mode = read_modes(column, devices.table)
    devices.flag(
        mode >= Mode.UNKNOWN, "a mode that is not on/off, 1/0, true/false, cool/heat/idle or in state.modes", column
    )
    against = (directions(mode) == np.where(heats, -1, 1)) & (group >= 0)
    devices.flag(against, "a mode against the kind of their group", column)
    devices.doubt_season(mode)
    waited, time = _minutes_since_switch(devices), _times(devices, settings.site.timezone)
    return Reports(group, temperature, setpoint, mode != Mode.OFF, waited, time, offline | unset)


def _warn_of_unused(devices: DeviceTable) -> None:
    warn, measured = devices.table.reading.warn, devices.columns["temperature"]
    doubted = plain_name(measured) in ("temperature", "temp") and not devices.states("temperature")
    known = columns_named(devices.table, "|".join(temperature_names(())))
    for column in [column for column in devices.table.columns if column not in (*devices.columns.values(), *known)]:
        if "switch" in plain_name(column) and "minutes_since_switch" not in devices.columns:
            warn(
                f"{column.name!r} is not used, so no device counts as locked; if it holds minutes since the last "
                "switch, set state.columns.minutes_since_switch."
            )
        rival = column.kind is Kind.NUMBER and {"temp", "temperature"} & set(words(column.name))
        if doubted and rival and not _ANOTHER_TEMPERATURE.search(plain_name(column)):
            warn(
                f"{measured.name!r} is taken as each device's own, though it may be a setpoint beside "
                f"{column.name!r}; set state.columns.temperature to the one that is measured."
            )


def _minutes_since_switch(devices: DeviceTable) -> FloatArray:
    if not (column := devices.columns.get("minutes_since_switch")):
        return np.full(len(devices.table), np.nan)
    numbers = read_numbers(devices.table, column, small=True)
    # -1 and -999 are common ways to say "never".
    minutes = np.where(np.isin(numbers.values, (-1, -99, -999, -9999)), np.nan, numbers.values)
    devices.flag(numbers.unreadable | (minutes < 0), "minutes since the switch that are not a number from 0 up", column)
    return minutes


def _temperatures(devices: DeviceTable, groups: IntArray, stated: str | None) -> tuple[FloatArray, str, BoolArray]:
    """The temperatures [°C], the unit that they were in, and which are from sensors that are offline."""
    numbers, found = devices.degrees("temperature", stated)
    unit, origin = found or ("C", "the default")
    devices.table.reading.note("unit", f"{symbol(unit)}, from {origin}")
    celsius = to_celsius(numbers.values, unit)
    absurd, offline = np.zeros((2, len(groups)), bool)
    zero = (numbers.values == 0) | (np.abs(celsius) < 1e-6)
    for index, group in enumerate(devices.fleet):
        own = (groups == index) & (np.abs(numbers.values) < 900)
        if own.any():
            typical = np.median(numbers.values[own & ~zero] if (own & ~zero).any() else numbers.values[own])
            _check_unit(float(typical), unit, found is not None, group, devices)
        offline |= _lone_zeros(celsius, own & zero, own & ~zero, group)
        low, high = _possible_range(group)
        absurd |= (groups == index) & ((celsius < low) | (celsius > high))
    column = devices.columns["temperature"]
    devices.flag(np.isnan(celsius), "no temperature", column)
    devices.flag(offline, "exactly 0 degrees, as from a sensor that is offline", column)
    devices.flag(absurd & ~offline, "a temperature that no device of their group can have", column)
    return celsius, unit, offline


def _setpoints(devices: DeviceTable, groups: IntArray, heats: BoolArray, unit: str) -> tuple[FloatArray, BoolArray]:
    """Those of each group's season, and the rows that lack one, as while a thermostat is off."""
    if not (columns := [column for role, column in devices.columns.items() if role.endswith("setpoint")]):
        return np.full(len(groups), np.nan), np.zeros(len(groups), bool)
    cooling, heating = devices.setpoints(unit, -np.inf, np.inf)
    setpoint = np.where(heats, heating, cooling)
    middle = np.array([group.setpoint for group in devices.fleet])[groups]
    # A group whose devices report none is read as if the column were not there.
    unset = np.isnan(setpoint) & np.isin(groups, groups[~np.isnan(setpoint)]) & ~devices.unusable
    absurd = (np.abs(setpoint - middle) > _FURTHEST_SETPOINT) & (groups >= 0)
    devices.flag(absurd, "a setpoint that no device of their group can have", columns[0])
    devices.flag(unset, "no setpoint", columns[0])
    return setpoint, unset


def _lone_zeros(temperature: FloatArray, zero: BoolArray, others: BoolArray, group: DeviceGroup) -> BoolArray:
    lone = zero & (np.abs(temperature - group.setpoint) > group.band / 2 + _LONE_ZERO)
    for value in np.unique(temperature[lone]):
        if (np.abs(temperature[others] - value) <= _LONE_ZERO).sum() >= (temperature[lone] == value).sum():
            lone &= temperature != value
    return lone


def _possible_range(group: DeviceGroup) -> tuple[float, float]:
    """[°C]. After an outage a tank is as cold as the mains and a refrigerator as warm as the room."""
    return min(group.min_temperature - 25, 0.0), max(group.max_temperature + 25, 35.0)


def _check_unit(typical: float, unit: str, stated: bool, group: DeviceGroup, devices: DeviceTable) -> None:
    """Refuse temperatures that are impossible in `unit`, or far from the band and near it in another unit."""
    celsius = {other: float(to_celsius(typical, other)) for other in "CFK"}
    away = {other: max(group.min_temperature - t, t - group.max_temperature, 0.0) for other, t in celsius.items()}
    likely = min(away, key=away.__getitem__)
    low, high = _possible_range(group)
    mistaken = away[unit] > 10 and away[likely] <= (1 if stated else 5)
    if mistaken or not low <= celsius[unit] <= high:
        raise devices.table.refusal(
            f"the temperatures of {group.name!r} are around {typical:.4g}, which cannot be "
            f"{symbol(unit)} for a band of {group.min_temperature:g} to {group.max_temperature:g} °C",
            f'Set state.unit = "{likely}", and correct any unit in the heading'
            if mistaken
            else "Check state.unit and the group's band",
        )


def _times(devices: DeviceTable, site_zone: str) -> FloatArray | None:
    if devices.time_columns:
        return devices.times(site_zone)
    # Times in a form that is not read must not pass for a table without times, which is never stale.
    table = devices.table
    for column in columns_named(table, "time|timestamp|datetime"):
        if column.sample:
            cause = f"{show_cell(column.sample[0])} in {column.name!r} is not a date and time"
            raise table.refusal(cause, how_to_state_times(table))
    if any(re.search(r"\d:\d\d", line) for line in table.preamble):
        table.reading.warn(
            "the time beside the table is not used, so the reports count as fresh however old they are; "
            "give each row a time."
        )
    return None
