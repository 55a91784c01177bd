"""One site's regulator as a service: the policy and each step's trim out, the meter and the signal in."""

import logging
import math
import threading
import time
from contextlib import suppress

import pandas as pd

from tclcore.archive.broadcast import policy_json
from tclcore.archive.holds import lasting, read_holds
from tclcore.archive.paths import POLICY_FILE, site_folder
from tclcore.archive.publishing import publish
from tclcore.archive.store import BusyError
from tclcore.control.broker import Broker, Connection
from tclcore.control.heartbeat import BEAT_SECONDS, beat, sole_regulator
from tclcore.control.messages import Inbox, Unusable, trim_message
from tclcore.control.regulator import Regulator
from tclcore.errors import ArchiveError, ServiceError, TclplanError
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

_POLL_SECONDS = 0.25
_RETRY_SECONDS = (0.5, 5)
_MEND_SECONDS = 60
_RESTORE_SECONDS = 5
_REPEAT_SECONDS = 60
# The meter's mean of a step exists only once the next has begun, so the trim waits this long for it.
_WAIT_SHARE, _LONGEST_WAIT_SECONDS = 0.1, 5


def _utc(seconds: int) -> pd.Timestamp:
    return pd.Timestamp(seconds, unit="s", tz="UTC")


class Service:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.site, self.broker = settings, site_folder(settings), Broker(settings)
        self._regulator, self._inbox = Regulator(settings), Inbox(settings)
        self._step = settings.plan.step_seconds
        self._wait = min(_WAIT_SHARE * self._step, _LONGEST_WAIT_SECONDS)
        self._stepped: int | None = None
        self._fault: str | None = None
        self._policy: bytes | None = None
        self._policy_stamp: object = None
        self._sent: bytes | None = None
        self._retained: bytes | None = None
        self._last_done: dict[str, float] = {}

    def _due(self, chore: str, seconds: float) -> bool:
        """True at most once in so many `seconds`."""
        due = time.monotonic() - self._last_done.get(chore, -math.inf) >= seconds
        if due:
            self._last_done[chore] = time.monotonic()
        return due

    def _warn(self, kind: str, message: object) -> None:
        """A flood of one kind of fault must not fill the log."""
        if self._due(f"warn of {kind}", _REPEAT_SECONDS):
            logger.warning("%s: %s", self.settings.name, message)

    def _beat(self, fault: str | None) -> None:
        changed, self._fault = fault != self._fault, fault
        if self._due("beat", 0 if changed else BEAT_SECONDS):
            try:
                beat(self.site, fault)
            except ArchiveError as error:
                self._warn("heartbeat", error)

    def _present_policy(self) -> bytes:
        """The hold is looked up here too, so that it reaches the devices even if the file could not be written."""
        path, nothing = self.site / POLICY_FILE, policy_json(self.settings.name, []).encode()
        if lasting(read_holds(self.site)):
            self._policy = None
            return nothing
        try:
            found = path.stat()
            stamp: object = found.st_ino, found.st_mtime_ns, found.st_size
        except FileNotFoundError:
            stamp = None
        if self._due("mend", _MEND_SECONDS) or stamp != self._policy_stamp or self._policy is None:
            # The regulator follows the archive, and a run that was killed may have left the file behind it.
            try:
                with suppress(BusyError):
                    publish(self.site, only_if_behind=True, patience=0)
            except ArchiveError as error:
                self._warn("mend", error)
            self._policy, self._policy_stamp = path.read_bytes() if path.exists() else nothing, stamp
        return self._policy

    def _keep_policy(self, link: Connection) -> None:
        try:
            policy = self._present_policy()
        except (ArchiveError, OSError) as error:
            self._warn("policy", f"The policy at the broker is left as it is. {error}")
            return
        if policy == self._sent:
            if self._retained in (None, policy) or not self._due("restore", _RESTORE_SECONDS):
                return
            self._warn("restore", "Another client changed the policy at the broker, so it is sent again.")
        link.publish("policy", policy, retain=True)
        self._sent, self._retained = policy, None

    def _listen(self, link: Connection, seconds: float) -> None:
        for topic, payload in link.receive(seconds):
            if topic == "policy":
                self._retained = payload
            elif topic in ("meter", "signal"):
                try:
                    self._inbox.put(topic, payload, time.time())
                except Unusable as fault:
                    self._warn(f"{topic} {fault.kind}", f"A {topic} message is ignored, because {fault}.")

    def _trim(self, link: Connection, start: int) -> None:
        at, metered = self._inbox.take_meter(start) or (None, None)
        signal = self._inbox.take_signal(start)
        try:
            groups = self._regulator.step(_utc(start), metered, signal, metered_at=None if at is None else _utc(at))
        except TclplanError as error:
            self._warn("step", f"No trim is sent, so devices follow the plan alone. {error}")
            self._beat(str(error))
            return
        link.publish("trim", trim_message(start, self._step, groups))
        self._beat(None)

    def _serve(self, link: Connection, stop: threading.Event) -> None:
        """Steps are taken only here, while connected, so that the archive records no trim that was never sent."""
        self._sent = None
        self._keep_policy(link)
        for topic in ("meter", "signal", "policy"):
            link.subscribe(topic)
        logger.info("%s: Regulating through %s, under %s", self.settings.name, self.broker.address, self.broker.prefix)
        self._beat(None)
        while not stop.is_set():
            self._listen(link, min(_POLL_SECONDS, (self._wait - time.time()) % self._step))
            self._keep_policy(link)
            start, into = divmod(time.time(), self._step)
            if into >= self._wait and start != self._stepped:
                self._stepped = int(start)
                self._trim(link, self._stepped * self._step)
            self._beat(self._fault)

    def run(self, stop: threading.Event) -> None:
        """Regulate until `stop` is set, through any outage of the broker."""
        with sole_regulator(self.site):
            self._beat("It is starting.")
            pause = _RETRY_SECONDS[0]
            while not stop.is_set():
                try:
                    with Connection(self.broker) as link:
                        self._serve(link, stop)
                except ServiceError as error:
                    pause = _RETRY_SECONDS[0] if self._fault is None else min(2 * pause, _RETRY_SECONDS[1])
                    self._warn(str(error), f"{error} Trying again; meanwhile devices follow the policy they have.")
                    self._beat(str(error))
                    stop.wait(pause)
