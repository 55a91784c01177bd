"""A column of written dates and times as numbers, still on the writer's clock."""

import re
from dataclasses import dataclass

import numpy as np

from tclcore.arrays import BoolArray, FloatArray
from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import Cells, by_shape, distinct
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.grammar import StampForm, stamp_form

DAY = 86_400.0
FIRST_YEAR, LAST_YEAR = 1800, 2200

_FIELDS = ("year", "month", "day", "first", "second", "clock")


@dataclass(frozen=True)
class Stamps:
    """The fields of each cell; NaN where it has none."""

    year: FloatArray
    month: FloatArray
    day: FloatArray
    first: FloatArray
    """With `second`, a day and a month whose order is still open."""
    second: FloatArray
    clock: FloatArray
    """Seconds after midnight."""
    zone: Cells
    dotted: bool
    ranged: bool


def parse_stamps(cells: Cells) -> Stamps:
    codes, texts = distinct(cells)
    unique = np.array(texts, dtype=object)
    fields = {name: np.full(len(texts), np.nan) for name in _FIELDS}
    zone = np.full(len(texts), "", dtype=object)
    forms = []
    for shape, index in by_shape(texts):
        if form := stamp_form(shape):
            forms.append(form)
            alike = unique[index].tolist()
            for name, values in _fields_of(alike, form).items():
                fields[name][index] = values
            if form.zone:
                zone[index] = [text[form.zone] for text in alike]
    ends = _are_interval_ends(zone, fields["clock"])
    if ends:
        zone[:] = ""
    return Stamps(
        **{name: values[codes] for name, values in fields.items()},
        zone=zone[codes],
        dotted=any(form.dotted for form in forms),
        ranged=ends or any(form.until for form in forms),
    )


def range_ends(cells: Cells) -> Cells:
    """The second half of each cell like "16:00 - 17:00" or "16-17"; "" where there is none."""
    codes, texts = distinct(cells)
    ends = np.full(len(texts), "", dtype=object)
    ranged = parse_stamps(np.array(texts, dtype=object)).ranged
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
    return bool(np.ptp(lengths) == 0 and 0 < lengths[0] <= 3600) or (len(texts) > 3 and (lengths <= 7200).all().item())


def _fields_of(texts: list[str], form: StampForm) -> dict[str, FloatArray]:
    """Texts of one shape have each field at the same place, so they are read as a matrix of characters."""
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
    return {name: values for name, values in fields.items() if name in _FIELDS}


def midnights(year: FloatArray, month: FloatArray, day: FloatArray) -> FloatArray:
    """Seconds from 1970 to each date; NaN if there is no such date. Years 00 to 68 are 2000 to 2068."""
    year = np.where((year >= 0) & (year < 100), year + np.where(year < 69, 2000, 1900), year)
    valid = (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(np.int64).astype("datetime64[M]")
    first, following = (m.astype("datetime64[D]").astype(np.int64) for m in (months, months + 1))
    days = first + day - 1
    return np.where(valid & (days < following) & (days == np.floor(days)), days * DAY, np.nan)


def date_readings(stamps: Stamps) -> dict[str, FloatArray]:
    """The dates under each order of fields that leaves the fewest impossible."""
    open_order = ~np.isnan(stamps.first)
    settled = midnights(stamps.year, stamps.month, stamps.day)
    if not open_order.any():
        return {"": settled}
    orders = {
        "day-first": (stamps.year, stamps.second, stamps.first),
        "month-first": (stamps.year, stamps.first, stamps.second),
        "year-first": (stamps.first, stamps.second, stamps.year),
    }
    return {order: np.where(open_order, midnights(*fields), settled) for order, fields in orders.items()}


def settle_dates(stamps: Stamps, clock: FloatArray, table: Table, column: Column) -> FloatArray:
    """Each row's midnight, with day and month in the order that the settings, heading or data show."""
    readings = date_readings(stamps)
    if len(readings) == 1:
        return readings[""]
    order, reason = _order(readings, stamps, clock, table, column)
    table.reading.note("dates", f"{order}, {reason}")
    return readings[order]


def _order(
    readings: dict[str, FloatArray], stamps: Stamps, clock: FloatArray, table: Table, column: Column
) -> tuple[str, str]:
    if table.options.date_order:
        return table.options.date_order, f"from {table.key('date_order')}"
    heading = column.heading
    for order, pattern in (("day-first", r"(dd|tt)\Wmm\W[yj]"), ("month-first", r"mm\Wdd\Wy")):
        if re.search(pattern, heading, re.IGNORECASE):
            return order, "from the heading"
    impossible = {order: int(np.isnan(days).sum()) for order, days in readings.items()}
    possible = [order for order in readings if impossible[order] == min(impossible.values())]
    unbroken = [order for order in possible if _unbroken(readings[order] + clock)]
    if len(possible) > 1 and len(unbroken) == 1:
        return unbroken[0], "the only order in which the rows run on without a jump"
    # Nearly every date with a two-digit year could be year-first, and nearly none is.
    possible = [order for order in possible if order != "year-first"] or possible
    if len(possible) == 1:
        return possible[0], "the only order that gives real dates"
    differ: BoolArray = np.abs(readings["day-first"] - readings["month-first"]) > 0
    if not differ.any():
        return "day-first", "though either order gives the same dates"
    if stamps.dotted:
        return "day-first", "as dates with dots are"
    row, key = int(np.argmax(differ)), table.key("date_order")
    raise table.refusal(
        f"{show_cell(column.cells[row])} could be day-first or month-first, and no other row settles it",
        f'Set {key} = "day-first" or {key} = "month-first"',
        row,
    )


def usual_spacing(times: FloatArray) -> float:
    """The middle distance [s] between distinct times; 0 if there is only one."""
    distances = np.diff(np.unique(times[~np.isnan(times)]))
    return float(np.quantile(distances, 0.5, method="lower")) if distances.size else 0.0


def _unbroken(times: FloatArray) -> bool:
    return bool((np.diff(np.unique(times[np.isfinite(times)])) < DAY / 2).all())
