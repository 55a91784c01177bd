"""Putting a site's devices on their thermostats, and ending that hold."""

import getpass
import logging
import socket
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from tclcore.archive.broadcast import policy_json
from tclcore.archive.holds import Hold, end_hold, lasting, place_hold, read_holds
from tclcore.archive.index import day_folders
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import withdraw
from tclcore.control.broker import Broker, Connection
from tclcore.errors import ArchiveError, TclplanError
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

_NOT_HELD = "The hold is not recorded, so stop `serve` and `regulate`, which may send the plan again."


@dataclass(frozen=True)
class Release:
    """How far a release got."""

    site: str
    hold: Hold | None
    policy: Path | None
    broker: str | None
    """The broker that took the empty policy."""
    failures: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        done = {"site": self.site, "ok": not self.failures, "held": self.hold is not None}
        done |= {"policy": self.policy and str(self.policy), "broker": self.broker, "failures": list(self.failures)}
        return done | (self.hold.as_text() if self.hold else {})


def this_user() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):
        return f"a nameless account on {socket.gethostname()}"


def release(settings: Settings, reason: str = "", by: str = "", *, broker_fault: str | None = None) -> Release:
    """Record the hold, empty the policy file and tell the broker. Each is tried whatever became of the others.

    `broker_fault` is why the site's broker is missing from `settings`, if it is.
    """
    site, failures = site_folder(settings), []
    hold = policy = reached = None
    try:
        hold = place_hold(site, reason, by or this_user())
    except ArchiveError as error:
        with suppress(ArchiveError):
            hold = lasting(read_holds(site))
        lack = "The site is held, but why and by whom is not recorded." if hold else _NOT_HELD
        failures.append(f"{lack} {error}")
    try:
        policy = withdraw(site, settings.name)
    except ArchiveError as error:
        failures.append(f"The policy file was not emptied. {error}")
    if settings.broker.host:
        try:
            with Connection(Broker(settings)) as link:
                link.publish("policy", policy_json(settings.name, []).encode(), retain=True)
            reached = link.broker.address
        except TclplanError as error:
            broker_fault = str(error)
    if broker_fault:
        failures.append(
            f"The devices may not have been told. {broker_fault}\n"
            "Release again once that is mended. A regulator that reaches the broker tells them by itself."
        )
    if policy and not day_folders(site):
        logger.warning("%s has no plans. If devices follow one, it is of another site or archive.", site)
    return Release(settings.name, hold, policy, reached, tuple(failures))


def resume(settings: Settings, reason: str = "", by: str = "") -> Hold | None:
    """End the hold, if there is one. Devices stay on their thermostats until a plan is made."""
    site = site_folder(settings)
    if not lasting(read_holds(site)):
        return None
    # The release may have failed to empty the file, and only the hold has kept its plan from the broker.
    withdraw(site, settings.name)
    return end_hold(site, reason, by or this_user())
