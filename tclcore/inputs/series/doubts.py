"""Values that are read without fault, but probably mean something else. Every command gives these same causes."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.inputs.series.samples import Samples, stretches
from tclcore.reader.reading import HOUR, Reading, show_time
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import words
from tclcore.reader.tables.table import Column, Table
from tclcore.window import Window

# More than a morning's ramp of hourly values.
_RISES_OF_A_TOTAL = 16
_TOTAL_WORDS = re.compile(r"\b(cumulative|accumulated|register|counter|index|today|since|lifetime|sum|total|reading)\b")
_LESS = re.compile(r"\b(redu[ck]|(load)?shed|curtail|decreas|drop|cuts?\b|relief|sav(ed|ing)|(turn)?down\b|effacement)")
_MORE = re.compile(r"\b(increas|absor[bp]|boost|(turn)?up\b)")
_MARKET_TERM = re.compile(r"\b((up|down)(ward)? ?reg|reg(ulation)? ?(up|down)\b|demand response)")
# Markets do clear at zero, but seldom in this many rows, and for this long [s] at the data's end or anywhere.
_ZEROS, _ZEROS_TO_THE_END, _ZEROS_OF_A_DAY = 10, 10 * HOUR, 23 * HOUR


def doubt_total(energy: FloatArray, reading: Reading) -> None:
    """Of readings in order of time that rise like a meter's register, which may be reset or dip now and then."""
    energy = np.abs(energy[~np.isnan(energy)])
    changes = np.diff(energy)
    rises, falls = (changes > 0).sum(), changes < 0
    # Real use falls about as often as it rises, and by steps.
    resets = falls & (energy[1:] < energy[:-1] / 2)
    fewest = max(_RISES_OF_A_TOTAL, 5 * resets.sum() + 20 * (falls & ~resets).sum())
    named_so = _TOTAL_WORDS.search(" ".join(words(reading.facts.get("column", ""))))
    if rises >= (max(2, 3 * falls.sum()) if named_so else fewest):
        reading.doubt(
            "the energy rises like a meter's running total, but is read as the energy in each interval; "
            f"set {reading.key('cumulative')} = true if it is a total, or false if not."
        )


def doubt_sign(power: FloatArray, reading: Reading) -> None:
    """For a meter of what the fleet draws."""
    if (power < 0).sum() > 3 * (power > 0).sum():
        reading.doubt(
            "nearly all its power is negative, as from a meter that counts what is drawn with the opposite sign; "
            f"if so, turn the sign of {reading.key('scale')}, as in {reading.key('scale')} = -1."
        )


def doubt_direction(table: Table, column: Column, unused: Sequence[Column], values: FloatArray) -> None:
    """Words like "reduction", in the heading or beside a value, must agree with the sign of the power asked."""

    def direction(text: str) -> int:
        said = " ".join(words(text))
        # A grid is regulated up by drawing less. Negative values show that the signs are ours, and not a market's.
        if _MARKET_TERM.search(said):
            return (1 if "down" in said else -1) * (not (values < 0).any())
        return bool(_MORE.search(said)) - bool(_LESS.search(said))

    stated, scale = table.states("scale"), getattr(table.options, "scale", 1)
    power = values * scale
    by_column = {other: other.each(direction) for other in unused if other.kind is Kind.TEXT}
    for witness, directions in ({column: direction(column.heading)} | by_column).items():
        if not (contrary := directions * power < 0).any() or (stated and scale == 1):
            continue
        row, key = int(np.argmax(contrary)), table.key("scale")
        cause = (
            f"by its sign {column.cells[row].strip()} asks the fleet to draw {'more' if power[row] > 0 else 'less'}, "
            f"but {(column.name if witness is column else witness.cells[row])!r} says the opposite"
        )
        remedy = f"Write less power as a negative number, or set {key} = -1; or {key} = 1 if the sign is meant"
        if witness is column and not stated and table.setting("kind") == "deviation":
            raise table.refusal(cause, remedy, row)
        table.reading.doubt(f"on {table.place(row)}, {cause}. {remedy}.")


def without_unpublished(prices: Samples, window: Window, reading: Reading) -> Samples:
    """Some services give zeros for prices that are not yet known. The plan's look-ahead ends where those begin."""
    known = np.flatnonzero(~np.isnan(prices.values))
    values = prices.values.copy()
    for first, stop in stretches(values[known] == 0):
        rows = known[first:stop]
        start, end = prices.times[rows[0]], prices.times[rows[-1]] + prices.spans[rows[-1]]
        long = len(rows) >= _ZEROS and end - start >= (_ZEROS_TO_THE_END if stop == len(known) else _ZEROS_OF_A_DAY)
        if (
            (long or 1 < len(rows) == len(known))
            and end > window.start.timestamp()
            and start < window.reach.timestamp()
        ):
            values[rows[prices.times[rows] > window.end.timestamp()]] = np.nan
            reading.doubt(
                f"every price from {show_time(start)} to {show_time(end)} is zero, as if not yet published. The plan "
                f"uses those within its horizon; to refuse them, set {reading.key('missing')} = [0]."
            )
    return replace(prices, values=values)
