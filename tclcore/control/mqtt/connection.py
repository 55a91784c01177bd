"""One connection to a site's MQTT broker. It has no thread and no queue, so nothing old is sent after an outage."""

import logging
import os
import ssl
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any, Self

from paho.mqtt.client import MQTT_LOG_ERR, Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion, MQTTProtocolVersion
from paho.mqtt.subscribeoptions import SubscribeOptions

from tclcore.archive.paths import safe_name
from tclcore.errors import ServiceError
from tclcore.settings.address import is_loopback
from tclcore.settings.broker import PASSWORD_VARIABLE, BrokerSettings
from tclcore.settings.certificates import load_certificates
from tclcore.settings.root import Settings

logger = logging.getLogger(__name__)

_KEEPALIVE_SECONDS = 30
_ANSWER_SECONDS = 15
# A broker may pass a large message on to every device before it answers. The answer to a subscription may wait behind
# a whole policy file that an earlier version left there.
_SLOW_ANSWER_SECONDS = 45
_MOST_UNREAD = 100
_LARGEST_PACKET = 2**28
# A message below this size is not refused for its size [bytes].
_SMALL_BYTES = 2000
_LOGIN_REFUSALS = ("Not authorized", "Bad user name or password")
# The answer to connecting has no number of its own, and MQTT numbers no message 0.
_CONNECT = 0


class _Socket(ssl.SSLSocket):
    """paho leaves its socket open when a handshake fails."""

    def do_handshake(self, block: bool = False) -> None:
        try:
            super().do_handshake(block)
        except OSError:
            self.close()
            raise


def _tls_context(broker: BrokerSettings) -> ssl.SSLContext:
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT) if broker.ca_file else ssl.create_default_context()
    load_certificates(context, "broker", broker)
    context.sslsocket_class = _Socket
    return context


class Broker:
    """How to reach a site's broker. Making one checks all that can be checked without the network."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings.broker
        self.host = str(settings.broker.host)
        self.prefix = f"tclplan/{safe_name(settings.name)}/"
        self.tls = _tls_context(self.settings) if self.settings.tls else None
        self.password = os.environ.get(PASSWORD_VARIABLE) if self.settings.username else None
        if self.password and not self.tls and not is_loopback(self.host):
            logger.warning("The password goes to %s unencrypted. Set broker.tls = true.", self.host)


class Connection:
    """Open within a `with` block. Every failure is a ServiceError, after which it is of no more use."""

    def __init__(self, broker: Broker) -> None:
        self.broker = broker
        # The callbacks hold these and not the connection, which could otherwise never be freed.
        self._answers = answers = dict[int, Any]()
        self._inbox = inbox = list[MQTTMessage]()
        self._limits = limits = dict[str, Any]()
        self._causes = causes = list[str]()

        def connected(_client: Client, _data: Any, _flags: Any, reason: Any, properties: Any) -> None:
            answers[_CONNECT] = reason
            limits.update(properties.json() if properties else {})

        def disconnected(_client: Client, _data: Any, flags: Any, reason: Any, _properties: Any) -> None:
            if flags.is_disconnect_packet_from_server and reason.is_failure:
                causes.append(str(reason))

        def logged(_client: Client, _data: Any, level: int, text: str) -> None:
            if level == MQTT_LOG_ERR:
                causes.append(text.rpartition("] ")[2].partition(" (_ssl")[0])

        # Version 5 is the first in which a broker states its limits, and says that it refused a message.
        client = self._client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTProtocolVersion.MQTTv5)
        client.on_connect = connected
        client.on_disconnect = disconnected
        client.on_log = logged
        client.on_publish = lambda _client, _data, number, reason, _: answers.update({number: reason})
        client.on_subscribe = lambda _client, _data, number, reasons, _: answers.update({number: reasons[0]})
        client.on_message = lambda _client, _data, message: inbox.append(message)
        if broker.tls:
            client.tls_set_context(broker.tls)
        if broker.settings.username:
            client.username_pw_set(broker.settings.username, broker.password)

    @property
    def most_bytes(self) -> int:
        """The largest packet that the broker says it takes."""
        return self._limits.get("MaximumPacketSize", _LARGEST_PACKET)

    def _fault(self, cause: str) -> ServiceError:
        return ServiceError(f"Cannot use the broker at {self.broker.settings.address}: {cause}.")

    def __enter__(self) -> Self:
        try:
            self._client.connect(self.broker.host, self.broker.settings.port, _KEEPALIVE_SECONDS)
        except ssl.SSLCertVerificationError as error:
            cause = error.verify_message.rstrip(".")
            raise self._fault(f"its certificate is refused ({cause}). Check broker.host and broker.ca_file") from None
        except (OSError, UnicodeError) as error:
            cause = getattr(error, "strerror", None) or str(error)
            raise self._fault(f"{cause}. Check that it runs, and broker.host, port and tls") from None
        secure = "a client certificate, check broker.cert_file" if self.broker.tls else "TLS, set broker.tls"
        try:
            self._await(_CONNECT, "the connection", f"If it wants {secure}")
            if not self._limits.get("RetainAvailable", 1) or not self._limits.get("MaximumQoS", 1):
                raise self._fault("it keeps no retained messages, or acknowledges none. Allow both, with QoS 1")
        except ServiceError:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._client.disconnect()
        if link := self._client.socket():
            link.close()

    def _work_until(self, done: Callable[[], object], seconds: float, doing: str = "") -> None:
        deadline = time.monotonic() + seconds
        while True:
            broken = self._client.loop(min(max(deadline - time.monotonic(), 0), 1))
            if done():
                return
            if broken:
                cause = f" ({self._causes[-1]})" if self._causes else ""
                raise self._fault(f"the connection was closed{cause}{doing}")
            if time.monotonic() >= deadline:
                return

    def _await(
        self, number: int | None, subject: str, remedy: str = "Check its log", seconds: int = _ANSWER_SECONDS
    ) -> None:
        """Wait for the answer to a request. `remedy` is for a failure that the broker does not put down to access."""
        self._work_until(lambda: number in self._answers, seconds, f" before it answered {subject}. {remedy}")
        if number is None or number not in self._answers:
            raise self._fault(f"no answer to {subject} came within {seconds} s. {remedy}")
        if (reason := self._answers.pop(number)).is_failure:
            if str(reason) in _LOGIN_REFUSALS:
                login = f"Check broker.username and {PASSWORD_VARIABLE}"
                remedy = login if number == _CONNECT else "Check its access list"
            elif number == _CONNECT:
                remedy = "Check its log, and that it speaks MQTT 5"
            raise self._fault(f"it refuses {subject} ({reason}). {remedy}")

    def subscribe(self, topic: str, *, retained: bool = True) -> None:
        """Receive what other clients send from now on, and what is `retained`."""
        handling = SubscribeOptions.RETAIN_SEND_ON_SUBSCRIBE if retained else SubscribeOptions.RETAIN_DO_NOT_SEND
        options = SubscribeOptions(noLocal=True, retainHandling=handling)
        _, number = self._client.subscribe(self.broker.prefix + topic, options=options)
        self._await(number, f"reading {self.broker.prefix}{topic}", seconds=_SLOW_ANSWER_SECONDS)

    def publish(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """Return once the broker has taken it."""
        sent = self._client.publish(self.broker.prefix + topic, payload, qos=1, retain=retain)
        subject = f"writing {self.broker.prefix}{topic}"
        if len(payload) < _SMALL_BYTES:
            self._await(sent.mid, subject)
        else:
            remedy = "Check its limit on a message's size, and the link's speed"
            self._await(sent.mid, f"{subject}, of {len(payload):,} bytes", remedy, _SLOW_ANSWER_SECONDS)

    def receive(self, seconds: float) -> list[tuple[str, bytes]]:
        """The topic and payload of all that arrives within `seconds`, or arrived before."""
        self._work_until(lambda: len(self._inbox) > _MOST_UNREAD, seconds)
        arrived = [(each.topic.removeprefix(self.broker.prefix), bytes(each.payload)) for each in self._inbox]
        self._inbox.clear()
        return arrived
