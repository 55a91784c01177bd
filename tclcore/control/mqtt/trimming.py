"""The regulator on a broker: the meter and the signal in, and each step's trim out."""

import time
from typing import TYPE_CHECKING

import pandas as pd

from tclcore.control.mqtt.connection import Connection
from tclcore.control.mqtt.messages import Inbox, Unusable, trim_message
from tclcore.control.regulation.regulator import Regulator
from tclcore.errors import TclplanError

if TYPE_CHECKING:
    from tclcore.control.service import Service

# The meter's mean of a step exists only once the next has begun, so the trim waits this long for it.
_WAIT_SHARE = 0.1
_LONGEST_WAIT_SECONDS = 5


def _utc(seconds: int) -> pd.Timestamp:
    return pd.Timestamp(seconds, unit="s", tz="UTC")


class Trimmer:
    """Steps are taken only while connected, so that the archive records no trim that was never sent."""

    def __init__(self, service: "Service") -> None:
        self._warn = service.warn
        self._regulator = Regulator(service.settings)
        self._inbox = Inbox(service.settings)
        self._step = service.settings.plan.step_seconds
        self._wait = min(_WAIT_SHARE * self._step, _LONGEST_WAIT_SECONDS)
        self._last_start: int | None = None
        self._meter_expected = service.settings.broker.meter
        self._meter_heard = False
        self.fault: str | None = None

    def receive(self, messages: list[tuple[str, bytes]]) -> None:
        for topic, payload in messages:
            self._meter_heard |= topic == "meter"
            try:
                self._inbox.put(topic, payload, time.time())
            except Unusable as fault:
                self._warn(f"{topic} {fault.kind}", f"A {topic} message is ignored, because {fault}.")

    def seconds_to_step(self) -> float:
        return (self._wait - time.time()) % self._step

    def step(self, link: Connection) -> None:
        """Send the present step's trim, if it is due."""
        now = time.time()
        start = int(now // self._step) * self._step
        if now - start < self._wait or start == self._last_start:
            return
        self._last_start = start
        at, metered = self._inbox.take_meter(start) or (None, None)
        signal = self._inbox.take_signal(start)
        try:
            groups = self._regulator.step(_utc(start), metered, signal, metered_at=None if at is None else _utc(at))
        except TclplanError as error:
            self._warn("step", f"No trim is sent, so devices follow the plan alone. {error}")
            self.fault = str(error)
            return
        link.publish("trim", trim_message(start, self._step, groups))
        self.fault = self._regulator.trouble if self._meter_heard or self._meter_expected else None
        if self.fault and not self._meter_heard:
            # A broker may accept a subscription, and then pass on nothing, if its access list says so.
            topic = f"{link.broker.prefix}meter"
            self.fault += f" The broker's access list must let the meter write {topic}, and this user read it."
            self.fault += " If the site has no meter, set broker.meter = false."
