"""Telling Prefect of each site's deployments."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from prefect import get_client
from prefect.client.orchestration import PrefectClient
from prefect.client.schemas.actions import DeploymentUpdate
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from flows.parts.deployment import Lane, Served, lane_of, served_flows
from flows.parts.form import with_groups
from flows.planning import plan_flow
from flows.server.catch_up import CatchUp
from tclcore.archive.paths import safe_name, site_folder
from tclcore.archive.paused import paused_since
from tclcore.settings.root import Settings


class Site(NamedTuple):
    file: Path | None
    overrides: list[str]
    settings: Settings


def _name(settings: Settings) -> str:
    """Prefect refuses some characters in a name, and takes one with a dot for a file's."""
    return settings.name if re.fullmatch(r"\w([\w -]*\w)?", settings.name) else safe_name(settings.name)


async def _deploy(client: PrefectClient, runner: Runner, site: Site, served: Served) -> UUID:
    """Prefect would resume a paused deployment, and a schedule whose period has changed, so both are set anew."""
    file, overrides, settings = site
    flow, description, schedule = served
    try:
        before = await client.read_deployment_by_name(f"{flow.name}/{_name(settings)}")
        paused, active = before.paused, any(each.active for each in before.schedules)
    except ObjectNotFound:
        # A pause outlives the loss of Prefect's database.
        paused, active = False, not (flow is plan_flow and paused_since(site_folder(settings)))
    deployment = await runner.aadd_flow(
        flow,
        name=_name(settings),
        description=description,
        schedule=schedule and replace(schedule, active=active),
        paused=paused,
        parameters={"settings_file": str(file or "")} | ({"changes": overrides} if overrides else {}),
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    schema = flow.parameters.model_dump_for_openapi()
    if (own := with_groups(schema, [group.name for group in settings.fleet])) != schema:
        await client.update_deployment(deployment, DeploymentUpdate(parameter_openapi_schema=own))
    return deployment


async def register(runners: Mapping[Lane, Runner], sites: Sequence[Site]) -> tuple[dict[str, UUID], list[CatchUp]]:
    """Each deployment's name and id, and a catch-up for each site."""
    deployments, catch_ups = {}, []
    async with get_client() as client:
        for site in sites:
            for served in served_flows(site.settings):
                deployment = await _deploy(client, runners[lane_of(served.flow.name)], site, served)
                deployments[f"{served.flow.name}/{_name(site.settings)}"] = deployment
                if served.flow is plan_flow:
                    catch_ups.append(CatchUp(deployment, site.settings))
                    await catch_ups[-1].after_downtime()
    return deployments, catch_ups
