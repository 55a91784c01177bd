"""A column as temperatures or as power: which column, in what unit, and which of its values are none."""

import re
from collections.abc import Callable

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.errors import InputError
from tclcore.inputs.series.placing import Measure
from tclcore.reader.reading import counted, listed
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import BRACKETED, UnitReader, bare_name, in_tenths, squeezed, units_in, words
from tclcore.reader.tables.numbers import Numbers, read_numbers
from tclcore.reader.tables.numerals import is_money
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.units import POWER_UNITS, power_unit, temperature_unit

#: Just beyond the coldest and hottest air ever measured [°C].
COLDEST_AIR, HOTTEST_AIR = -90.0, 60.0
#: Models give temperatures at most this far apart [s]; anything sparser has gaps.
LONGEST_WEATHER_SPAN = 6 * 3600.0
# A station may report one moment twice, rounded to whole degrees in two ways.
_SAME_TEMPERATURE = 0.6

_AIR_NAMES = re.compile(
    r"(hourly|outdoor|outside|ambient|surface)?(air)?(2m|2metre)?(drybulb)?(temperature?|temp|tmp[cf]?)(air|2m|out)?"
    r"|t2m|2t|tas|tair|atmp|oat|drybulb|ambient|lufttemperatur"
)
_NOT_AIR = re.compile(
    r"dew|wet|apparent|feel|chill|soil|skin|sea|water|indoor|inside|setpoint|min(?!ute)|max|flag|source|uncert|quality"
    r"|heatindex|humid"
)
_POWER_WORDS = {"power", "request", "load", "demand", "signal", "value", "target", "setpoint", "deviation"}
_SENTINELS = (
    *(99.9, 999, 999.9, 999.99, 9900, 9999, 9999.9, 9999.99, 99999, 99999.9, 999999, 9999999),
    *(6999, 7777, 7999, 8888, 32767, 32768),
)


def to_celsius(values: FloatArray | float, unit: str) -> FloatArray:
    return np.asarray({"C": values, "F": (values - 32) / 1.8, "K": values - 273.15}[unit])


def symbol(unit: str) -> str:
    return unit if unit == "K" else f"°{unit}"


def temperature_column(table: Table, name: str | None, times: list[Column]) -> Column:
    if name is not None:
        return table.column(name, "column")
    numeric = numeric_columns(table, times)
    possible = [column for column in numeric if not _NOT_AIR.search(squeezed(column.name))]
    tests: list[Callable[[Column], object]] = [
        lambda column: _AIR_NAMES.fullmatch(bare_name(column.name)),
        lambda column: "air_temperature" in column.notes,
        lambda column: re.search("temp|drybulb", squeezed(column.name)),
        lambda column: units_in(column.name, temperature_unit) and not column.notes,
        lambda column: len(numeric) == 1 and not _NOT_AIR.search(squeezed(" ".join(column.notes))),
    ]
    found = next(filter(None, (list(filter(test, possible)) for test in tests)), [])
    return only_column(found, numeric, table, "air temperature")


def power_column(table: Table, name: str | None, others: list[Column]) -> Column:
    if name is not None:
        return table.column(name, "column")
    numeric = numeric_columns(table, others)
    likely = [
        column
        for column in numeric
        if _POWER_WORDS.intersection(words(column.name))
        or any(units_in(text, power_unit) for text in (column.name, *column.notes))
    ]
    return only_column(numeric if len(numeric) == 1 else likely, numeric, table, "power")


def numeric_columns(table: Table, others: list[Column], *, money: bool = False) -> list[Column]:
    """Columns of numbers, and named ones that are empty: the wanted column may be the one not yet filled."""
    filters = [table.column(name, "where") for name in table.options.where or {} if len(table) > 1]
    return [
        column
        for column in table.columns
        if column not in (*others, *filters)
        and (money or not any(map(is_money, column.units)))
        and (column.kind is Kind.NUMBER or (column.kind is Kind.MISSING and not column.name.startswith("column ")))
    ]


def only_column(found: list[Column], numeric: list[Column], table: Table, quantity: str) -> Column:
    if column := table.only(found, f"the {quantity}", "column"):
        return column
    if numeric:
        raise table.reading.choice(f"no column is named as the {quantity}", "column", [each.name for each in numeric])
    cause = f"none of the columns {table.names} holds numbers for the {quantity}"
    raise table.refusal(cause, f"Check the file, or set {table.key('column')}")


def column_unit(
    table: Table, column: Column, numbers: Numbers, reader: UnitReader, stated: str | None
) -> tuple[str, str] | None:
    """The unit and where it was found. The file and the settings must not contradict each other."""
    key = table.key("unit")
    places = {
        "the heading": units_in(column.name, reader)
        or {unit for note in column.notes for unit in units_in(note, reader)},
        "the cells": {reader(unit) or unit for unit in numbers.units},
        "a column of units": _unit_column(table, column, reader),
    }
    written = set().union(*places.values())
    where = " and ".join(place for place, units in places.items() if units)
    if len(written) > 1 and not (stated in written and where == "the heading"):
        raise table.refusal(
            f"{column.name!r} has several units in {where}: {listed(sorted(written))}",
            f"Write one unit, or choose rows with {table.key('where')}",
        )
    # A word of a heading may only look like a unit, as the F of "Zone F" does. One in brackets is meant as one.
    meant = any(map(reader, [*BRACKETED.findall(column.heading), *column.notes]))
    if stated and written and stated not in written and where == "the heading" and not meant:
        table.reading.warn(f"{column.name!r} seems to be in {min(written)}, but {key} = {stated!r} is used.")
        return stated, key
    if written and (reader(min(written)) is None or (stated and stated not in written)):
        expected = f"{key} is {stated!r}" if stated else "that is not a unit of this quantity"
        raise table.refusal(
            f"{column.name!r} is in {min(written)} by {where}, but {expected}", f"Correct the file or {key}"
        )
    if written:
        return (stated, key) if stated else (written.pop(), where)
    above = _unit_above(table, reader)
    if stated and above not in (None, stated):
        table.reading.warn(f"a line above the header gives the unit {above}, but {key} = {stated!r} is used.")
    return (stated, key) if stated else (above, "the lines above the header") if above else None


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
    own = bare_name(column.name)
    names = [f"{prefix}{word}" for prefix in (own, own.removesuffix("value"), "") for word in ("unit", "units", "uom")]
    found = [other for name in names for other in table.columns if bare_name(other.name) == name]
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


def not_numbers(table: Table, column: Column, numbers: Numbers) -> dict[str, tuple[BoolArray, np.ndarray, str]]:
    remedy = f"Correct it, or add it to {table.key('missing')} if it stands for a missing value"
    if table.options.decimal:
        remedy += f". Check {table.key('decimal')} too"
    return {f"in {column.name!r} is not a number": (numbers.unreadable, column.cells, remedy)}


def air_temperatures(table: Table, column: Column, stated_unit: str | None) -> Measure:
    """The column in °C."""
    numbers = read_numbers(table, column, small=True)
    if not (found := column_unit(table, column, numbers, temperature_unit, stated_unit)):
        raise no_unit(table, column, '"C", "F" or "K"')
    unit, origin = found
    table.reading.note("column", repr(column.name))
    # A legend above the header describes a column on a line that starts with its name.
    legend = [line for line in table.preamble if words(line)[:1] == words(column.name)]
    tenths = any(map(in_tenths, (column.name, *column.notes, *legend))) and not (numbers.values % 1 > 0).any()
    table.reading.note("unit", f"{'tenths of ' * tenths}{symbol(unit)}, from {origin}")
    values = to_celsius(numbers.values / (10 if tenths else 1), unit)
    impossible = (values < COLDEST_AIR) | (values > HOTTEST_AIR)
    sentinel = (impossible & np.isin(np.abs(numbers.values), (99, 99.99, *_SENTINELS))) | (numbers.values == -99)
    wrong = impossible & ~sentinel
    cause = f"cannot be an outdoor temperature in {symbol(unit)}"
    remedy = f"Check {table.key('unit')} and the heading, or add the value to {table.key('missing')}"
    # Mild °F values pass as hot °C ones, so many impossible values condemn the possible ones too.
    if wrong.sum() > max(2, 0.02 * np.isfinite(values).sum()):
        row = int(np.argmax(wrong))
        raise table.refusal(f"{numbers.values[row]:g} {cause}, nor can {wrong.sum() - 1:,} more", remedy, row)
    flaws = {**not_numbers(table, column, numbers), cause: (wrong, column.cells, remedy)}
    values = np.where(impossible | sentinel, np.nan, values)
    return Measure(values, flaws, "instant", _SAME_TEMPERATURE, LONGEST_WEATHER_SPAN)


def powers(table: Table, column: Column, stated_unit: str | None) -> Measure:
    """The column in MW, or in MWh an interval."""
    numbers = read_numbers(table, column)
    if not (found := column_unit(table, column, numbers, power_unit, stated_unit)):
        raise no_unit(table, column, '"kW" or "MW", or "kWh" or "MWh" for energy in each interval')
    unit, origin = found
    energy = unit.endswith("h")
    table.reading.note("unit", f"{unit}{' in each interval' if energy else ''}, from {origin}")
    values = without_sentinels(table, column, numbers.values, _power_sentinels(numbers.values)) * POWER_UNITS[unit]
    return Measure(values, not_numbers(table, column, numbers), energy=energy)


def _power_sentinels(values: FloatArray) -> BoolArray:
    """9999 can be a real load, so it is a sentinel only far outside the range of the other values."""
    suspect = np.isin(np.abs(values), _SENTINELS) & ((values <= -999) | (values >= 9999))
    others = values[~suspect & ~np.isnan(values)]
    if not others.size:
        return suspect & (values < -9000)
    margin = max(np.ptp(others), np.abs(others).max()) / 2
    low = others.min() - margin if others.min() < 0 else 0.0
    return suspect & ((values < low) | (values > others.max() + margin))
