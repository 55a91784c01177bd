"""The fields from which Prefect's UI builds the form of a manual run."""

import json
from datetime import datetime
from pathlib import Path
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, create_model

from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import SolverName


def titled(title: str, description: str) -> Any:
    """Prefect replaces a parameter's title by its name, unless the title is among the schema's extras."""
    return Field(description=description, json_schema_extra={"title": title})


SettingsFile = Annotated[str | None, titled("Settings file", "Read afresh by every run, on the machine that runs it.")]
Start = Annotated[datetime | None, titled("Start", "When the plan begins. Left empty, now.")]
WhatIf = Annotated[
    bool, titled("What-if", "Archive and mark the plan, but change neither what is published nor the next run.")
]
RequestFile = Annotated[
    str | None, titled("Request file", "Replaces the site's request. A relative path starts at the settings file.")
]
Solver = Annotated[SolverName | None, titled("Solver", "auto is MOSEK if it is licensed, else Clarabel.")]
Changes = Annotated[
    list[Annotated[str, Field(pattern=r"^[^=]+=")]] | None,
    titled("Other settings", "Each as section.key=value, like plan.horizon_minutes=120."),
]

_FLEET_TITLES = {
    "count": "Devices",
    "rated_power": "Rated power",
    "min_temperature": "Lower temperature limit",
    "max_temperature": "Upper temperature limit",
    "lockout_minutes": "Lockout",
    "spread": "Spread",
}


def _optional(key: str) -> Any:
    """A group's field with its own description and bounds, but no default."""
    field = DeviceGroup.model_fields[key]
    kind = Annotated[field.annotation, *field.metadata]  # type: ignore[name-defined]
    return kind | None, Field(None, title=_FLEET_TITLES[key], description=field.description)


FleetChanges: type[BaseModel] = create_model(
    "FleetChanges",
    __config__=ConfigDict(extra="forbid", allow_inf_nan=False),
    group=(str | None, Field(None, title="Group", description="Which group to change, if there are several.")),
    **{key: _optional(key) for key in _FLEET_TITLES},
)
Fleet = Annotated[FleetChanges | None, titled("Fleet", "A field left empty keeps its value in the settings file.")]


def form_overrides(
    settings_file: str | None, request: str | None, solver: str | None, fleet: BaseModel | None
) -> list[str]:
    """What was filled in, as section.key=value."""
    changed = fleet.model_dump(exclude_none=True) if fleet else {}
    table = ".".join(filter(None, ["fleet", changed.pop("group", None)]))
    values = {f"{table}.{key}": value for key, value in changed.items()}
    if request:
        values["request.path"] = str(Path(settings_file or ".").parent / Path(request).expanduser())
    if solver:
        values["plan.solver"] = solver
    return [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
