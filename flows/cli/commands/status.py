"""tclplan status"""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import holding, options
from flows.cli.console import print_json, print_rows

if TYPE_CHECKING:
    from tclcore.pipeline.health import Health
    from tclcore.settings.root import Settings


def _settings_of(folder: Path) -> "Settings":
    """Enough of the settings of a site that is known only by its folder."""
    from tclcore.archive.index import newest_first
    from tclcore.settings.root import Settings

    name = next((entry.site for entry in newest_first(folder)), folder.name)
    return Settings.model_validate({"name": name, "archive": {"path": folder.parent}})


def _facts(folder: Path, health: "Health") -> dict[str, Any]:
    from tclcore.archive.commands import utc_text

    entry, last = health.in_force, health.last_run
    plan = entry.attributes if entry else {}
    state, detail = health.regulator or (("dead", "it has never run") if health.acknowledged else (None, None))
    return {
        "site": last.site if last else folder.name,
        "ok": health.problem is None,
        "problem": health.problem,
        "in_force": entry and entry.path,
        "covered_until": health.covered_until and utc_text(health.covered_until),
        "last_run": last and last.id,
        "last_status": last and last.status,
        "last_failure": last and (last.attributes.get("failures") or None),
        "damaged": "\n".join(health.damaged) or None,
        "held": health.hold is not None,
        "hold": health.hold and health.hold.as_text(),
        "paused_since": health.paused_since and utc_text(health.paused_since),
        "weather_source": plan.get("weather_source"),
        "simulated_error": plan.get("tracking_error"),
        "measured_error": plan.get("measured_error"),
        "measured_hours": plan.get("measured_hours"),
        "acknowledged": health.acknowledged,
        "regulator": state,
        "regulator_detail": detail,
    }


def _rows(site: dict[str, Any], health: "Health") -> Iterator[tuple[str, object]]:
    for key in ("site", "problem", "in_force", "covered_until", "last_run", "last_status", "last_failure", "damaged"):
        if site[key]:
            yield key.replace("_", " ").capitalize(), site[key]
    if health.hold:
        yield "Held", health.hold
    if site["paused_since"]:
        yield "Paused", f"since {site['paused_since']}; nothing is planned until the schedule is resumed"
    if site["weather_source"] == "cache":
        yield "Weather", "the plan in force was made on cached weather, because no service answered"
    if site["measured_error"] is not None and site["measured_hours"]:
        hours = f"{site['measured_hours']:.3g} h before this plan"
        yield "Measured error", f"{site['measured_error']:.2f}% of rated power, by the meter over {hours}"
    if site["simulated_error"] is not None:
        yield "Simulated error", f"{site['simulated_error']:.2f}% of rated power, on simulated devices"
    if site["regulator"]:
        yield "Dispatch", f"{site['regulator']}: {site['regulator_detail']}"
    yield from holding.answer_rows(health.acknowledged)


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
    from tclcore.archive.index import site_folders
    from tclcore.archive.paths import site_folder
    from tclcore.control.routes import acknowledgements
    from tclcore.pipeline.clock import parse_time
    from tclcore.pipeline.health import site_health

    settings = options.settings_from(file, changes, archive=archive)
    time = None if at in (None, "now") else parse_time(str(at), settings.site.timezone, "--at")
    own = site_folder(settings)
    folders = (site_folders(settings.archive.path) if archive and not file else []) or [own]
    healths = {
        folder: site_health(folder, time, acknowledgements(settings if folder == own else _settings_of(folder)))
        for folder in folders
    }
    sites = [_facts(folder, health) for folder, health in healths.items()]
    ok = all(site["ok"] for site in sites)
    if as_json:
        print_json({"ok": ok, "sites": sites})
    else:
        print_rows(row for site, health in zip(sites, healths.values(), strict=True) for row in _rows(site, health))
    raise typer.Exit(0 if ok else 1)
