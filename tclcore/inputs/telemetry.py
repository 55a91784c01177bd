"""Where the devices are, from a table of their reports."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.fleet.state import LONG_AGO, GroupState
from tclcore.inputs.devices.names import SETPOINTS, Mode, directions, read_modes, temperature_names
from tclcore.inputs.devices.table import DeviceTable
from tclcore.inputs.series.quantities import symbol, to_celsius
from tclcore.reader.reading import Reading, counted, show_cell, show_duration, show_time
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.formats import read_table
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Source
from tclcore.reader.times.columns import how_to_state_times
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings

_ROLES = ("temperature", "mode", *SETPOINTS, "minutes_since_switch", "group", "device")
# From the middle of the band [°C]. A setpoint in °F that is taken for °C is further.
_FURTHEST_SETPOINT = 20.0
# A 0 further than this from the band, with fewer other readings than zeros near it, is a sensor that is offline [°C].
_LONE_ZERO = 3.0
_ANOTHER_TEMPERATURE = re.compile(r"set|target|desired|hold|out|extern|min|max|high|low|supply|return|coil|dew|unit")
# A wrong clock in up to this share of the devices does not make the others look stale.
_FAST_CLOCKS = 0.01


@dataclass(frozen=True)
class Telemetry:
    groups: dict[str, GroupState]
    """Only the groups that have rows."""
    time: pd.Timestamp | None
    """The UTC time of the newest report; None if the table has no times."""
    warnings: tuple[str, ...]
    reading: Reading
    setpoints: frozenset[str] = frozenset()
    """The groups whose rows give setpoints. Their temperatures are moved from each device's band to the group's."""


def read_telemetry(settings: Settings) -> Telemetry | None:
    """The newest usable report of each device; None if the settings name no telemetry."""
    if settings.state.path is None:
        return None
    reading = Reading(str(settings.state.path), "state")
    table = read_table(settings.state.path, Source(settings.state, settings.site, reading))
    devices = DeviceTable(table, _ROLES, settings.fleet)
    devices.require("temperature", "mode")
    groups = devices.groups(0 if len(settings.fleet) == 1 else None)
    _warn_of_unused(devices)
    heats = np.array([group.kind == "heating" for group in settings.fleet])[groups]
    temperature, unit, offline = _temperatures(devices, groups)
    setpoint, unset = _setpoints(devices, groups, heats, unit)
    on = _running(devices, groups, heats)
    waited = _minutes_since_switch(devices)
    times = _times(devices)
    rows = _newest_of_each_device(devices, groups, times, np.c_[temperature, on])
    # A sound table has such rows too, so no number of them condemns the others.
    _judge_unusable(devices, excused=offline | unset | devices.void)
    snapshot = None
    if times is not None:
        rows = _without_stale(devices, rows, times[rows])
        newest = float(times[rows].max())
        waited += (newest - times) / 60
        snapshot = pd.Timestamp(round(newest * 1000), unit="ms", tz="UTC").as_unit("us")
        reading.note("snapshot", show_time(newest))
    waited[np.isnan(waited)] = LONG_AGO
    states, placed = {}, set()
    for index, group in enumerate(settings.fleet):
        if not (own := rows[groups[rows] == index]).size:
            reading.warn(f"there is no usable row for the group {group.name!r}.")
            continue
        if not np.isnan(setpoint[own]).any():
            temperature[own] = temperature[own] - setpoint[own] + group.setpoint
            placed.add(group.name)
        states[group.name] = GroupState(temperature[own], on[own], waited[own])
    reading.note("devices", "; ".join(f"{name}: {len(own):,}, {own.on.mean():.0%} on" for name, own in states.items()))
    return Telemetry(states, snapshot, tuple(reading.warnings), reading, frozenset(placed))


def _warn_of_unused(devices: DeviceTable) -> None:
    warn, measured = devices.table.reading.warn, devices.columns["temperature"]
    doubted = measured.bare in ("temperature", "temp") and "temperature" not in devices.stated
    known = devices.table.named("|".join(temperature_names(())))
    for column in devices.table.without([*devices.columns.values(), *known]).columns:
        if "switch" in column.bare and "minutes_since_switch" not in devices.columns:
            warn(
                f"{column.name!r} is not used, so no device counts as locked; if it holds minutes since the last "
                "switch, set state.columns.minutes_since_switch."
            )
        rival = column.kind is Kind.NUMBER and column.says({"temp", "temperature"})
        if doubted and rival and not _ANOTHER_TEMPERATURE.search(column.bare):
            warn(
                f"{measured.name!r} is taken as each device's own, though it may be a setpoint beside "
                f"{column.name!r}; set state.columns.temperature to the one that is measured."
            )


def _running(devices: DeviceTable, groups: IntArray, heats: BoolArray) -> BoolArray:
    mode = read_modes(devices.columns["mode"], devices.table)
    unknown = "a mode that is not on/off, 1/0, true/false, cool/heat/idle or in state.modes"
    devices.flag(mode >= Mode.UNKNOWN, unknown, "mode")
    against = (directions(mode) == np.where(heats, -1, 1)) & (groups >= 0)
    devices.flag(against, "a mode against the kind of their group", "mode")
    devices.doubt_season(mode)
    return mode != Mode.OFF


def _minutes_since_switch(devices: DeviceTable) -> FloatArray:
    if not (column := devices.columns.get("minutes_since_switch")):
        return np.full(len(devices.table), np.nan)
    numbers = read_numbers(devices.table, column, small=True)
    # -1 and -999 are common ways to say "never".
    minutes = np.where(np.isin(numbers.values, (-1, -99, -999, -9999)), np.nan, numbers.values)
    devices.flag(numbers.unreadable | (minutes < 0), "minutes since the switch that are not a number from 0 up", column)
    return minutes


def _temperatures(devices: DeviceTable, groups: IntArray) -> tuple[FloatArray, str, BoolArray]:
    """The temperatures [°C], the unit that they were in, and which are from sensors that are offline."""
    numbers, found = devices.degrees("temperature", devices.table.setting("unit"))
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
    devices.flag(np.isnan(celsius), "no temperature", "temperature")
    devices.flag(offline, "exactly 0 degrees, as from a sensor that is offline", "temperature")
    devices.flag(absurd & ~offline, "a temperature that no device of their group can have", "temperature")
    return celsius, unit, offline


def _setpoints(devices: DeviceTable, groups: IntArray, heats: BoolArray, unit: str) -> tuple[FloatArray, BoolArray]:
    """Those of each group's season, and the rows that lack one, as while a thermostat is off."""
    if not (columns := [column for role, column in devices.columns.items() if role in SETPOINTS]):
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


def _times(devices: DeviceTable) -> FloatArray | None:
    if devices.time_columns[0]:
        return devices.instants()
    # Times in a form that is not read must not pass for a table without times, which is never stale.
    table = devices.table
    for column in table.named("time|timestamp|datetime"):
        if column.sample:
            cause = f"{show_cell(column.sample[0])} in {column.name!r} is not a date and time"
            raise table.refusal(cause, how_to_state_times(table))
    if any(re.search(r"\d:\d\d", line) for line in table.preamble):
        table.reading.warn(
            "the time beside the table is not used, so the reports count as fresh however old they are; "
            "give each row a time."
        )
    return None


def _newest_of_each_device(
    devices: DeviceTable, groups: IntArray, times: FloatArray | None, readings: FloatArray
) -> IntArray:
    """Flags the rows that only the others show to be wrong."""
    table = devices.table
    if times is not None and not devices.unusable.all():
        bulk = np.quantile(times[~devices.unusable], 1 - _FAST_CLOCKS, method="higher")
        ahead = times > bulk + 60 * table.setting("max_age_minutes", 0)
        devices.flag(ahead, "a time far ahead of all the others", devices.times.used[0])
    rows = np.flatnonzero(~devices.unusable)
    if "device" not in devices.columns or not rows.size:
        return rows
    time = np.zeros(len(table)) if times is None else times
    names = devices.labels("device")
    # A row with no name is a device of its own.
    device = np.where(names == "", -1 - np.arange(len(table)), pd.factorize(names)[0])
    device = device * len(devices.fleet) + groups
    rows = rows[np.lexsort((time[rows], device[rows]))]
    is_last = np.append(np.diff(device[rows]) != 0, True)
    last = rows[is_last][np.cumsum(is_last) - is_last]
    rival = (readings[rows] != readings[last]).any(axis=1) & (time[rows] == time[last])
    if older := int((~is_last).sum()):
        table.reading.note("superseded", f"{counted(older, 'earlier row')} of the same devices")
    if rival.any() and times is None:
        table.reading.warn("some devices have several rows and there are no times, so the last row of each is used.")
    elif rival.any():
        torn = np.zeros(len(table), bool)
        torn[rows[rival]] = torn[last[rival]] = True
        devices.flag(torn, "another reading of the same device at the same time", "device")
        is_last &= ~torn[rows]
    return np.sort(rows[is_last])


def _judge_unusable(devices: DeviceTable, excused: BoolArray) -> None:
    table, count = devices.table, int(devices.unusable.sum())
    table.reading.note("rows", f"{len(table):,}, of which {count:,} unusable")
    if not count:
        return
    summary = f"{count:,} of {counted(len(table), 'row')} cannot be used: {table.reading.listed_flaws()}"
    limit = table.setting("max_unusable_percent", 0)
    if count == len(table) or 100 * (devices.unusable & ~excused).mean() > limit + 1e-9:
        words = ' say what a mode means, as in state.modes = { word = "on" },' if "state.modes" in summary else ""
        raise table.refusal(
            summary,
            f"Correct them,{words} choose rows with state.where, or raise state.max_unusable_percent from {limit:g}",
        )
    table.reading.warn(f"{summary}.")


def _without_stale(devices: DeviceTable, rows: IntArray, times: FloatArray) -> IntArray:
    reading, limit = devices.table.reading, devices.table.setting("max_age_minutes", 0)
    steps = () if "device" in devices.columns else np.diff(np.sort(times))
    if len(steps) > 1 and 60 <= (step := np.min(steps)) == np.median(steps):
        reading.warn(
            f"the rows are {show_duration(step)} apart, like one device's history, but each is taken as a "
            "device; to use only the newest, add a column named device."
        )
    lag = times.max() - times
    if (stale := lag > limit * 60).any():
        reading.warn(
            f"{int(stale.sum()):,} of {counted(len(rows), 'report')} set aside as more than "
            f"state.max_age_minutes ({limit:g}) older than the newest."
        )
    if spread := float(lag[~stale].max()):
        reading.note("spread", f"the reports used span {show_duration(spread)}")
    return rows[~stale]
