"""What a fit found."""

import json
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd

from tclcore.inputs.logs.homes import SetAside

#: The share of a log that the fit behind its errors has seen.
SEEN_SHARE = 0.6

SECOND_STAGE_KEYS = ("second_stage_power", "second_stage_droop")
BACKUP_KEYS = ("backup_power", "backup_droop", "backup_differential", "backup_lockout_temperature")
#: The keys that a fit writes, in order. Those of a stage that the homes lack are left out.
FITTED_KEYS = (
    *("name", "fit_warning", "kind", "count", "resistance", "capacitance", "rated_power", "cop"),
    *("min_temperature", "max_temperature", "lockout_minutes", "spread", "noise"),
    *("mass_capacitance", "mass_resistance", "mass_gain_share", "solar_aperture"),
    *("rating_temperature", "output_slope", "power_slope", *SECOND_STAGE_KEYS, *BACKUP_KEYS),
    *("lag_minutes", "setpoint_spread", "setpoint_step", "setpoint_schedule", "heat_gain", "fit_error"),
)


@dataclass(frozen=True)
class HomeFit:
    device: str
    group: str
    days: float
    """Of usable log."""
    error: float
    """RMS [°C] of the room an hour ahead, given the run time, on the last 40% of the log, by a fit to the rest."""
    error_no_change: float
    """The same if the room is taken to stay as it is."""


@dataclass(frozen=True)
class PowerCheck:
    """Simulated power against what was measured."""

    course: pd.DataFrame
    """`measured` and `simulated` [% of rated power] by UTC time."""
    metered: bool
    """Whether the meter was measured, or else the logged homes' run time."""
    unseen_from: pd.Timestamp | None
    """Where the fit behind `simulated` ends, if it has not seen it all."""
    error: float
    """RMS [% of rated power], from there on."""


@dataclass(frozen=True)
class Fit:
    fleet: list[dict[str, Any]]
    """The [[fleet]] tables."""
    homes: list[HomeFit]
    set_aside: list[SetAside]
    assumed: list[str]
    """What the logs could not identify, and what stands in for it."""
    notes: list[str]
    power: PowerCheck
    run_time: dict[str, pd.DataFrame]
    """By group, the `logged` and `simulated` run time of each stage against the outdoor temperature."""
    example: pd.DataFrame
    """A middling home's `logged` and `predicted` temperature on unseen days, by UTC time; attrs has its `device`."""
    timezone: str
    warnings: list[str]

    @property
    def toml(self) -> str:
        """The tables as text. It begins with a line break, since the file that it is added to may not end in one."""
        return "".join("\n[[fleet]]\n" + "".join(_line(*item) for item in table.items()) for table in self.fleet)


def _line(key: str, value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, list):
        text = "[\n" + textwrap.fill(text[1:-1], 100, initial_indent="    ", subsequent_indent="    ") + ",\n]"
    return f"{key} = {text}\n"
