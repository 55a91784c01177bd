"""What a plan's settings say that bears on how it is shown."""

import json
import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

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


class Terms(NamedTuple):
    zone: str
    degrees: Degrees
    events: bool
    """Whether the request is a list of events, with nothing asked between them."""
    meter: bool
    """Whether a meter shows the devices' own power."""
    max_power: float | None
    allowances: dict[str, float]
    """Each group's `max_offset` [°C]."""
    homes: bool
    """Whether some customers have setpoints of their own."""
    water_heaters: bool
    controls: dict[str, str]
    """How each group is steered."""
    cohorts: dict[str, int]
    """How many each group has, if it is steered by them."""
    offset_degrees: dict[str, Degrees]
    """In which each group's commands are written."""


def plan_terms(attributes: Mapping[Any, Any]) -> Terms:
    """They are read without the settings model, which need not accept another release's."""
    return _terms(attributes["settings"])


@lru_cache(maxsize=64)
def _terms(text: str) -> Terms:
    settings = json.loads(text)
    fleet, meter = settings["fleet"], settings.get("meter", {})
    return Terms(
        zone=settings["site"]["timezone"],
        degrees=Degrees(settings["site"].get("temperature_unit", "C")),
        events=settings["request"].get("gaps") == "free",
        meter=bool(meter.get("path") or meter.get("url")) and meter.get("covers") != "homes",
        max_power=settings["plan"].get("max_power"),
        allowances={group["name"]: group.get("max_offset", 0.0) for group in fleet},
        homes=any(group.get("setpoint_spread") or group.get("setpoint_schedule") for group in fleet),
        water_heaters=any(group.get("preset") == "water-heater" for group in fleet),
        controls={group["name"]: group.get("control", "policy") for group in fleet},
        cohorts={group["name"]: group.get("cohorts", 1) for group in fleet},
        offset_degrees={group["name"]: Degrees(group.get("offset_unit", "C")) for group in fleet},
    )
