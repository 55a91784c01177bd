"""`tclplan dispatch` in a thread of the test, and a device that listens to it."""

import json
import runpy
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from typing import Self
from unittest.mock import patch

from tclcore.archive.paths import site_folder
from tclcore.control.heartbeat import pulse
from tclcore.control.service import Service
from tclcore.settings.root import Settings
from tests.support.mosquitto import Mosquitto
from tests.support.small_site import ROOT, eventually


def state_of(settings: Settings) -> str | None:
    found = pulse(site_folder(settings))
    return found.state if found else None


@contextmanager
def running(settings: Settings, state: str = "alive") -> Iterator[Service]:
    """The block starts once the service is in that `state`."""
    service, stop = Service(settings), threading.Event()
    thread = threading.Thread(target=service.run, args=[stop])
    thread.start()
    try:
        eventually(f"the service to be {state}", lambda: state_of(settings) == state or not thread.is_alive())
        yield service
    finally:
        stop.set()
        thread.join()


def retained_plans(broker: Mosquitto) -> list[str]:
    return [each["plan"] for each in json.loads(broker.retained_policy())["policies"]]


class Device:
    """The example's receiver, and a reference controller that follows it."""

    def __init__(self, broker: Mosquitto, **certificate: object) -> None:
        with patch.object(sys, "path", [str(ROOT / "deployments"), *sys.path]):
            example = runpy.run_path(str(ROOT / "deployments/device.py"))
        self.heard = 0

        class Counting(example["Receiver"]):
            def _keep(receiver, message):
                super()._keep(message)
                self.heard += 1

        receiver = Counting("127.0.0.1", broker.port, "test", "device", broker.ca_file, **certificate)
        self.client, self.last = receiver.client, receiver.last
        self.client.reconnect_delay_set(1, 1)
        self.controller = example["Controller"]("ac", False, 23, 24, 5, 120, False, datetime.now(UTC), max_offset=1)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.client.disconnect()
        self.client.loop_stop()
        # Left to the garbage collector, its sockets would warn in some later test.
        self.client._reset_sockets()

    def plans(self) -> list[str] | None:
        return self.last["policy"] and [each["plan"] for each in self.last["policy"]["policies"]]

    def offset(self, now: datetime, trim: dict) -> float:
        self.controller.decide(self.last["policy"], now, 23.5, 23.5, trim)
        return self.controller.offset

    def next_trim(self) -> dict:
        asked = datetime.now(UTC)
        fresh = lambda trim: trim and datetime.fromisoformat(trim["time"]) > asked and trim  # noqa: E731
        return eventually("a trim", lambda: fresh(self.last["trim"]))
