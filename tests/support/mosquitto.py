"""A real Mosquitto on loopback: open, or with the manual's own configuration."""

import getpass
import os
import re
import shutil
import socket
import subprocess
from pathlib import Path
from typing import Self

import pytest

from flows.server.local import free_port
from tclcore.control.mqtt.connection import Broker, Connection
from tclcore.settings.root import Settings
from tests.support.small_site import ROOT, eventually

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
PASSWORD = "correct-horse-battery"
needs_mosquitto = pytest.mark.skipif(
    not (MOSQUITTO and shutil.which("mosquitto_sub")), reason="needs Mosquitto and its clients"
)


def certificate(folder: Path, name: str) -> Path:
    """One for 127.0.0.1 that is its own authority, with its key beside it."""
    folder.mkdir(parents=True, exist_ok=True)
    request = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=test"
    files = ["-keyout", folder / f"{name}.key", "-out", folder / f"{name}.pem"]
    subprocess.run(
        [*request.split(), "-addext", "subjectAltName=IP:127.0.0.1", *files], check=True, capture_output=True
    )
    return folder / f"{name}.pem"


class Mosquitto:
    """It keeps nothing across a restart, unless the lines that `more` adds to its configuration say so."""

    def __init__(self, folder: Path, *, as_in_manual: bool = False, more: str = "") -> None:
        folder.mkdir()
        self.folder, self.port, self.ca_file = folder, free_port(), None
        text = "listener 8883\nallow_anonymous true\n"
        if as_in_manual:
            manual = (ROOT / "docs/guides/dispatch.md").read_text()
            blocks = dict(re.findall(r"(?ms)^```(conf|acl)\n(.*?)^```", manual))
            text, self.ca_file = (
                blocks["conf"].replace("/etc/mosquitto", str(folder)),
                certificate(folder / "certs", "broker"),
            )
            (folder / "acl").write_text(blocks["acl"])
            (folder / "passwords").write_text(
                "".join(f"{name}:{PASSWORD}\n" for name in ("tclplan", "operator", "device"))
            )
            subprocess.run(["mosquitto_passwd", "-U", folder / "passwords"], check=True)
        text = text.replace("listener 8883", f"listener {self.port} 127.0.0.1")
        # Started by root, it would become a user who cannot read the test's folder.
        (folder / "mosquitto.conf").write_text(f"user {getpass.getuser()}\n{text}{more}\n")

    def _listens(self) -> bool:
        assert self.process.poll() is None, (self.folder / "log").read_text()
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def start(self) -> None:
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([MOSQUITTO, "-c", self.folder / "mosquitto.conf"], stdout=log, stderr=log)
        eventually("Mosquitto to listen", self._listens, 60)

    def stop(self) -> None:
        self.process.kill()
        self.process.wait()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def table(self, username: str = "tclplan") -> dict[str, object]:
        """The settings' [broker] table."""
        secure = {"tls": True, "ca_file": str(self.ca_file), "username": username} if self.ca_file else {}
        return {"host": "127.0.0.1", "port": self.port, **secure}

    def overrides(self) -> list[str]:
        return [f"broker.{key}={'true' if value is True else value}" for key, value in self.table().items()]

    def connect(self, username: str) -> Connection:
        return Connection(Broker(Settings(name="test", broker=self.table(username))))

    def retained_policy(self) -> bytes:
        return self.retained("policy")

    def retained(self, topic: str) -> bytes:
        """What a device that joins now is given, by Mosquitto's own client."""
        secure = ["--cafile", self.ca_file, "-u", "device", "-P", PASSWORD] if self.ca_file else []
        command = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(self.port), "-t", f"tclplan/test/{topic}", *secure]
        return subprocess.run([*command, "-C", "1", "-N", "-W", "60"], capture_output=True, check=True).stdout
