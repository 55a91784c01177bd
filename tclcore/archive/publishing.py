"""The policy file that the operator broadcasts. It follows from the plan files, the holds and the clock alone."""

import json
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import pandas as pd

from tclcore.archive.atomic import replacing
from tclcore.archive.broadcast import policy_json, policy_record
from tclcore.archive.holds import Hold, lasting, read_holds
from tclcore.archive.in_force import Record, cut_by
from tclcore.archive.index import Entry, newest_first
from tclcore.archive.paths import POLICY_FILE
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError

# Writing a plan or a policy takes about a second. Whoever holds the lock for longer is stuck.
_PATIENCE_SECONDS = 3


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


def _replace(site: Path, text: str) -> Path:
    with replacing(site / POLICY_FILE) as draft:
        draft.write_text(text, encoding="utf-8")
    return site / POLICY_FILE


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
        return site / POLICY_FILE if written == [] else _replace(site, policy_json(name, []))
    start = min(now.floor("min"), newest.start)
    start = max([start, *(hold.end for hold in holds if hold.end and hold.end < newest.end)])
    record = Record(site, start, None)
    spans = record.timeline(start, max([start, *(entry.end for entry in record.entries)]))
    wanted = [(first, end, entry) for first, end, entry in spans if entry and not cut_by(entry, holds)]
    if written is not None:
        ahead = [(max(first, start), end, plan) for first, end, plan in written if end > start]
        if ahead == [(first, end, entry.id) for first, end, entry in wanted]:
            return site / POLICY_FILE
    policies = (policy_record(record.plan(entry), entry.id, first, end) for first, end, entry in wanted)
    return _replace(site, policy_json(newest.site, policies))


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


def withdraw(site: Path, name: str) -> Path:
    """Leave no policy in the file of a site that is held. This reads no plan, and waits for no run."""
    with ExitStack() as turn:
        with suppress(ArchiveError):
            turn.enter_context(locked(site, "write", _PATIENCE_SECONDS))
        try:
            return _replace(site, policy_json(name, []))
        except ArchiveError:
            # On a full disk, the old file's own room is enough.
            with suppress(OSError):
                (site / POLICY_FILE).write_text(policy_json(name, []), encoding="utf-8")
                return site / POLICY_FILE
            raise


def broadcast_plan(site: Path, time: pd.Timestamp) -> str | None:
    """The plan that the policy file gives devices at `time`; None if it gives none or cannot be read."""
    return next((plan for first, end, plan in _broadcast(site) or () if first <= time < end), None)
