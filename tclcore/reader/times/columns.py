"""The columns that make up a table's times, and those that give the other end of each interval."""

import itertools
from dataclasses import dataclass, field, replace

import numpy as np

from tclcore.reader.reading import show_cell
from tclcore.reader.tables.cells import Kind
from tclcore.reader.tables.headings import squeezed, words
from tclcore.reader.tables.table import Column, Table
from tclcore.reader.times.stamps import parse_stamps, range_ends
from tclcore.reader.times.zones import zone_in_heading

TIME_WORDS = {
    *("time", "timestamp", "datetime", "date", "datum", "zeit", "zeitstempel", "epoch", "unix", "unixtime"),
    *("elapsed", "seconds", "minutes", "hours", "reported", "updated", "seen"),
}
STARTS = {"start", "starts", "starting", "dtstart", "begin", "begins", "beginning", "from", "hb"}
STARTS |= {"von", "anfang", "beginn", "debut", "inicio"}
_ENDS = {"end", "ends", "ending", "dtend", "to", "until", "till", "through", "thru", "he", "bis", "ende", "fin"}
_ENDS |= {"stop", "stops", "finish", "expires", "expiry", "expiration"}


@dataclass(frozen=True)
class TimeColumns:
    """`main` holds a full time, a date, a time of day or a number; or else `parts` holds the date."""

    main: Column | None
    clock: Column | None = None
    parts: dict[str, Column] = field(default_factory=dict)
    """Numbered year, month, day, day of the year, hour, minute, second, or period of the day or the hour."""
    zone: Column | None = None
    until: "TimeColumns | None" = None
    """The intervals' ends, where the table gives both ends."""
    half: Column | None = None
    """AM or PM."""

    @property
    def used(self) -> list[Column]:
        """The table's columns that make up the time, without those of the ends."""
        columns = (self.main, self.clock, *self.parts.values(), self.half, self.zone)
        return [own for column in columns if column for own in column.origin or (column,)]

    def written(self, row: int) -> str:
        """A row's time as the file has it, in quotation marks."""
        return show_cell(" ".join(column.cells[row].strip() for column in self.used))


def side_of(column: Column) -> str | None:
    """Whether the heading calls its times the "start" or the "end" of an interval."""
    said = set(itertools.takewhile("since".__ne__, words(column.name)))
    name = squeezed(column.name)
    starts = bool(said & STARTS) or name.startswith(("intervalstart", "starttime", "hourbeginning"))
    ends = bool(said & _ENDS) or name.startswith(("intervalend", "endtime", "hourending"))
    return None if starts == ends else "start" if starts else "end"


def content_of(column: Column) -> str:
    stamps = parse_stamps(np.array(column.sample, dtype=object))
    if np.isnan(stamps.year).sum() > len(stamps.year) / 2:
        return "clock"
    # A spreadsheet gives a plain date a time of midnight.
    return "full" if (stamps.clock > 0).any() or (stamps.zone != "").any() else "date"


def with_ends(found: TimeColumns, table: Table) -> TimeColumns:
    """With the other end of each interval, from a second column or from cells like 16:00 - 17:00."""
    own = found.parts.get("hour") or found.clock or found.main
    if own is None or found.parts.keys() & {"minute", "period"}:
        return found

    def with_column(column: Column) -> TimeColumns:
        if "hour" in found.parts:
            return replace(found, parts={**found.parts, "hour": column})
        return replace(found, clock=column) if found.clock else replace(found, main=column)

    if (range_ends(np.array(own.sample, dtype=object)) != "").any():
        ends = Column(own.name, range_ends(own.cells), own.notes, tuple(found.used))
        return replace(found, until=TimeColumns(ends, zone=found.zone))
    if (partner := _partner(own, table)) is None:
        return found
    other = with_column(partner)
    if found.main and found.main is not own and side_of(found.main):
        other = replace(other, main=_partner(found.main, table) or found.main)
    if side_of(own) != "end":
        return replace(found, until=other)
    return found if getattr(table.options, "labels", "instant") == "instant" else replace(other, until=found)


def _partner(own: Column, table: Table) -> Column | None:
    """The column of the intervals' other ends: written alike, and if numbers, named alike too."""

    def manner(column: Column) -> tuple[object, ...]:
        if column.kind is Kind.TIME:
            return content_of(column) == "clock", zone_in_heading(column)
        return column.kind, [word for word in words(column.name) if word not in STARTS | _ENDS]

    wanted = "start" if side_of(own) == "end" else "end"
    others = [column for column in table.columns if side_of(column) == wanted and manner(column) == manner(own)]
    if side_of(own) is None:
        # Beside a plain "time", the end of something else is not its interval's.
        plain = {*words(own.name), *_ENDS, *TIME_WORDS, "valid", "interval", "period", "event"}
        others = [column for column in others if plain.issuperset(words(column.name))]
    if len(others) > 1 and own.kind is Kind.TIME:
        others = [column for column in others if content_of(column) == content_of(own)]
    return others[0] if len(others) == 1 else None
