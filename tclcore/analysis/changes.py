"""`--set` also reaches the few tables that only an analysis has, and that the settings file does not."""

import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def split_changes(changes: Sequence[str], section: str) -> tuple[list[str], dict[str, Any]]:
    """The `section.key=value` changes that are not to `section`, and the values of those that are."""
    others, values = [], {}
    for change in changes:
        name, _, text = (part.strip() for part in change.partition("="))
        if not name.startswith(f"{section}."):
            others.append(change)
            continue
        try:
            value = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError):
            value = text
        values[name.removeprefix(f"{section}.")] = value
    return others, values


def split_sources(changes: Sequence[str], **files: str | Path | None) -> tuple[list[str], dict[str, Any]]:
    """The changes to the settings; and each of the `files` by its role, with its own `ROLE.key` changes, or None."""
    others, sources = list(changes), {}
    for role, path in files.items():
        others, keys = split_changes(others, role)
        sources[role] = keys | ({"path": path} if path else {}) or None
    return others, sources
