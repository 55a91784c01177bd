"""What a fit found."""

import json
import textwrap
from dataclasses import dataclass
from typing import Any

import pandas as pd
from pydantic import ValidationError

from tclcore.analysis.display import Degrees
from tclcore.errors import InputError
from tclcore.inputs.logs.homes import SetAside
from tclcore.settings.fleet import DeviceGroup

#: The errors are those of a fit to this first share of each log, on the rest.
TRAINING_SHARE = 0.6

_SECOND_STAGE_KEYS = ("second_stage_power", "second_stage_droop")
_BACKUP_KEYS = ("backup_power", "backup_droop", "backup_differential", "backup_lockout_temperature")
#: The keys that a fit writes, in order. Those of a stage that the homes lack are left out.
FITTED_KEYS = (
    *("name", "fit_warning", "kind", "count", "resistance", "capacitance", "rated_power", "cop"),
    *("min_temperature", "max_temperature", "lockout_minutes", "spread", "noise"),
    *("mass_capacitance", "mass_resistance", "mass_gain_share", "solar_aperture"),
    *("rating_temperature", "output_slope", "power_slope", *_SECOND_STAGE_KEYS, *_BACKUP_KEYS),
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
    """Whether `measured` is the meter. If not, it is the logged homes' run time."""
    unseen_from: pd.Timestamp | None
    """Where the days begin that `simulated` was not fitted to; None if it was fitted to all."""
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
    """The median home's `logged` and `predicted` temperature on unseen days, by UTC time; attrs has its `device`."""
    timezone: str
    degrees: Degrees
    """For what is shown to people. The tables and the figures here are in °C."""
    warnings: list[str]

    @property
    def toml(self) -> str:
        """The tables as text. It begins with a line break, since the file that it is added to may not end in one."""
        return "".join("\n[[fleet]]\n" + "".join(_line(*item) for item in table.items()) for table in self.fleet)


def fleet_table(group: DeviceGroup) -> dict[str, Any]:
    """The group's fitted keys, rounded. Raises InputError if a value is one that the settings refuse."""

    def rounded(key: str, value: Any) -> Any:
        if isinstance(value, tuple):
            return [round(each, 3) + 0.0 for each in value] if any(value) else 0.0
        if isinstance(value, float):
            return round(value, 3) if key.endswith("temperature") else float(f"{value:.4g}")
        return value

    absent = (*(() if group.second_stage_power else _SECOND_STAGE_KEYS), *(() if group.backup_power else _BACKUP_KEYS))
    values = {key: getattr(group, key) for key in FITTED_KEYS if key not in absent}
    table = {key: rounded(key, value) for key, value in values.items() if value not in (None, "")}
    try:
        DeviceGroup.model_validate(table)
    except ValidationError as error:
        fault = error.errors()[0]
        raise InputError(
            f"The logs of {group.name!r} give a {fault['loc'][0]} of {fault['input']}, which no house has. "
            "Check their columns and units, and fleet.rated_power."
        ) from None
    return table


def _line(key: str, value: Any) -> str:
    text = json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
    if isinstance(value, list):
        text = "[\n" + textwrap.fill(text[1:-1], 100, initial_indent="    ", subsequent_indent="    ") + ",\n]"
    return f"{key} = {text}\n"
