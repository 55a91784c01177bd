"""Write docs/settings.md from the settings model: python docs/settings_page.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tclcore import Settings
from tclcore.settings.logs import LogSettings
from tclcore.settings.series import SeriesSettings, SourceSettings
from tclcore.settings.table import TableSettings

PAGE = Path(__file__).with_name("settings.md")
_INTRODUCTION = """\
# Settings

<!-- Written by docs/settings_page.py from the settings model. Edit the model, and run that again. -->

A site's settings are one TOML file, by default `tclplan.toml`; `tclplan init` writes one. Paths are relative to the
file. An unknown key is an error that suggests the nearest. `--set section.key=value` overrides a key for one command
([details](guides/inputs.md#overrides-and-secrets)). A key with no default is unset unless you give it.
"""
# Keys that many sections inherit are listed once. Each of these models extends the one before.
_SHARED = {"table": TableSettings, "download": SourceSettings, "series": SeriesSettings}
_BOUNDS = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
# pydantic leaves these untranslated on an optional field that has a validator of its own.
_BOUNDS |= {"ge": "≥", "le": "≤"}
_TYPES = {"string": "text", "boolean": "true or false", "array": "list", "object": "table"}


def _values(field: dict[str, Any]) -> str:
    if "anyOf" in field:
        return " or ".join(_values(each) for each in field["anyOf"] if each.get("type") != "null")
    if "enum" in field:
        return ", ".join(f"`{json.dumps(each)}`" for each in field["enum"]).replace("|", "\\|")
    bounds = [f"{sign} {field[key]:,.10g}" for key, sign in _BOUNDS.items() if key in field]
    return ", ".join(["path" if field.get("format") == "path" else _TYPES.get(field["type"], field["type"]), *bounds])


def _table(fields: dict[str, Any]) -> Iterator[str]:
    yield "| Key | Default | Values | Meaning |\n|---|---|---|---|"
    for key, field in fields.items():
        default = "" if field.get("default") in (None, []) else f"`{json.dumps(field['default'])}`"
        yield f"| `{key}` | {default} | {_values(field)} | {field['description']} |"


def _shared_keys() -> dict[str, dict[str, Any]]:
    """The fields that each shared model adds to the one before."""
    shared: dict[str, dict[str, Any]] = {}
    before: dict[str, Any] = {}
    for name, model in _SHARED.items():
        fields = model.model_json_schema()["properties"]
        shared[name] = {key: field for key, field in fields.items() if key not in before}
        before = fields
    return shared


def _section(heading: str, section: dict[str, Any], shared: dict[str, dict[str, Any]]) -> list[str]:
    """A section's own keys, with links to those that it inherits."""
    fields = section["properties"]
    inherited = [name for name, keys in shared.items() if keys.keys() <= fields.keys()]
    listed = {key: field for name in inherited for key, field in shared[name].items()}
    links = ", ".join(f"[{name}](#keys-of-every-{name})" for name in inherited)
    description = section["description"] + (f" Shared keys: {links}." if inherited else "")
    own = {key: field for key, field in fields.items() if field != listed.get(key)}
    return [f"\n## `{heading}`\n\n{description}\n", *_table(own)]


def settings_page() -> str:
    schema = Settings.model_json_schema()
    fields = schema["properties"]
    shared = _shared_keys()
    lines = [_INTRODUCTION, *_table({"name": fields.pop("name")})]
    for key, field in fields.items():
        section = schema["$defs"][field.get("items", field)["$ref"].rpartition("/")[2]]
        lines += _section(f"[[{key}]]" if "items" in field else f"[{key}]", section, shared)
    logs = LogSettings.model_json_schema()
    logs["description"] += " The command's arguments stand for `path`."
    lines += _section("logs", logs, shared)
    for name, keys in shared.items():
        lines += [f"\n## Keys of every {name}\n", *_table(keys)]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(settings_page(), encoding="utf-8")
