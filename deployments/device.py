"""The reference controller on an MQTT broker, cooling a made-up room: python device.py HOST SITE GROUP

Put a real sensor and relay in place of the room. The password is in the environment variable DEVICE_PASSWORD.
"""

import argparse
import json
import math
import os
import time
from datetime import UTC, datetime

from controller import Controller
from paho.mqtt.client import Client, MQTTMessage
from paho.mqtt.enums import CallbackAPIVersion


class Receiver:
    """Keeps the last policy and trim, and connects again by itself."""

    def __init__(self, host: str, port: int, site: str, username: str | None, ca_file: str | None) -> None:
        self.last: dict[str, dict | None] = {"policy": None, "trim": None}
        topics = [(f"tclplan/{site}/{name}", 1) for name in self.last]
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda client, *_: client.subscribe(topics)
        self.client.on_message = lambda _client, _data, message: self._keep(message)
        self.client.username_pw_set(username, os.environ.get("DEVICE_PASSWORD"))
        self.client.reconnect_delay_set(max_delay=30)
        if ca_file:
            self.client.tls_set(ca_file)
        self.client.connect_async(host, port)
        self.client.loop_start()

    def _keep(self, message: MQTTMessage) -> None:
        try:
            content = json.loads(message.payload)
        except (ValueError, RecursionError):
            content = None
        self.last[message.topic.rpartition("/")[2]] = content


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("host", "site", "group", "--username", "--ca-file"):
        parser.add_argument(name)
    parser.add_argument("--port", type=int, default=1883)
    parser.add_argument("--step", type=int, default=60, help="the site's plan.step_seconds")
    args = parser.parse_args()
    last = Receiver(args.host, args.port, args.site, args.username, args.ca_file).last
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
