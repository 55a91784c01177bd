"""The settlement flow."""

from pathlib import Path
from typing import Annotated, Any

import xarray as xr
from prefect import flow

from flows.parts import form
from flows.parts.deployment import Served
from flows.parts.results import attach, finish
from flows.parts.tasks import run_as_task
from tclcore.analysis.overrides import split_sources
from tclcore.analysis.settled.presentation import present_settlement
from tclcore.api import settle
from tclcore.settings.loading import read_settings
from tclcore.settings.root import Settings


@flow(name="settle", persist_result=False)
def settle_flow(
    start: Annotated[str, form.time("Start", "Like 2026-07-15. Left empty, from the first event.", "")] = "",
    end: Annotated[str, form.time("End", "Left empty, up to the last event.", "")] = "",
    metered: Annotated[str, form.titled("Metered load", "A file; else the site's meter and run times.")] = "",
    events: Annotated[str, form.titled("Events", "A file of starts and ends; else the site's own.")] = "",
    observed: Annotated[str, form.titled("Observed weather", "A file; else what the site's plans had.")] = "",
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
) -> Any:
    """Find what each event delivered, by each method that the data allow. Relative paths start at the settings file."""
    named = {"metered": metered, "events": events, "observed": observed}
    files = {
        role: Path(settings_file).parent / Path(text).expanduser() if text else None for role, text in named.items()
    }

    def work() -> xr.Dataset:
        overrides, sources = split_sources(changes, **files)
        settings = read_settings(settings_file or None, overrides)
        settled = run_as_task("settle", lambda: settle(settings, start or None, end or None, **sources))
        shown = present_settlement(settled)
        run_as_task("summary", lambda: attach(settings.name, "settle", shown.markdown(), shown.figure()))
        return settled

    return finish(work, "What each event delivered is under Artifacts. No plan was changed.")


def served(settings: Settings) -> Served:
    return Served(settle_flow, "What each event delivered, with a 90% interval. It changes no plan.")
