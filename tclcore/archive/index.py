"""Listing plans without opening them.

Each day's folder keeps its plans' attributes in a file that is only a cache: a record counts while its
plan's size and time of change match, and whatever is missing is read from the plans again.
"""

import json
import logging
import os
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tclcore.archive.atomic import replacing
from tclcore.archive.files import listed_attributes, read_attributes, read_plan
from tclcore.archive.paths import DAY_NAME, INDEX_FILE, KEPT, PLAN, PLAN_NAME, day_name
from tclcore.errors import ArchiveError

logger = logging.getLogger(__name__)

#: No settings allow a longer horizon, so no earlier plan can reach into a span.
LONGEST_PLAN = pd.Timedelta(days=7)


@dataclass(frozen=True)
class Entry:
    """One plan file, as the index knows it."""

    path: Path
    start: pd.Timestamp
    end: pd.Timestamp
    revision: int
    attributes: dict[str, Any]
    """The file's short scalar attributes."""

    @property
    def id(self) -> str:
        """The file's name without its ending; unique within a site."""
        return self.path.stem

    @property
    def whole(self) -> bool:
        """False once `archive.keep_days` has left only its extract."""
        return self.path.suffix != KEPT

    @property
    def site(self) -> str:
        return self.attributes["name"]

    @property
    def status(self) -> str:
        return self.attributes["status"]

    @property
    def what_if(self) -> bool:
        return bool(self.attributes.get("what_if"))

    @property
    def live(self) -> bool:
        """Whether devices may follow it."""
        return self.status == "published" and not self.what_if

    @property
    def rank(self) -> tuple[pd.Timestamp, int]:
        """Of the live plans that cover an instant, the one of highest rank is in force."""
        return self.start, self.revision


@dataclass(frozen=True)
class Listing:
    entries: tuple[Entry, ...]
    """By start, then revision."""
    damaged: tuple[str, ...]
    """A message that names each file skipped."""


def entry_of(path: Path, attributes: dict[str, Any]) -> Entry:
    named = PLAN_NAME.fullmatch(path.name)
    if not named:
        raise ArchiveError(f"{path} is not named as the archive names plans. Rename it, or move it out.")
    try:
        start, end = (pd.Timestamp(attributes[key]).tz_convert("UTC") for key in ("start", "end"))
    except (KeyError, TypeError, ValueError):
        raise ArchiveError(f"{path} is damaged (its start or end is not a time). Restore it, or remove it.") from None
    return Entry(path, start, end, int(named["revision"]), attributes)


def _children(folder: Path) -> list[os.DirEntry[str]]:
    try:
        with os.scandir(folder) as found:
            return sorted(found, key=lambda child: child.name)
    except FileNotFoundError:
        return []
    except OSError as error:
        raise ArchiveError(f"Cannot read the archive at {folder}: {error.strerror}. Check archive.path.") from None


def day_folders(folder: Path) -> list[Path]:
    """The days of one site's folder, oldest first."""
    return [folder / day.name for day in _children(folder) if DAY_NAME.fullmatch(day.name) and day.is_dir()]


def site_folders(archive: Path) -> list[Path]:
    """The folders under `archive` that hold plans; or `archive` itself, if it is one site's folder."""
    if day_folders(archive):
        return [archive]
    inside = (archive / child.name for child in _children(archive) if child.is_dir() and os.access(child, os.R_OK))
    return [folder for folder in inside if day_folders(folder)]


def _cached_records(day: Path) -> dict[str, Any]:
    try:
        records = json.loads((day / INDEX_FILE).read_bytes())
        return {name: {"stamp": each["stamp"], "attributes": {**each["attributes"]}} for name, each in records.items()}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return {}


def list_day(day: Path, *, rebuild: bool = False) -> Listing:
    """One day's plans, bringing its index up to date. `rebuild` reads every file in full."""
    cached = {} if rebuild else _cached_records(day)
    records, entries, damaged = {}, [], []
    files = _children(day)
    plans = {file.name.removesuffix(PLAN) for file in files if file.name.endswith(PLAN)}
    for file in files:
        whole = file.name.endswith(PLAN)
        if not whole and (not file.name.endswith(KEPT) or file.name.removesuffix(KEPT) in plans):
            continue
        path, record = day / file.name, cached.get(file.name)
        try:
            stamp = [file.stat().st_size, file.stat().st_mtime_ns]
            if record is None or record["stamp"] != stamp:
                if record is not None:
                    # Plans are never rewritten, so one that changed stays suspect until it reads in full.
                    records[file.name] = record
                attributes = read_plan(path).attrs if whole and (rebuild or record) else read_attributes(path)
                record = {"stamp": stamp, "attributes": listed_attributes(attributes)}
            entries.append(entry_of(path, record["attributes"]))
            records[file.name] = record
        except OSError as error:
            damaged.append(f"Cannot read {path}: {error.strerror}.")
        except ArchiveError as error:
            damaged.append(str(error))
            records.setdefault(file.name, {"stamp": None, "attributes": {}})
    if rebuild or records.keys() != cached.keys() or any(records[name] is not cached[name] for name in records):
        # Someone who may only read the archive can still list it.
        with suppress(ArchiveError), replacing(day / INDEX_FILE, day.parent) as draft:
            draft.write_text(json.dumps(records), encoding="utf-8")
    for message in damaged:
        logger.warning("Skipped: %s", message)
    return Listing(tuple(sorted(entries, key=lambda entry: entry.rank)), tuple(damaged))


def list_plans(
    archive: str | Path, start: pd.Timestamp | None = None, end: pd.Timestamp | None = None, *, rebuild: bool = False
) -> Listing:
    """The plans that overlap `start` up to `end`: of every site in an archive, or of one site's folder."""
    first = "" if start is None else day_name(start - LONGEST_PLAN)
    last = "~" if end is None else day_name(end)
    days = [
        list_day(day, rebuild=rebuild)
        for site in site_folders(Path(archive).absolute())
        for day in day_folders(site)
        if first <= day.name <= last
    ]
    entries = (
        entry
        for day in days
        for entry in day.entries
        if (start is None or entry.end > start) and (end is None or entry.start < end)
    )
    damaged = tuple(message for day in days for message in day.damaged)
    return Listing(tuple(sorted(entries, key=lambda entry: entry.rank)), damaged)


def newest_first(site: Path) -> Iterator[Entry]:
    """One site's plans from the highest rank down, reading only as many days as are asked for."""
    for day in reversed(day_folders(site)):
        yield from reversed(list_day(day).entries)
