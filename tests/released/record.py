"""Records a release into the folder of its version: an archive that it wrote, its controller, and its surface.

git worktree add ../release 97c8084
python tests/released/record.py ../release

The site below, and the lines in surface.py, use all that the newest release has. What is stored is the promise, so it
is never recorded again to make a test pass.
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
from unittest.mock import patch

import pandas as pd

HERE = Path(__file__).parent.absolute()
VERSIONS = sorted(folder.name for folder in HERE.glob("[0-9]*.*"))

SETTINGS = """\
name = "released"

[weather]
path = "weather.csv"

[request]
path = "request.csv"
kind = "deviation"
gaps = "free"

[price]
path = "price.csv"

[meter]
path = "meter.csv"

[[fleet]]
name = "ac"
preset = "cooled-house"
count = 1000
max_offset = 1.0

[plan]
horizon_minutes = 20
period_minutes = 20
lookahead_minutes = 5
solver = "sweep"
"""


def _write_table(name, heading, rows):
    Path(name).write_text("\n".join([heading, *rows, ""]))


def _write_inputs():
    Path("tclplan.toml").write_text(SETTINGS)
    hours = (f"{hour:02}:00,{31 + 3 * math.cos((hour - 15) / 24 * math.tau):.2f}" for hour in range(24))
    _write_table("weather.csv", "time,temperature (C)", hours)
    _write_table("request.csv", "start,end,power (MW)", ["2026-07-15T16:05Z,2026-07-15T16:30Z,-0.4"])
    _write_table("price.csv", "time,price ($/MWh)", (f"{hour:02}:00,{30 + 3 * hour}" for hour in range(24)))
    devices = (f"{23.7 + 0.006 * at:.2f},24,{'on' if at % 5 < 2 else 'off'}" for at in range(100))
    _write_table("telemetry.csv", "temperature,setpoint,mode", devices)


def _write_logs():
    """A few homes' logs for `fit`, with their weather and meter."""
    import tclcore
    from tclcore.studies.fitting.synthetic import synthetic_weather, write_synthetic_logs

    (houses,) = tclcore.Settings(**tomllib.loads(SETTINGS)).fleet
    weather = synthetic_weather(pd.Timestamp("2026-07-07T04:00Z"), 4, "America/New_York")
    for file in write_synthetic_logs(Path("logs"), houses, weather, "America/New_York", homes=6):
        pd.read_csv(file).to_csv(f"{file}.gz", index=False, compression={"method": "gzip", "mtime": 0})
        file.unlink()


def _at(clock):
    return pd.Timestamp(f"2026-07-15T{clock}Z")


def _when(time):
    """Whether a hold outdates a plan depends on when each was made."""
    return patch.object(pd.Timestamp, "now", lambda zone: time)


def write_site():
    """In the working folder. The settings keep their relative paths, so that no plan names this machine's."""
    import tclcore
    from tclcore.control.stopping import release, resume

    _write_inputs()
    _write_logs()
    site = tclcore.Settings(**tomllib.loads(SETTINGS))
    regulator = tclcore.Regulator(site)
    meter = {}

    def run(clock, **tables):
        with _when(_at(clock)), suppress(tclcore.PlanError, tclcore.InputError):
            return tclcore.plan(tclcore.Settings(**tomllib.loads(SETTINGS) | tables), _at(clock))

    def regulate(powers):
        """The meter reads these `powers` and the signal, plus 1% of the rated power."""
        for time, power in powers.to_series().tz_localize("UTC").items():
            signal = 0.03 * (time.minute in (12, 13))
            regulator.step(time, meter.get(time - pd.Timedelta(minutes=1)), signal)
            meter[time] = power + signal + 0.01 * site.capacity
        _write_table("meter.csv", "time,power (MW)", (f"{at:%Y-%m-%dT%H:%MZ},{mw:.5f}" for at, mw in meter.items()))

    first = run("16:00")
    regulate(first.reference_power[:15])
    with _when(_at("16:15")):
        release(site, "feeder fault", "operator")
    with _when(_at("16:18")):
        resume(site, "feeder repaired", "operator")
    regulate(first.baseline_power[15:])
    regulate(run("16:20").reference_power)
    run("16:40", weather={"path": "absent.csv"})
    for lock in Path().rglob(".*.lock"):
        lock.unlink()


def surface(tree, folders, parts=()):
    """The facts about the code in `tree`, for each release's folder. `parts` are by default all but the tour."""
    environment = os.environ | {"PYTHONPATH": str(tree), "DO_NOT_TRACK": "1"}
    command = [sys.executable, "-P", HERE / "surface.py", json.dumps([list(map(str, folders)), parts])]
    with tempfile.TemporaryDirectory() as scratch:
        done = subprocess.run(command, cwd=scratch, env=environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)


def record(tree):
    folder = HERE / tomllib.loads((tree / "pyproject.toml").read_text())["project"]["version"]
    (folder / "site").mkdir(parents=True)
    sys.path.insert(0, str(tree))
    os.chdir(folder / "site")
    write_site()
    shutil.copy(tree / "deployments" / "controller.py", folder)
    for parts in ((), ["tour"]):
        for part, facts in surface(tree, [folder], parts)[folder.name].items():
            lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in facts.items())
            (folder / f"{part}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
