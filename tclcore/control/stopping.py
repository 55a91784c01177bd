"""Putting a site's devices on their thermostats, and ending that hold."""

import getpass
import logging
import socket
import time
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, replace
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
from tclcore.control.routes import Route, known_routes, routes_of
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


def _reach(route: Route, orders: Orders) -> tuple[dict[str, bool], str | None]:
    """Whether each recipient has acknowledged the release, and what to do if not all have."""
    site = site_folder(route.settings)
    fault = None
    try:
        if route.release(orders):
            return dict.fromkeys(route.recipients, True), None
    except TclplanError as error:
        fault = f"{error}\nRelease again once that is mended. A running `tclplan dispatch` keeps trying by itself."
    service = pulse(site)
    running = service is not None and service.state != "dead"
    deadline = time.monotonic() + route.answer_seconds * running
    while True:
        hold = _lasting(site)
        reached = {name: bool(hold and hold.reached.get(name)) for name in route.recipients}
        if all(reached.values()):
            return reached, None
        if time.monotonic() >= deadline:
            break
        time.sleep(_POLL_SECONDS)
    silent = ", ".join(name for name in reached if not reached[name])
    if running:
        return reached, fault or f"No answer came from {silent}. `tclplan status` shows when one does."
    return reached, fault or f"Only `tclplan dispatch` can tell {silent}, and it does not run on {site}. Start it."


def _tell(routes: Sequence[Route], orders: Orders) -> tuple[dict[str, bool], list[str]]:
    """Each route has a thread, so that one that hangs delays no other."""
    with ThreadPoolExecutor(max(len(routes), 1)) as pool:
        answers = list(pool.map(lambda route: _reach(route, orders), routes))
    reached = {name: answered for each, _ in answers for name, answered in each.items()}
    return reached, [fault for _, fault in answers if fault]


def release(
    settings: Settings, reason: str = "", by: str = "", *, at_once: bool = False, broker_fault: str | None = None
) -> Release:
    """Record the hold, empty the files and tell every route. Each is tried whatever became of the others.

    Cohorts return one by one, unless `at_once`. `broker_fault` is why the site's broker is missing from `settings`.
    """
    site, failures = site_folder(settings), []
    wanted = new_hold(site, reason, by or this_user(), pd.Timestamp.now("UTC"), at_once=at_once)
    routes = known_routes(settings)
    recipients = [name for route in routes for name in route.recipients]
    try:
        hold: Hold | None = record_hold(
            site, replace(wanted, reached=dict.fromkeys(recipients, False)), at_once=at_once
        )
    except ArchiveError as error:
        hold = _lasting(site)
        failures.append(f"{'The site is held, but its record is not complete.' if hold else _NOT_HELD} {error}")
    orders = held_orders(settings, wanted if hold is None or (failures and at_once) else hold)
    policy = None
    try:
        policy = withdraw(site, settings.name, orders.commands)
    except ArchiveError as error:
        failures.append(f"The plan was not withdrawn from the files. {error}")

    own = [route.address for route in routes_of(settings)]
    for route in routes:
        if route.address not in own:
            logger.warning("The settings do not name %s, but the site has used it, so it is told.", route.address)
    reached, faults = _tell(routes, orders)
    brokers = [route for route in routes if route.table == "broker"]
    if broker_fault and not brokers:
        faults.append(f"{broker_fault} Mend it, and release again.")
    failures += [f"The devices may not have been told. {fault}" for fault in faults]
    if hold:
        try:
            hold = amend_hold(site, hold, [name for name in reached if reached[name]], reached) or hold
        except ArchiveError as error:
            logger.warning("Whom the release has reached is not recorded. %s", error)

    if policy and not day_folders(site) and pulse(site) is None:
        elsewhere = f"{site} has no plans. If devices follow one, it is of another site or archive, which is not held"
        if routes:
            failures.append(
                f"{elsewhere} unless its dispatcher saw this release. Release with that site's own settings."
            )
        else:
            logger.warning("%s.", elsewhere)
    told = next((route.address for route in brokers if reached[route.address]), None)
    return Release(settings.name, hold, policy, told and told.removeprefix("the broker at "), reached, tuple(failures))


def resume(settings: Settings, reason: str = "", by: str = "") -> Hold | None:
    """End the hold, if there is one. Devices stay on their thermostats until a plan is made."""
    site = site_folder(settings)
    hold = lasting(read_holds(site))
    if hold is None:
        return None
    # The release may have failed to empty the files, and only the hold has kept their plan from the devices.
    withdraw(site, settings.name, hold.commands)
    return end_hold(site, reason, by or this_user())
