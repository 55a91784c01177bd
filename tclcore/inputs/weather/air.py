"""Outdoor temperatures: their column, and the values that are impossible or not credible."""

import re
from dataclasses import dataclass, field

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.inputs.series.quantities import (
    SENTINELS,
    Flaw,
    Measure,
    Quantity,
    column_unit,
    likeliest,
    no_unit,
    not_numbers,
    numeric_columns,
    symbol,
    to_celsius,
)
from tclcore.inputs.series.samples import Samples, infer_spans, merge_repeats, stretches
from tclcore.inputs.weather.sky import Sky
from tclcore.reader.reading import HOUR, Reading, show_duration, show_time
from tclcore.reader.tables.headings import in_tenths, squeezed, units_in, words
from tclcore.reader.tables.numbers import read_numbers
from tclcore.reader.tables.table import Column, Table
from tclcore.settings.units import temperature_unit
from tclcore.window import Window

#: Just beyond the coldest and hottest air ever measured [°C].
COLDEST_AIR, HOTTEST_AIR = -90.0, 60.0
# Models give temperatures at most this far apart [s]; anything sparser has gaps.
_LONGEST_SPAN = 6 * HOUR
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
# 0 °C and 0 °F.
_ZEROS = (0.0, -32 / 1.8)
# Changes [°C] within an hour that weather seldom makes: onto zero for good, onto zero and back, and at all.
_ONTO_RUN, _ONTO_SPIKE, _ANY_JUMP = 4.0, 8.0, 15.0
_RUN_VALUES = 3
# Melting snow holds the air at 0 °C for hours, but seldom for this long [s] and up to the data's very end.
_LONG_RUN = 12 * HOUR


@dataclass(frozen=True)
class Weather:
    """What a source of weather held, before it is put on a plan's steps."""

    temperature: Samples
    """[°C]"""
    attribution: str = ""
    issued: float | None = None
    """When the forecast was made [Unix s], if it says."""
    sky: Sky = field(default_factory=Sky)


def _temperature_column(table: Table, others: list[Column]) -> Column:
    numeric = numeric_columns(table, others)
    air = [column for column in numeric if not _NOT_AIR.search(squeezed(column.name))]
    return likeliest(
        table,
        numeric,
        "air temperature",
        lambda column: column in air and _AIR_NAMES.fullmatch(column.bare),
        lambda column: column in air and "air_temperature" in column.notes,
        lambda column: column in air and re.search("temp|drybulb", squeezed(column.name)),
        lambda column: column in air and units_in(column.name, temperature_unit) and not column.notes,
        lambda column: numeric == air == [column] and not _NOT_AIR.search(squeezed(" ".join(column.notes))),
    )


def _temperatures(table: Table, column: Column) -> Measure:
    """The column in °C."""
    numbers = read_numbers(table, column, small=True)
    if not (found := column_unit(table, column, numbers, temperature_unit, table.setting("unit"))):
        raise no_unit(table, column, '"C", "F" or "K"')
    unit, origin = found
    # A legend above the header describes a column on a line that starts with its name.
    legend = [line for line in table.preamble if words(line)[:1] == column.words]
    tenths = any(map(in_tenths, (column.name, *column.notes, *legend))) and not (numbers.values % 1 > 0).any()
    table.reading.note("unit", f"{'tenths of ' * tenths}{symbol(unit)}, from {origin}")
    values = to_celsius(numbers.values / (10 if tenths else 1), unit)
    impossible = (values < COLDEST_AIR) | (values > HOTTEST_AIR)
    sentinel = (impossible & np.isin(np.abs(numbers.values), (99, 99.99, *SENTINELS))) | (numbers.values == -99)
    wrong = impossible & ~sentinel
    cause = f"cannot be an outdoor temperature in {symbol(unit)}"
    remedy = f"Check {table.key('unit')} and the heading, or add the value to {table.key('missing')}"
    # Mild °F values pass as hot °C ones, so many impossible values condemn the possible ones too.
    if wrong.sum() > max(2, 0.02 * np.isfinite(values).sum()):
        row = int(np.argmax(wrong))
        raise table.refusal(f"{numbers.values[row]:g} {cause}, nor can {wrong.sum() - 1:,} more", remedy, row)
    flaws = [not_numbers(table, column, numbers), Flaw(wrong, column.cells, cause, remedy)]
    return Measure(np.where(impossible | sentinel, np.nan, values), flaws)


TEMPERATURE = Quantity(_temperature_column, _temperatures, tolerance=_SAME_TEMPERATURE, longest_span=_LONGEST_SPAN)


def instant_samples(times: FloatArray, values: FloatArray) -> Samples:
    """Weather from a source that has no rows to point at. Times that disagree count as missing."""
    times, values, _, _ = merge_repeats(times, values, 0.0)
    return Samples(times, values, infer_spans(times, "instant", _LONGEST_SPAN))


def find_padding(samples: Samples, window: Window, reading: Reading) -> tuple[BoolArray, str]:
    """The runs of zeros that the plan would use, and that no weather leads into or out of; and a sentence on them.

    Without any, there is a warning of a sudden jump, or of data that are nothing but zeros.
    """
    known = np.flatnonzero(~np.isnan(samples.values))
    times, values = samples.times[known], samples.values[known]
    # The values from `low` to `high` enclose the plan and its look-ahead.
    low = max(int(np.searchsorted(times, window.start.timestamp(), "right")) - 1, 0)
    high = np.searchsorted(times, (window.reach - window.step).timestamp())
    jumps = np.abs(np.diff(values)) / np.sqrt(np.maximum(np.diff(times) / HOUR, 1))
    padded = np.zeros(len(samples.times), bool)
    for first, stop in (each for zero in _ZEROS for each in stretches(np.abs(values - zero) < 1e-9)):
        sides = [jumps[side] for side in (first - 1, stop - 1) if 0 <= side < len(jumps)]
        run = stop - first >= _RUN_VALUES
        lasting = run and len(sides) == 1 and times[stop - 1] - times[first] >= _LONG_RUN
        abrupt = sides and min(sides) >= (_ONTO_RUN if run else _ONTO_SPIKE)
        padded[known[first:stop]] = bool(lasting or abrupt) and first <= high and stop > low
        if run and not sides:
            reading.warn("every temperature is exactly zero, which looks like padding for missing values.")
    if padded.any():
        start, end = map(show_time, samples.times[padded][[0, -1]])
        span = f"at {start}" if start == end else f"from {start} to {end}"
        unit = "F" if samples.values[padded][0] else "C"
        return padded, f"the temperature is exactly 0 °{unit} {span}, which looks like zeros that pad missing values"
    for at in low + np.flatnonzero(jumps[low:high] >= _ANY_JUMP)[:1]:
        reading.warn(
            f"the temperature jumps from {values[at]:.3g} to {values[at + 1]:.3g} °C in "
            f"{show_duration(times[at + 1] - times[at])}, at {show_time(times[at + 1])}; "
            "check for a placeholder or a change of unit."
        )
    return padded, ""
