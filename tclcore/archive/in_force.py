"""Which plan devices follow at an instant: the live one that covers it with the latest start, then revision."""

import heapq
import logging
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr

from tclcore.archive.files import read_plan
from tclcore.archive.index import Entry, list_plans
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)


class Span(NamedTuple):
    """A stretch of time under one plan, or on thermostats if `entry` is None."""

    start: pd.Timestamp
    end: pd.Timestamp
    entry: Entry | None


def timeline(entries: Iterable[Entry], start: pd.Timestamp, end: pd.Timestamp) -> list[Span]:
    """What was in force from `start` up to `end`, without gaps, given one site's entries."""
    live = sorted((e for e in entries if e.live and e.start < end and e.end > start), key=lambda entry: entry.rank)
    changes = {time for entry in live for time in (entry.start, entry.end) if start < time < end}
    spans: list[Span] = []
    begun: list[int] = []
    waiting = 0
    for first, stop in pairwise(sorted({start, end, *changes}) if start < end else ()):
        while waiting < len(live) and live[waiting].start <= first:
            heapq.heappush(begun, -waiting)
            waiting += 1
        while begun and live[-begun[0]].end <= first:
            heapq.heappop(begun)
        entry = live[-begun[0]] if begun else None
        if spans and spans[-1].entry is entry:
            spans[-1] = spans[-1]._replace(end=stop)
        else:
            spans.append(Span(first, stop, entry))
    return spans


def in_force_between(site: Path, start: pd.Timestamp, end: pd.Timestamp) -> list[Span]:
    """One site's `timeline`, from its index alone."""
    return timeline(list_plans(site, start, end).entries, start, end)


class Record:
    """One site's plans around a span of time. A plan that turns out damaged is named and passed over."""

    def __init__(self, site: Path, start: pd.Timestamp, end: pd.Timestamp | None) -> None:
        listing = list_plans(site, start, end)
        self.entries, self.damaged = list(listing.entries), list(listing.damaged)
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
            spans = timeline(self.entries, start, end)
            if all(self.readable(span.entry) for span in spans if span.entry):
                return spans


def plan_in_force(site: Path, time: pd.Timestamp) -> Entry | None:
    """The plan that the devices of one site's folder follow at `time`; None means thermostats."""
    just_after = time + pd.Timedelta(microseconds=1)
    return Record(site, time, just_after).timeline(time, just_after)[0].entry
