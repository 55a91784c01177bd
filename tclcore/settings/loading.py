"""Reading the settings file, and changing single keys of it."""

import logging
import os
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from tclcore.errors import InputError, nearest
from tclcore.settings.complaints import explain_invalid, explain_syntax
from tclcore.settings.plausibility import check_units
from tclcore.settings.root import Settings
from tclcore.user_files import decode_text, read_bytes

DEFAULT_FILE = "tclplan.toml"
MAX_SETTINGS_BYTES = 4 * 2**20
_PATH_KEYS = {"path", "ca_file", "cert_file", "key_file"}

Tables = dict[str, Any]

logger = logging.getLogger(__name__)


def load_settings(path: str | Path | None = None, overrides: Sequence[str] = ()) -> Settings:
    """The settings in `path` (by default ./tclplan.toml, else the built-in ones), then `overrides`.

    Paths come back absolute: those in the file from its folder, those in overrides from the working one.
    A value that can only be in a wrong unit is refused, and an unusual one is logged.
    """
    settings = read_settings(path, overrides)
    for warning in check_units(settings, str(path) if path and not overrides else None):
        logger.warning("%s", warning)
    return settings


def read_settings(path: str | Path | None = None, overrides: Sequence[str] = ()) -> Settings:
    """`load_settings` without judging the fleet, which must not keep anyone from stopping it or reading its plans."""
    if path is None and Path(DEFAULT_FILE).exists():
        path = DEFAULT_FILE
    tables: Tables = {}
    text = ""
    if path is not None:
        content = read_bytes(Path(path), "the settings file", MAX_SETTINGS_BYTES)
        text = _as_text(content, str(path))
        try:
            tables = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(explain_syntax(str(path), text, error)) from None
    if isinstance(tables.get("fleet"), dict):
        tables["fleet"] = [tables["fleet"]]
    if isinstance(tables.setdefault("archive", {}), dict):
        tables["archive"].setdefault("path", Settings().archive.path)
    folder = Path(path).parent if path is not None else Path()
    for table in tables.values():
        anchor_paths(table, folder)
    return _validated(tables, overrides, str(path) if path is not None else None, text)


def with_overrides(settings: Settings, overrides: Sequence[str] | Mapping[str, Any]) -> Settings:
    """`settings` changed by `section.key=value` strings, or by a mapping with dotted keys."""
    return _validated(settings.model_dump(exclude_unset=True), overrides, None, "")


def anchor_paths(table: Any, folder: Path) -> None:
    """Make the paths in one table of a settings file start at `folder`."""
    for key in _PATH_KEYS & table.keys() if isinstance(table, dict) else ():
        table[key] = _absolute(table[key], folder)


def _as_text(content: bytes, name: str) -> str:
    text, encoding = decode_text(content, name)
    text = re.sub(r"\r\n?", "\n", text)
    if encoding == "cp1252" and not re.sub(r"(?m)(^|\s)#.*", "", text).isascii():
        logger.warning("%s is not UTF-8 and was read as Windows-1252. If names look garbled, save it as UTF-8.", name)
    return text


def _validated(tables: Tables, overrides: Sequence[str] | Mapping[str, Any], file: str | None, text: str) -> Settings:
    changes = list(overrides.items()) if isinstance(overrides, Mapping) else [*map(split_override, overrides)]
    changed = [_assign(tables, key, value) for key, value in changes]
    stated = dict(changes)
    for key in stated:
        _follow_origin(tables, key, stated)
    try:
        return Settings.model_validate(tables)
    except ValidationError as error:
        raise InputError(explain_invalid(error, tables, changed, file, text)) from None


def split_override(override: str) -> tuple[str, Any]:
    """The dotted key and the value of `section.key=value`; None if the value is left out."""
    key, equals, text = (part.strip() for part in override.partition("="))
    if not equals or not key:
        raise InputError(f"The override {override!r} is not section.key=value, as in plan.solver=clarabel.")
    if not text:
        return key, None
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return key, text
    # A file, column or group may be called 2024 or 2026-07-15.
    textual = re.search(r"(^|\.)(path|\w+_file|(ven_)?name|ven_id|sheet|\w*column|where\..+)$", key)
    return key, text if textual and not isinstance(value, str) else value


def _assign(tables: Tables, key: str, value: Any) -> tuple[str | int, ...]:
    """Set one dotted key, and return its place as pydantic would report it."""
    parts = key.split(".", 2)
    if parts[0] == "fleet" and len(parts) > 1:
        label, _, field = key.removeprefix("fleet.").rpartition(".")
        groups = tables["fleet"] = _groups(tables)
        index = _group_index(groups, label, field)
        _put(groups[index], field, value)
        return ("fleet", index, field)
    table = tables
    for part in parts[:-1]:
        inner = table.get(part)
        if inner is not None and not isinstance(inner, Mapping):
            raise InputError(f"Cannot set {key}: {part} is a value, not a table of keys.")
        table[part] = dict(inner or {})
        table = table[part]
    _put(table, parts[-1], _absolute(value, Path()) if len(parts) == 2 and parts[1] in _PATH_KEYS else value)
    return tuple(parts)


def _put(table: Tables, key: str, value: Any) -> None:
    """No value returns a key to its default. TOML has no other way to say so."""
    if value is None and key in table:
        del table[key]
    elif value is not None:
        table[key] = value


def _groups(tables: Tables) -> list[Tables]:
    groups = tables.get("fleet", [{}])
    if not isinstance(groups, list | tuple) or not all(isinstance(group, Mapping) for group in groups):
        raise InputError("fleet must be a list of tables; start each group with a [[fleet]] line.")
    return [dict(group) for group in groups]


def _group_index(groups: list[Tables], label: str, field: str) -> int:
    default = Settings().fleet[0].name
    names = [str(group.get("name") or group.get("preset") or default) for group in groups]
    if not label and len(groups) == 1:
        return 0
    if label in names:
        return names.index(label)
    if label in map(str, range(len(groups))):
        return int(label)
    problem = f"there is no group {label!r}.{nearest(label, names)}" if label else "it names no group."
    raise InputError(
        f"Cannot set fleet.{label + '.' if label else ''}{field}: {problem} "
        f"Write fleet.NAME.{field} with one of: {', '.join(names)}."
    )


def _follow_origin(tables: Tables, key: str, stated: Mapping[str, Any]) -> None:
    """A new origin replaces the old one, whose own address must not be left behind."""
    if stated[key] is None:
        return
    if key == "weather.path" and "weather.source" not in stated:
        tables["weather"]["source"] = "file"
    if key == "request.path" and "request.source" not in stated and tables["request"].get("source") == "openadr":
        tables["request"] = {"kind": "deviation", "gaps": "free", **tables["request"], "source": "file"}
    section, _, name = key.partition(".")
    for given, other in (("path", "url"), ("url", "path")):
        if (
            section in ("request", "meter", "price", "runtime")
            and name == given
            and stated.get(f"{section}.{other}") is None
        ):
            tables[section].pop(other, None)


def _absolute(path: Any, folder: Path) -> Any:
    """Anything that is not a path is left for validation to refuse."""
    if not isinstance(path, str | Path):
        return path
    if re.match(r"https?:/", str(path)):
        raise InputError("A path is a web address. Give an address as request.url or weather.url.")
    if not str(path).strip() or "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a path. Name a file, or leave the key out.")
    whole = folder.absolute() / os.path.expanduser(path)  # noqa: PTH111 (Path.expanduser raises for an unknown user)
    # A link like latest.csv must be followed at each run, so only the folders before a ".." are resolved now.
    depth = max((index for index, part in enumerate(whole.parts, 1) if part == ".."), default=0)
    return Path(os.path.realpath(Path(*whole.parts[:depth])), *whole.parts[depth:]) if depth else whole
