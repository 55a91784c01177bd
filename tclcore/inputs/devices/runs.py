"""How long each row's machine ran, and whether it cooled or heated."""

import re
from dataclasses import dataclass, replace

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.inputs.devices.columns import STAGES, columns_named, plain_name
from tclcore.inputs.devices.modes import directions, read_modes
from tclcore.inputs.devices.table import DeviceTable
from tclcore.reader.tables.cells import Kind, distinct
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column

#: Each unit in seconds, or for a percentage and a share in rows, and its spellings.
_UNITS = {
    "percent": (0.01, {"%", "percent", "pct"}),
    "share": (1.0, {"duty", "fraction", "share"}),
    "minutes": (60.0, {"min", "mins", "minutes"}),
    "hours": (3600.0, {"h", "hr", "hrs", "hours"}),
    "milliseconds": (1e-3, {"ms", "milliseconds"}),
    "seconds": (1.0, {"s", "sec", "secs", "seconds"}),
}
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
        return self.unit in ("percent", "share")


def read_runs(devices: DeviceTable, stated_unit: str | None = None) -> Runs | None:
    """From the `runtime` column, or else from a column for each stage. None if the table has neither."""
    table, whole = devices.table, devices.columns.get("runtime")
    stages = {
        kind: sorted((c for c in columns_named(table, pattern) if c.kind is Kind.NUMBER), key=plain_name)
        for kind, pattern in STAGES.items()
    }
    machine = [*stages["cooling"], *stages["heating"], *stages["compressor"]]
    if not (first := whole or next(iter(machine), None)):
        return None
    read = {c: _run_times(devices, c, stated_unit) for c in dict.fromkeys([first, *machine, *stages["backup"]])}

    def together(columns: list[Column]) -> FloatArray:
        """A higher stage is counted within the first, as by ecobee, unless it shows itself longer."""
        runs = np.array([read[column][0] for column in columns] or [np.full(len(table), np.nan)])
        apart = (runs[1:] > runs[0]).sum() > 0.1 * (runs[1:] > 0).sum()
        return runs[0] + np.nansum(runs[1:], axis=0) if apart else np.fmax.reduce(runs)

    cooling, heating, compressor, backup = map(together, stages.values())
    direction = np.sign(np.nan_to_num(heating) - np.nan_to_num(cooling)).astype(int)
    if "mode" in devices.columns and not (stages["cooling"] or stages["heating"]):
        direction = directions(read_modes(devices.columns["mode"], table))
    run = read[whole][0] if whole else np.fmax.reduce([cooling, heating, compressor])
    left_out = {other: (read[other][0] > 0) & (run == 0) for other in machine}
    second = np.fmax.reduce([together(stages[kind][1:]) for kind in ("cooling", "heating", "compressor")])
    return Runs(run, second, backup, direction, read[first][1], left_out)


def _run_times(devices: DeviceTable, column: Column, stated_unit: str | None) -> tuple[FloatArray, str | None]:
    # The general reader takes the s of "240 s" for a weather station's mark of doubt.
    codes, texts = distinct(column.cells)
    parts = [_UNIT_IN_CELL.split(text) for text in texts]
    bare = np.array([each[0] for each in parts], dtype=object)[codes]
    numbers = read_numbers(devices.table, replace(column, cells=bare), small=True)
    in_cells = {each[1].lower() for each in parts if len(each) > 1}
    if numbers.units or len({unit[0] for unit in in_cells}) > 1:
        raise devices.table.refusal(f"{column.name!r} is not in one unit of time", "Give the seconds run in each row")
    heading = " ".join((column.name, *column.notes))
    said = {*words(heading), *in_cells, *re.findall("%", heading)}
    unit = stated_unit or next((unit for unit, (_, spellings) in _UNITS.items() if said & spellings), None)
    wrong = numbers.unreadable | (numbers.values < 0)
    devices.flag(wrong, "a run time that is not a number from 0 up", column)
    return np.where(wrong, np.nan, numbers.values) * _UNITS[unit or "seconds"][0], unit
