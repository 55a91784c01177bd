"""The flow that ends a hold."""

from pathlib import Path
from typing import Any

from prefect import flow
from prefect.states import Completed

from flows.parts import form
from flows.parts.deployment import Served
from flows.parts.events import announce
from flows.parts.results import finish
from flows.parts.running import signed
from tclcore.control.essentials import load_essentials
from tclcore.control.stopping import resume
from tclcore.settings.root import Settings


@flow(name="resume", persist_result=False)
def resume_flow(
    reason: form.Reason = "",
    by: form.By = "",
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
) -> Any:
    """End the hold that release placed, so that the site is planned again."""

    def work() -> Any:
        settings = load_essentials(Path(settings_file) if settings_file else None, changes).settings
        hold = resume(settings, reason, signed(by))
        if hold is None:
            return Completed(name="Skipped", message="The site was not held.")
        announce("site.resumed", settings.name, hold.as_text())
        return Completed(message="The hold has ended. Devices stay on thermostats until the next plan is made.")

    return finish(work)


def served(settings: Settings) -> Served:
    return Served(resume_flow, "Ends the hold that release placed. Plans made before it do not come back.")
