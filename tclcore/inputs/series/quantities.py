"""A column as a quantity: which column, in what unit, and which of its values are none."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.errors import InputError
from tclcore.reader.reading import DAY, HOUR, counted, listed
from tclcore.reader.tables.cells import Cells, Kind, is_money
from tclcore.reader.tables.headings import BRACKETED, UnitReader, units_in
from tclcore.reader.tables.numbers import Numbers, read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.units import POWER_UNITS, power_unit, temperature_unit

_POWER_WORDS = {"power", "request", "load", "demand", "signal", "value", "target", "setpoint", "deviation"}
SENTINELS = (
    *(99.9, 999, 999.9, 999.99, 9900, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999),
    *(6999, 7777, 7999, 8888, 32767, 32768),
)


class Flaw(NamedTuple):
    """Something that is wrong with some `rows` of a column's `cells`, or else with their times."""

    rows: BoolArray
    cells: Cells | None
    cause: str
    remedy: str


@dataclass(frozen=True)
class Measure:
    """One quantity on each row of a table."""

    values: FloatArray
    flaws: list[Flaw] = field(default_factory=list)
    energy: bool = False
    """Whether a value is the total over its interval, to be divided by the interval's hours."""


@dataclass(frozen=True)
class Quantity:
    """How to find one kind of series in a table, and how to take its rows."""

    find: Callable[[Table, list[Column]], Column]
    """Its column, unless the settings name one, given the columns that are something else."""
    measure: Callable[[Table, Column], Measure]
    sparse: bool = False
    """Whether a value ends with its own interval, however long it is until the next row."""
    recorded: bool = False
    """Whether it is a record of the past, in which no value lasts for good and a damaged row is only left out."""
    tariff: bool = False
    """Whether rows that are hours apart are a schedule, however evenly they are spaced."""
    tolerance: float = 1e-9
    """Rows for one time that differ by more than this conflict."""
    longest_span: float = DAY + HOUR

    def columns(self, table: Table, others: list[Column]) -> list[Column]:
        """The column of values, then the one to subtract if there is one."""
        name, minus = table.setting("column"), table.setting("minus_column")
        subtracted = [table.column(minus, "minus_column")] if minus else []
        return [table.column(name, "column") if name else self.find(table, others + subtracted), *subtracted]

    def read(self, table: Table, columns: list[Column]) -> Measure:
        """The values of the first of those `columns`, less those of the second."""
        table.reading.note("column", " minus ".join(repr(column.name) for column in columns))
        measure, *subtracted = (self.measure(table, column) for column in columns)
        for other in subtracted:
            if other.energy != measure.energy:
                cause = "one of the two columns is power and the other energy"
                raise table.refusal(cause, "Choose columns of the same kind")
            measure = replace(measure, values=measure.values - other.values, flaws=measure.flaws + other.flaws)
        if table.setting("cumulative") and not measure.energy:
            remedy = f"Check {table.key('unit')} and {table.key('cumulative')}"
            raise table.refusal("a running total must be an energy", remedy)
        return measure


def to_celsius(values: FloatArray | float, unit: str) -> FloatArray:
    return np.asarray({"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[unit])


def symbol(unit: str) -> str:
    return unit if unit == "K" else f"°{unit}"


def numeric_columns(table: Table, others: list[Column], *, money: bool = False) -> list[Column]:
    """Columns of numbers, and named ones that are empty: the wanted column may be the one not yet filled."""
    return [
        column
        for column in (table.unused(others) if len(table) > 1 else table.without(others).columns)
        if (money or not any(map(is_money, column.units)))
        and (column.kind is Kind.NUMBER or (column.kind is Kind.MISSING and not column.name.startswith("column ")))
    ]


def likeliest(table: Table, numeric: list[Column], what: str, *tests: Callable[[Column], object]) -> Column:
    """Of the `numeric` columns, the one that passes the earliest of the `tests` that any does."""
    if column := table.only((list(filter(test, numeric)) for test in tests), f"the {what}", "column"):
        return column
    if numeric:
        raise table.reading.choice(f"no column is named as the {what}", "column", [each.name for each in numeric])
    cause = f"none of the columns {table.names} holds numbers for the {what}"
    raise table.refusal(cause, f"Check the file, or set {table.key('column')}")


def several_units(table: Table, column: Column, where: str, units: set[str]) -> InputError:
    cause = f"{column.name!r} has several units in {where}: {listed(sorted(units))}"
    return table.refusal(cause, f"Write one unit, check {table.key('unit')}, or choose rows with {table.key('where')}")


def column_unit(
    table: Table, column: Column, numbers: Numbers, reader: UnitReader, stated: str | None
) -> tuple[str, str] | None:
    """The unit and where it was found. The file and the settings must not contradict each other."""
    key = table.key("unit")
    in_notes = {unit for note in column.notes for unit in units_in(note, reader)}
    places = {
        "the heading": units_in(column.name, reader) or in_notes,
        "the cells": {reader(unit) or unit for unit in numbers.units},
        "a column of units": _unit_column(table, column, reader),
    }
    written = set().union(*places.values())
    where = " and ".join(place for place, units in places.items() if units)
    if len(written) > 1 and not (stated in written and where == "the heading"):
        raise several_units(table, column, where, written)
    unit = stated if stated in written else min(written, default=None) or _unit_above(table, reader)
    if not unit or unit == stated or (not stated and reader(unit)):
        return (stated, key) if stated else (unit, where or "the lines above the header") if unit else None
    # A word of a heading may only look like a unit, as the F of "Zone F" does. One in brackets is meant as one.
    meant = where != "the heading" or any(map(reader, [*BRACKETED.findall(column.heading), *column.notes]))
    if not stated or (written and meant):
        expected = f"{key} is {stated!r}" if stated else "that is not a unit of this quantity"
        raise table.refusal(f"{column.name!r} is in {unit} by {where}, but {expected}", f"Correct the file or {key}")
    witness = f"{column.name!r} seems to be in" if written else "a line above the header gives the unit"
    table.reading.warn(f"{witness} {unit}, but {key} = {stated!r} is used.")
    return stated, key


def _unit_above(table: Table, reader: UnitReader) -> str | None:
    pattern = r"(?i)(?:\bunits?\b\W*|\bin\s+|[(\[])\s*(?=((?:[^\s,;()\[\]]+ ?){1,3}))"
    phrases = [text.split() for line in table.preamble for text in re.findall(pattern, line[:1000])]
    # The longest reading counts: "kilowatt hours" are not kilowatts.
    units = [[reader(" ".join(phrase[:length])) for length in (3, 2, 1)] for phrase in phrases]
    above = {next(filter(None, found)) for found in units if any(found)}
    # "(c)" in a title is a copyright sign.
    copyright_only = above == {"C"} and any(re.search(r"(?i)\(c\)\s*\w", line) for line in table.preamble)
    return above.pop() if len(above) == 1 and not copyright_only else None


def _unit_column(table: Table, column: Column, reader: UnitReader) -> set[str]:
    own = column.bare
    names = [f"{prefix}{word}" for prefix in (own, own.removesuffix("value"), "") for word in ("unit", "units", "uom")]
    found = [other for name in names for other in table.columns if other.bare == name]
    return {unit for text in found[0].texts if (unit := reader(text))} if found else set()


def no_unit(table: Table, column: Column, examples: str) -> InputError:
    cause = f"neither the file nor the settings give the unit of {column.name!r}"
    return table.refusal(cause, f"Set {table.key('unit')} = {examples}")


def without_sentinels(table: Table, column: Column, values: FloatArray, sentinel: BoolArray) -> FloatArray:
    if sentinel.any():
        row = int(np.argmax(sentinel))
        table.reading.warn(
            f"{values[row]:g} in {column.name!r} is far from the other values and is taken as missing "
            f"({counted(int(sentinel.sum()), 'row')}, from {table.place(row)})."
        )
    return np.where(sentinel, np.nan, values)


def not_numbers(table: Table, column: Column, numbers: Numbers) -> Flaw:
    remedy = f"Correct it, or add it to {table.key('missing')} if it stands for a missing value"
    if table.options.decimal:
        remedy += f". Check {table.key('decimal')} too"
    return Flaw(numbers.unreadable, column.cells, f"in {column.name!r} is not a number", remedy)


def _power_column(table: Table, others: list[Column]) -> Column:
    numeric = numeric_columns(table, others)
    in_power = [c for c in numeric if any(units_in(text, power_unit) for text in (c.name, *c.notes))]
    # Beside a column in a unit of power, a "setpoint (°C)" is no rival.
    in_degrees = [c for c in numeric if in_power and any(map(temperature_unit, BRACKETED.findall(c.heading)))]
    likely = in_power + [c for c in numeric if len(numeric) == 1 or (c.says(_POWER_WORDS) and c not in in_degrees)]
    return likeliest(table, numeric, "power", lambda column: column in likely)


def _powers(table: Table, column: Column) -> Measure:
    """The column in MW, or in MWh an interval."""
    numbers = read_numbers(table, column)
    if not (found := column_unit(table, column, numbers, power_unit, table.setting("unit"))):
        raise no_unit(table, column, '"kW" or "MW", or "kWh" or "MWh" for energy in each interval')
    unit, origin = found
    energy = unit.endswith("h")
    table.reading.note("unit", f"{unit}{' in each interval' if energy else ''}, from {origin}")
    values = without_sentinels(table, column, numbers.values, _power_sentinels(numbers.values)) * POWER_UNITS[unit]
    return Measure(values, [not_numbers(table, column, numbers)], energy)


def _power_sentinels(values: FloatArray) -> BoolArray:
    """9999 can be a real load, so it is a sentinel only far outside the range of the other values."""
    suspect = np.isin(np.abs(values), SENTINELS) & ((values <= -999) | (values >= 9999))
    others = values[~suspect & ~np.isnan(values)]
    if not others.size:
        return suspect & (values < -9000)
    margin = max(np.ptp(others), np.abs(others).max()) / 2
    low = others.min() - margin if others.min() < 0 else 0.0
    return suspect & ((values < low) | (values > others.max() + margin))


POWER = Quantity(_power_column, _powers)
