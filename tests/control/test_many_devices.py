"""The manual's Mosquitto with a whole fleet connected. `-rP` prints the figures of docs/broker.md."""

import resource
import socket
import ssl
from contextlib import ExitStack

import psutil
import pytest

from tclcore.settings.broker import PASSWORD_VARIABLE, BrokerSettings
from tests.support.mosquitto import PASSWORD, Mosquitto, needs_mosquitto

DEVICES = 10_000
OPEN_FILES = 16_384

pytestmark = [pytest.mark.slow, needs_mosquitto]


def text(value):
    return len(value).to_bytes(2) + value.encode()


def exchange(device, kind, body, answer_bytes):
    """One short MQTT 3.1.1 packet, and the last byte of its answer. paho cannot hold so many sockets."""
    device.sendall(bytes([kind, len(body)]) + body)
    return device.recv(answer_bytes)[-1]


@pytest.fixture
def open_files():
    limits = resource.getrlimit(resource.RLIMIT_NOFILE)
    if 0 <= limits[1] < OPEN_FILES:
        pytest.skip("needs a higher limit on open files")
    resource.setrlimit(resource.RLIMIT_NOFILE, (OPEN_FILES, limits[1]))
    yield
    resource.setrlimit(resource.RLIMIT_NOFILE, limits)


def test_every_device_gets_the_largest_policy(tmp_path, monkeypatch, open_files):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    payload = b"0" * (BrokerSettings().policy_bytes - 3) + b"end"
    with Mosquitto(tmp_path / "broker", as_in_manual=True) as broker, ExitStack() as connections:
        tls = ssl.create_default_context(cafile=broker.ca_file)
        process, devices = psutil.Process(broker.process.pid), []
        # paho can only wait for sockets with low numbers, so some are kept for it.
        spare = [connections.enter_context(socket.socket()) for _ in range(8)]
        for number in range(DEVICES):
            link = socket.create_connection(("127.0.0.1", broker.port), timeout=120)
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            devices.append(device := connections.enter_context(tls.wrap_socket(link, server_hostname="127.0.0.1")))
            login = text("MQTT") + b"\x04\xc2\0\0" + text(f"device{number}") + text("device") + text(PASSWORD)
            assert exchange(device, 0x10, login, 4) == 0
            assert exchange(device, 0x82, b"\0\x01" + text("tclplan/test/policy") + b"\x01", 5) == 1
        connecting = sum(process.cpu_times()[:2])
        for each in spare:
            each.close()
        with broker.connect("tclplan") as sender:
            sender.publish("policy", payload, retain=True)
        memory = process.memory_info().rss
        for device in devices:
            received = b""
            while not received.endswith(b"end"):
                received += device.recv(len(payload)) or pytest.fail("The broker closed a connection.")
            assert received.endswith(payload)
        sending = sum(process.cpu_times()[:2]) - connecting
    print(f"CPU: {connecting:.0f} s to connect, {sending:.1f} s to send. Memory: {memory / 1e6:.0f} MB")
