"""The route through an MQTT broker. docs/reference/protocol.md has its topics."""

import logging
import threading
from contextlib import suppress
from typing import TYPE_CHECKING

import pandas as pd

from tclcore.control.mqtt.connection import Broker, Connection
from tclcore.control.mqtt.retained import POLICY_TOPIC, POLL_SECONDS, Content, Retained, coming_policies
from tclcore.control.orders import Orders
from tclcore.control.routes import Route, UndoneError
from tclcore.errors import ServiceError
from tclcore.settings.root import Settings

if TYPE_CHECKING:
    from tclcore.control.mqtt.trimming import Trimmer
    from tclcore.control.service import Service

logger = logging.getLogger(__name__)

_RESTORE_SECONDS = 5
_FULL_SIZE_SECONDS = 86400
# How long a release watches for a plan to come back. A service that undoes it does so within a tenth of this.
_WATCH_SECONDS = 1


class BrokerRoute(Route):
    table = "broker"
    answer_seconds = 2

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self._trimmer: Trimmer | None = None
        self._most_bytes = settings.broker.policy_bytes

    @property
    def address(self) -> str:
        return f"the broker at {self.settings.broker.address}"

    def check(self) -> None:
        self._broker = Broker(self.settings)

    def release(self, orders: Orders) -> bool:
        with Connection(Broker(self.settings)) as link:
            retained = Retained(link, self.settings.name)
            # An account that may only write can still release.
            with suppress(ServiceError):
                retained.read(cohorts=bool(orders.cohorts))
            released = pd.Timestamp.now("UTC").isoformat()
            retained.send(POLICY_TOPIC, [], released=released, at_once=not orders.commands)
            for topic, commands in retained.commands_by_topic(orders).items():
                retained.send(topic, commands)
            # Subscribing again shows what a device that joins now is given.
            with suppress(ServiceError):
                link.subscribe(POLICY_TOPIC)
            retained.listen(_WATCH_SECONDS)
        # A service that follows this release may bring the cohorts back in another order, unless all must be back now.
        returning = orders.until is not None and orders.until > pd.Timestamp.now("UTC")
        watched = [POLICY_TOPIC] if returning else retained.sent
        if any(retained.at_broker[topic] not in (None, [], retained.sent[topic]) for topic in watched):
            raise UndoneError(
                f"Another client put a plan back at {self.address}, or the release was not retained. Stop any other "
                "`tclplan dispatch` or `serve` for this site, or release with the settings file that it uses."
            )
        return True

    def _coming_policies(self, link: Connection, orders: Orders) -> tuple[Content, pd.Timestamp, str | None]:
        """The policies to send, when to send the next part, and why there are none if they do not fit."""
        now = pd.Timestamp.now("UTC")
        policies, ahead, size = coming_policies(orders.policies, now, min(self._most_bytes, link.most_bytes))
        if not policies or size <= link.most_bytes:
            return policies, now + ahead / 2, None
        fault = (
            f"Devices get no policy, because its next few steps take {size:,} bytes and {self.address} allows "
            f"{link.most_bytes:,}. Raise the broker's limit on a packet's size, or plan with fewer bins or groups."
        )
        return [], now + ahead / 2, fault

    def _send(self, service: "Service", retained: Retained, wanted: dict[str, Content]) -> bool:
        """Send what the broker lacks, and return whether it now has everything."""
        replaced = {
            topic for topic, sent in retained.sent.items() if sent == wanted.get(topic) != retained.at_broker[topic]
        }
        # Two clients that each put their own message back must not flood the devices.
        restoring = bool(replaced) and service.due("restore", _RESTORE_SECONDS)
        if restoring:
            service.warn("restore", "Another client changed a retained message at the broker, so it is sent again.")
        for topic, content in wanted.items():
            if retained.sent.get(topic) != content or (restoring and topic in replaced):
                try:
                    retained.send(topic, content)
                except ServiceError:
                    if topic == POLICY_TOPIC and content:
                        # The broker may have a limit that it does not state, or the link may be slow.
                        self._most_bytes //= 2
                    raise
        return all(retained.at_broker[topic] == content for topic, content in wanted.items())

    def serve(self, service: "Service", stop: threading.Event) -> None:
        if self._trimmer is None and any(group.control == "policy" for group in self.settings.fleet):
            # Imported late, because a release must not wait for the compiler.
            from tclcore.control.mqtt.trimming import Trimmer

            self._trimmer = Trimmer(service)
        trimmer = self._trimmer
        with Connection(self._broker) as link:
            # What is there is read first, since it may be a release.
            retained = Retained(link, self.settings.name)
            orders = service.orders()
            retained.read(cohorts=bool(orders and orders.cohorts))
            if trimmer:
                link.subscribe("meter")
                link.subscribe("signal")
            logger.info("%s: Dispatching through %s, under %s", self.settings.name, self.address, link.broker.prefix)
            wanted: dict[str, Content] = {}
            wanted_for: Orders | None = None
            renew_at = pd.Timestamp.now("UTC")
            size_fault = None
            while not stop.is_set():
                if retained.release:
                    service.follow_release(self, retained.release[0], at_once=retained.release[1])
                    retained.release = None
                orders = service.orders()
                if orders and (orders is not wanted_for or pd.Timestamp.now("UTC") >= renew_at):
                    if service.due("try the full size again", _FULL_SIZE_SECONDS):
                        self._most_bytes = self.settings.broker.policy_bytes
                    policies, renew_at, size_fault = self._coming_policies(link, orders)
                    wanted = {POLICY_TOPIC: policies} | retained.commands_by_topic(orders)
                    wanted_for = orders
                    if size_fault:
                        service.warn("size", size_fault)
                complete = self._send(service, retained, wanted) and not size_fault
                if trimmer:
                    trimmer.step(link)
                fault = size_fault or (trimmer.fault if trimmer else None)
                service.report(self, orders, self.recipients if complete else (), fault)
                arrived = retained.listen(min(POLL_SECONDS, trimmer.seconds_to_step()) if trimmer else POLL_SECONDS)
                if trimmer:
                    trimmer.receive(arrived)
