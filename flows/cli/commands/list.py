"""tclplan list"""

from typing import Annotated

import typer

from flows.cli import options, subject


def command(
    file: options.SettingsFile = None,
    start: subject.From = None,
    end: subject.Until = None,
    status: Annotated[
        str | None, typer.Option("--status", metavar="NAME", help="published, rejected, fallback or what-if.")
    ] = None,
    archive: options.Archive = None,
    rebuild: Annotated[
        bool, typer.Option("--rebuild", help="Read every file in full, and make the index anew.")
    ] = False,
    as_json: options.Json = False,
) -> None:
    """List the archive's plans; given SETTINGS, only that site's.

    Example: tclplan list --start 2026-07-01 --status fallback
    """
    from flows.cli.console import print_json, say
    from tclcore.analysis.history.listing import find_plans, plan_record, plan_table

    settings = options.settings_from(file, archive=archive)
    site = settings.name if file else None
    plans = find_plans(settings.archive.path, start, end, site=site, status=status, rebuild=rebuild)
    if as_json:
        print_json([plan_record(each.entry.path, each.entry.attributes) for each in plans])
    elif plans:
        typer.echo(plan_table(plans).text())
    else:
        say(f"No such plans in {settings.archive.path}.")
