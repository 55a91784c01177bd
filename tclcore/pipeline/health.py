"""Whether a site's devices have a plan to follow."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from tclcore.archive.holds import Hold, lasting
from tclcore.archive.in_force import Record
from tclcore.archive.index import Entry, day_folders, list_day
from tclcore.archive.paths import POLICY_FILE
from tclcore.archive.paused import paused_since
from tclcore.archive.publishing import broadcast_plan
from tclcore.control.heartbeat import Pulse, pulse

# A file system may keep times more coarsely than a plan does, or by another machine's clock.
_CLOCK_SLACK_SECONDS = 3600


@dataclass(frozen=True)
class Health:
    in_force: Entry | None
    covered_until: pd.Timestamp | None
    """When thermostats take over, unless another plan is published."""
    last_run: Entry | None
    """The run made last, what-ifs aside."""
    problem: str | None
    """Why no valid plan is in force."""
    damaged: tuple[str, ...]
    hold: Hold | None
    paused_since: pd.Timestamp | None
    regulator: Pulse | None
    acknowledged: dict[str, bool]
    """Whether each broker and VEN has what is in force."""


def _made(entry: Entry) -> pd.Timestamp:
    return pd.Timestamp(entry.attributes["created"])


def last_run(site: Path) -> Entry | None:
    """A run may plan any day. A day's folder changes when it gains a plan, so only the latest changed are read."""
    runs: list[Entry] = []
    for changed, day in sorted(((day.stat().st_mtime, day) for day in day_folders(site)), reverse=True):
        if runs and changed + _CLOCK_SLACK_SECONDS < _made(runs[0]).timestamp():
            break
        runs += [entry for entry in list_day(day).entries if not entry.what_if]
        runs = sorted(runs, key=lambda entry: (_made(entry), entry.rank))[-1:]
    return runs[0] if runs else None


def site_health(site: Path, time: pd.Timestamp | None = None, acknowledged: Mapping[str, bool] | None = None) -> Health:
    """The state of one site's folder at `time`. For the present, the policy file must agree with the archive.

    The last run, the pause, the regulator and who has `acknowledged` are always those of the present.
    """
    at = time or pd.Timestamp.now("UTC")
    record = Record(site, at, None)
    beyond = max([at, *(entry.end for entry in record.entries)]) + pd.Timedelta(seconds=1)
    spans = record.timeline(at, beyond)
    hold = spans[0].hold if time else lasting(record.holds)
    entry = None if hold else spans[0].entry
    answers = dict(acknowledged or {})
    last_hold = record.holds[-1] if record.holds and time is None and entry is None else None
    silent = [name for name in answers if last_hold and not answers[name] and (hold or name in last_hold.unreached)]
    problem = None
    if silent:
        problem = (
            f"The release has not reached {' or '.join(silent)}, so devices may still follow the plan. "
            "Run `tclplan release` again."
        )
    elif hold and time is None and broadcast_plan(site, at):
        problem = f"The site is held, but {site / POLICY_FILE} still holds a plan. Run `tclplan release` again."
    elif last_hold and last_hold.winding_down:
        problem = f"The site {'is held' if hold else 'was released'}. {last_hold.winding_down}"
    elif hold:
        problem = "The site is held, so devices run on thermostats until `tclplan resume`."
    elif entry is None:
        problem = "No plan is in force, so devices run on thermostats."
    elif time is None and broadcast_plan(site, at) != entry.id:
        problem = f"{site / POLICY_FILE} does not hold the plan in force. The next run writes it again."
    return Health(
        entry,
        next(span.start for span in spans if span.entry is None) if entry else None,
        last_run(site),
        problem,
        tuple(record.damaged),
        hold,
        paused_since(site),
        pulse(site),
        answers,
    )
