"""How long each row's machine ran, and whether it cooled or heated."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.devices.names import STAGES, Mode, directions, read_modes
from tclcore.inputs.devices.table import DeviceTable
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import BRACKETED, units_in, words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column
from tclcore.settings.units import power_unit

#: Each unit in seconds, or for a percentage and a share in rows, and its spellings.
_UNITS = {
    "percent": (0.01, {"%", "percent", "pct"}),
    "share": (1.0, {"duty", "fraction", "share"}),
    "minutes": (60.0, {"min", "mins", "minutes"}),
    "hours": (3600.0, {"h", "hr", "hrs", "hours"}),
    "milliseconds": (1e-3, {"ms", "milliseconds"}),
    "seconds": (1.0, {"s", "sec", "secs", "seconds"}),
}
_SHARES = ("percent", "share")
# Timed columns that move no heat.
_NO_HEAT = re.compile(
    "fan|blower|humid|vent|econom|silent|accessory|occup|motion|since|duration|interval|length|offset"
)
_OTHER_HEAT = re.compile(r"(run|on)time|furnace|^(e|em|electric|boost)heat(er)?$|^w\d$")
_SEASON = "(hvac|system|compressor|thermostat)?(mode|setting|action)|season"
_UNIT_IN_CELL = re.compile(r"(?i)(?<=\d)\s*(s|secs?|seconds|mins?|minutes|%)$")


@dataclass(frozen=True)
class Runs:
    """Seconds run in each row, or shares of the row. They are NaN where the table does not say."""

    any_stage: FloatArray
    second_stage: FloatArray
    backup: FloatArray
    direction: IntArray
    """1 for heating, −1 for cooling and 0 if the table does not say."""
    unit: str | None
    """As written or stated. Without one, the numbers are taken as seconds."""
    left_out: dict[Column, BoolArray]
    """The rows in which a stage ran, as in the other season, although the `runtime` column shows nothing."""

    @property
    def shares(self) -> bool:
        return self.unit in _SHARES


def read_runs(devices: DeviceTable, stated_unit: str | None = None) -> Runs | None:
    """From the `runtime` column, or else from a column for each stage. None if the table has neither."""
    whole, count = devices.columns.get("runtime"), len(devices.table)
    stages = [_stages(devices, kind) for kind in ("cooling", "heating", "compressor")]
    machine = [column for columns in stages for column in columns]
    switched = [column for column in machine if (on := _on_or_off(devices, column)) is not None and on.any()]
    timed = sorted((c for c in machine if c not in switched), key=lambda c: _on_or_off(devices, c) is not None)
    if not (first := whole or next(iter(timed), None)):
        return None
    run, unit = _run_times(devices, first, stated_unit)
    read = {first: run}

    def together(columns: list[Column]) -> FloatArray:
        """A higher stage is counted within the first, as by ecobee, unless it shows itself longer."""
        for column in [column for column in columns if column not in read]:
            # A stage that is only on or off is taken to run for whole rows.
            if (on := _on_or_off(devices, column)) is not None:
                read[column] = on * np.nanmax(read[first], initial=0)
                continue
            read[column], own_unit = _run_times(devices, column, stated_unit, usual_unit=unit)
            if (own_unit in _SHARES) != (unit in _SHARES):
                cause = f"{column.name!r} and {first.name!r} differ in unit"
                raise devices.table.refusal(cause, "Give both in seconds")
        runs = np.array([read[column] for column in columns] or [np.full(count, np.nan)])
        apart = (runs[1:] > runs[0]).sum() > 0.1 * (runs[1:] > 0).sum()
        return runs[0] + np.nansum(runs[1:], axis=0) if apart else np.fmax.reduce(runs)

    cooling, heating, compressor = map(together, stages)
    direction = np.sign(np.nan_to_num(heating) - np.nan_to_num(cooling)).astype(int)
    # Unless the run times have their season in their names, a column of words may give it.
    worded = [devices.columns.get("mode"), *devices.table.named(_SEASON)]
    for column in () if any(stages[:2]) else filter(None, worded):
        direction = np.where(direction, direction, directions(read_modes(column, devices.table)))
    run = run if whole else np.fmax.reduce([cooling, heating, compressor])
    higher = [*(own[1:] for own in stages), _stages(devices, "second_stage")]
    second = np.fmax.reduce(list(map(together, higher)))
    backup = together(_stages(devices, "backup"))
    _warn_of_unused(devices, list(read))
    return Runs(run, second, backup, direction, unit, {other: (read[other] > 0) & (run == 0) for other in machine})


def read_backup(devices: DeviceTable, modes: IntArray) -> FloatArray:
    """For a table of `modes`: 1 where the backup heat is on, by its word or by a column. All NaN if it never says."""
    columns = _stages(devices, "backup")
    on = modes == Mode.BACKUP
    for column in columns:
        on |= (read_numbers(devices.table, column).values > 0) | (read_modes(column, devices.table) == Mode.ON)
    return np.where(bool(columns) or on.any(), on, np.nan)


def _stages(devices: DeviceTable, kind: str) -> list[Column]:
    """The column that the settings state, or those that are named for this kind of stage, the lowest first."""
    if kind in devices.columns:
        return [devices.columns[kind]]
    taken = [column for role, column in devices.columns.items() if role != "runtime"]
    named = devices.table.without(taken).named(STAGES[kind])
    return sorted(
        (c for c in named if c.kind is Kind.NUMBER or _on_or_off(devices, c) is not None), key=lambda c: c.bare
    )


def _on_or_off(devices: DeviceTable, column: Column) -> BoolArray | None:
    if _written_unit(column) or column.kind is Kind.MISSING or len(column.texts) > 4:
        return None
    modes = read_modes(column, devices.table)
    return None if Mode.UNKNOWN in modes else (modes != Mode.OFF) & (modes != Mode.MISSING)


def _warn_of_unused(devices: DeviceTable, read: list[Column]) -> None:
    """Heat from a machine that is not read would be credited to the one that is."""
    table = devices.table
    for column in (column for column in devices.unused if column not in read):
        timed = _written_unit(column) in ("seconds", "minutes") or _OTHER_HEAT.search(column.bare)
        doubted = timed and column.kind is Kind.NUMBER and not _NO_HEAT.search(column.bare)
        if doubted and (read_numbers(table, column, small=True).values > 0).any():
            table.reading.warn(
                f"the run time in {column.name!r} is not used. If it is the machine's, or that of a second stage or "
                f"of auxiliary heat, name it in {table.key('columns')}; if not, in {table.key('ignore')}."
            )


def _written_unit(column: Column, in_cells: Collection[str] = ()) -> str | None:
    said = {*words(column.heading), *in_cells, *re.findall("%", column.heading)}
    return next((unit for unit, (_, spellings) in _UNITS.items() if said & spellings), None)


def _run_times(
    devices: DeviceTable, column: Column, stated_unit: str | None, usual_unit: str | None = None
) -> tuple[FloatArray, str | None]:
    # The general reader takes the s of "240 s" for a weather station's mark of doubt.
    bare = column.each(lambda text: _UNIT_IN_CELL.sub("", text), object)
    numbers = read_numbers(devices.table, replace(column, cells=bare), small=True)
    in_cells = {unit.lower() for text in column.texts for unit in _UNIT_IN_CELL.findall(text)}
    if numbers.units or len({unit[0] for unit in in_cells}) > 1:
        raise devices.table.refusal(f"{column.name!r} is not in one unit of time", "Give the seconds run in each row")
    written = _written_unit(column, in_cells)
    unit = stated_unit or written
    if written not in (None, unit):
        devices.table.reading.warn(f"{column.name!r} says {written}, but runtime.unit = {unit!r} is used.")
    if not unit and (unknown := [*BRACKETED.findall(column.heading), *units_in(column.name, power_unit)]):
        remedy = f"Write (s), (min) or (%) in the heading, or add the column to {devices.table.key('ignore')}"
        raise devices.table.refusal(f"the unit {unknown[0]!r} of {column.name!r} is not known as a run time's", remedy)
    unit = unit or usual_unit
    wrong = numbers.unreadable | (numbers.values < 0)
    devices.flag(wrong, "a run time that is not a number from 0 up", column)
    return np.where(wrong, np.nan, numbers.values) * _UNITS[unit or "seconds"][0], unit
