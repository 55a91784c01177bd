"""The events that Prefect's automations can act on."""

from typing import Any

from prefect.events import emit_event

from tclcore.archive.paths import safe_name


def announce(event: str, site: str, facts: dict[str, Any]) -> None:
    """Emit `tclplan.EVENT`, where `event` is like plan.published or site.released."""
    resource = {"prefect.resource.id": f"tclplan.site.{safe_name(site)}", "prefect.resource.name": site}
    emit_event(f"tclplan.{event}", resource, payload=facts)
