"""The flows that `tclplan serve` deploys for each site."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any, NamedTuple

from prefect import Flow
from prefect.schedules import Schedule

import flows
from tclcore.settings.root import Settings


class Served(NamedTuple):
    """One deployment. Its flow takes `settings_file` and `changes`, a list of section.key=value, which serve fills."""

    flow: Flow[..., Any]
    description: str
    schedule: Schedule | None = None


def served_flows(settings: Settings) -> list[Served]:
    """Each module of `flows` is one flow, and has a function `served(settings) -> Served`."""
    names = [module.name for module in iter_modules(flows.__path__) if not module.ispkg]
    return [import_module(f"flows.{name}").served(settings) for name in names]
