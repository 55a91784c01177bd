"""tclplan status"""

from typing import Annotated

import typer

from flows.cli import options
from flows.cli.console import print_json, print_rows


def command(
    file: options.SettingsFile = None,
    archive: options.Archive = None,
    at: Annotated[str | None, typer.Option(metavar="TIME", help="Ask about this time. Default: now.")] = None,
    changes: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Tell a monitor whether a valid plan is in force.

    Exits with 0 if one is and 1 if not. With --archive and no settings file, every site there must have one.

    Example: tclplan status tclplan.toml --json
    """
    from tclcore.archive.broadcast import utc_text
    from tclcore.archive.index import site_folders
    from tclcore.archive.paths import site_folder
    from tclcore.pipeline.clock import parse_time
    from tclcore.pipeline.health import site_health

    settings = options.settings_from(file, changes, archive=archive)
    time = None if at in (None, "now") else parse_time(str(at), settings.site.timezone, "--at")
    folders = (site_folders(settings.archive.path) if archive and not file else []) or [site_folder(settings)]
    sites = []
    for folder in folders:
        health = site_health(folder, time)
        entry, last = health.in_force, health.last_run
        sites.append(
            {
                "site": last.site if last else folder.name,
                "ok": health.problem is None,
                "problem": health.problem,
                "in_force": entry and entry.path,
                "covered_until": health.covered_until and utc_text(health.covered_until),
                "last_run": last and last.id,
                "last_status": last and last.status,
                "last_failure": last and (last.attributes.get("failures") or None),
                "damaged": "\n".join(health.damaged) or None,
            }
        )
    ok = all(site["ok"] for site in sites)
    if as_json:
        print_json({"ok": ok, "sites": sites})
    else:
        print_rows(
            (key.replace("_", " ").capitalize(), value)
            for site in sites
            for key, value in site.items()
            if value and key != "ok"
        )
    raise typer.Exit(0 if ok else 1)
