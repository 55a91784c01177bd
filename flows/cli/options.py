"""The argument and options that several commands share."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from tclcore.errors import InputError

if TYPE_CHECKING:
    from tclcore.settings.root import Settings

SettingsFile = Annotated[
    Path | None,
    typer.Argument(metavar="SETTINGS", help="The settings file; by default tclplan.toml, else the built-in settings."),
]
Start = Annotated[
    str | None,
    typer.Option(
        "--start", metavar="TIME", help="Like 2026-07-15T16:00Z; with no offset, the site's local time. Default: now."
    ),
]
Weather = Annotated[Path | None, typer.Option("--weather", metavar="FILE", help="Read the weather from this file.")]
Request = Annotated[Path | None, typer.Option("--request", metavar="FILE", help="Read the request from this file.")]
State = Annotated[Path | None, typer.Option("--state", metavar="FILE", help="Read device telemetry from this file.")]
Archive = Annotated[Path | None, typer.Option("--archive", metavar="DIR", help="The folder that holds the plans.")]
Solver = Annotated[str | None, typer.Option("--solver", metavar="NAME", help="auto, mosek, clarabel or sweep.")]
Model = Annotated[str | None, typer.Option("--model", metavar="NAME", help="default, or paper for comparison.")]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="SECTION.KEY=VALUE", help="Change one setting; repeatable. The value is TOML."),
]
Direct = Annotated[bool, typer.Option("--direct", help="Run the same stages without Prefect.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON value, and all else on standard error.")]


def _is_png(path: Path) -> Path:
    """Checked before the work begins, and so that a slip cannot replace a file of another kind."""
    if path.suffix.lower() != ".png":
        raise InputError(f"The plot is a PNG, so --output {path} will not do. Give a name that ends in .png.")
    return path


Plot = Annotated[Path, typer.Option("--output", metavar="FILE", help="The plot, as PNG.", callback=_is_png)]


def overrides_from(
    changes: list[str] | None = None,
    *,
    weather: Path | None = None,
    request: Path | None = None,
    state: Path | None = None,
    archive: Path | None = None,
    solver: str | None = None,
    model: str | None = None,
) -> list[str]:
    """--set and then the named options, all as section.key=value."""
    named = {
        "weather.path": weather,
        "request.path": request,
        "state.path": state,
        "archive.path": archive,
        "plan.solver": solver,
        "plan.model": model,
    }
    given = [f"{key}={json.dumps(str(value), ensure_ascii=False)}" for key, value in named.items() if value is not None]
    return [*(changes or ()), *given]


def settings_from(file: Path | None, changes: list[str] | None = None, **named: Any) -> "Settings":
    """The settings in `file`, changed by the options that `overrides_from` takes, for a command that plans nothing."""
    from tclcore.settings.loading import read_settings

    return read_settings(file, overrides_from(changes, **named))
