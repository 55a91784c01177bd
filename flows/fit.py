"""The fitting flow."""

from pathlib import Path
from typing import Annotated, Any

from prefect import flow

from flows.parts import form
from flows.parts.deployment import Served
from flows.parts.results import attach, finish
from flows.parts.tasks import run_as_task
from tclcore.settings.logs import load_fit_settings
from tclcore.settings.root import Settings


@flow(name="fit", persist_result=False)
def fit_flow(
    logs: Annotated[
        list[str], form.titled("Logs", "Files or folders. A relative path starts at the settings file.")
    ] = [],  # noqa: B006
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
    sizes_from: Annotated[
        str, form.titled("Sizes from", "A settings file whose groups' names, counts and machines are kept.")
    ] = "",
) -> Any:
    """Fit [[fleet]] tables to thermostat logs, with the site's weather and meter. They appear as an artifact."""

    def work() -> Any:
        # `serve` imports every flow, and only this one needs the signal processing behind these.
        from tclcore.studies.fitting.chain import fit_logs
        from tclcore.studies.fitting.presentation import fit_figure, fit_markdown

        settings = load_fit_settings(settings_file or None, changes)
        paths = [Path(settings_file).parent / Path(log).expanduser() for log in logs]
        fit = fit_logs(paths, settings, run_as_task, Path(settings_file).parent / sizes_from if sizes_from else None)
        run_as_task("summary", lambda: attach(settings.site.name, "fit", fit_markdown(fit), fit_figure(fit)))
        return fit

    return finish(work)


def served(settings: Settings) -> Served:
    return Served(fit_flow, "The fleet's parameters, from thermostat logs. It changes no plan and no settings.")
