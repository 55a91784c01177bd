"""Which plan devices follow at an instant: the live one that covers it with the latest start, then revision.

No plan is in force during a hold, nor after it any plan that was made before it ended.
"""

import heapq
import logging
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from tclcore.archive.commands import Command, joined, plan_commands, within
from tclcore.archive.extracts import Extract
from tclcore.archive.files import read_extract, read_plan
from tclcore.archive.holds import Hold, read_holds
from tclcore.archive.index import Entry, list_plans
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

#: How far back the start of a running command is looked for.
LONGEST_COMMAND = pd.Timedelta(days=1)


@dataclass(frozen=True)
class Span:
    """A stretch of time under one plan, or on thermostats if `entry` is None. It unpacks as start, end, entry."""

    start: pd.Timestamp
    end: pd.Timestamp
    entry: Entry | None
    hold: Hold | None = None
    """Why devices were on thermostats, if the operator had released them."""

    def __iter__(self) -> Iterator[Any]:
        return iter((self.start, self.end, self.entry))


def cut_by(entry: Entry, holds: Sequence[Hold]) -> Hold | None:
    """The hold from whose start the plan is never in force again: the first that had not ended when it was made."""
    return next((hold for hold in holds if hold.outdates(pd.Timestamp(entry.attributes["created"]))), None)


def _last_until(entry: Entry, holds: Sequence[Hold]) -> pd.Timestamp:
    hold = cut_by(entry, holds)
    return min(entry.end, hold.start) if hold else entry.end


def timeline(
    entries: Iterable[Entry], start: pd.Timestamp, end: pd.Timestamp, holds: Sequence[Hold] | None = None
) -> list[Span]:
    """What was in force from `start` up to `end`, without gaps, given one site's entries.

    The holds are by default those of the folder that the entries lie in.
    """
    entries = list(entries)
    if holds is None:
        holds = read_holds(entries[0].path.parent.parent) if entries else []
    live = sorted((e for e in entries if e.live and e.start < end and e.end > start), key=lambda entry: entry.rank)
    ends = [_last_until(entry, holds) for entry in live]
    times = [*(entry.start for entry in live), *ends, *(time for hold in holds for time in (hold.start, hold.end))]
    changes = {time for time in times if time and start < time < end}
    spans: list[Span] = []
    begun: list[int] = []
    waiting = 0
    for first, stop in pairwise(sorted({start, end, *changes}) if start < end else ()):
        while waiting < len(live) and live[waiting].start <= first:
            heapq.heappush(begun, -waiting)
            waiting += 1
        while begun and ends[-begun[0]] <= first:
            heapq.heappop(begun)
        hold = next((each for each in holds if each.covers(first)), None)
        entry = live[-begun[0]] if begun and not hold else None
        if spans and spans[-1].entry is entry and spans[-1].hold is hold:
            spans[-1] = replace(spans[-1], end=stop)
        else:
            spans.append(Span(first, stop, entry, hold))
    return spans


def as_if_live(entries: Iterable[Entry]) -> list[Entry]:
    """The plans that were made for devices to follow, as if none had been rejected."""
    made = (entry for entry in entries if entry.status != "fallback" and not entry.what_if)
    return [replace(entry, attributes=entry.attributes | {"status": "published"}) for entry in made]


def in_force_between(site: Path, start: pd.Timestamp, end: pd.Timestamp) -> list[Span]:
    """One site's `timeline`, from its index alone."""
    return timeline(list_plans(site, start, end).entries, start, end, read_holds(site))


class Record:
    """One site's plans around a span of time. A plan that turns out damaged is named and passed over."""

    def __init__(self, site: Path, start: pd.Timestamp, end: pd.Timestamp | None) -> None:
        listing = list_plans(site, start, end)
        self.holds, self.damaged = read_holds(site), list(listing.damaged)
        # A plan that a hold forestalled says nothing of where the fleet is.
        self.entries = [e for e in listing.entries if not e.live or _last_until(e, self.holds) > e.start]
        self._plans: dict[Path, xr.Dataset] = {}

    def plan(self, entry: Entry) -> xr.Dataset:
        if entry.path not in self._plans:
            self._plans[entry.path] = read_plan(entry.path)
        return self._plans[entry.path]

    def readable(self, entry: Entry) -> bool:
        try:
            self.plan(entry)
        except ArchiveError as error:
            logger.warning("Skipped: %s", error)
            self.entries.remove(entry)
            self.damaged.append(str(error))
            return False
        return True

    def timeline(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Span]:
        """As `timeline`, with every plan in it read and found whole."""
        while True:
            spans = timeline(self.entries, start, end, self.holds)
            if all(self.readable(span.entry) for span in spans if span.entry):
                return spans

    def commands_in(self, span: Span) -> list[Command]:
        """The parts of commands that lie within one span of the timeline: its plan's, or those that a release left."""
        commands: Sequence[Command]
        if span.entry and span.entry.path in self._plans:
            commands = plan_commands(Extract.of(self._plans[span.entry.path]))
        elif span.entry:
            commands = plan_commands(read_extract(span.entry.path, span.end))
        else:
            commands = next((hold.commands for hold in reversed(self.holds) if hold.start <= span.start), ())
        return within(commands, span.start, span.end)

    def commands(self, start: pd.Timestamp, end: pd.Timestamp) -> list[Command]:
        """As `commands_in_force`. A command's start is found only as far back as this record's plans go."""
        spans = timeline(self.entries, start - LONGEST_COMMAND, end, self.holds)
        found: list[Command] = []
        for span in reversed(spans):
            if span.end <= start and not any(each.start == span.end for each in found):
                break
            try:
                found = [each for each in joined([*self.commands_in(span), *found]) if each.end > start]
            except ArchiveError:
                if span.entry is None or self.readable(span.entry):
                    raise
                return self.commands(start, end)
        return found


def commands_in_force(site: Path, start: pd.Timestamp, end: pd.Timestamp) -> list[Command]:
    """What one site's cohorts were told for the time from `start` up to `end`, by plans and by releases.

    A command that is running at `start` keeps its own start, whichever plan began it. All are cut off at `end`.
    """
    return Record(site, start - LONGEST_COMMAND, end).commands(start, end)


def plan_in_force(site: Path, time: pd.Timestamp) -> Entry | None:
    """The plan that the devices of one site's folder follow at `time`; None means thermostats."""
    just_after = time + pd.Timedelta(microseconds=1)
    return Record(site, time, just_after).timeline(time, just_after)[0].entry
