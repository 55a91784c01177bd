"""Finding the plans that a person means."""

from dataclasses import dataclass
from datetime import UTC, date, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from tclcore.analysis.display import local_time, one_line
from tclcore.analysis.stored_settings import stored_settings
from tclcore.archive.files import listed_attributes, read_attributes
from tclcore.archive.holds import Hold, read_holds
from tclcore.archive.in_force import Span, timeline
from tclcore.archive.index import Entry, list_plans, newest_first, site_folders
from tclcore.archive.paths import safe_name
from tclcore.errors import InputError
from tclcore.pipeline.clock import parse_time

Time = str | date | np.datetime64 | None


class NoPlansError(InputError):
    """The archive has no plan for what was asked."""


@dataclass(frozen=True)
class Selection:
    """One site's plans that overlap a span. There is at least one."""

    entries: tuple[Entry, ...]
    start: pd.Timestamp
    end: pd.Timestamp
    zone: str
    damaged: tuple[str, ...]

    @property
    def site(self) -> str:
        return self.entries[-1].site

    @property
    def folder(self) -> Path:
        return self.entries[-1].path.parent.parent

    def spans(self) -> list[Span]:
        """What was in force."""
        return timeline(self.entries, self.start, self.end)


def sites_in(archive: str | Path, site: str | None = None) -> list[Path]:
    """The folder of each site in `archive`, or only of the one that has the name or folder name `site`."""
    archive = Path(archive).absolute()
    if not archive.is_dir():
        raise NoPlansError(f"There is no archive at {archive}. Name the folder that holds the plans, or make a plan.")
    folders = site_folders(archive)
    if site is None:
        return folders
    named = [folder for folder in folders if folder.name in (safe_name(site), site)]
    if not named:
        known = f"It has: {', '.join(folder.name for folder in folders)}." if folders else "It is empty."
        raise NoPlansError(f"The archive at {archive} has no plans of {site!r}. {known}")
    return named[:1]


def one_site(archive: str | Path, site: str | None = None, usual: str | None = None) -> Path:
    """The folder of `site`; else of the only site there is; else of the `usual` one."""
    folders = sites_in(archive, site)
    archive = Path(archive).absolute()
    if not folders:
        raise NoPlansError(f"The archive at {archive} has no plans. Make one with `tclplan plan`.")
    for folder in folders:
        if len(folders) == 1 or (usual and folder.name == safe_name(usual)):
            return folder
    raise InputError(
        f"The archive at {archive} has several sites: {', '.join(folder.name for folder in folders)}. "
        f"Name one site's folder as the archive, such as {folders[0]}."
    )


def zone_of(place: Path) -> str:
    """The time zone of a plan's file, or of the newest plan in a site's folder."""
    path = place if place.is_file() else next((entry.path for entry in newest_first(place)), None)
    return stored_settings(read_attributes(path)["settings"]).zone if path else "UTC"


def day_before(time: pd.Timestamp, zone: str) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The start and end of the local day before that of `time`. Some zones change their clocks at midnight."""
    today = time.tz_convert(zone).tz_localize(None).normalize()
    first, last = (
        day.tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")
        for day in (today - pd.Timedelta(days=1), today)
    )
    return first, last


def _instant(time: str | date | np.datetime64, zone: str, role: str) -> pd.Timestamp:
    if isinstance(time, np.datetime64):
        # The Datasets give their UTC times in this type, and these must mean the same when handed back.
        time = pd.Timestamp(time, tz=UTC).isoformat()
    return parse_time(time if isinstance(time, datetime) else str(time), zone, role)


def parse_span(start: Time, end: Time, zone: str) -> tuple[pd.Timestamp | None, pd.Timestamp | None]:
    """Times that state no offset are local to `zone`."""
    first = None if start is None else _instant(start, zone, "The start")
    last = None if end is None else _instant(end, zone, "The end")
    if first is not None and last is not None and last <= first:
        raise InputError(f"The end, {local_time(last, zone)}, is not after the start, {local_time(first, zone)}.")
    return first, last


def hold_text(hold: Hold, zone: str) -> str:
    """When, by whom and why a site was released and, if it has been, resumed."""
    acts = ("released", hold.start, hold.by, hold.reason), ("resumed", hold.end, hold.resumed_by, hold.resumed_reason)
    told = (
        f"{act} at {local_time(time, zone)} by {by}" + f" ({why})" * bool(why) for act, time, by, why in acts if time
    )
    return one_line(", and ".join(told))


def select(archive: str | Path, start: Time = None, end: Time = None) -> Selection:
    """By default the span runs from the first plan's start to the last one's end."""
    folder = one_site(archive)
    zone = zone_of(folder)
    first, last = parse_span(start, end, zone)
    listing = list_plans(folder, first, last)
    if not listing.entries:
        limits = (f" {word} {local_time(time, zone)}" for word, time in (("from", first), ("up to", last)) if time)
        held = (f" It was {hold_text(hold, zone)}." for hold in read_holds(folder) if first and hold.covers(first))
        raise NoPlansError(
            f"{folder} has no plans{''.join(limits)}.{''.join(held)} `tclplan list` shows what there is."
        )
    first, last = first or listing.entries[0].start, last or max(entry.end for entry in listing.entries)
    return Selection(listing.entries, first, last, zone, listing.damaged)


def select_file(path: Path) -> tuple[Selection, list[Span]]:
    """One plan by itself, wherever its file lies, and its span as if it were in force."""
    attributes = read_attributes(path)
    start, end = (pd.Timestamp(attributes[key]).tz_convert("UTC") for key in ("start", "end"))
    entry = Entry(path.absolute(), start, end, 1, listed_attributes(attributes))
    selection = Selection((entry,), start, end, stored_settings(attributes["settings"]).zone, ())
    return selection, [Span(start, end, None if entry.status == "fallback" else entry)]


def find_plan(folder: Path, plan_id: str | None = None) -> Path:
    """The file of a site's plan; by default, of its newest."""
    for entry in newest_first(folder):
        if plan_id in (None, entry.id, entry.path.name):
            return entry.path
    raise InputError(f"{folder} has no {f'plan {plan_id}' if plan_id else 'readable plan'}. See `tclplan list`.")
