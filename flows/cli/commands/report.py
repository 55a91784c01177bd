"""tclplan report"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options, subject


def command(
    plan: subject.Subject = None,
    start: subject.From = None,
    end: subject.Until = None,
    output: Annotated[
        Path | None, typer.Option("--output", metavar="FILE", help="The HTML file; by default, named for the span.")
    ] = None,
    metered: Annotated[
        Path | None, typer.Option("--metered", metavar="FILE", help="The fleet's metered power, to score against.")
    ] = None,
    observed: Annotated[
        Path | None, typer.Option("--observed", metavar="FILE", help="The outdoor temperature that was observed.")
    ] = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Write an HTML report on one plan, or on what was in force in a span; by default, in all of a site's time.

    With no --metered, a span is held against the site's [meter] and the regulator's log. The two measured files
    take the keys of a request and of a weather file, as in --set metered.unit=kW or --set observed.column=temp.

    Example: tclplan report --start 2026-07-15 --end 2026-07-16 --metered meter.csv --output day.html
    """
    from flows.cli.console import print_json, print_rows
    from flows.cli.through_prefect import through_prefect
    from tclcore.analysis.history.selection import parse_span, zone_of
    from tclcore.analysis.overrides import split_sources
    from tclcore.analysis.report.answer import answer, report_record, title
    from tclcore.analysis.report.content import gather_report
    from tclcore.analysis.report.page import write_report

    overrides, measured = split_sources(changes or (), metered=metered, observed=observed)
    source, settings = subject.locate_with_settings(plan, archive, overrides)
    target = (output or Path()).absolute()
    first, last = parse_span(start, end, zone_of(source))
    if direct:
        report = gather_report(source, first, last, **measured, settings=settings)
        path = write_report(report, target)
    else:
        files = {"metered": metered, "observed": observed, "source": source, "output": target}
        if settings:
            files["settings_file"] = subject.settings_file(plan)
        named = {key: str(file.absolute()) for key, file in files.items() if file}
        report, path = through_prefect("report", start=start or "", end=end or "", changes=changes or [], **named)
    if as_json:
        print_json({"path": path, **report_record(report)})
    else:
        print_rows([("Report on", title(report)), *answer(report), ("Report", path)])
