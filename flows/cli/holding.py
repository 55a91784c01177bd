"""What `release`, `resume` and `status` have in common."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from flows.cli import options
from flows.cli.console import say
from tclcore.errors import InputError

if TYPE_CHECKING:
    from tclcore.control.essentials import Essentials

Reason = Annotated[str, typer.Option("--reason", metavar="TEXT", help="Why, for the archive.")]
By = Annotated[str, typer.Option("--by", metavar="NAME", help="Who, for the archive. Default: user@host.")]
Direct = Annotated[bool, typer.Option("--direct", help="Do not tell Prefect afterwards.")]


def find_site(file: Path | None, archive: Path | None, changes: list[str] | None) -> "Essentials":
    """The site of the settings; with no settings file, the only site that the archive has."""
    from tclcore.archive.index import newest_first, site_folders
    from tclcore.control.essentials import Essentials, load_essentials
    from tclcore.settings.loading import DEFAULT_FILE, with_overrides

    found = load_essentials(file, options.overrides_from(changes, archive=archive))
    settings = found.settings
    if file or Path(DEFAULT_FILE).exists() or "name" in settings.model_fields_set:
        return found
    folders = site_folders(settings.archive.path)
    newest = next(newest_first(folders[0]), None) if len(folders) == 1 else None
    if newest is None:
        known = f"the sites {', '.join(each.name for each in folders)}" if folders else "no plans"
        raise InputError(f"The archive at {settings.archive.path} has {known}. Name the site's settings file.")
    say(f"With no settings file, this is {newest.site}, the archive's only site.")
    return Essentials(with_overrides(settings, {"name": newest.site, "archive.path": folders[0].parent}))


def answer_rows(acknowledged: Mapping[str, bool]) -> list[tuple[str, str]]:
    """Who has acknowledged what is in force, and who has not."""
    labels = {True: "Acknowledged", False: "Not acknowledged"}
    return [(labels[answered], f"by {name}") for name, answered in acknowledged.items()]


def tell_prefect(event: str, site: str, facts: dict[str, Any]) -> None:
    """Emit the event where the operator's runs are recorded, if anywhere. The work is done, so this may fail."""
    try:
        from flows.server.connection import prefect_session, prefect_settings

        prefect = prefect_settings()
        if prefect.api.url or (prefect.home / "prefect.db").exists():
            say("Telling Prefect (--direct leaves that out)")
            with prefect_session():
                from flows.parts.events import announce

                announce(event, site, facts)
    except Exception as error:
        cause, _, _ = str(error).partition("\n")
        say(f"Warning: Prefect has no event of this. {cause}")
