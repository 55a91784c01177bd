"""When the operator held a site's devices on their thermostats: <site>/holds/<UTC time>.json, one file a hold."""

import json
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any

import pandas as pd

from tclcore.archive.atomic import cannot_write, replacing
from tclcore.archive.commands import Command
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError, PlanError

logger = logging.getLogger(__name__)

FOLDER = "holds"
_NOTES = ("reason", "by", "resumed_reason", "resumed_by")
_NAME = re.compile(r"\d{8}T\d{6}\.\d{6}Z\.json")
# Changing a record takes milliseconds. Whoever holds the lock for longer is stuck.
_PATIENCE_SECONDS = 1


@dataclass(frozen=True)
class Hold:
    """From a `release` to the `resume` that ends it."""

    released: pd.Timestamp
    reason: str
    by: str
    resumed: pd.Timestamp | None = None
    resumed_reason: str = ""
    resumed_by: str = ""
    commands: tuple[Command, ...] = ()
    """What the release left the cohorts with, so that they return one by one."""
    reached: Mapping[str, bool] = field(default_factory=dict, compare=False)
    """Whether each broker or VEN that must learn of the release has acknowledged it."""

    @property
    def unreached(self) -> list[str]:
        return [recipient for recipient, reached in self.reached.items() if not reached]

    @property
    def commands_end(self) -> pd.Timestamp | None:
        """When the last cohort is back on its thermostats; None if the release left no command."""
        return max((each.end for each in self.commands), default=None)

    @property
    def winding_down(self) -> str | None:
        """A sentence for as long as some cohorts have not returned."""
        if self.commands_end is None or self.commands_end <= pd.Timestamp.now("UTC"):
            return None
        return (
            f"Cohorts return to their thermostats one by one, until {self.commands_end:%H:%M} UTC. "
            "`tclplan release --at-once` ends that."
        )

    @property
    def start(self) -> pd.Timestamp:
        """In whole seconds, like every time in a timeline."""
        return self.released.floor("s")

    @property
    def end(self) -> pd.Timestamp | None:
        """None while it lasts."""
        return self.resumed and self.resumed.floor("s")

    def covers(self, time: pd.Timestamp) -> bool:
        return self.start <= time and (self.end is None or time < self.end)

    def outdates(self, made: pd.Timestamp) -> bool:
        """Whether what was `made` then came before or during this hold, and so assumes a fleet that is elsewhere."""
        return self.resumed is None or made < self.resumed

    def as_text(self) -> dict[str, Any]:
        times = {"released": self.released.isoformat(), "resumed": self.resumed and self.resumed.isoformat()}
        return times | {key: getattr(self, key) for key in _NOTES} | {"reached": dict(self.reached)}

    def __str__(self) -> str:
        return f"released at {self.start:%Y-%m-%d %H:%M:%S} UTC by {self.by}{f' ({self.reason})' * bool(self.reason)}"


@cache
def _warn_once(path: Path) -> None:
    logger.warning("%s cannot be read, so it counts as a hold that lasts. `tclplan resume` ends it.", path)


def _read(path: Path) -> Hold:
    """The name alone places the hold, so that neither damage nor a full disk can lift it."""
    released = pd.Timestamp(path.stem).tz_convert("UTC")
    try:
        kept = json.loads(path.read_bytes())
        resumed = None if kept["resumed"] is None else pd.Timestamp(kept["resumed"]).tz_convert("UTC")
        reason, by, resumed_reason, resumed_by = (str(kept[key]) for key in _NOTES)
        commands = tuple(map(Command.from_text, kept.get("commands", ())))
        hold = Hold(released, reason, by, None if resumed is pd.NaT else resumed, resumed_reason, resumed_by)
        return replace(hold, commands=commands, reached=dict(kept.get("reached", {})))
    except (OSError, ValueError, TypeError, KeyError):
        _warn_once(path)
        return Hold(released, "its record cannot be read", "someone")


def read_holds(site: Path) -> list[Hold]:
    """Every hold of one site's folder, oldest first."""
    try:
        return [_read(path) for path in sorted((site / FOLDER).iterdir()) if _NAME.fullmatch(path.name)]
    except (FileNotFoundError, NotADirectoryError):
        return []
    except (OSError, ValueError) as error:
        raise ArchiveError(f"Cannot tell whether the site is held: {error}. Check {site / FOLDER}.") from None


def lasting(holds: Sequence[Hold]) -> Hold | None:
    """The hold that has not been ended, if there is one."""
    return next((hold for hold in holds if hold.resumed is None), None)


def refuse_if_held(site: Path, begun: pd.Timestamp) -> None:
    """Stop a run from publishing if the site has been held at any time since it had `begun`.

    A hold placed just after this check is later than the plan, and so ends it like any other.
    """
    for hold in reversed(read_holds(site)):
        if hold.outdates(begun):
            remedy = "It has resumed since, so plan again." if hold.resumed else "`tclplan resume` ends the hold."
            raise PlanError(f"Nothing is published, because the site was {hold}. {remedy}")


def _write(site: Path, hold: Hold) -> None:
    path = site / FOLDER / f"{hold.released:%Y%m%dT%H%M%S.%fZ}.json"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    try:
        with replacing(path) as draft:
            record = hold.as_text() | {"commands": [each.as_text() for each in hold.commands]}
            draft.write_text(json.dumps(record, indent=2) + "\n", encoding="utf-8")
    except ArchiveError:
        # An empty file needs no room.
        with suppress(OSError):
            path.touch()
        raise


@contextmanager
def without_waiting(site: Path, purpose: str) -> Iterator[None]:
    """Take a lock if it is soon free, and otherwise go on without it. Nothing may keep a release waiting."""
    with ExitStack() as turn:
        with suppress(ArchiveError):
            turn.enter_context(locked(site, purpose, _PATIENCE_SECONDS))
        yield


def record_hold(site: Path, wanted: Hold, *, at_once: bool = False) -> Hold:
    """Hold the site, and return the hold that lasts.

    If it is held already, that hold stands. `at_once` then ends its commands, which everyone must be told anew.
    """
    with without_waiting(site, "hold"):
        hold = lasting(read_holds(site))
        if hold is None:
            _write(site, hold := wanted)
        elif at_once and hold.commands_end and hold.commands_end > wanted.start:
            commands = tuple(replace(each, end=min(each.end, wanted.start)) for each in hold.commands)
            _write(site, hold := replace(hold, commands=commands, reached=dict.fromkeys(hold.reached, False)))
        return hold


def amend_hold(site: Path, told: Hold, reached: Mapping[str, bool]) -> Hold | None:
    """Note whether these recipients have been `reached`, if `told` is still the hold that lasts, and return it."""
    with without_waiting(site, "hold"):
        hold = lasting(read_holds(site))
        if hold is None or hold != told:
            return None
        if not reached.items() <= hold.reached.items():
            _write(site, hold := replace(hold, reached={**hold.reached, **reached}))
        return hold


def end_hold(site: Path, reason: str, by: str, now: pd.Timestamp | None = None) -> Hold | None:
    """The hold that this ended; None if the site was not held."""
    ended = None
    with locked(site, "hold", 10 * _PATIENCE_SECONDS):
        holds = read_holds(site)
        for hold, following in zip_longest(holds, holds[1:]):
            if hold.resumed is None:
                # Only a damaged hold, or one of two placed at once, has another after it.
                resumed = following.released if following else max(now or pd.Timestamp.now("UTC"), hold.released)
                _write(site, ended := replace(hold, resumed=resumed, resumed_reason=reason, resumed_by=by))
    return ended
