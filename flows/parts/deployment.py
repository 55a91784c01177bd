"""The deployments that `tclplan serve` makes for each site, and the lanes in which they run."""

from importlib import import_module
from pkgutil import iter_modules
from typing import Any, Literal, NamedTuple

from prefect import Flow
from prefect.client.schemas.responses import DeploymentResponse
from prefect.schedules import Schedule

import flows
from tclcore.settings.root import Settings

#: Each lane has slots of its own, so that no run waits behind a less urgent one.
Lane = Literal["control", "planning", "analyses"]

_URGENT: dict[str, Lane] = {"release": "control", "resume": "control", "plan": "planning"}


class Served(NamedTuple):
    """One deployment. Its flow takes `settings_file` and `changes`, a list of section.key=value, which serve fills."""

    flow: Flow[..., Any]
    description: str
    schedule: Schedule | None = None


def served_flows(settings: Settings) -> list[Served]:
    """Each module of `flows` is one flow, and has a function `served(settings) -> Served`."""
    names = [module.name for module in iter_modules(flows.__path__) if not module.ispkg]
    return [import_module(f"flows.{name}").served(settings) for name in names]


def lane_of(flow_name: str) -> Lane:
    return _URGENT.get(flow_name, "analyses")


def is_paused(deployment: DeploymentResponse) -> bool:
    """Prefect has a switch for the whole deployment, and one for each of its schedules."""
    return deployment.paused or not any(schedule.active for schedule in deployment.schedules)
