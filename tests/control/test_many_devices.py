"""The manual's Mosquitto with a whole fleet connected. `-rP` prints the figures of docs/reference/figures.md."""

import resource
import socket
import ssl
from contextlib import ExitStack

import psutil
import pytest

from tclcore.settings.broker import BrokerSettings
from tests.support.mosquitto import PASSWORD, Mosquitto, needs_mosquitto

DEVICES = 10_000
OPEN_FILES = 16_384
# paho cannot hold so many sockets, so MQTT 3.1.1 is spoken by hand.
CONNECT, PUBLISH, SUBSCRIBE = 0x10, 0x33, 0x82
LOGIN, FIRST = b"\x04\xc2\0\0", b"\0\x01"

pytestmark = [pytest.mark.slow, needs_mosquitto]


def text(value):
    return len(value).to_bytes(2) + value.encode()


def exchange(client, kind, body):
    """Send one packet, and return the last byte of its answer."""
    length, left = bytearray(), len(body)
    while left:
        left, low = divmod(left, 128)
        length.append(low + 128 * bool(left))
    client.sendall(bytes([kind]) + length + body)
    return client.recv(5)[-1]


@pytest.fixture
def open_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limits[1] < OPEN_FILES:
        pytest.skip("needs a higher limit on open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_every_device_gets_the_largest_policy(tmp_path, open_files):
    topic = text("tclplan/test/policy")
    payload = b"0" * (BrokerSettings().policy_bytes - 3) + b"end"
    with Mosquitto(tmp_path / "broker", as_in_manual=True) as broker, ExitStack() as connections:
        tls = ssl.create_default_context(cafile=broker.ca_file)

        def connect(name, user):
            link = socket.create_connection(("127.0.0.1", broker.port), timeout=600)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client = connections.enter_context(tls.wrap_socket(link, server_hostname="127.0.0.1"))
            assert exchange(client, CONNECT, text("MQTT") + LOGIN + text(name) + text(user) + text(PASSWORD)) == 0
            return client

        process = psutil.Process(broker.process.pid)
        devices = [connect(f"device{number}", "device") for number in range(DEVICES)]
        assert all(exchange(device, SUBSCRIBE, FIRST + topic + b"\x01") == 1 for device in devices)
        connecting = sum(process.cpu_times()[:2])
        assert exchange(connect("sender", "tclplan"), PUBLISH, topic + FIRST + payload) == 1
        memory = process.memory_info().rss
        for device in devices:
            received = b""
            while not received.endswith(b"end"):
                received += device.recv(len(payload)) or pytest.fail("The broker closed a connection.")
            assert received.endswith(payload)
        sending = sum(process.cpu_times()[:2]) - connecting
    print(f"CPU: {connecting:.0f} s to connect, {sending:.1f} s to send. Memory: {memory / 1e6:.0f} MB")
