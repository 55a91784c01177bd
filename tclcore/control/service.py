"""The service that keeps every route of one site up to date with what is in force."""

import logging
import math
import threading
import time
from collections.abc import Collection
from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait
from contextlib import suppress

import pandas as pd

from tclcore.archive.holds import Hold, amend_hold, lasting, read_holds, record_hold
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import publish
from tclcore.archive.store import BusyError
from tclcore.control.heartbeat import BEAT_SECONDS, SILENT_SECONDS, beat, sole_dispatcher
from tclcore.control.orders import Orders, files_version, held_orders, new_hold, planned_orders
from tclcore.control.routes import ROUTES, Route, record_delivery, routes_of
from tclcore.errors import ArchiveError, InputError, ServiceError
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_RETRY_SECONDS = (0.5, 5)
_MEND_SECONDS = 60
_REPEAT_SECONDS = 60


class Service:
    """Each route runs in a thread of its own, asks for the `orders`, and `report`s who has them."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.site = site_folder(settings)
        self.routes = routes_of(settings)
        if not self.routes:
            tables = " or ".join(f"[{table}]" for table in ROUTES)
            raise InputError(f"{settings.name} has no way to reach its devices. Add a {tables} table to the settings.")
        for route in self.routes:
            route.check()
        self._lock = threading.RLock()
        self._orders: Orders | None = None
        self._source: object = None
        self._hold: Hold | None = None
        self._unrecorded_hold: Hold | None = None
        self._faults: dict[Route, str | None] = dict.fromkeys(self.routes, "It is starting.")
        self._heard = dict.fromkeys(self.routes, time.monotonic())
        self._recorded: dict[Route, object] = {}
        self._last_done: dict[str, float] = {}

    def due(self, chore: str, seconds: float) -> bool:
        """True at most once in so many `seconds`."""
        due = time.monotonic() - self._last_done.get(chore, -math.inf) >= seconds
        if due:
            self._last_done[chore] = time.monotonic()
        return due

    def warn(self, kind: str, message: object) -> None:
        """Log a warning, at most once a minute for each `kind`, so that a flood of one fault does not fill the log."""
        if self.due(f"warn of {kind}", _REPEAT_SECONDS):
            logger.warning("%s: %s", self.settings.name, message)

    def orders(self) -> Orders | None:
        """The very same object for as long as nothing changes.

        None while the archive cannot be read. Devices are then left with what they have.
        """
        with self._lock:
            try:
                return self._read_orders()
            except (ArchiveError, OSError) as error:
                self.warn("orders", f"Devices are left with what they have. {error}")
                return None

    def _read_orders(self) -> Orders:
        if self._unrecorded_hold:
            try:
                record_hold(self.site, self._unrecorded_hold)
                self._unrecorded_hold = None
            except ArchiveError as error:
                self.warn("hold", f"The site is held only for as long as this process runs. {error}")
        hold = self._hold = self._unrecorded_hold or lasting(read_holds(self.site))
        if self.due("mend", _MEND_SECONDS) or self._source != (hold or files_version(self.site)):
            # A run that was killed, or a release that could not write, may have left the files behind the archive.
            try:
                with suppress(BusyError):
                    publish(self.site, only_if_behind=True, patience=0)
            except ArchiveError as error:
                self.warn("mend", error)
        source = hold or files_version(self.site)
        if self._orders is None or source != self._source:
            self._orders = held_orders(self.settings, hold) if hold else planned_orders(self.settings)
            self._source = source
        return self._orders

    def follow_release(self, route: Route, released: pd.Timestamp, *, at_once: bool) -> None:
        """Hold the site for a release that reached a route but not this archive, rather than undo it."""
        with self._lock:
            with suppress(ArchiveError):
                if any(hold.outdates(released) for hold in read_holds(self.site)):
                    return
            reason = f"seen at {route.address}, and not recorded in this archive"
            logger.warning("%s: A release was %s. The site is held until `tclplan resume`.", self.settings.name, reason)
            hold = new_hold(self.site, reason, "someone elsewhere", pd.Timestamp.now("UTC"), at_once=at_once)
            self._unrecorded_hold = self._unrecorded_hold or hold

    def report(
        self, route: Route, orders: Orders | None, acknowledged: Collection[str] = (), fault: str | None = None
    ) -> None:
        """Say which of the route's recipients have all of `orders`, and what is wrong, if anything.

        This is cheap unless something has changed. It reaches `status`, a waiting `release` and the hold's record.
        """
        with self._lock:
            self._faults[route] = fault if orders else fault or "It cannot read the archive."
            self._heard[route] = time.monotonic()
            if orders is None:
                return
            reached = {name: name in acknowledged for name in route.recipients}
            try:
                if self._hold and orders.hold and not reached.items() <= self._hold.reached.items():
                    amend_hold(self.site, orders.hold, reached)
                if self._recorded.get(route) != (orders.version, reached):
                    record_delivery(route, orders, acknowledged)
                    self._recorded[route] = orders.version, reached
            except ArchiveError as error:
                self.warn("record", error)

    def _keep_serving(self, route: Route, stop: threading.Event) -> None:
        pause = _RETRY_SECONDS[0]
        while not stop.is_set():
            try:
                route.serve(self, stop)
            except ServiceError as error:
                pause = _RETRY_SECONDS[0] if self._faults[route] is None else min(2 * pause, _RETRY_SECONDS[1])
                self.warn(str(error), f"{error} Trying again; meanwhile devices follow what they have.")
                self.report(route, None, fault=str(error))
                stop.wait(pause)

    def _fault(self) -> str | None:
        silent = [route for route in self.routes if time.monotonic() - self._heard[route] > SILENT_SECONDS]
        faults = [*filter(None, self._faults.values()), *(f"It is stuck at {route.address}." for route in silent)]
        return " ".join(dict.fromkeys(faults)) or None

    def run(self, stop: threading.Event) -> None:
        """Serve until `stop` is set, through any outage. A route that fails in another way sets it."""
        with sole_dispatcher(self.site), ThreadPoolExecutor(len(self.routes)) as pool:
            running = [pool.submit(self._keep_serving, route, stop) for route in self.routes]
            told: str | None = ""
            try:
                while not stop.is_set():
                    fault = self._fault()
                    if self.due("beat", BEAT_SECONDS if fault == told else 0):
                        told = fault
                        try:
                            beat(self.site, fault)
                        except ArchiveError as error:
                            self.warn("heartbeat", error)
                    if wait(running, _POLL_SECONDS, FIRST_EXCEPTION).done:
                        break
            finally:
                stop.set()
        for each in running:
            each.result()
