"""Whether a site's devices have a plan to follow."""

from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry, newest_first
from tclcore.archive.paths import POLICY_FILE
from tclcore.archive.publishing import broadcast_plan


@dataclass(frozen=True)
class Health:
    in_force: Entry | None
    covered_until: pd.Timestamp | None
    """When thermostats take over, unless another plan is published."""
    last_run: Entry | None
    """The run with the latest start, what-ifs aside."""
    problem: str | None
    """Why no valid plan is in force."""
    damaged: tuple[str, ...]


def site_health(site: Path, time: pd.Timestamp | None = None) -> Health:
    """The state of one site's folder at `time`. For the present, the policy file must agree with the archive."""
    at = time or pd.Timestamp.now("UTC")
    record = Record(site, at, None)
    beyond = max([at, *(entry.end for entry in record.entries)]) + pd.Timedelta(seconds=1)
    spans = record.timeline(at, beyond)
    entry, problem = spans[0].entry, None
    if entry is None:
        problem = "No plan is in force, so devices run on thermostats."
    elif time is None and broadcast_plan(site, at) != entry.id:
        problem = f"{site / POLICY_FILE} does not hold the plan in force. The next run writes it again."
    return Health(
        entry,
        next(span.start for span in spans if span.entry is None) if entry else None,
        next((each for each in newest_first(site) if not each.what_if), None),
        problem,
        tuple(record.damaged),
    )
