"""Putting a site's devices on their thermostats, and ending that hold."""

import getpass
import logging
import socket
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tclcore.archive.commands import utc_text
from tclcore.archive.holds import Hold, amend_hold, end_hold, lasting, read_holds, record_hold
from tclcore.archive.index import day_folders
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import withdraw
from tclcore.control.heartbeat import pulse
from tclcore.control.orders import Orders, held_orders, new_hold
from tclcore.control.routes import Route, UndoneError, known_routes, routes_of
from tclcore.errors import ArchiveError, TclplanError
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.2
_NOT_HELD = (
    "The hold is not recorded, so the site will be planned again unless a running `tclplan dispatch` has seen the "
    "release at its broker. Look at `tclplan status`, and stop `serve` and `dispatch` if the site is not held."
)


@dataclass(frozen=True)
class Release:
    """How far a release got."""

    site: str
    hold: Hold | None
    policy: Path | None
    broker: str | None
    """The broker that took the empty policy."""
    reached: dict[str, bool]
    """Whether each broker and VEN has acknowledged it."""
    failures: tuple[str, ...]

    def facts(self) -> dict[str, Any]:
        done = {"site": self.site, "ok": not self.failures, "held": self.hold is not None}
        done |= {"policy": self.policy and str(self.policy), "broker": self.broker, "failures": list(self.failures)}
        done["commands_end"] = self.hold and self.hold.commands_end and utc_text(self.hold.commands_end)
        return done | (self.hold.as_text() if self.hold else {}) | {"reached": self.reached}


def this_user() -> str:
    try:
        return f"{getpass.getuser()}@{socket.gethostname()}"
    except (KeyError, OSError):
        return f"a nameless account on {socket.gethostname()}"


def _lasting(site: Path) -> Hold | None:
    with suppress(ArchiveError):
        return lasting(read_holds(site))
    return None


def _await_service(route: Route, orders: Orders) -> dict[str, bool]:
    """Whether the running service has reached each recipient with these very orders, after giving it time to."""
    deadline = time.monotonic() + route.answer_seconds
    while True:
        hold = _lasting(site_folder(route.settings))
        known = hold.reached if hold and hold == orders.hold else {}
        reached = {name: known.get(name, False) for name in route.recipients}
        if all(reached.values()) or time.monotonic() >= deadline:
            return reached
        time.sleep(_POLL_SECONDS)


def _reach(route: Route, orders: Orders) -> tuple[dict[str, bool], str]:
    """Whether each recipient has acknowledged the release, and what to say unless all have."""
    site = site_folder(route.settings)
    service = pulse(site)
    state = service.state if service else "dead"
    try:
        if route.release(orders):
            return dict.fromkeys(route.recipients, True), ""
    except UndoneError as error:
        return dict.fromkeys(route.recipients, False), str(error)
    except TclplanError as error:
        # The service may have a password or a way through the network that this process lacks.
        reached = _await_service(route, orders) if state == "alive" else dict.fromkeys(route.recipients, False)
        return reached, f"{error}\nRelease again once that is mended. A running `tclplan dispatch` keeps trying."
    if state == "dead":
        known = orders.hold.reached if orders.hold else {}
        reached = {name: known.get(name, False) for name in route.recipients}
        return reached, f"Only `tclplan dispatch` can use {route.address}, and it does not run on {site}. Start it."
    reached = _await_service(route, orders)
    silent = " or ".join(name for name in reached if not reached[name])
    return reached, f"No answer came from {silent}. `tclplan status` shows when one does."


def _reach_all(routes: Sequence[Route], orders: Orders) -> tuple[dict[str, bool], list[str]]:
    """Each route has a thread, so that one that hangs delays no other."""
    with ThreadPoolExecutor(max(len(routes), 1)) as pool:
        answers = list(pool.map(lambda route: _reach(route, orders), routes))
    reached = {name: answered for each, _ in answers for name, answered in each.items()}
    return reached, [fault for each, fault in answers if not all(each.values())]


def _record_reached(site: Path, hold: Hold | None, reached: dict[str, bool]) -> Hold | None:
    try:
        return hold and (amend_hold(site, hold, reached) or hold)
    except ArchiveError as error:
        logger.warning("Whom the release has reached is not recorded. %s", error)
        return hold


def release(
    settings: Settings, reason: str = "", by: str = "", *, at_once: bool = False, broker_fault: str | None = None
) -> Release:
    """Record the hold, empty the files and tell every route. Each is tried whatever became of the others.

    Cohorts return one by one, unless `at_once`. `broker_fault` is why the site's broker is missing from `settings`.
    """
    site = site_folder(settings)
    failures = []
    hold = policy = None
    wanted = new_hold(site, reason, by or this_user(), pd.Timestamp.now("UTC"), at_once=at_once)
    try:
        hold = wanted = record_hold(site, wanted, at_once=at_once)
    except ArchiveError as error:
        hold = _lasting(site)
        failures.append(f"{'The site is held, but its record is not complete.' if hold else _NOT_HELD} {error}")
    # A hold whose record could not be written has no commands, and the service goes by that.
    orders = held_orders(settings, hold if hold and not at_once else wanted)
    try:
        policy = withdraw(site, settings.name, orders.commands)
    except ArchiveError as error:
        failures.append(f"The plan was not withdrawn from the files. {error}")

    routes = known_routes(settings)
    for route in routes[len(routes_of(settings)) :]:
        logger.warning("The settings do not name %s, but the site has used it, so it is told.", route.address)
    reached, faults = _reach_all(routes, orders)
    hold = _record_reached(site, hold, reached)
    brokers = [route.settings.broker for route in routes if route.table == "broker" and reached[route.address]]
    if broker_fault and not brokers:
        faults.append(f"{broker_fault} Mend it, and release again.")
    failures += [f"The devices may not have been told. {fault}" for fault in faults]

    if not day_folders(site) and pulse(site) is None:
        elsewhere = f"{site} has no plans. If devices follow one, it is of another site or archive"
        if routes:
            failures.append(f"{elsewhere}, which may not be held. Release again with that site's own settings file.")
        else:
            logger.warning("%s, and they have not been stopped.", elsewhere)
    return Release(settings.name, hold, policy, brokers[0].address if brokers else None, reached, tuple(failures))


def resume(settings: Settings, reason: str = "", by: str = "") -> Hold | None:
    """End the hold, if there is one. Devices stay on their thermostats until a plan is made."""
    site = site_folder(settings)
    hold = lasting(read_holds(site))
    if hold is None:
        return None
    # The release may have failed to empty the files, and only the hold has kept their plan from the devices.
    withdraw(site, settings.name, hold.commands)
    return end_hold(site, reason, by or this_user())
