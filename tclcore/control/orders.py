"""What a site's devices should have now, as the archive says."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from tclcore.archive.commands import Command, wind_down
from tclcore.archive.holds import Hold, lasting, read_holds
from tclcore.archive.paths import DISPATCH_FILE, POLICY_FILE, site_folder
from tclcore.archive.publishing import read_dispatch
from tclcore.errors import ArchiveError
from tclcore.settings.root import Settings


@dataclass(frozen=True)
class Orders:
    """All that a route carries. While the site is held there is no policy, and the commands are the hold's."""

    cohorts: Mapping[str, int]
    """Their number in each group that is steered by cohort."""
    commands: tuple[Command, ...]
    """By group, cohort and start. Some may have ended. One that is no longer listed must end at once."""
    policies: tuple[dict[str, Any], ...] = field(default=(), repr=False)
    """As in the policy file."""
    hold: Hold | None = None

    @cached_property
    def version(self) -> str:
        """The same in every process for the same orders."""
        plans = [(each["plan"], each["valid_until"]) for each in self.policies]
        commands = [each.as_text() for each in self.commands]
        content = json.dumps([plans, commands, self.hold and self.hold.released.isoformat()])
        return hashlib.sha256(content.encode()).hexdigest()[:16]

    @cached_property
    def until(self) -> pd.Timestamp | None:
        """When the last policy or command ends."""
        ends = [pd.Timestamp(each["valid_until"]) for each in self.policies]
        return max([*ends, *(each.end for each in self.commands)], default=None)


def _cohorts(settings: Settings) -> dict[str, int]:
    """A group that the settings or the plans have dropped may still have commands out, so both count."""
    cohorts: dict[str, int] = {}
    with suppress(ArchiveError):
        cohorts = read_dispatch(site_folder(settings))[0]
    for group in settings.fleet:
        if group.control != "policy":
            cohorts[group.name] = max(group.cohorts, cohorts.get(group.name, 0))
    return cohorts


def new_hold(site: Path, reason: str, by: str, time: pd.Timestamp, *, at_once: bool) -> Hold:
    """The hold of a release at `time`, not yet recorded. Commands that cannot be read end at once."""
    commands: tuple[Command, ...] = ()
    if not at_once:
        with suppress(ArchiveError):
            commands = wind_down(read_dispatch(site)[1], time)
    return Hold(time, reason, by, commands=commands)


def held_orders(settings: Settings, hold: Hold) -> Orders:
    """These need no file but the hold's, so they reach the devices even if the others could not be written."""
    return Orders(_cohorts(settings), hold.commands, hold=hold)


def planned_orders(settings: Settings) -> Orders:
    """What the policy file and the dispatch file say, whether or not the site is held."""
    path = site_folder(settings) / POLICY_FILE
    try:
        policies = tuple(json.loads(path.read_bytes())["policies"])
    except FileNotFoundError:
        policies = ()
    except (OSError, ValueError, KeyError, TypeError):
        raise ArchiveError(f"{path} cannot be read. The next plan or release writes it again.") from None
    return Orders(_cohorts(settings), read_dispatch(path.parent)[1], policies)


def files_version(site: Path) -> object:
    """Changes whenever the policy file or the dispatch file is written."""
    found = []
    for name in (POLICY_FILE, DISPATCH_FILE):
        with suppress(OSError):
            found.append((site / name).stat())
    return [(each.st_ino, each.st_mtime_ns, each.st_size) for each in found]


def read_orders(settings: Settings) -> Orders:
    hold = lasting(read_holds(site_folder(settings)))
    return held_orders(settings, hold) if hold else planned_orders(settings)
