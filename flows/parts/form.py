"""The fields from which Prefect's UI builds the form of a manual run.

None of them admits None, which the UI would show as a choice between types.
"""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, WithJsonSchema, with_config
from typing_extensions import TypedDict

from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import SolverName

# Only the outline: the run says what else is wrong with a time.
_TIME = r"now|\s*\d{4}-?(\d\d-?\d\d|[Ww][\d-]+)(.\d\d[\d:.,]*\s?([Zz]|[+-][\d:]+)?)?\s*"


def _unless(condition: dict[str, Any], wanted: str) -> dict[str, Any]:
    """A schema whose complaint reads "'`wanted`' was expected". That of a pattern would quote the pattern."""
    return {"if": condition, "else": {"const": wanted}}


def titled(title: str, description: str, **schema: Any) -> Any:
    """Prefect replaces a parameter's title by its name, unless the title is among the schema's extras."""
    return Field(description=description, json_schema_extra={"title": title, **schema})


def time(title: str, description: str, *others: str) -> Any:
    """A field for a time, or one of the texts in `others`."""
    pattern = f"^({'|'.join([_TIME, *others])})$"
    return titled(title, description, **_unless({"pattern": pattern}, "A time like 2026-07-15T16:00Z"))


def _temperature(key: str, title: str) -> Any:
    description = f"{str(DeviceGroup.model_fields[key].description).removesuffix(' [°C].')}, like 22 °C or 72 °F."
    kinds = [{"type": "string", "title": "With its unit"}, {"type": "number", "title": "°C"}]
    pattern = r"^\s*([-+−]?[\d.]+\s*(([°º˚]|deg\w*)?\s*[CFKcfk℃℉][a-z]*)?\s*)?$"
    check = _unless({"pattern": pattern}, "A temperature like 22 or 72 °F")
    return WithJsonSchema({"title": title, "description": description, "anyOf": kinds, **check})


def _like(key: str, title: str) -> Any:
    """The description and bounds that a group's field has in the settings."""
    field = DeviceGroup.model_fields[key]
    bounds = {name: getattr(each, name) for each in field.metadata for name in ("ge", "le") if hasattr(each, name)}
    return Field(title=title, description=field.description, **bounds)


@with_config(ConfigDict(extra="forbid"))
class FleetChanges(TypedDict, total=False):
    count: Annotated[int, _like("count", "Devices")]
    rated_power: Annotated[float, _like("rated_power", "Rated power")]
    min_temperature: Annotated[float | str, _temperature("min_temperature", "Lowest temperature")]
    max_temperature: Annotated[float | str, _temperature("max_temperature", "Highest temperature")]
    lockout_minutes: Annotated[float, _like("lockout_minutes", "Lockout")]
    spread: Annotated[float, _like("spread", "Spread")]
    group: Annotated[str, Field(title="Group", description="Which group to change, if there are several.")]


Start = Annotated[str, time("Start", "now, or a time like 2026-07-15T16:00Z. With no offset, the site's local time.")]
WhatIf = Annotated[
    bool, titled("What-if", "Archive and mark the plan, but change neither what is published nor the next run.")
]
RequestFile = Annotated[
    str, titled("Request file", "Replaces the site's request. A relative path starts at the settings file.")
]
OffsetsFile = Annotated[
    str, titled("Offsets file", "For a what-if: rows of start, end and offset, to simulate instead of planning.")
]
Solver = Annotated[
    Literal["as in the settings", SolverName], titled("Solver", "auto is MOSEK if it is licensed, else Clarabel.")
]
Fleet = Annotated[FleetChanges, titled("Fleet", "A field left empty keeps its value in the settings file.")]
Changes = Annotated[
    list[Annotated[str, Field(json_schema_extra=_unless({"pattern": "^[^=]+="}, "section.key=value"))]],
    titled("Other settings", "Each as section.key=value, like plan.horizon_minutes=120."),
]
Reason = Annotated[str, titled("Reason", "Why, for the archive.")]
By = Annotated[str, titled("Your name", "Who, for the archive. Left empty, the run's name is recorded.")]
SettingsFile = Annotated[str, titled("Settings file", "Read afresh by every run, on the machine that runs it.")]


def form_overrides(settings_file: str, request: str, solver: Solver, fleet: FleetChanges) -> list[str]:
    """What was filled in, as section.key=value."""
    table = ".".join(filter(None, ["fleet", fleet.get("group")]))
    values = {f"{table}.{key}": value for key, value in fleet.items() if key != "group" and str(value).strip()}
    if request.strip():
        values["request.path"] = str(Path(settings_file).parent / Path(request.strip()).expanduser())
    if solver != "as in the settings":
        values["plan.solver"] = solver
    return [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]


def with_groups(schema: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """A flow's parameter schema for a site with these groups, in which a change to the fleet must name one of them."""
    if not (fleet := schema.get("definitions", {}).get(FleetChanges.__name__)):
        return schema
    listed = ", ".join(names)
    # A group also goes by its place in the file.
    known = [*names, *map(str, range(len(names))), ""]
    group = fleet["properties"]["group"] | _unless({"enum": known}, f"One of {listed}")
    fleet = fleet | {"properties": fleet["properties"] | {"group": group}}
    if len(names) > 1:
        group["description"] = f"Which group to change: {listed}."
        changed = {"anyOf": [{"required": [key]} for key in fleet["properties"] if key != "group"]}
        named = {"required": ["group"], "properties": {"group": _unless({"minLength": 1}, f"One of {listed}")}}
        fleet |= {"if": changed, "then": named}
    return schema | {"definitions": schema["definitions"] | {FleetChanges.__name__: fleet}}
