"""The flows that `tclplan serve` deploys for each site."""

from importlib import import_module
from typing import Any, NamedTuple

from prefect import Flow
from prefect.schedules import Schedule

from tclcore.settings.root import Settings

#: Modules of this package with a function `served(settings) -> Served`.
MODULES = ("planning", "report", "flex", "backtest")


class Served(NamedTuple):
    """One deployment. Its flow takes `settings_file` and `changes`, a list of section.key=value, which serve fills."""

    flow: Flow[..., Any]
    description: str
    schedule: Schedule | None = None


def served_flows(settings: Settings) -> list[Served]:
    return [import_module(f"flows.{name}").served(settings) for name in MODULES]
