"""`tclplan serve` as a real process, and its server's API."""

import os
import re
import signal
import subprocess
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import httpx
import psutil

from flows.server.local import free_port
from tests.support.small_site import TCLPLAN, eventually


class Serving:
    """Serves the tclplan.toml in `folder`, and leaves no process behind whatever the test does."""

    def __init__(self, folder: Path, port: int | None = None, options: Sequence[str] = (), **environment: str) -> None:
        self.folder, self.port, self._log = folder, port or free_port(), folder / "serve.log"
        self.url = f"http://127.0.0.1:{self.port}"
        self.environment = os.environ | {"PREFECT_HOME": str(folder / "prefect")} | environment
        self.options, password = options, environment.get("PREFECT_SERVER_API_AUTH_STRING")
        self.login = tuple(password.split(":")) if password else None

    def __enter__(self) -> Self:
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*TCLPLAN, "serve", "--port", str(self.port), *self.options],
                cwd=self.folder,
                env=self.environment,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        try:
            eventually("serve to start", lambda: "Serving." in self.log or self.process.poll() is not None)
            assert self.process.poll() is None, self.log
        except BaseException:
            self.__exit__()
            raise
        self.page = re.search(r"^plan/.* (http\S+)$", self.log, re.MULTILINE)[1]
        self.deployment = self.page.rpartition("/")[2]
        return self

    def __exit__(self, *_: object) -> None:
        for process in self.children():
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self.process.kill()
        self.process.wait()

    @property
    def log(self) -> str:
        return self._log.read_text()

    def children(self) -> list[psutil.Process]:
        return psutil.Process(self.process.pid).children(recursive=True) if self.process.poll() is None else []

    def server(self) -> psutil.Process:
        return next(child for child in self.children() if "flows.server.process" in child.cmdline())

    def stop(self, number: signal.Signals) -> None:
        """SIGINT goes to the whole group, as Ctrl-C does. Everything that was started must end."""
        children = self.children()
        (os.killpg if number == signal.SIGINT else os.kill)(self.process.pid, number)
        assert self.process.wait(120) == (-number if number == signal.SIGKILL else 0), self.log
        eventually("every process to end", lambda: not any(map(_alive, children)), 60)

    def ask(self, method: str, path: str, **options: Any) -> httpx.Response:
        return httpx.request(method, f"{self.url}{path}", trust_env=False, timeout=60, **options)

    def api(self, path: str, body: Any = None, method: str = "POST") -> Any:
        reply = self.ask(method, f"/api{path}", json=body, auth=self.login)
        return reply.raise_for_status().json() if reply.content else None

    def start_run(self, flow: str = "plan", **fields: Any) -> str:
        deployment = re.search(rf"^{flow}/.*/(\S+)$", self.log, re.MULTILINE)[1]
        return self.api(f"/deployments/{deployment}/create_flow_run", fields)["id"]

    def runs(self, **conditions: Any) -> list[dict[str, Any]]:
        return self.api("/flow_runs/filter", {"flow_runs": conditions, "sort": "EXPECTED_START_TIME_ASC"})

    def finished(self, **conditions: Any) -> dict[str, Any]:
        ended = {"type": {"any_": ["COMPLETED", "FAILED", "CRASHED", "CANCELLED"]}}
        return eventually("a run to end", lambda: self.runs(state=ended, **conditions))[-1]

    def events(self, name: str) -> list[dict[str, Any]]:
        return self.api("/events/filter", {"filter": {"event": {"name": [name]}}})["events"]


def _alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False
