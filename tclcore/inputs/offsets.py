"""A schedule of offsets that the user wrote, for a what-if."""

import re
from functools import partial
from pathlib import Path

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.quantities import Flaw, Measure, Quantity, column_unit, not_numbers
from tclcore.inputs.series.source import read_samples, start_reading
from tclcore.inputs.series.steps import judge_faults
from tclcore.reader.reading import show_time
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.root import Settings
from tclcore.settings.series import SeriesSettings
from tclcore.settings.units import temperature_unit
from tclcore.window import Window

_CELSIUS_PER_DEGREE = {"C": 1.0, "K": 1.0, "F": 5 / 9}
# An offset that was rounded for typing may be this far from a whole step [°C].
_ROUNDING = 0.02
_FORM = "Under the heading start,end,offset (°C), write rows like 2026-07-15T15:00-04:00,2026-07-15T18:00-04:00,1.5"


def _offset_column(table: Table, times: list[Column]) -> Column:
    found = table.named("offset")
    if len(found) != 1 or any(column.sample for column in table.unused([*times, *found])):
        raise table.refusal(f"the columns are {table.names}", "Give start, end and offset, and no others")
    return found[0]


def _whole_steps(group: DeviceGroup, offsets: FloatArray) -> FloatArray:
    return group.offset_step * np.rint(offsets / group.offset_step) if group.control == "setpoint" else offsets


def _offsets(table: Table, column: Column, groups: list[DeviceGroup]) -> Measure:
    """The column in °C. With no unit it is in that of the commands, unless only °C gives whole steps."""
    numbers = read_numbers(table, column, small=True)
    stated = column_unit(table, column, numbers, temperature_unit, None)

    def uneven(group: DeviceGroup, offsets: FloatArray) -> np.ndarray:
        return np.abs(offsets - _whole_steps(group, offsets)) > _ROUNDING

    units = [stated[0]] if stated else [groups[0].offset_unit, "C"]
    even = [unit for unit in units if not uneven(groups[0], numbers.values * _CELSIUS_PER_DEGREE[unit]).any()]
    unit = (even or units)[0]
    if not stated:
        table.reading.warn(f'the offsets have no unit, and are taken as °{unit}; head the column "offset (°{unit})".')
    offsets = numbers.values * _CELSIUS_PER_DEGREE[unit]
    flaws = [not_numbers(table, column, numbers)]
    for group in groups:
        step, most = (f"{c / _CELSIUS_PER_DEGREE[unit]:.3g} °{unit}" for c in (group.offset_step, group.max_offset))
        beyond = np.abs(offsets) > group.max_offset + _ROUNDING
        cause = f"is beyond the {most} that group {group.name!r} allows"
        flaws.append(Flaw(beyond, column.cells, cause, "Lower it, or raise fleet.max_offset with --set"))
        cause = f"is no whole number of the steps of {step} that group {group.name!r} takes"
        remedy = "Round it, or change fleet.offset_step with --set"
        flaws.append(Flaw(uneven(group, offsets), column.cells, cause, remedy))
    return Measure(offsets, flaws)


def read_offsets(path: Path, settings: Settings, window: Window) -> tuple[list[FloatArray], list[str]]:
    """Each group's offset [°C] in each step of `window` and its look-ahead, and the warnings.

    The file has the columns `start`, `end` and `offset`. Times with no zone are the site's. The offset is 0 where no
    row says otherwise, and always in a group on switches.
    """
    series = SeriesSettings(path=path, timezone=settings.site.timezone)
    reading = start_reading(series, "offsets")
    groups = [group for group in settings.fleet if group.control != "switch"]
    if not groups:
        raise reading.refusal("every group is on switches, which take no offset", "Leave --offsets out")
    quantity = Quantity(_offset_column, partial(_offsets, groups=groups), sparse=True)
    try:
        samples = read_samples(series, quantity, settings.site, window, reading, None)
        judge_faults(samples, window, reading, refuse=True)
    except InputError as error:
        # This file has no settings that could settle a doubt.
        raise InputError(re.sub(r"\n.*\boffsets\.\w.*", f"\n{_FORM}", str(error))) from None
    edges = window.start.timestamp() + window.step_seconds * np.arange(window.steps + window.lookahead_steps + 1)
    middles = edges[:-1] + window.step_seconds / 2
    row = np.searchsorted(samples.times, middles, side="right") - 1
    ends = samples.times + samples.spans
    offsets = np.where((row >= 0) & (middles < ends[row]), np.nan_to_num(samples.values[row]), 0.0)
    plan = f"the plan, which runs from {show_time(edges[0])} to {show_time(edges[window.steps])}"
    if not offsets[: window.steps].any():
        raise reading.refusal(f"no offset falls within {plan}", "Give --start the time of the first row")
    if (np.nan_to_num(samples.values) != 0)[(samples.times < edges[0]) | (ends > edges[window.steps])].any():
        reading.warn(f"some offsets lie outside {plan}; change --start, or raise plan.horizon_minutes.")
    return [_whole_steps(group, offsets) * (group in groups) for group in settings.fleet], list(reading.warnings)
