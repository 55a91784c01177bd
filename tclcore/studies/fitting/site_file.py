"""A site's settings file as the place for a fit's tables: what the fit takes from it, and what it keeps of it."""

import re
import tomllib
from pathlib import Path
from typing import Any

import tomlkit
from tomlkit.items import Table

from tclcore.errors import InputError
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.loading import read_settings
from tclcore.studies.fitting.result import FITTED_KEYS, Fit
from tclcore.user_files import decode_text, read_bytes

# What no log can tell, and so stays as the site has it.
_OWN_KEYS = {"count", "rated_power", "cop", "rating_temperature"}


def _text(path: Path) -> str:
    return decode_text(read_bytes(path, "--output"), str(path))[0]


def is_site(path: Path) -> bool:
    """Whether the file holds anything that a fit did not write: a comment, or another table or key."""
    text = _text(path) if path.is_file() else ""
    try:
        tables = tomllib.loads(text)
    except ValueError:
        return True
    groups = tables.pop("fleet", [])
    fitted = isinstance(groups, list) and all(isinstance(each, dict) and set(each) <= {*FITTED_KEYS} for each in groups)
    return bool(tables or not fitted or re.search(r'(?m)^[^"\n]*#', text))


def own_keys(path: Path) -> dict[str, dict[str, Any]]:
    """By group, the keys that the site sets and a fit takes as given. Indoor devices have no thermostat logs."""
    settings = read_settings(path)
    groups = settings.fleet if "fleet" in settings.model_fields_set else ()
    return {
        each.name: each.model_dump(include=_OWN_KEYS & each.model_fields_set) for each in groups if each.ambient is None
    }


def _update(table: Any, fitted: Any) -> None:
    """Put the fitted keys in the site's table, above the comments that end it, which are about the next table."""
    body, last_lines = table.value.body, []
    while isinstance(table, Table) and body and body[-1][0] is None:
        last_lines.append(body.pop()[1])
    # The fit replaces every key that a preset fills, so one of the other season could only mislead.
    if "preset" in table and DeviceGroup(preset=table["preset"]).kind != fitted["kind"]:
        table.pop("preset")
    for key in FITTED_KEYS:
        if key not in fitted:
            table.pop(key, None)
        elif table.get(key) != fitted[key]:
            table[key] = fitted[key]
    for line in reversed(last_lines):
        table.add(line)


def with_fit(path: Path, fit: Fit) -> str:
    """The site's text with the fitted keys in the groups of the same names, and any other fitted groups added."""
    original = _text(path)
    document = tomlkit.parse(original.replace("\r\n", "\n"))
    stated = document.get("fleet", [])
    tables = [stated] if isinstance(stated, dict) else stated
    groups = dict(zip((group.name for group in read_settings(path).fleet), tables, strict=False))
    added = ""
    for fitted in tomlkit.parse(fit.toml)["fleet"]:
        if (table := groups.get(fitted["name"])) is None:
            added += "\n[[fleet]]\n" + fitted.as_string().rstrip("\n") + "\n"
        else:
            _update(table, fitted)
    text = tomlkit.dumps(document) + added
    try:
        tomllib.loads(text)
    except ValueError:
        raise InputError(
            f"{path} does not give its groups as [[fleet]] tables, so none can be added. "
            "Rewrite them so, or give another --output."
        ) from None
    return text.replace("\n", "\r\n") if "\r\n" in original else text
