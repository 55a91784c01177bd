"""The settings that a plan was made with, as far as they bear on how it is shown."""

import json
import re
from functools import lru_cache
from typing import NamedTuple

from tclcore.analysis.display import Degrees

WATER_HEATER_LIMIT = (
    "The water-heater preset is a well-mixed tank. A real one is stratified, and draws most of its energy outside the "
    "band, where no policy acts: on OCHRE's simulated tanks, such plans delivered 13% of what they promised. "
    'For real tanks use preset = "water-tank", which is steered by switches.'
)

#: Stands between a site's name and a fingerprint in the name of a backtest's case.
BACKTEST = "-backtest-"


def is_backtest(name: str) -> bool:
    """Whether the site of this name has only a simulated fleet, so that nothing of it may be called measured."""
    return bool(re.search(f"{BACKTEST}[0-9a-f]{{10}}$", name))


def metered_as(name: str) -> str:
    """The word for a figure that rests on the meter of the site of this name."""
    return "metered in simulation" if is_backtest(name) else "measured"


class StoredGroup(NamedTuple):
    control: str
    cohorts: int
    max_offset: float
    """[°C]"""
    command_degrees: Degrees
    """The unit in which its commands are written."""


class StoredSettings(NamedTuple):
    zone: str
    degrees: Degrees
    has_events: bool
    """Whether the request is a list of events, with nothing asked between them."""
    has_meter: bool
    """Whether a meter shows the devices' own power."""
    has_own_setpoints: bool
    """Whether some customers have setpoints of their own."""
    has_mixed_tanks: bool
    """Whether a group has the preset to which WATER_HEATER_LIMIT applies."""
    max_power: float | None
    groups: dict[str, StoredGroup]

    @property
    def allows_offsets(self) -> bool:
        return any(group.max_offset for group in self.groups.values())

    @property
    def only_tanks(self) -> bool:
        """Tanks behind switches have no compressor and no band to keep. What counts is who runs out of hot water."""
        return all(group.control == "switch" for group in self.groups.values())


@lru_cache(maxsize=64)
def stored_settings(text: str) -> StoredSettings:
    """Read a plan's `settings` attribute. The settings model is not used, since it may refuse another release's."""
    settings = json.loads(text)
    fleet = settings["fleet"]
    meter = settings.get("meter", {})
    return StoredSettings(
        zone=settings["site"]["timezone"],
        degrees=Degrees(settings["site"].get("temperature_unit", "C")),
        has_events=settings["request"].get("gaps") == "free",
        has_meter=bool(meter.get("path") or meter.get("url")) and meter.get("covers") != "homes",
        has_own_setpoints=any(group.get("setpoint_spread") or group.get("setpoint_schedule") for group in fleet),
        has_mixed_tanks=any(group.get("preset") == "water-heater" for group in fleet),
        max_power=settings["plan"].get("max_power"),
        groups={
            group["name"]: StoredGroup(
                control=group.get("control", "policy"),
                cohorts=group.get("cohorts", 1),
                max_offset=group.get("max_offset", 0.0),
                command_degrees=Degrees(group.get("offset_unit", "C")),
            )
            for group in fleet
        },
    )
