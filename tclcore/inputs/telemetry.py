"""Where the devices are, from a table of their reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import FloatArray, IntArray
from tclcore.fleet.state import LONG_AGO, GroupState
from tclcore.inputs.devices.table import DeviceTable
from tclcore.inputs.telemetry_rows import ROLES, Reports, read_reports
from tclcore.reader.reading import Reading, counted, show_duration, show_time
from tclcore.reader.tables.formats import read_table
from tclcore.settings.root import Settings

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
    table = read_table(settings.state.path, settings.state, settings.site, reading)
    needed = ["temperature", "mode", *["group"] * (len(settings.fleet) > 1)]
    devices = DeviceTable(table, ROLES, needed, settings.fleet)
    reports = read_reports(devices, settings)
    rows = _newest_of_each_device(reports, devices, settings.state.max_age_minutes * 60)
    _judge_unusable(reports, devices, settings.state.max_unusable_percent)
    time, waited = None, reports.minutes_since_switch
    if reports.time is not None:
        if "device" not in devices.columns:
            _warn_if_one_history(reports.time[rows], reading)
        newest = float(reports.time[rows].max())
        rows = _without_stale(rows, newest - reports.time[rows], settings.state.max_age_minutes, reading)
        waited = waited + (newest - reports.time) / 60
        time = pd.Timestamp(round(newest * 1000), unit="ms", tz="UTC").as_unit("us")
        reading.note("snapshot", show_time(newest))
    waited = np.where(np.isnan(waited), LONG_AGO, waited)
    groups, placed = {}, set()
    for index, group in enumerate(settings.fleet):
        own = rows[reports.group[rows] == index]
        if own.size:
            temperature = reports.temperature[own]
            if not np.isnan(reports.setpoint[own]).any():
                temperature = temperature - reports.setpoint[own] + group.setpoint
                placed.add(group.name)
            groups[group.name] = GroupState(temperature, reports.on[own], waited[own])
        else:
            reading.warn(f"there is no usable row for the group {group.name!r}.")
    shares = (f"{name}: {len(state):,}, {state.on.mean():.0%} on" for name, state in groups.items())
    reading.note("devices", "; ".join(shares))
    return Telemetry(groups, time, tuple(reading.warnings), reading, frozenset(placed))


def _warn_if_one_history(times: FloatArray, reading: Reading) -> None:
    steps = np.diff(np.sort(times))
    if len(steps) > 1 and steps.min() >= 60 and steps.min() == np.median(steps):
        reading.warn(
            f"the rows are {show_duration(steps.min())} apart, like one device's history, but each is taken as a "
            "device; to use only the newest, add a column named device."
        )


def _newest_of_each_device(reports: Reports, devices: DeviceTable, max_age: float) -> IntArray:
    """Flags the rows that only the others show to be wrong."""
    table = devices.table
    if reports.time is not None and devices.time_columns and not devices.unusable.all():
        bulk = np.quantile(reports.time[~devices.unusable], 1 - _FAST_CLOCKS, method="higher")
        devices.flag(reports.time > bulk + max_age, "a time far ahead of all the others", devices.time_columns.used[0])
    rows = np.flatnonzero(~devices.unusable)
    if "device" not in devices.columns or not rows.size:
        return rows
    time = reports.time if reports.time is not None else np.zeros(len(table))
    codes, names = devices.labels("device")
    # A row with no name is a device of its own.
    device = np.where((np.array(names) == "")[codes], len(names) + np.arange(len(table)), codes)
    device = device * len(devices.fleet) + reports.group
    rows = rows[np.lexsort((time[rows], device[rows]))]
    is_last = np.append(np.diff(device[rows]) != 0, True)
    last = rows[is_last][np.cumsum(is_last) - is_last]
    differs = (reports.temperature[rows] != reports.temperature[last]) | (reports.on[rows] != reports.on[last])
    rival = differs & (time[rows] == time[last])
    if older := int((~is_last).sum()):
        table.reading.note("superseded", f"{counted(older, 'earlier row')} of the same devices")
    if rival.any() and reports.time is None:
        table.reading.warn("some devices have several rows and there are no times, so the last row of each is used.")
    elif rival.any():
        torn = np.zeros(len(table), bool)
        torn[rows[rival]] = torn[last[rival]] = True
        devices.flag(torn, "another reading of the same device at the same time", devices.columns["device"])
        is_last &= ~torn[rows]
    return np.sort(rows[is_last])


def _judge_unusable(reports: Reports, devices: DeviceTable, limit: float) -> None:
    table, count = devices.table, int(devices.unusable.sum())
    table.reading.note("rows", f"{len(table):,}, of which {count:,} unusable")
    if not count:
        return
    summary = f"{count:,} of {counted(len(table), 'row')} cannot be used: {devices.flaws}"
    if count == len(table) or 100 * (devices.unusable & ~reports.excused).mean() > limit + 1e-9:
        words = ' say what a mode means, as in state.modes = { word = "on" },' if "state.modes" in summary else ""
        raise table.refusal(
            summary,
            f"Correct them,{words} choose rows with state.where, or raise state.max_unusable_percent from {limit:g}",
        )
    table.reading.warn(f"{summary}.")


def _without_stale(rows: IntArray, lag: FloatArray, max_age_minutes: float, reading: Reading) -> IntArray:
    stale = lag > max_age_minutes * 60
    if stale.any():
        reading.warn(
            f"{int(stale.sum()):,} of {counted(len(rows), 'report')} set aside as more than "
            f"state.max_age_minutes ({max_age_minutes:g}) older than the newest."
        )
    if spread := float(lag[~stale].max()):
        reading.note("spread", f"the reports used span {show_duration(spread)}")
    return rows[~stale]
