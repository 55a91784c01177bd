"""Records a release into stored/: an archive that it wrote, its reference controller, and its surface.

git worktree add ../release 252dc6a
python tests/released/record.py ../release

What is stored is the promise, so it is never recorded again to make a test pass.
"""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from contextlib import suppress
from pathlib import Path

HERE = Path(__file__).parent.absolute()
STORED = HERE / "stored"

SETTINGS = """\
name = "released"

[weather]
path = "weather.csv"

[request]
path = "request.csv"
kind = "deviation"
labels = "instant"

[[fleet]]
count = 2000

[plan]
horizon_minutes = 20
period_minutes = 20
lookahead_minutes = 5
solver = "sweep"
"""


def _write_inputs():
    def table(name, heading, rows):
        Path(name).write_text("\n".join([heading, *rows, ""]))

    Path("tclplan.toml").write_text(SETTINGS)
    hours = (f"{hour:02}:00,{31 + 3 * math.cos((hour - 15) / 24 * math.tau):.2f}" for hour in range(24))
    table("weather.csv", "time,temperature (C)", hours)
    wishes = (f"{at // 60:02}:{at % 60:02},{math.sin(at / 40 * math.tau + 1):.2f}" for at in range(0, 1440, 5))
    table("request.csv", "time,power (MW)", wishes)
    devices = (f"{20 + (at + 0.5) / 50:.2f},{'on' if at % 5 < 2 else 'off'}" for at in range(100))
    table("telemetry.csv", "temperature,mode", devices)


def write_site():
    """In the working folder. The settings keep their relative paths, so that no plan names this machine's."""
    import tclcore

    _write_inputs()

    def run(clock, what_if=False, **tables):
        settings = tclcore.Settings(**tomllib.loads(SETTINGS) | tables)
        with suppress(tclcore.PlanError, tclcore.InputError):
            tclcore.plan(settings, f"2026-07-15T{clock}Z", what_if=what_if)

    run("16:00")
    run("16:20")
    run("16:20", what_if=True, fleet=[{"count": 3000}])
    run("16:40", validation={"forecast_error": 15})
    run("16:40", weather={"path": "absent.csv"})
    promised = tclcore.open_timeline("archive/released").reference_power.to_series().dropna()
    rows = (f"{time:%Y-%m-%dT%H:%MZ},{power + 0.11:.4f}" for time, power in promised.items())
    Path("meter.csv").write_text("\n".join(["time,power (MW)", *rows, ""]))
    for lock in Path().rglob(".*.lock"):
        lock.unlink()


def surface(site, tree):
    """The facts about the code in `tree`, found in `site`, which is written to."""
    environment = os.environ | {"PYTHONPATH": str(tree), "DO_NOT_TRACK": "1"}
    command = [sys.executable, "-P", HERE / "surface.py"]
    return json.loads(subprocess.run(command, cwd=site, env=environment, stdout=subprocess.PIPE, check=True).stdout)


def record(release):
    shutil.rmtree(STORED, ignore_errors=True)
    (STORED / "site").mkdir(parents=True)
    sys.path.insert(0, str(release))
    os.chdir(STORED / "site")
    write_site()
    shutil.copy(release / "deployments" / "controller.py", STORED)
    with tempfile.TemporaryDirectory() as folder:
        for part, facts in surface(shutil.copytree(STORED / "site", Path(folder, "site")), release).items():
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
            (STORED / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
