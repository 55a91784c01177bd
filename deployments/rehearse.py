"""Rehearse the production path on this machine: python deployments/rehearse.py

Starts PostgreSQL, a Prefect server and a process worker on loopback, runs `prefect deploy` on a copy of this
folder, waits for a scheduled plan of every site, releases one, and removes it all again. The copy differs in two
ways: its sites plan every minute, and read the weather from a file.
"""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import httpx
import yaml

from flows.server.local import free_port

PREFECT = [sys.executable, "-m", "prefect", "--no-prompt"]
OUTDOORS = {"gainesville": 32, "duluth": 0}
PATIENCE_SECONDS = 600


def postgres_folder() -> Path | None:
    """Debian keeps the server's programs off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return Path(found).resolve().parent if found else None


def wait_for(what: str, ready: Callable[[], Any]) -> Any:
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        with suppress(httpx.TransportError):
            if result := ready():
                print(f"ok: {what}", flush=True)
                return result
        time.sleep(1)
    raise SystemExit(f"Gave up waiting for {what}.")


@contextmanager
def running(command: list[Any], log: Path, **options: Any) -> Iterator[None]:
    with log.open("wb") as output:
        process = subprocess.Popen(command, stdout=output, stderr=output, start_new_session=True, **options)
    try:
        yield
    except BaseException:
        print(f"--- end of {log.name}\n{log.read_text()[-3000:]}", file=sys.stderr)
        raise
    finally:
        process.send_signal(signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            process.wait(30)
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def start_postgres(programs: Path, folder: Path, stack: ExitStack) -> int:
    data = folder / "postgres"
    port = free_port()
    options = {"cwd": folder}
    data.mkdir()
    if os.geteuid() == 0:
        # PostgreSQL refuses to run as root.
        options["user"] = "nobody"
        folder.chmod(0o711)
        shutil.chown(data, "nobody")
    subprocess.run(
        [programs / "initdb", "-D", data, "-U", "prefect", "-A", "trust", "-E", "UTF8", "--no-sync"],
        check=True,
        stdout=subprocess.DEVNULL,
        **options,
    )
    address = ["-h", "127.0.0.1", "-p", str(port)]
    stack.enter_context(running([programs / "postgres", "-D", data, "-k", "", *address], folder / "pg.log", **options))
    wait_for("PostgreSQL", lambda: subprocess.call([programs / "pg_isready", "-q", "-U", "prefect", *address]) == 0)
    return port


def copy_deployments(folder: Path) -> Path:
    copy = Path(
        shutil.copytree(Path(__file__).parent, folder / "deployments", ignore=shutil.ignore_patterns("archive"))
    )
    project = yaml.safe_load((copy / "prefect.yaml").read_text())
    for deployment in (each for each in project["deployments"] if "schedules" in each):
        deployment["schedules"][0]["cron"] = "* * * * *"
        name, file = deployment["name"], copy / deployment["parameters"]["settings_file"]
        day = "".join(f"{hour:02}:00,{OUTDOORS[name]}\n" for hour in range(24))
        file.with_name(f"{name}-weather.csv").write_text(f"time,temperature (C)\n{day}")
        text = re.sub(r"\[weather\]\n(.+\n)+", f'[weather]\npath = "{name}-weather.csv"\n', file.read_text())
        file.write_text(re.sub(r"period_minutes = \d+", "period_minutes = 1", text))
    (copy / "prefect.yaml").write_text(yaml.safe_dump(project))
    return copy


def rehearse(programs: Path, folder: Path, stack: ExitStack) -> None:
    database = start_postgres(programs, folder, stack)
    port = free_port()
    copy = copy_deployments(folder)
    environment = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")} | {
        "PREFECT_HOME": str(folder / "prefect"),
        "PREFECT_API_URL": f"http://127.0.0.1:{port}/api",
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"postgresql+asyncpg://prefect@127.0.0.1:{database}/postgres",
        "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
        "DO_NOT_TRACK": "1",
        "TCLPLAN_CONFINE": str(copy / "sites"),
        "no_proxy": "127.0.0.1",
    }
    options: dict[str, Any] = {"env": environment, "cwd": copy}
    api = stack.enter_context(httpx.Client(base_url=environment["PREFECT_API_URL"], trust_env=False))
    server = [sys.executable, "-m", "uvicorn", "--factory", "flows.server.app:create_app", "--port", str(port)]
    stack.enter_context(running(server, folder / "server.log", **options))
    wait_for("the Prefect server", lambda: api.get("/health").is_success)
    subprocess.run([*PREFECT, "work-pool", "create", "tclplan", "--type", "process"], check=True, **options)
    for queue in (["control", "--priority", "1"], ["analyses", "--limit", "2"]):
        subprocess.run([*PREFECT, "work-queue", "create", *queue, "--pool", "tclplan"], check=True, **options)
    subprocess.run([*PREFECT, "deploy", "--all"], check=True, **options)
    stack.enter_context(running([*PREFECT, "worker", "start", "--pool", "tclplan"], folder / "worker.log", **options))

    def completed(site: str) -> bool:
        runs = api.post("/flow_runs/filter", json={"deployments": {"name": {"any_": [site]}}}).json()
        for run in runs:
            if run["state_type"] in ("FAILED", "CRASHED"):
                raise SystemExit(f"A run of {site} failed: {run['state']['message']}")
        return any(run["auto_scheduled"] and run["state_name"] == "Completed" for run in runs)

    for site in OUTDOORS:
        wait_for(f"a scheduled run of {site}", lambda site=site: completed(site))
    count = [
        "-h",
        "127.0.0.1",
        "-p",
        str(database),
        "-U",
        "prefect",
        "-Atc",
        "select count(*) from artifact",
        "postgres",
    ]
    print(f"ok: PostgreSQL holds {int(subprocess.check_output([programs / 'psql', *count]))} artifacts")
    status = [Path(sys.executable).with_name("tclplan"), "status", "--archive", "archive", "--json"]
    for site in json.loads(subprocess.check_output(status, **options))["sites"]:
        print(f"ok: {site['site']} has {Path(site['in_force']).stem} in force")

    def run(flow: str, **parameters: str) -> dict[str, Any]:
        deployment = api.get(f"/deployments/name/{flow}/duluth").json()["id"]
        made = api.post(f"/deployments/{deployment}/create_flow_run", json={"parameters": parameters}).json()["id"]
        wait_for(f"a run of {flow}", lambda: api.get(f"/flow_runs/{made}").json()["end_time"])
        return api.get(f"/flow_runs/{made}").json()["state"]

    if "confined" not in run("report", output="../report.html")["message"]:
        raise SystemExit("A run was not confined to its site.")
    if (state := run("release", reason="rehearsal"))["name"] != "Completed":
        raise SystemExit(f"The release failed: {state['message']}")


if __name__ == "__main__":
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with tempfile.TemporaryDirectory(prefix="tclplan-rehearsal-") as temporary, ExitStack() as started:
        rehearse(postgres_folder() or sys.exit("Install PostgreSQL first."), Path(temporary), started)
