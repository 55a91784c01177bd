"""The flow that stops a site."""

from pathlib import Path
from typing import Annotated, Any

from prefect import flow
from prefect.states import Completed

from flows.parts import form
from flows.parts.deployment import Served
from flows.parts.events import announce
from flows.parts.results import finish
from flows.parts.running import signed
from tclcore.control.essentials import load_essentials
from tclcore.control.stopping import release
from tclcore.errors import ServiceError
from tclcore.settings.root import Settings

AtOnce = Annotated[bool, form.titled("At once", "End every cohort's command now, whatever the rebound.")]


@flow(name="release", persist_result=False)
def release_flow(
    reason: form.Reason = "",
    by: form.By = "",
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
    at_once: AtOnce = False,
) -> Any:
    """Put every device on its thermostat, and hold it there until resume."""

    def work() -> Any:
        settings, broker_fault = load_essentials(Path(settings_file) if settings_file else None, changes)
        done = release(settings, reason, signed(by), at_once=at_once, broker_fault=broker_fault)
        announce("site.released", settings.name, done.facts())
        if done.failures:
            raise ServiceError("\n".join(done.failures))
        told = f"Acknowledged by {', '.join(done.reached)}." if done.reached else f"Broadcast {done.policy} yourself."
        sentences = (
            f"The site was {done.hold}, and is held until resume.",
            told,
            done.hold.winding_down if done.hold else None,
        )
        return Completed(message=" ".join(filter(None, sentences)))

    return finish(work)


def served(settings: Settings) -> Served:
    return Served(release_flow, "Puts every device on its thermostat from the next step, until resume is run.")
