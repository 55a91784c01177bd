"""The flexibility flow."""

from typing import Annotated, Any

import xarray as xr
from prefect import flow

from flows.parts import form
from flows.parts.deployment import Served
from flows.parts.keys import weather_with_key
from flows.parts.results import attach, finish
from flows.parts.tasks import run_as_task
from tclcore.settings.loading import load_settings
from tclcore.settings.root import Settings
from tclcore.studies.flex.run import flexibility, presented
from tclcore.studies.flex.situation import PREPARE_MINUTES


@flow(name="flex", persist_result=False)
def flex_flow(
    start: form.Start = "now",
    prepare_minutes: Annotated[
        float, form.titled("Preparation", "Minutes to prepare before the start; 0 for none.")
    ] = PREPARE_MINUTES,
    fleet: form.Fleet = {},  # noqa: B006
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
    hours: Annotated[
        float, form.titled("Hours", "The length of one window to bid for, at P50 and P90; 0 for the table of lengths.")
    ] = 0,
) -> Any:
    """Find the MW that the fleet can shed or absorb for 5 to 240 minutes, and the rebound; or bid for one window."""

    def work() -> xr.Dataset:
        overrides = [*changes, *form.form_overrides(settings_file, "", "as in the settings", fleet)]
        settings = load_settings(settings_file or None, overrides)
        flex = run_as_task(
            "flexibility",
            lambda: flexibility(
                settings, start, hours=hours or None, prepare_minutes=prepare_minutes, weather=weather_with_key
            ),
        )
        shown = presented(flex)
        run_as_task("summary", lambda: attach(settings.name, "flex", shown.markdown(), shown.figure()))
        return flex

    return finish(work, "What the fleet can shed and absorb is under Artifacts. No plan was changed.")


def served(settings: Settings) -> Served:
    return Served(flex_flow, "How much the fleet can shed or absorb, and for how long. It changes no plan.")
