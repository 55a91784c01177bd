"""`--set` also reaches the few tables that only a command has, and that the settings file does not."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tclcore.settings.loading import split_override


def split_changes(changes: Sequence[str], section: str) -> tuple[list[str], dict[str, Any]]:
    """The `section.key=value` changes that are not to `section`, and the values of those that are, by key."""
    prefix = f"{section}."
    own = [change for change in changes if change.lstrip().startswith(prefix)]
    values = {key.removeprefix(prefix): value for key, value in map(split_override, own)}
    return [change for change in changes if change not in own], values


def split_sources(changes: Sequence[str], **files: str | Path | None) -> tuple[list[str], dict[str, Any]]:
    """The changes to the settings; and each of the `files` by its role, with its own `ROLE.key` changes, or None."""
    others, sources = list(changes), {}
    for role, path in files.items():
        others, keys = split_changes(others, role)
        sources[role] = keys | ({"path": path} if path else {}) or None
    return others, sources
