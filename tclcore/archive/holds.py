"""When the operator held a site's devices on their thermostats: <site>/holds/<UTC time>.json, one file a hold."""

import json
import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from functools import cache
from itertools import zip_longest
from pathlib import Path

import pandas as pd

from tclcore.archive.atomic import cannot_write, replacing
from tclcore.archive.store import locked
from tclcore.errors import ArchiveError, PlanError

logger = logging.getLogger(__name__)

FOLDER = "holds"
_NAME = re.compile(r"\d{8}T\d{6}\.\d{6}Z\.json")


@dataclass(frozen=True)
class Hold:
    """From a `release` to the `resume` that ends it."""

    released: pd.Timestamp
    reason: str
    by: str
    resumed: pd.Timestamp | None = None
    resumed_reason: str = ""
    resumed_by: str = ""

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

    def as_text(self) -> dict[str, str | None]:
        return {key: each.isoformat() if isinstance(each, pd.Timestamp) else each for key, each in asdict(self).items()}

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
        reason, by, *ending = (str(kept[key]) for key in ("reason", "by", "resumed_reason", "resumed_by"))
        return Hold(released, reason, by, None if resumed is pd.NaT else resumed, *ending)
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
        path.parent.mkdir(exist_ok=True)
    except OSError as error:
        raise cannot_write(path, error) from None
    try:
        with replacing(path) as draft:
            draft.write_text(json.dumps(hold.as_text(), indent=2) + "\n", encoding="utf-8")
    except ArchiveError:
        # An empty file needs no room.
        with suppress(OSError):
            path.touch()
        raise


def place_hold(site: Path, reason: str, by: str, now: pd.Timestamp | None = None) -> Hold:
    """Hold the site from `now`, unless it is held already. No run takes this lock, so none can delay it."""
    with locked(site, "hold"):
        hold = lasting(read_holds(site))
        if hold is None:
            _write(site, hold := Hold(now or pd.Timestamp.now("UTC"), reason, by))
        return hold


def end_hold(site: Path, reason: str, by: str, now: pd.Timestamp | None = None) -> Hold | None:
    """The hold that this ended; None if the site was not held."""
    ended = None
    with locked(site, "hold"):
        holds = read_holds(site)
        for hold, following in zip_longest(holds, holds[1:]):
            if hold.resumed is None:
                # Only a damaged hold can have another after it, and it had ended by then.
                resumed = following.released if following else max(now or pd.Timestamp.now("UTC"), hold.released)
                _write(site, ended := replace(hold, resumed=resumed, resumed_reason=reason, resumed_by=by))
    return ended
