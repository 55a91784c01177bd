"""The rows of a telemetry table as device reports, and what is wrong with any of them."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.device_columns import find_columns, possible_times
from tclcore.inputs.device_modes import Mode, read_modes, seasons_among
from tclcore.inputs.series.quantities import column_unit, to_celsius
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import MISSING_WORDS, distinct
from tclcore.reader.tables.headings import bare_name, squeezed
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table, listed
from tclcore.reader.times.choice import choose_time_columns, how_to_state_times
from tclcore.reader.times.wall import read_wall_times
from tclcore.reader.times.zones import to_utc
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.settings.units import temperature_unit

# From the middle of the band [°C]. A setpoint in °F that is taken for °C is further.
_FURTHEST_SETPOINT = 20.0
# A 0 further than this from the band, with fewer other readings than zeros near it, is a sensor that is offline [°C].
_LONE_ZERO = 3.0
# Few fleets have this share of their machines running at once.
_MOSTLY_ON = 0.7


@dataclass(frozen=True)
class Flaw:
    rows: BoolArray
    cause: str
    column: Column
    expected: bool = False
    """Whether a sound table has such rows, so that no number of them condemns the others."""

    def describe(self, table: Table) -> str:
        row = int(np.argmax(self.rows))
        example = f"{table.place(row)}: {show_cell(self.column.cells[row])}"
        return f"{int(self.rows.sum()):,} with {self.cause} ({example})"


@dataclass
class DeviceRows:
    """One entry for each row of the table."""

    columns: dict[str, Column]
    group: IntArray
    """Index in the fleet."""
    temperature: FloatArray
    """[°C]"""
    on: BoolArray
    minutes_since_switch: FloatArray
    time: FloatArray | None = None
    """[Unix s]"""
    device: IntArray | None = None
    setpoint: FloatArray | None = None
    """The customer's own [°C]."""
    flaws: list[Flaw] = field(default_factory=list)

    def flag(self, rows: BoolArray, cause: str, role: str, *, expected: bool = False) -> None:
        self.flaws.append(Flaw(rows, cause, self.columns[role], expected))


def read_device_rows(table: Table, settings: Settings) -> DeviceRows:
    columns = find_columns(table, settings)
    count = len(table)
    reports = DeviceRows(
        columns, np.zeros(count, np.int64), np.zeros(count), np.zeros(count, bool), np.full(count, np.nan)
    )
    if "group" in columns:
        _read_groups(reports, settings.fleet)
    _read_temperatures(reports, table, settings)
    _read_modes(reports, table, settings)
    if "minutes_since_switch" in columns:
        numbers = read_numbers(table, columns["minutes_since_switch"], small=True)
        # -1 and -999 are common ways to say "never".
        sentinel = np.isin(numbers.values, (-1, -99, -999, -9999))
        reports.minutes_since_switch = np.where(sentinel, np.nan, numbers.values)
        wrong = numbers.unreadable | (reports.minutes_since_switch < 0)
        reports.flag(wrong, "minutes since the switch that are not a number from 0 up", "minutes_since_switch")
    if "device" in columns:
        codes, texts = distinct(columns["device"].cells)
        nameless = np.array([text.lower() in MISSING_WORDS for text in texts])[codes]
        named = pd.factorize(np.array(texts, dtype=object))[0][codes]
        reports.device = np.where(nameless, len(texts) + np.arange(count), named)
    _read_times(reports, table, settings.site.timezone)
    table.reading.note("columns", ", ".join(f"{role} from {column.name!r}" for role, column in columns.items()))
    return reports


def _read_groups(reports: DeviceRows, fleet: tuple[DeviceGroup, ...]) -> None:
    codes, texts = distinct(reports.columns["group"].cells)
    exact = {group.name: index for index, group in enumerate(fleet)}
    loose = {squeezed(name): index for name, index in exact.items()} | ({"": 0} if len(fleet) == 1 else {})
    index = np.array([exact.get(text, loose.get(squeezed(text), -1)) for text in texts])[codes]
    reports.group = index
    reports.flag(index < 0, f"a group other than {listed(exact)}", "group")


def _read_modes(reports: DeviceRows, table: Table, settings: Settings) -> None:
    column, state = reports.columns["mode"], settings.state
    mode = read_modes(column.cells, state.modes)
    contrary = np.array([Mode.HEATING if group.kind == "cooling" else Mode.COOLING for group in settings.fleet])
    reports.on = mode != Mode.OFF
    cause = "a mode that is not on/off, 1/0, true/false, cool/heat/idle or in state.modes"
    reports.flag(mode == Mode.UNKNOWN, cause, "mode")
    against = (mode == contrary[reports.group]) & (reports.group >= 0)
    reports.flag(against, "a mode against the kind of their group", "mode")
    if state.modes or "mode" in (state.columns or {}) or not (seasons := seasons_among(column.cells)):
        return
    named_so = bare_name(column.name) == "systemmode"
    if named_so or seasons - {"cool", "heat"} or reports.on.sum() > max(_MOSTLY_ON * len(table), 2):
        table.reading.warn(
            f"{column.name!r} says only {listed(sorted(seasons))} or off, like a thermostat's season, and is taken "
            f"to mean that {reports.on.mean():.0%} of the devices are running; set state.columns.mode to the column "
            "that says whether a device is drawing power."
        )


def _read_temperatures(reports: DeviceRows, table: Table, settings: Settings) -> None:
    column = reports.columns["temperature"]
    numbers = read_numbers(table, column, small=True)
    found = column_unit(table, column, numbers, temperature_unit, settings.state.unit)
    unit, origin = found or ("C", "the default")
    table.reading.note("unit", f"{'' if unit == 'K' else '°'}{unit}, from {origin}")
    reports.temperature = to_celsius(numbers.values, unit)
    absurd, offline = np.zeros(len(table), bool), np.zeros(len(table), bool)
    zero = (numbers.values == 0) | (np.abs(reports.temperature) < 1e-6)
    for index, group in enumerate(settings.fleet):
        own = (reports.group == index) & (np.abs(numbers.values) < 900)
        if own.any():
            typical = np.median(numbers.values[own & ~zero] if (own & ~zero).any() else numbers.values[own])
            _check_unit(float(typical), unit, found is not None, group, table)
        offline |= _lone_zeros(reports.temperature, own & zero, own & ~zero, group)
        low, high = _possible_range(group)
        absurd |= (reports.group == index) & ((reports.temperature < low) | (reports.temperature > high))
    reports.flag(np.isnan(reports.temperature), "no temperature", "temperature")
    reports.flag(offline, "exactly 0 degrees, as from a sensor that is offline", "temperature", expected=True)
    reports.flag(absurd & ~offline, "a temperature that no device of their group can have", "temperature")
    if "setpoint" in reports.columns:
        _read_setpoints(reports, table, settings.fleet, unit)


def _read_setpoints(reports: DeviceRows, table: Table, fleet: tuple[DeviceGroup, ...], usual_unit: str) -> None:
    """They are in the temperature's unit, unless their own column states another."""
    column = reports.columns["setpoint"]
    numbers = read_numbers(table, column, small=True)
    found = column_unit(table, column, numbers, temperature_unit, None)
    reports.setpoint = to_celsius(numbers.values, found[0] if found else usual_unit)
    middle = np.array([group.setpoint for group in fleet])[reports.group]
    absurd = (np.abs(reports.setpoint - middle) > _FURTHEST_SETPOINT) & (reports.group >= 0)
    reports.flag(absurd | numbers.unreadable, "a setpoint that no device of their group can have", "setpoint")
    # A group whose devices report none is read as if the column were not there.
    reporting = np.isin(reports.group, reports.group[~np.isnan(reports.setpoint)])
    reports.flag(reporting & np.isnan(reports.setpoint) & ~numbers.unreadable, "no setpoint", "setpoint")


def _lone_zeros(temperature: FloatArray, zero: BoolArray, others: BoolArray, group: DeviceGroup) -> BoolArray:
    lone = zero & (np.abs(temperature - group.setpoint) > group.band / 2 + _LONE_ZERO)
    for value in np.unique(temperature[lone]):
        if (np.abs(temperature[others] - value) <= _LONE_ZERO).sum() >= (temperature[lone] == value).sum():
            lone &= temperature != value
    return lone


def _possible_range(group: DeviceGroup) -> tuple[float, float]:
    """[°C]. After an outage a tank is as cold as the mains and a refrigerator as warm as the room."""
    return min(group.min_temperature - 25, 0.0), max(group.max_temperature + 25, 35.0)


def _check_unit(typical: float, unit: str, stated: bool, group: DeviceGroup, table: Table) -> None:
    """Refuse temperatures that are impossible in `unit`, or far from the band and near it in another unit."""
    celsius = {other: float(to_celsius(np.array(typical), other)) for other in "CFK"}
    away = {other: max(group.min_temperature - t, t - group.max_temperature, 0.0) for other, t in celsius.items()}
    likely = min(away, key=away.__getitem__)
    low, high = _possible_range(group)
    mistaken = away[unit] > 10 and away[likely] <= (1 if stated else 5)
    if mistaken or not low <= celsius[unit] <= high:
        symbol = unit if unit == "K" else f"°{unit}"
        raise table.refusal(
            f"the temperatures of {group.name!r} are around {typical:.4g}, which cannot be "
            f"{symbol} for a band of {group.min_temperature:g} to {group.max_temperature:g} °C",
            f'Set state.unit = "{likely}", and correct any unit in the heading'
            if mistaken
            else "Check state.unit and the group's band",
        )


def _read_times(reports: DeviceRows, table: Table, site_zone: str) -> None:
    rest = possible_times(table, reports.columns.values())
    times = choose_time_columns(rest)
    if times is None:
        # Times in a form that is not read must not pass for a table without times, which is never stale.
        for column in rest.columns:
            if bare_name(column.name) in ("time", "timestamp", "datetime") and column.sample:
                raise table.refusal(
                    f"{show_cell(column.sample[0])} in {column.name!r} is not a date and time",
                    how_to_state_times(table),
                )
        if any(re.search(r"\d:\d\d", line) for line in table.preamble):
            table.reading.warn(
                "the time beside the table is not used, so the reports count as fresh however old they are; "
                "give each row a time."
            )
        return
    reports.columns["time"] = times.used[0]
    wall = read_wall_times(table, times)
    if wall.frame != "dated":
        raise table.refusal(f"the times in {times.used[0].name!r} have no date", how_to_state_times(table))
    if np.isnan(wall.seconds).all():
        cell = " ".join(column.cells[0] for column in times.used)
        raise table.refusal(f"{show_cell(cell)} is not a date and time", how_to_state_times(table), 0)
    instants = to_utc(wall.seconds, wall.zone, table, times.used, site_zone, in_order=False)
    reports.time = instants.seconds
    reports.flag(np.isnan(instants.seconds), "no date and time", "time")
    reports.flag(
        instants.skipped | instants.unsettled, "a time that the clocks skipped or repeated, and no offset", "time"
    )
