"""The settings that stopping a site needs, read even from a file whose other tables are broken."""

import logging
import re
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tclcore.archive.holds import read_holds
from tclcore.archive.index import day_folders
from tclcore.archive.paths import site_folder
from tclcore.errors import InputError
from tclcore.settings.loading import DEFAULT_FILE, MAX_SETTINGS_BYTES, anchor_paths, read_settings, with_overrides
from tclcore.settings.root import Settings
from tclcore.user_files import decode_text, read_bytes

logger = logging.getLogger(__name__)


class Essentials(NamedTuple):
    settings: Settings
    """Only its name, archive and broker can be relied on."""
    broker_fault: str | None = None


def _read(text: str, key: str, default: Any) -> Any:
    """The value of one top-level key. If the file is not TOML, the part that holds the key is read alone."""
    try:
        return tomllib.loads(text).get(key, default)
    except (ValueError, RecursionError):
        top, *tables = re.split(r"(?m)^(?=[ \t]*\[+[ \t]*[A-Za-z])", text)
        lines = [line for line in top.splitlines() if re.match(rf"\s*{key}\b", line)]
        lines += [table for table in tables if re.match(rf"\s*\[+\s*{key}\b", table)]
        return tomllib.loads("\n".join(lines)).get(key, default)


def _salvage(file: Path | None, overrides: Sequence[str], fault: InputError) -> Essentials:
    def changed(settings: Settings, values: dict[str, Any], *keys: str) -> Settings:
        given = [each for each in overrides if re.split(r"[.=]", each)[0].strip() in keys]
        return with_overrides(with_overrides(settings, values), given)

    text = ""
    folder = file.parent.absolute() if file else Path.cwd()
    try:
        if file:
            content = read_bytes(file, "the settings file", MAX_SETTINGS_BYTES)
            text = re.sub(r"\r\n?", "\n", decode_text(content, str(file))[0])
        archive = Path(_read(text, "archive", {}).get("path", Settings().archive.path)).expanduser()
        place = {"name": _read(text, "name", None), "archive.path": folder / archive}
        settings = changed(Settings(), place, "name", "archive")
    except (InputError, ValueError, TypeError, AttributeError, RuntimeError):
        raise fault from None
    # A misspelt name or archive would otherwise stop a site that does not exist, and leave the real one running.
    if not day_folders(site_folder(settings)) and not read_holds(site_folder(settings)):
        raise fault
    logger.warning("Only the name, the archive and the broker are taken from the settings.\n%s", fault)
    try:
        anchor_paths(broker := _read(text, "broker", None), folder)
        return Essentials(changed(settings, {"broker": broker}, "broker"))
    except (InputError, ValueError, RecursionError):
        return Essentials(settings, "The [broker] table of the settings cannot be used.")


def load_essentials(file: Path | None, overrides: Sequence[str] = ()) -> Essentials:
    """As `load_settings`, but a fault outside the name and the archive is only warned of."""
    try:
        return Essentials(read_settings(file, overrides))
    except InputError as fault:
        return _salvage(file or (Path(DEFAULT_FILE) if Path(DEFAULT_FILE).exists() else None), overrides, fault)
