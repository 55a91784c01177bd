"""Write docs/settings.md from the settings model: python docs/settings_page.py"""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tclcore import Settings
from tclcore.settings.logs import LogSettings

PAGE = Path(__file__).with_name("settings.md")
_INTRODUCTION = """\
# Settings

<!-- Written by docs/settings_page.py from the settings model. Edit the model, and run that again. -->

A site's settings are one TOML file, by default `tclplan.toml`; `tclplan init` writes one. Paths are relative to the
file. An unknown key is an error that suggests the nearest. `--set section.key=value` overrides a key for one command
([details](inputs.md#settings-and-overrides)). A key with no default is unset unless you give it.
"""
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


def settings_page() -> str:
    schema = Settings.model_json_schema()
    fields = schema["properties"]
    lines = [_INTRODUCTION, *_table({"name": fields.pop("name")})]
    for key, field in fields.items():
        section = schema["$defs"][field.get("items", field)["$ref"].rpartition("/")[2]]
        heading = f"[[{key}]]" if "items" in field else f"[{key}]"
        lines += [f"\n## `{heading}`\n\n{section['description']}\n", *_table(section["properties"])]
    logs = LogSettings.model_json_schema()
    del logs["properties"]["path"]
    lines += [f"\n## `logs`\n\n{logs['description']}\n", *_table(logs["properties"])]
    return "\n".join(lines) + "\n"


if __name__ == "__main__":
    PAGE.write_text(settings_page(), encoding="utf-8")
