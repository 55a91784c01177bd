"""The events of a release and a resume, and the fields of their forms."""

from typing import Annotated, Any

from prefect.context import FlowRunContext
from prefect.events import emit_event

from flows.parts import form
from tclcore.archive.paths import safe_name

Reason = Annotated[str, form.titled("Reason", "Why, for the archive.")]
By = Annotated[str, form.titled("Your name", "Who, for the archive. Left empty, the run's name is recorded.")]


def announce(what: str, site: str, facts: dict[str, Any]) -> None:
    """`what` is released or resumed."""
    resource = {"prefect.resource.id": f"tclplan.site.{safe_name(site)}", "prefect.resource.name": site}
    emit_event(f"tclplan.site.{what}", resource, payload=facts)


def signed(by: str) -> str:
    """`by` with the run that acted. Prefect's own server knows no users."""
    context = FlowRunContext.get()
    run = f"Prefect run {context.flow_run.name}" if context and context.flow_run else "Prefect"
    return f"{by.strip()}, in {run}" if by.strip() else run
