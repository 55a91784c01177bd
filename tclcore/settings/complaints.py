"""Messages for settings that cannot be used: the place, the cause and the remedy."""

import re
from collections.abc import Sequence
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from tclcore.errors import nearest
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.plausibility import unit_hint
from tclcore.settings.root import Settings

Place = tuple[str | int, ...]

_MOST_SHOWN = 10
_KEY_VARIABLES: dict[str | int, str] = {
    "broker": "TCLPLAN_BROKER_PASSWORD",
    **{section: f"TCLPLAN_{section.upper()}_TOKEN" for section in ("request", "meter", "price", "runtime")},
}
_SYNTAX_HINTS = (
    (r"[\u00a0\u200b\u202f\ufeff]", "Retype the line: it holds an invisible character."),
    (r"[“”‘’„]", "Use straight quotation marks."),
    (r'"[^"]*\\', "Write a path with forward slashes, or between single quotes."),
    (r"=\s*[-+]?\d+,\d+", "Write numbers with a decimal point and no thousands mark."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[^\s\"'\[{\d+-]", 'Put text in quotation marks, as in solver = "auto".'),
)


def explain_syntax(file: str, text: str, error: Exception) -> str:
    """Why `text` is not TOML. The line is not quoted, since it may hold an address with a key."""
    found = re.search(r"at line (\d+)", str(error))
    line = text.rstrip("\n").rpartition("\n")[2] if not found else text.split("\n")[int(found[1]) - 1]
    hint = next(
        (hint for pattern, hint in _SYNTAX_HINTS if re.search(pattern, line)),
        "Each line is a [section], a key = value given once, or a # comment.",
    )
    return f"{file} is not valid TOML: {error}.\n{hint}"


def explain_invalid(
    error: ValidationError, tables: dict[str, Any], overridden: Sequence[Place], file: str | None, text: str
) -> str:
    """One line for each key that is wrong."""
    faults: dict[Place, ErrorDetails] = {}
    for fault in error.errors():
        place = fault["loc"][: 3 if fault["loc"][:1] == ("fleet",) else 2]
        # pydantic also calls a list too short when its only item is invalid.
        if not (fault["type"] == "too_short" and fault["input"]):
            faults.setdefault(place, fault)
    lines = []
    for place, fault in list(faults.items())[:_MOST_SHOWN]:
        if any(change[: len(place)] == place for change in overridden):
            origin = "Override"
        else:
            line = _line_of(place, text)
            origin = f"{file or 'Settings'}{f', line {line}' if line else ''}"
        lines.append(f"{origin}: {_dotted(place, tables)}: {_cause(place, fault)}")
    return "\n".join(lines)


def _dotted(place: Place, tables: dict[str, Any]) -> str:
    alone = len(place) > 1 and place[0] == "fleet" and len(tables["fleet"]) == 1
    return ".".join(str(part) for part in place if not (alone and part == 0))


def _sections() -> dict[str, type[BaseModel]]:
    kinds = {name: field.annotation for name, field in Settings.model_fields.items()}
    tables = {name: kind for name, kind in kinds.items() if hasattr(kind, "model_fields")}
    return {**tables, "fleet": DeviceGroup}  # type: ignore[dict-item]


def _cause(place: Place, fault: ErrorDetails) -> str:
    if fault["type"] == "extra_forbidden":
        return _unknown_key(place)
    if fault["type"] == "value_error":
        return f"{fault['ctx']['error']}."
    if fault["type"] in ("model_type", "tuple_type") and len(place) == 1:
        header = "[[fleet]]" if place == ("fleet",) else f"[{place[0]}]"
        return f"this is a table of keys; start it with a {header} line."
    message = fault["msg"].replace("Input should", "it should")
    if str(place[-1]).endswith("url") or isinstance(fault["input"], dict | list | tuple):
        return f"{message}."
    if fault["type"] == "less_than_equal" and (hint := unit_hint(str(place[-1]), fault["input"])):
        return f"{message}, not {fault['input']}. {hint}"
    choices = re.findall(r"'([^']+)'", fault["msg"]) if fault["type"] == "literal_error" else []
    return f"{message}, not {repr(fault['input'])[:60]}.{nearest(str(fault['input']), choices)}"


def _unknown_key(place: Place) -> str:
    key, sections = str(place[-1]), _sections()
    if re.search(r"api_?key|^key$|^token$|password|secret", key, re.IGNORECASE):
        return (
            "keys do not belong in settings, which are archived; "
            f"set the environment variable {_KEY_VARIABLES.get(place[0], 'OPEN_METEO_API_KEY')}."
        )
    known = (sections[str(place[0])] if len(place) > 1 else Settings).model_fields
    homes = [f"{name}.{key}" for name, section in sections.items() if key in section.model_fields]
    if homes:
        return f"unknown key here. Did you mean {' or '.join(homes)}?"
    return "unknown key." + (nearest(key, known) or f" The keys here are: {', '.join(known)}.")


def _line_of(place: Place, text: str) -> int | None:
    """tomllib keeps no positions, so follow the headers and keys of the text."""
    section: Place = ()
    groups, best = 0, None
    for number, line in enumerate(text.split("\n"), 1):
        here: Place = ()
        if header := re.match(r"\s*\[+\s*([\w.-]+)\s*\]", line):
            here = section = tuple(header[1].split("."))
            if section == ("fleet",):
                here = section = ("fleet", groups)
                groups += 1
        elif key := re.match(r"\s*[\"']?([\w. -]+?)[\"']?\s*=", line):
            here = (*section, *key[1].split("."))
        if here[: len(place)] == place:
            return number
        if here and place[: len(here)] == here:
            best = number
    return best
