"""The ways by which orders reach devices, and what the archive remembers of each: <site>/routes/<address>.json."""

import json
import logging
import threading
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator
from contextlib import suppress
from pathlib import Path
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd
from pydantic import BaseModel

from tclcore.archive.files import read_attributes
from tclcore.archive.index import newest_first
from tclcore.archive.paths import safe_name, site_folder
from tclcore.archive.state_files import read_state, write_state
from tclcore.control.orders import Orders, read_orders
from tclcore.errors import ArchiveError, ServiceError
from tclcore.settings.root import Settings

if TYPE_CHECKING:
    from tclcore.control.service import Service

logger = logging.getLogger(__name__)

FOLDER = "routes"
#: Each route's class, by the table of the settings that describes it. The table's `given` says whether a site has it.
ROUTES = {"broker": "tclcore.control.mqtt.route:BrokerRoute", "vtn": "tclcore.control.vtn.route:VtnRoute"}


class UndoneError(ServiceError):
    """A release was delivered, and someone else sent a plan after it."""


class Route(ABC):
    """One way to the devices. A release makes one too, so importing and constructing it must be quick, and not fail."""

    table: ClassVar[str]
    answer_seconds: ClassVar[float] = 30
    """How long a release waits for the running service to report the recipients' answers."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings

    @property
    @abstractmethod
    def address(self) -> str:
        """Tells this route from any other, in words that fit into a sentence: "the broker at …"."""

    @property
    def recipients(self) -> tuple[str, ...]:
        """Those who must acknowledge the orders, in such words too."""
        return (self.address,)

    @abstractmethod
    def check(self) -> None:
        """Raise InputError for whatever no later try would mend, without using the network."""

    @abstractmethod
    def serve(self, service: "Service", stop: threading.Event) -> None:
        """Keep the recipients up to date with `service.orders()` until `stop` is set.

        Call that and `service.report` at least once a second. After a ServiceError this is called again.
        """

    def release(self, orders: Orders) -> bool:
        """Deliver a release from outside the service, or raise TclplanError. False if only the service can."""
        return False


def routes_of(settings: Settings) -> list[Route]:
    return [resolve_name(name)(settings) for table, name in ROUTES.items() if getattr(settings, table).given]


class _Delivery(BaseModel):
    """What was last sent on a route."""

    settings: dict[str, Any] = {}
    """The route's table, so that a release can use it even if the settings file has lost it."""
    orders: str = ""
    """Their version."""
    until: float = 0.0
    """When all that devices may still follow has ended [Unix s]."""
    acknowledged: list[str] = []


def _path(route: Route) -> Path:
    return site_folder(route.settings) / FOLDER / f"{safe_name(route.address)}.json"


def _last_delivery(path: Path) -> _Delivery:
    try:
        return read_state(path, _Delivery)
    except ArchiveError:
        return _Delivery()


def record_delivery(route: Route, orders: Orders, acknowledged: Collection[str]) -> None:
    """Note who has acknowledged `orders`."""
    until = orders.until.timestamp() if orders.until else 0.0
    if any(name not in acknowledged for name in route.recipients):
        # They may still follow what was sent before.
        until = max(until, _last_delivery(_path(route)).until)
    table = route.settings.model_dump(mode="json", include={route.table})
    delivery = _Delivery(settings=table, orders=orders.version, until=until, acknowledged=sorted(acknowledged))
    write_state(_path(route), delivery)


def _earlier_settings(site: Path) -> Iterator[dict[str, Any]]:
    """The tables of the routes whose last orders have not run out, and those of the newest plan if it has not."""
    now = pd.Timestamp.now("UTC")
    for delivery in map(_last_delivery, sorted((site / FOLDER).glob("*.json"))):
        if delivery.until > now.timestamp():
            yield delivery.settings
    with suppress(ArchiveError):
        newest = next((entry for entry in newest_first(site) if entry.live), None)
        if newest and newest.end > now:
            yield json.loads(read_attributes(newest.path)["settings"])


def known_routes(settings: Settings) -> list[Route]:
    """The routes of the settings, then any other on which the archive shows that devices may have been sent a plan."""
    routes = {route.address: route for route in routes_of(settings)}
    for earlier in _earlier_settings(site_folder(settings)):
        tables = {table: earlier[table] for table in ROUTES if table in earlier}
        try:
            remembered = Settings.model_validate({"name": settings.name, "archive": settings.archive, **tables})
        except ValueError:
            logger.warning("A route that the archive remembers cannot be read, and is passed over.")
            continue
        for route in routes_of(remembered):
            routes.setdefault(route.address, route)
    return list(routes.values())


def acknowledgements(settings: Settings) -> dict[str, bool]:
    """Whether each recipient of a site's orders has acknowledged those that are in force now."""
    try:
        orders = read_orders(settings)
    except ArchiveError:
        orders = None
    answers: dict[str, bool] = {}
    for route in known_routes(settings):
        delivery = _last_delivery(_path(route))
        answered = delivery.acknowledged if orders and delivery.orders == orders.version else ()
        for name in route.recipients:
            # A VEN counts at the server's present address, which comes first, and not at an earlier one.
            answers.setdefault(name, name in answered)
    # A release tells a broker by itself, and notes that only in its hold.
    return answers | dict(orders.hold.reached if orders and orders.hold else {})
