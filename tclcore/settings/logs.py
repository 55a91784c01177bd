"""How to read thermostat logs, and what else a fit may be told."""

import json
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

from pydantic import Field

from tclcore.errors import InputError
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import read_settings, split_override, with_overrides
from tclcore.settings.root import Settings
from tclcore.settings.state import ModeWords
from tclcore.settings.table import TableSettings, TemperatureUnitName, section_from

Role = Literal[
    "temperature",
    "runtime",
    "second_stage",
    "backup",
    "mode",
    "setpoint",
    "cool_setpoint",
    "heat_setpoint",
    "outdoor",
    "device",
    "group",
]

#: The keys of a group that a fit takes as given. It finds the others.
STATED_KEYS = ("name", "kind", "count", "rated_power", "cop", "lockout_minutes")


class LogSettings(TableSettings):
    """Thermostat logs. These keys belong to a fit, as `--set logs.KEY=VALUE`, and not in a site's file."""

    unit: TemperatureUnitName | None = Field(None, description="The unit, if the header states none.")
    columns: dict[Role, str] | None = Field(
        None, description='The table\'s own names for columns, as in { runtime = "compressor" }.'
    )
    modes: ModeWords = None
    labels: Literal["start", "end"] = Field(
        "start", description="Whether a row's time is the start or the end of the interval that its run time is for."
    )


@dataclass(frozen=True)
class FitSettings:
    site: Settings
    """For the time zone, the weather and the meter. Of its fleet, only a lone group's count is used."""
    logs: LogSettings
    fleet_changes: dict[str, Any]
    """By dotted key. They wait for the logs to name the groups."""

    @property
    def has_weather(self) -> bool:
        """A service is asked only if it was named, since the default site is not where the logs are from."""
        return "source" in self.site.weather.model_fields_set

    def groups(self, names: list[str]) -> tuple[DeviceGroup, ...]:
        """A group for each name, with only the keys set that were stated. fleet.KEY is for every group."""
        several = {f"fleet.{key}" for key in STATED_KEYS if len(names) > 1}
        changes = {key: value for key, value in self.fleet_changes.items() if key not in several}
        # A whole fleet's count is shared out by the caller.
        for key in sorted((several - {"fleet.count"}) & self.fleet_changes.keys()):
            changes = {key.replace(".", f".{name}.", 1): self.fleet_changes[key] for name in names} | changes
        return with_overrides(Settings.model_validate({"fleet": [{"name": name} for name in names]}), changes).fleet

    @property
    def whole(self) -> DeviceGroup:
        """What was stated without naming a group."""
        changes = {key: value for key, value in self.fleet_changes.items() if key.count(".") == 1}
        return with_overrides(Settings(), changes).fleet[0]


def load_fit_settings(
    path: str | Path | None = None, overrides: Sequence[str] = (), **files: str | Path | None
) -> FitSettings:
    """`overrides` are written as for --set. Without `path`, no settings file is read. `files` are by section."""
    changes = {override: split_override(override) for override in overrides}
    logs, fleet = (
        {key: value for key, value in changes.values() if key.startswith(prefix)} for prefix in ("logs.", "fleet.")
    )
    for key in fleet:
        if key.rpartition(".")[2] not in STATED_KEYS:
            raise InputError(
                f"Override: {key}: a fit takes only the {', '.join(STATED_KEYS)} of a group. "
                "Change other keys in the file that it writes."
            )
    others = [override for override, (key, _) in changes.items() if key not in logs and key not in fleet]
    others += [f"{section}.path={json.dumps(str(file), ensure_ascii=False)}" for section, file in files.items() if file]
    site = read_settings(path, others) if path else with_overrides(Settings(), others)
    if len(site.fleet) == 1 and "count" in site.fleet[0].model_fields_set:
        fleet = {"fleet.count": site.fleet[0].count} | fleet
    if "logs.path" in logs:
        raise InputError("Override: logs.path: name the logs after `tclplan fit`, not as a setting.")
    reading_keys = {key.removeprefix("logs."): value for key, value in logs.items()}
    settings = FitSettings(site, section_from(LogSettings, "logs", reading_keys), fleet)
    # A bad value is refused before the logs are read.
    assert settings.whole
    return settings
