"""The policy file that the operator broadcasts. It follows from the plan files and the clock alone."""

import json
from pathlib import Path

import pandas as pd

from tclcore.archive.atomic import replacing
from tclcore.archive.broadcast import policy_json, policy_record
from tclcore.archive.in_force import Record
from tclcore.archive.index import newest_first
from tclcore.archive.paths import POLICY_FILE
from tclcore.archive.store import locked


def _broadcast(site: Path) -> list[tuple[pd.Timestamp, pd.Timestamp, str]]:
    """The start, end and plan of each policy in the file; nothing if it cannot be read."""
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
        return []


def publish(site: Path, now: pd.Timestamp | None = None, *, only_if_behind: bool = False) -> Path | None:
    """Write what is in force from `now` on, so that a plan made early does not cut short the one before it.

    The newest plan is always written whole, even if its time has passed. A site with no live plan has no file.
    `only_if_behind` is for a run that added no plan, after which an unchanged file spares a broadcast.
    """
    with locked(site, "write"):
        newest = next((entry for entry in newest_first(site) if entry.live), None)
        if newest is None:
            return None
        start = min((now or pd.Timestamp.now("UTC")).floor("min"), newest.start)
        record = Record(site, start, None)
        spans = record.timeline(start, max(entry.end for entry in record.entries))
        if only_if_behind:
            held = [(max(first, start), end, plan) for first, end, plan in _broadcast(site) if end > start]
            if held == [(first, end, entry.id) for first, end, entry in spans if entry]:
                return site / POLICY_FILE
        policies = (policy_record(record.plan(entry), entry.id, first, end) for first, end, entry in spans if entry)
        with replacing(site / POLICY_FILE) as draft:
            draft.write_text(policy_json(newest.site, policies), encoding="utf-8")
    return site / POLICY_FILE


def broadcast_plan(site: Path, time: pd.Timestamp) -> str | None:
    """The plan that the policy file gives devices at `time`; None if it gives none or cannot be read."""
    return next((plan for first, end, plan in _broadcast(site) if first <= time < end), None)
