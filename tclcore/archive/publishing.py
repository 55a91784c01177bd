"""The policy and dispatch files, which devices are sent. They follow from the plans, the holds and the clock."""

import json
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import pandas as pd

from tclcore.archive.atomic import replacing
from tclcore.archive.broadcast import dispatch_json, policy_json, policy_record
from tclcore.archive.commands import Command, cohort_counts
from tclcore.archive.holds import Hold, lasting, read_holds, without_waiting
from tclcore.archive.in_force import LONGEST_COMMAND, Record, cut_by
from tclcore.archive.index import Entry, newest_first
from tclcore.archive.paths import DISPATCH_FILE, POLICY_FILE
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError


def _broadcast(site: Path) -> list[tuple[pd.Timestamp, pd.Timestamp, str]] | None:
    """The start, end and plan of each policy in the file; None if it cannot be read."""
    try:
        return [
            (
                pd.Timestamp(each["valid_from"]).tz_convert("UTC"),
                pd.Timestamp(each["valid_until"]).tz_convert("UTC"),
                each["plan"],
            )
            for each in json.loads((site / POLICY_FILE).read_bytes())["policies"]
        ]
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _replace(path: Path, text: str) -> Path:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
    return path


def _overwrite(path: Path, text: str) -> Path:
    """As `_replace`, but on a full disk the old file's own room is used."""
    try:
        return _replace(path, text)
    except ArchiveError:
        with suppress(OSError):
            path.write_text(text, encoding="utf-8")
            return path
        raise


def read_dispatch(site: Path) -> tuple[dict[str, int], tuple[Command, ...]]:
    """Each group's number of cohorts, and the commands, in the dispatch file. Both are empty if there is no file."""
    path = site / DISPATCH_FILE
    try:
        content = json.loads(path.read_bytes())
        return dict(content["cohorts"]), tuple(map(Command.from_text, content["commands"]))
    except (FileNotFoundError, NotADirectoryError):
        return {}, ()
    except (OSError, ValueError, KeyError, TypeError):
        raise ArchiveError(f"{path} cannot be read. The next plan or release writes it again.") from None


def _write_commands(site: Path, name: str, cohorts: dict[str, int], commands: Sequence[Command]) -> None:
    """With no `cohorts`, those of the file are kept, and a site that never had any gets no file."""
    with suppress(ArchiveError):
        written = read_dispatch(site)
        cohorts = cohorts or written[0]
        if written == (cohorts, tuple(commands)):
            return
    _overwrite(site / DISPATCH_FILE, dispatch_json(name, cohorts, commands))


def newest_followed(site: Path, holds: Sequence[Hold]) -> Entry | None:
    """The live plan of highest rank that no hold has withdrawn."""
    if lasting(holds):
        return None
    return next((entry for entry in newest_first(site) if entry.live and not cut_by(entry, holds)), None)


def _write(site: Path, holds: Sequence[Hold], now: pd.Timestamp, only_if_behind: bool) -> Path | None:
    newest, written = newest_followed(site, holds), _broadcast(site) if only_if_behind else None
    if newest is None:
        if not holds:
            return None
        name = next((entry.site for entry in newest_first(site)), site.name)
        _write_commands(site, name, {}, holds[-1].commands)
        return site / POLICY_FILE if written == [] else _replace(site / POLICY_FILE, policy_json(name, []))
    start = min(now.floor("min"), newest.start)
    start = max([start, *(hold.end for hold in holds if hold.end and hold.end < newest.end)])
    record = Record(site, start - LONGEST_COMMAND, None)
    last = max([start, *(entry.end for entry in record.entries)])
    spans = record.timeline(start, last)
    wanted = [(first, end, entry) for first, end, entry in spans if entry and not cut_by(entry, holds)]
    cohorts: dict[str, int] = {}
    for _, _, entry in wanted:
        cohorts |= cohort_counts(record.plan(entry).attrs)
    if cohorts or (site / DISPATCH_FILE).exists():
        # After a resume, the commands that the release left go on until this plan starts.
        _write_commands(site, newest.site, cohorts, record.commands(start, last))
    if written is not None:
        ahead = [(max(first, start), end, plan) for first, end, plan in written if end > start]
        if ahead == [(first, end, entry.id) for first, end, entry in wanted]:
            return site / POLICY_FILE
    policies = (policy_record(record.plan(entry), entry.id, first, end) for first, end, entry in wanted)
    return _replace(site / POLICY_FILE, policy_json(newest.site, policies))


def publish(
    site: Path, now: pd.Timestamp | None = None, *, only_if_behind: bool = False, patience: float | None = None
) -> Path | None:
    """Write what is in force from `now` on, so that a plan made early does not cut short the one before it.

    The newest plan is always written whole, even if its time has passed. A site that never had a live plan or a hold
    has no file. `only_if_behind` is for a run that added no plan, after which an unchanged file spares a broadcast.
    """
    with locked(site, "write", patience):
        while True:
            holds = read_holds(site)
            path = _write(site, holds, now or pd.Timestamp.now("UTC"), only_if_behind)
            # A release waits for no one, so it may have come meanwhile.
            if read_holds(site) == holds:
                return path


def withdraw(site: Path, name: str, commands: Sequence[Command] = ()) -> Path:
    """Leave no policy in the files of a site that is held, and only the hold's `commands`.

    This reads no plan, and waits for no run.
    """
    with without_waiting(site, "write"):
        try:
            return _overwrite(site / POLICY_FILE, policy_json(name, []))
        finally:
            _write_commands(site, name, {}, commands)


def broadcast_plan(site: Path, time: pd.Timestamp) -> str | None:
    """The plan that the policy file gives devices at `time`; None if it gives none or cannot be read."""
    return next((plan for first, end, plan in _broadcast(site) or () if first <= time < end), None)
