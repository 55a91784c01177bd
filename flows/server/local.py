"""A Prefect server of our own, for when the user names none."""

import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from http.client import HTTPConnection, HTTPException
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from tclcore.errors import InputError, ServiceError

LOOPBACK = "127.0.0.1"

# The first start builds the database, which on a small busy machine takes far longer than Prefect's own limit.
_START_SECONDS = 300
_STOP_SECONDS = 15
_LONGEST_LOG_BYTES = 10 * 2**20


def free_port(host: str = LOOPBACK, port: int = 0) -> int:
    """`port` if it can be listened on; for 0, any that can."""
    try:
        with socket.create_server((host, port), family=socket.AF_INET6 if ":" in host else socket.AF_INET) as probe:
            return probe.getsockname()[1]
    except OSError as error:
        raise InputError(
            f"Cannot listen on {host}, port {port}: {error.strerror}. Choose another --port, or set PREFECT_API_URL "
            "to use a Prefect server that is already running."
        ) from None


class LocalServer:
    """Keeps its database and log in Prefect's `home`. One `for_one_run` has no UI and no scheduler."""

    def __init__(self, home: Path, host: str = LOOPBACK, port: int = 0, *, for_one_run: bool = False) -> None:
        self.home = home
        self.host = host
        self.port = free_port(host, port)
        self.for_one_run = for_one_run
        self.log = home / "tclplan-server.log"
        self.reached_at = {"0.0.0.0": LOOPBACK, "::": "::1"}.get(host, host)
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def url(self) -> str:
        return f"http://{f'[{self.reached_at}]' if ':' in self.reached_at else self.reached_at}:{self.port}"

    @property
    def ui_url(self) -> str:
        """Before 3.10 Prefect serves its present UI under a prefix, and links without it lead to the old one."""
        return self.url + "/v2" * version("prefect").startswith("3.9.")

    @property
    def running(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def _environment(self) -> dict[str, str]:
        defaults = {
            # Prefect would unpack the UI into its own package, which may be read-only.
            "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(self.home / "ui"),
        }
        mode = {"PREFECT__SERVER_EPHEMERAL": "1"} if self.for_one_run else {}
        return defaults | dict(os.environ) | mode | {"PREFECT_API_URL": f"{self.url}/api"}

    def _answers(self) -> bool:
        connection = HTTPConnection(self.reached_at, self.port, timeout=5)
        try:
            connection.request("GET", "/api/health")
            return connection.getresponse().status == 200
        except (OSError, HTTPException):
            return False
        finally:
            connection.close()

    def start(self, meanwhile: Callable[[], object] = lambda: None) -> None:
        """Return once the server answers. That takes seconds, in which this process can do `meanwhile`."""
        self.stop()
        try:
            self.home.mkdir(parents=True, exist_ok=True)
            overgrown = self.log.exists() and self.log.stat().st_size > _LONGEST_LOG_BYTES
            # Two servers that build one database at once spoil it.
            with FileLock(self.home / "tclplan-server.lock"), self.log.open("wb" if overgrown else "ab") as log:
                # -P keeps a `flows` package in the working folder from hiding ours. A session of its own keeps
                # Ctrl-C from the server until the runs have reported to it.
                self._process = subprocess.Popen(
                    [sys.executable, "-P", "-m", "flows.server.process", self.host, str(self.port)],
                    stdin=subprocess.PIPE,
                    stdout=log,
                    stderr=log,
                    env=self._environment(),
                    start_new_session=True,
                )
                meanwhile()
                deadline = time.monotonic() + _START_SECONDS
                while not self._answers():
                    if not self.running or time.monotonic() > deadline:
                        raise ServiceError(f"The Prefect server did not start. Its log is {self.log}.")
                    time.sleep(0.05)
        except OSError as error:
            raise ServiceError(
                f"Cannot keep Prefect's files in {self.home}: {error.strerror}. Set PREFECT_HOME to a writable folder."
            ) from None

    def stop(self) -> None:
        if self._process is None:
            return
        self._process.terminate()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_STOP_SECONDS)
        self._process.kill()
        self._process.communicate()
        self._process = None
