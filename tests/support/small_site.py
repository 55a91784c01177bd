"""A site that plans in a fraction of a second on any date, with no network."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tclcore.fleet.state import GroupState
from tclcore.settings.loading import load_settings
from tclcore.settings.root import Settings

START = pd.Timestamp("2026-07-15T16:00Z")
ROOT = Path(__file__).parents[2]
TCLPLAN = [sys.executable, "-P", "-c", "from flows.cli.app import main; main()"]

_SETTINGS = """\
name = "{name}"
[weather]
path = "weather.csv"
[request]
path = "request.csv"
kind = "deviation"
labels = "instant"
[plan]
horizon_minutes = 30
period_minutes = {period}
lookahead_minutes = 10
solver = "sweep"
"""


def minutes(count: float) -> pd.Timedelta:
    return pd.Timedelta(minutes=count)


def long_period() -> int:
    """A period of about a week [min] that neither begins nor ends within hours of now."""
    now = time.time() // 60
    return next(period for period in range(7 * 1440, 0, -1) if 360 < now % period < period - 360)


def write_site(folder: Path, name: str = "test", period: int = 30) -> Path:
    """Write settings with daily profiles of weather and request, and return the settings file."""
    folder.mkdir(parents=True, exist_ok=True)
    weather = (f"{hour:02}:00,{31 + 3 * np.cos((hour - 15) / 24 * 2 * np.pi):.2f}\n" for hour in range(24))
    (folder / "weather.csv").write_text("time,temperature (C)\n" + "".join(weather))
    request = (f"{at // 60:02}:{at % 60:02},{10 * np.sin(at / 40 * 2 * np.pi + 1):.2f}\n" for at in range(0, 1440, 5))
    (folder / "request.csv").write_text("time,power (MW)\n" + "".join(request))
    (folder / "tclplan.toml").write_text(_SETTINGS.format(name=name, period=period))
    return folder / "tclplan.toml"


def small_site(folder: Path, *overrides: str) -> Settings:
    return load_settings(write_site(folder), overrides)


def write_telemetry(path: Path, state: GroupState, taken: pd.Timestamp | None = None, **columns: Any) -> Path:
    table = {
        "temperature": state.temperature.round(4),
        "mode": np.where(state.on, "on", "off"),
        "minutes_since_switch": state.minutes_since_switch,
    }
    pd.DataFrame(table | columns | ({"time": taken.isoformat()} if taken else {})).to_csv(path, index=False)
    return path


def tclplan(*arguments: object, cwd: Path, **environment: str) -> subprocess.CompletedProcess[str]:
    """Run the command as a real process. No command may ever end in a traceback."""
    command = [*TCLPLAN, *map(str, arguments)]
    result = subprocess.run(command, cwd=cwd, env=os.environ | environment, capture_output=True, text=True, timeout=600)
    assert "Traceback" not in result.stderr, result.stderr
    return result


def eventually(what: str, ready: Callable[[], Any], seconds: float = 300) -> Any:
    """The first true value of `ready`. The limit only keeps a broken test from hanging."""
    deadline = time.monotonic() + seconds
    while not (result := ready()):
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.3)
    return result
