"""The library's errors name flags and keys. Someone who filled in a form is told of its fields instead."""

import re
from collections.abc import Mapping
from typing import Any

from pydantic import TypeAdapter

from flows.parts.form import FleetChanges

# A flag belongs to the parameter of the same name, or else to one of these, or else sets one of these keys.
_PARAMETER_OF_FLAG = {"set": "changes", "prepare": "prepare_minutes"}
_KEY_OF_FLAG = {"weather": "weather.path", "state": "state.path", "meter": "meter.path", "request": "request.path"}
_KEY_OF_PARAMETER = {"request": "request.path", "solver": "plan.solver"}
# A command between backticks is for a terminal, and stays as it is.
_COMMAND_OR_FLAG = re.compile(r"`[^`]*`|(?<![\w/.-])--([a-z][a-z-]*)(?: FILE)?")


def in_fields(message: str, fields: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    """`message` for a run whose flow has these `fields` in its schema, and was `given` these parameters."""
    titles = {name: f"“{field.get('title', name)}”" for name, field in fields.items()}

    def field_of(found: re.Match[str]) -> str:
        flag = (found[1] or "").replace("-", "_")
        if title := titles.get(_PARAMETER_OF_FLAG.get(flag, flag)):
            return title
        return f"{_KEY_OF_FLAG[flag]} in {titles['changes']}" if flag in _KEY_OF_FLAG else found[0]

    filled = {
        re.escape(key): titles[name]
        for name, key in _KEY_OF_PARAMETER.items()
        if given.get(name) not in (None, "", "as in the settings")
    }
    if given.get("fleet"):
        for key, field in TypeAdapter(FleetChanges).json_schema()["properties"].items():
            # Alone, a key like `count` may be a plain word.
            filled[rf"(?:fleet\.(?:[^\s:]+\.)?){'?' * ('_' in key)}{key}"] = f"“{field['title']}”"
        filled[r"fleet(?:\.\d+)?(?=: )"] = titles["fleet"]
        message = re.sub(r"Write fleet\.NAME\.\w+ with one of", "Set “Group” to one of", message)
    for key, title in filled.items():
        message = re.sub(rf"(?:Override: )?(?<![\w./=]){key}(?![\w=/]|\.\w)", title, message)
    message = re.sub(r"(?m)^Override:", f"{titles.get('changes', 'Override')}:", message)
    message = re.sub(r"^(\w+)(?=: )", lambda found: titles.get(found[1], found[1]), message)
    return _COMMAND_OR_FLAG.sub(field_of, message)
