"""Where the devices are, from a table of their reports."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.fleet.state import LONG_AGO, GroupState
from tclcore.inputs.reading import Reading
from tclcore.settings.root import Settings


@dataclass(frozen=True)
class Telemetry:
    groups: dict[str, GroupState]
    time: pd.Timestamp | None
    warnings: tuple[str, ...]
    reading: Reading


def read_telemetry(settings: Settings) -> Telemetry | None:
    if settings.state.path is None:
        return None
    rows = pd.read_csv(settings.state.path)
    rows = rows.assign(
        group=rows.get("group", settings.fleet[0].name),
        minutes_since_switch=rows.get("minutes_since_switch", LONG_AGO),
    )
    groups = {
        str(name): GroupState(
            part["temperature"].to_numpy(float),
            np.asarray(part["mode"] == "on"),
            part["minutes_since_switch"].to_numpy(float),
        )
        for name, part in rows.groupby("group")
    }
    time = pd.to_datetime(rows["time"], utc=True).max() if "time" in rows else None
    return Telemetry(groups, time, (), Reading(str(settings.state.path), "state"))
