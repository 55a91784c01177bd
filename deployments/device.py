"""The reference controller on an MQTT broker, cooling a made-up room: python device.py HOST SITE GROUP

Put a real sensor and relay in place of the room. The password is in the environment variable DEVICE_PASSWORD.
"""

import argparse
import json
import math
import os
import random
import sys
import time
from contextlib import suppress
from datetime import UTC, datetime, timedelta

from controller import MALFORMED, Controller
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion

LOOPBACK = ("localhost", "127.0.0.1", "::1")
# One message from a clock that is further ahead must not shut out all that follow it.
CLOCK_SLACK = timedelta(minutes=5)


class Receiver:
    """Keeps the newest policy and the last trim, connects again by itself, and says why when it cannot."""

    def __init__(
        self,
        host: str,
        port: int,
        site: str,
        username: str | None,
        ca_file: str | None = None,
        cert_file: str | None = None,
        key_file: str | None = None,
        tls: bool = False,
    ) -> None:
        self.last: dict[str, dict | None] = {"policy": None, "trim": None}
        self._topics = [(f"tclplan/{site}/{name}", 1) for name in self.last]
        self._newest: datetime | None = None
        self._fault: str | None = None
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda _client, _data, _flags, reason, _: self._connected(reason)
        self.client.on_subscribe = lambda _client, _data, _number, reasons, _: self._subscribed(reasons)
        self.client.on_connect_fail = lambda *_: self._say(f"Cannot connect to {host}, port {port}: {sys.exception()}")
        self.client.on_disconnect = lambda _client, _data, _flags, reason, _: self._closed(reason)
        self.client.on_message = lambda _client, _data, message: self._keep(message)
        self.client.username_pw_set(username, os.environ.get("DEVICE_PASSWORD"))
        # After an outage the devices must not all come back in the same second.
        self.client.reconnect_delay_set(random.uniform(1, 5), random.uniform(20, 40))
        if tls or ca_file or cert_file:
            self.client.tls_set(ca_file, cert_file, key_file)
        self.client.connect_async(host, port)
        self.client.loop_start()

    def _say(self, fault: str) -> None:
        if fault != self._fault:
            print(f"Warning: {fault}. Trying again; with no policy this is a thermostat.", file=sys.stderr, flush=True)
        self._fault = fault

    def _connected(self, reason) -> None:
        if reason.is_failure:
            self._say(f"The broker refuses this device ({reason}). Check --username and DEVICE_PASSWORD")
        else:
            self._fault = None
            self.client.subscribe(self._topics)

    def _subscribed(self, reasons) -> None:
        if any(reason.is_failure for reason in reasons):
            self._say("The broker does not let this device read the site's topics. Check its access list")

    def _closed(self, reason) -> None:
        if reason.is_failure and not self._fault:
            self._say("The broker closed the connection. If that goes on, check --port, --tls and --cert-file")

    def _is_outdated(self, policy: dict | None) -> bool:
        """A broker that has crashed may bring back a withdrawn policy. A message with none in it is always safe."""
        with suppress(*MALFORMED):
            issued = datetime.fromisoformat(policy["issued"])
            if self._newest is None or issued >= self._newest:
                self._newest = min(issued, datetime.now(UTC) + CLOCK_SLACK)
                return False
        return self._newest is not None and isinstance(policy, dict) and bool(policy.get("policies"))

    def _keep(self, message: MQTTMessage) -> None:
        try:
            content = json.loads(message.payload)
        except (ValueError, RecursionError):
            content = None
        name = message.topic.rpartition("/")[2]
        if name != "policy" or not self._is_outdated(content):
            self.last[name] = content


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("host", "site", "group", "--username"):
        parser.add_argument(name)
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--tls", action="store_true", help="encrypt, trusting the system's authorities")
    parser.add_argument("--ca-file", help="encrypt, trusting this authority")
    parser.add_argument("--cert-file", help="encrypt, and offer this certificate")
    parser.add_argument("--key-file", help="its key, if that is not in the same file")
    parser.add_argument("--password-in-clear", action="store_true", help="send the password without TLS")
    parser.add_argument("--step", type=int, default=60, help="the site's plan.step_seconds")
    args = parser.parse_args()
    protected = args.tls or args.ca_file or args.cert_file or args.host in LOOPBACK
    if args.username and "DEVICE_PASSWORD" in os.environ and not (protected or args.password_in_clear):
        parser.error("the password would be sent unencrypted. Give --tls or --ca-file, or else --password-in-clear.")
    try:
        files = args.ca_file, args.cert_file, args.key_file
        last = Receiver(args.host, args.port, args.site, args.username, *files, tls=args.tls).last
    except (OSError, ValueError) as error:
        parser.error(f"cannot use the address or the certificates ({error}). The files must be PEM.")
    # A device that has just been powered cannot know when it last switched, so it starts locked out.
    device = Controller(args.group, False, 23.5, 24.5, 5, 120, False, datetime.now(UTC), max_offset=1.0)
    room, settles_at = 24.0, {False: 32.0, True: 8.0}
    while True:
        # A fifth of the way into a step, its trim has come.
        moment = (time.time() // args.step + 1.2) * args.step
        time.sleep(max(moment - time.time(), 0))
        now = datetime.fromtimestamp(moment, UTC)
        on = device.decide(last["policy"], now, room, settles_at[not device.on], last["trim"])
        print(f"{now:%H:%M:%S} {room:.2f} °C, offset {device.shift:+.2f}, {'on' if on else 'off'}", flush=True)
        room += (settles_at[on] - room) * -math.expm1(-args.step / 60 / device.time_constant_minutes)


if __name__ == "__main__":
    main()
