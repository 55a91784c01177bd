"""The report flow."""

from pathlib import Path
from typing import Annotated, Any

import pandas as pd
from prefect import flow
from prefect.runtime import flow_run
from prefect.schedules import Cron
from prefect.states import Completed

from flows.parts import form
from flows.parts.deployment import Served
from flows.parts.results import attach, finish
from flows.parts.tasks import run_as_task
from flows.server.reports import REPORTS_FOLDER, report_address
from tclcore.analysis.display import markdown_text
from tclcore.analysis.history.selection import NoPlansError, Time, day_before
from tclcore.analysis.overrides import split_sources
from tclcore.analysis.report.answer import markdown_answer, title
from tclcore.analysis.report.content import Report, gather_report
from tclcore.analysis.report.page import write_report
from tclcore.archive.paths import site_folder
from tclcore.settings.loading import read_settings
from tclcore.settings.root import Settings


@flow(name="report", persist_result=False)
def report_flow(
    start: Annotated[str, form.time("Start", "Like 2026-07-15. With the end left empty too, yesterday.", "")] = "",
    end: Annotated[str, form.time("End", "Left empty, as far as the plans reach.", "")] = "",
    metered: Annotated[str, form.titled("Metered power", "A file; else metered.csv in the site's folder.")] = "",
    observed: Annotated[str, form.titled("Observed weather", "A file; else observed.csv beside that.")] = "",
    source: Annotated[str, form.titled("Plan", "A plan's file or another site's folder, to report on whole.")] = "",
    output: Annotated[str, form.titled("Output", "The HTML file; else one in the site's reports folder.")] = "",
    changes: form.Changes = [],  # noqa: B006
    settings_file: form.SettingsFile = "",
) -> Any:
    """Write an HTML report of what was asked, promised and delivered. Relative paths start at the settings file."""
    base = Path(settings_file).parent.absolute()
    meter_file, weather_file, given, target = (
        base / Path(text).expanduser() if text else None for text in (metered, observed, source, output)
    )

    def work() -> Any:
        overrides, measured = split_sources(changes, metered=meter_file, observed=weather_file)
        first: Time = start or None
        last: Time = end or None
        place = given
        settings = read_settings(settings_file or None, overrides) if settings_file or not given else None
        if settings and given and given != site_folder(settings):
            # This site's meter says nothing of another's plans.
            settings = None
        if place is None:
            assert settings is not None
            place = site_folder(settings)
            if not (start or end):
                # A late run still reports on the day that it was meant for.
                first, last = day_before(pd.Timestamp(flow_run.scheduled_start_time), settings.site.timezone)

        def gather() -> Report | NoPlansError:
            try:
                return gather_report(place, first, last, **measured, settings=settings)
            except NoPlansError as error:
                if given or start or end:
                    raise
                return error

        report = run_as_task("gather", gather)
        if isinstance(report, NoPlansError):
            return Completed(name="Skipped", message=str(report))
        kept = (place if place.is_dir() else place.parent.parent) / REPORTS_FOLDER
        path = run_as_task("write", lambda: write_report(report, target or kept, is_folder=not target))
        link = f"**[Open the report]({address})**\n\n" if (address := report_address(path)) else ""
        markdown = f"{link}{markdown_answer(report)}\n\nThe plots are in {markdown_text(path)}"
        attach(report.selection.site, "report", markdown)
        return Completed(message=f"Wrote the report on {title(report)} to {path}.", data=(report, path))

    return finish(work)


def served(settings: Settings) -> Served:
    # At this hour the clocks of no zone change.
    daily = Cron("30 5 * * *", timezone=settings.site.timezone)
    return Served(report_flow, "Reports on the day before, every morning. A custom run takes any span.", daily)
