"""A column of written dates and times as numbers, still on the writer's clock."""

import re
from dataclasses import dataclass

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.reader.reading import DAY, HOUR, show_cell
from tclcore.reader.tables.cells import Cells, by_shape, distinct
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.grammar import StampForm, stamp_form

_FIRST_YEAR, _LAST_YEAR = 1800, 2200
_FIELDS = ("year", "month", "day", "first", "second", "clock")


@dataclass(frozen=True)
class Stamps:
    dates: dict[str, FloatArray]
    """Each cell's midnight [s], or NaN, under each order of day, month and year; under "" if no order is open."""
    dated: BoolArray
    """Whether the cell has a date, possible or not."""
    clock: FloatArray
    """Seconds after midnight; NaN where the cell has none."""
    zone: Cells
    dotted: bool
    ranged: bool


def parse_stamps(cells: Cells | list[str]) -> Stamps:
    codes, texts = distinct(cells)
    unique = np.array(texts, dtype=object)
    fields = np.full((len(_FIELDS), len(texts)), np.nan)
    zone = np.full(len(texts), "", dtype=object)
    forms = [(form, index) for shape, index in by_shape(texts) if (form := stamp_form(shape))]
    for form, index in forms:
        fields[:, index] = _fields_of(unique[index].tolist(), form)
        if form.zone:
            zone[index] = [text[form.zone] for text in unique[index]]
    year, month, day, first, second, clock = fields
    dates = {"": midnights(year, month, day)}
    if (open_order := ~np.isnan(first)).any():
        orders = {"day-first": (year, second, first), "month-first": (year, first, second)}
        orders["year-first"] = (first, second, year)
        dates = {order: np.where(open_order, midnights(*each), dates[""]) for order, each in orders.items()}
    if ends := _are_interval_ends(zone, clock):
        zone[:] = ""
    dotted = any(form.dotted for form, _ in forms)
    ranged = ends or any(form.until for form, _ in forms)
    dates = {order: days[codes] for order, days in dates.items()}
    return Stamps(dates, ~np.isnan(year)[codes], clock[codes], zone[codes], dotted, ranged)


def range_ends(cells: Cells | list[str]) -> Cells:
    """The second half of each cell like "16:00 - 17:00" or "16-17"; "" where there is none."""
    codes, texts = distinct(cells)
    ends = np.full(len(texts), "", dtype=object)
    ranged = parse_stamps(texts).ranged
    for shape, index in by_shape(texts):
        form = stamp_form(shape)
        if form and ranged and (at := form.until or (form.zone and form.zone.start)):
            ends[index] = [re.sub(r"^\D+", "", texts[row][at:]) for row in index]
        elif re.fullmatch(r"00?\s*[-–]\s*00?", shape):
            ends[index] = [re.split(r"\D+", texts[row])[1] + ":00" for row in index]
    return np.asarray(ends[codes])


def _are_interval_ends(zone: Cells, clock: FloatArray) -> bool:
    """Whether what looks like an offset, as in 12:00-13:00, runs on with the clock and so ends an interval."""
    codes, texts = distinct(zone[zone != ""])
    if len(texts) < 2 or not all(re.fullmatch(r"-\d\d?:\d\d", text) for text in texts):
        return False
    ends = np.array([int(text[1:-3]) * 3600 + int(text[-2:]) * 60 for text in texts])[codes]
    lengths = (ends - clock[zone != ""]) % DAY
    # A zone has two offsets at most, which may be an hour past the clock by chance.
    return bool((np.ptp(lengths) == 0 and 0 < lengths[0] <= HOUR) or (len(texts) > 3 and (lengths <= 2 * HOUR).all()))


def _fields_of(texts: list[str], form: StampForm) -> list[FloatArray]:
    """The _FIELDS. Texts of one shape have each at the same place, so they are read as a matrix of characters."""
    characters = np.frombuffer("".join(texts).encode("ascii", "replace"), np.uint8).reshape(len(texts), -1)
    fields = {
        name: (characters[:, span] - ord("0")) @ 10.0 ** np.arange(span.stop - span.start)[::-1]
        for name, span in form.fields.items()
    }
    zero = np.zeros(len(texts))
    if form.month:
        fields["month"] = zero + form.month
    if "hour" in fields:
        hour, minute, seconds = (fields.get(name, zero) for name in ("hour", "minute", "seconds"))
        valid = (minute < 60) & (seconds <= 60) & ((hour <= 12) | (not form.half))
        if form.half:
            hour = hour % 12 + 12 * (form.half == "p")
        if span := form.fields.get("fraction"):
            seconds = seconds + fields["fraction"] / 10 ** (span.stop - span.start)
        # Infinity marks a clock that is wrong, which must not pass for a date with no clock.
        fields["clock"] = np.where(valid, hour * 3600 + minute * 60 + seconds, np.inf)
    return [fields.get(name, zero + np.nan) for name in _FIELDS]


def midnights(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    """Seconds from 1970 to each date; NaN if there is no such date. Years 00 to 68 are 2000 to 2068."""
    year = np.where((year >= 0) & (year < 100), year + np.where(year < 69, 2000, 1900), year)
    valid = (year >= _FIRST_YEAR) & (year <= _LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    days = first + day - 1
    return np.where(valid & (days < following) & (days == np.floor(days)), days * DAY, np.nan)


def settle_dates(stamps: Stamps, clock: FloatArray, table: Table, column: Column) -> FloatArray:
    """Each row's midnight, with day and month in the order that the settings, heading or data show."""
    readings = stamps.dates

    def taken(order: str, reason: str) -> FloatArray:
        table.reading.note("dates", f"{order}, {reason}")
        return readings[order]

    if len(readings) == 1:
        return readings[""]
    key = table.key("date_order")
    if table.options.date_order:
        return taken(table.options.date_order, f"from {key}")
    for order, pattern in (("day-first", r"(?i)(dd|tt)\Wmm\W[yj]"), ("month-first", r"(?i)mm\Wdd\Wy")):
        if re.search(pattern, column.heading):
            return taken(order, "from the heading")
    impossible = {order: int(np.isnan(days).sum()) for order, days in readings.items()}
    possible = [order for order in readings if impossible[order] == min(impossible.values())]
    unbroken = [order for order in possible if _unbroken(readings[order] + clock)]
    if len(possible) > 1 and len(unbroken) == 1:
        return taken(unbroken[0], "the only order in which the rows run on without a jump")
    # Nearly every date with a two-digit year could be year-first, and nearly none is.
    possible = [order for order in possible if order != "year-first"] or possible
    if len(possible) == 1:
        return taken(possible[0], "the only order that gives real dates")
    differ = np.abs(readings["day-first"] - readings["month-first"]) > 0
    if not differ.any():
        return taken("day-first", "though either order gives the same dates")
    if stamps.dotted:
        return taken("day-first", "as dates with dots are")
    row = int(np.argmax(differ))
    cause = f"{show_cell(column.cells[row])} could be day-first or month-first, and no other row settles it"
    raise table.refusal(cause, f'Set {key} = "day-first" or {key} = "month-first"', row)


def usual_spacing(times: FloatArray) -> float:
    """The middle distance [s] between distinct times; 0 if there is only one."""
    distances = np.diff(np.unique(times[~np.isnan(times)]))
    return float(np.quantile(distances, 0.5, method="lower")) if distances.size else 0.0


def _unbroken(times: FloatArray) -> bool:
    return bool((np.diff(np.unique(times[np.isfinite(times)])) < DAY / 2).all())
