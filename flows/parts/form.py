"""The fields from which Prefect's UI builds the form of a manual run.

None of them admits None, which the UI would show as a choice between types.
"""

import json
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import ConfigDict, Field, with_config
from typing_extensions import TypedDict

from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import SolverName

_TIME = r"^(now|\d{4}-\d\d-\d\d([T ]\d\d:\d\d(:\d\d(\.\d+)?)?(Z|[+-]\d\d:\d\d)?)?)$"


def titled(title: str, description: str, **limits: Any) -> Any:
    """Prefect replaces a parameter's title by its name, unless the title is among the schema's extras."""
    return Field(description=description, json_schema_extra={"title": title}, **limits)


def _like(key: str, title: str) -> Any:
    """The description and bounds that a group's field has in the settings."""
    field = DeviceGroup.model_fields[key]
    bounds = {name: getattr(each, name) for each in field.metadata for name in ("ge", "le") if hasattr(each, name)}
    return Field(title=title, description=field.description, **bounds)


@with_config(ConfigDict(extra="forbid"))
class FleetChanges(TypedDict, total=False):
    count: Annotated[int, _like("count", "Devices")]
    rated_power: Annotated[float, _like("rated_power", "Rated power")]
    min_temperature: Annotated[float, _like("min_temperature", "Lowest temperature")]
    max_temperature: Annotated[float, _like("max_temperature", "Highest temperature")]
    lockout_minutes: Annotated[float, _like("lockout_minutes", "Lockout")]
    spread: Annotated[float, _like("spread", "Spread")]
    group: Annotated[str, Field(title="Group", description="Which group to change, if there are several.")]


Start = Annotated[
    str,
    titled("Start", "now, or a time like 2026-07-15T16:00Z. With no offset, the site's local time.", pattern=_TIME),
]
WhatIf = Annotated[
    bool, titled("What-if", "Archive and mark the plan, but change neither what is published nor the next run.")
]
RequestFile = Annotated[
    str, titled("Request file", "Replaces the site's request. A relative path starts at the settings file.")
]
Solver = Annotated[
    Literal["as in the settings", SolverName], titled("Solver", "auto is MOSEK if it is licensed, else Clarabel.")
]
Fleet = Annotated[FleetChanges, titled("Fleet", "A field left empty keeps its value in the settings file.")]
Changes = Annotated[
    list[Annotated[str, Field(pattern=r"^[^=]+=")]],
    titled("Other settings", "Each as section.key=value, like plan.horizon_minutes=120."),
]
SettingsFile = Annotated[str, titled("Settings file", "Read afresh by every run, on the machine that runs it.")]


def form_overrides(settings_file: str, request: str, solver: Solver, fleet: FleetChanges) -> list[str]:
    """What was filled in, as section.key=value."""
    table = ".".join(filter(None, ["fleet", fleet.get("group")]))
    values = {f"{table}.{key}": value for key, value in fleet.items() if key != "group"}
    if request.strip():
        values["request.path"] = str(Path(settings_file).parent / Path(request.strip()).expanduser())
    if solver != "as in the settings":
        values["plan.solver"] = solver
    return [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
