"""A real Home Assistant on loopback, with thermostats that follow the project's blueprint."""

import json
import os
import shutil
import subprocess
from pathlib import Path
from typing import Any, Self

import httpx
import pytest

from flows.server.local import free_port
from tests.support.small_site import ROOT, eventually

PYTHON = Path(os.environ.get("HOME_ASSISTANT_VENV", ROOT / ".venv-home-assistant")).absolute() / "bin/python"
needs_home_assistant = pytest.mark.skipif(not PYTHON.exists(), reason="needs `make home-assistant`")
_LAUNCH = [PYTHON, "-P", Path(__file__).with_name("home_assistant_launch.py")]


def generic_thermostat(name: str, **changes: Any) -> dict[str, Any]:
    """Its relay is input_boolean.NAME and its thermometer sensor.NAME. It keeps its setpoint through a restart."""
    parts = {"platform": "generic_thermostat", "name": name, "heater": f"input_boolean.{name}"}
    return parts | {"target_sensor": f"sensor.{name}", "ac_mode": True, "initial_hvac_mode": "cool"} | changes


class HomeAssistant:
    """`follows` has the blueprint's inputs for each thermostat, and `more` the rest of the configuration."""

    def __init__(self, folder: Path, broker_port: int, follows: dict[str, dict], unit: str = "C", **more: Any) -> None:
        self.folder, port = folder, free_port()
        self.url = f"http://127.0.0.1:{port}"
        shutil.copytree(ROOT / "deployments/home-assistant", folder / "blueprints/automation/tclplan")
        automations = []
        for name, inputs in follows.items():
            helpers = {key: f"input_text.{name}_{key}" for key in ("schedule", "memory")}
            given = {"thermostat": f"climate.{name}", "unit": unit, **helpers, **inputs}
            automations.append({"alias": name, "use_blueprint": {"path": "tclplan/follow_cohort.yaml", "input": given}})
        units = {"C": "metric", "F": "us_customary"}[unit]
        configuration = {
            "homeassistant": {"time_zone": "America/Chicago", "unit_system": units, "country": "US"},
            "api": {},
            "auth": {},
            "mqtt": [],
            "input_boolean": {name: {} for name in follows},
            "input_text": {f"{name}_{key}": {"max": 255} for name in follows for key in ("schedule", "memory")},
            "automation": automations,
        }
        (folder / "configuration.yaml").write_text(json.dumps(configuration | more))
        # A host in the configuration is only tried for five minutes, after which it would listen on every interface.
        self._store("http", {"server_host": ["127.0.0.1"], "server_port": port})
        broker = {"broker": "127.0.0.1", "port": broker_port, "protocol": "5"}
        entry = {"entry_id": "mqtt", "domain": "mqtt", "title": "Test", "source": "user", "version": 2, "data": broker}
        self._store("core.config_entries", {"entries": [entry]})
        subprocess.run([*_LAUNCH, "--script", "auth", "-c", folder, "add", "test", "password"], check=True)

    def _store(self, key: str, data: dict) -> None:
        (self.folder / ".storage").mkdir(exist_ok=True)
        (self.folder / ".storage" / key).write_text(json.dumps({"version": 1, "key": key, "data": data}))

    def _log_in(self) -> bool:
        assert self.process.poll() is None, self.log
        client = {"client_id": self.url}
        try:
            opening = client | {"redirect_uri": self.url, "handler": ["homeassistant", None]}
            flow = self.api("/auth/login_flow", opening)["flow_id"]
            code = self.api(f"/auth/login_flow/{flow}", client | {"username": "test", "password": "password"})["result"]
            token = self._client.post("/auth/token", data=client | {"grant_type": "authorization_code", "code": code})
            self._client.headers["Authorization"] = f"Bearer {token.json()['access_token']}"
            return self.api("/api/config")["state"] == "RUNNING"
        except httpx.HTTPError:
            return False

    def start(self) -> None:
        with (self.folder / "log").open("a") as log:
            self.process = subprocess.Popen([*_LAUNCH, "-c", self.folder, "--skip-pip"], stdout=log, stderr=log)
        self._client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)
        try:
            eventually("Home Assistant to run", self._log_in)
        except BaseException:
            self.kill()
            raise

    def restart(self) -> None:
        self.process.terminate()
        self.process.wait()
        self._client.close()
        self.start()

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self._client.close()

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.kill()

    @property
    def log(self) -> str:
        return (self.folder / "log").read_text()

    def api(self, path: str, body: dict | None = None) -> Any:
        return self._client.request("GET" if body is None else "POST", path, json=body).raise_for_status().json()

    def state(self, entity: str) -> str:
        return self.api(f"/api/states/{entity}")["state"]

    def shows(self, name: str, attribute: str = "temperature") -> Any:
        return self.api(f"/api/states/climate.{name}")["attributes"].get(attribute)

    def set_room(self, name: str, temperature: float) -> None:
        self.api(f"/api/states/sensor.{name}", {"state": temperature})

    def press(self, name: str, service: str = "set_temperature", **values: Any) -> None:
        """Do what a customer does at the thermostat."""
        self.api(f"/api/services/climate/{service}", {"entity_id": f"climate.{name}", **values})
