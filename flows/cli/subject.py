"""The argument of the commands that read plans: a plan, or the settings of a site."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import options
from tclcore.errors import ArchiveError, InputError

if TYPE_CHECKING:
    from tclcore.settings.root import Settings

Subject = Annotated[
    str | None,
    typer.Argument(metavar="PLAN|SETTINGS", help="A plan's file or id, or a settings file; by default tclplan.toml."),
]
From = Annotated[
    str | None, typer.Option("--start", metavar="TIME", help="From this time; with no offset, the site's local time.")
]
Until = Annotated[str | None, typer.Option("--end", metavar="TIME", help="Up to this time.")]


def locate(subject: str | None, archive: Path | None, changes: list[str] | None = None) -> Path:
    """The plan's file if `subject` is a plan, and otherwise the site's folder."""
    return locate_with_settings(subject, archive, changes)[0]


def locate_with_settings(
    subject: str | None, archive: Path | None, changes: list[str] | None = None
) -> "tuple[Path, Settings | None]":
    """The same, and that site's settings if they were read."""
    from tclcore.analysis.history.selection import find_plan, one_site
    from tclcore.archive.files import read_attributes
    from tclcore.archive.paths import PLAN_NAME, safe_name

    path = Path(subject) if subject else None
    if path and path.is_dir():
        return one_site(path), None
    if path and path.is_file() and path.suffix != ".toml":
        try:
            read_attributes(path)
        except ArchiveError as error:
            raise InputError(f"{error} Name a plan's file, or settings that end in .toml.") from None
        return path.absolute(), None
    is_id = bool(subject and PLAN_NAME.fullmatch(f"{subject.removesuffix('.nc')}.nc"))
    if path and not is_id and path.suffix != ".toml":
        raise InputError(f"{subject} is neither a file nor a plan's id like 20260715T160000Z-r1. See `tclplan list`.")
    file = None if is_id else path
    settings = options.settings_from(file, changes, archive=archive)
    folder = one_site(settings.archive.path, settings.name if file else None, usual=settings.name)
    own = settings if folder.name == safe_name(settings.name) else None
    return find_plan(folder, subject) if is_id else folder, own


def settings_file(subject: str | None) -> Path | None:
    """The file that `locate_with_settings` read its settings from, if there is one."""
    from tclcore.settings.loading import DEFAULT_FILE

    file = Path(subject if subject and subject.endswith(".toml") else DEFAULT_FILE)
    return file if file.exists() else None
