"""tclplan plan"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options


def command(
    file: options.SettingsFile = None,
    start: options.Start = None,
    weather: options.Weather = None,
    request: options.Request = None,
    state: options.State = None,
    archive: options.Archive = None,
    solver: options.Solver = None,
    model: options.Model = None,
    changes: options.Set = None,
    what_if: Annotated[bool, typer.Option("--what-if", help="Archive the plan, but do not publish it.")] = False,
    offsets: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="With --what-if, simulate this file's start, end and offset instead of planning."
        ),
    ] = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Make one plan, validate it, archive it and publish it.

    Example: tclplan plan tclplan.toml --start 2026-07-15T16:00Z
    """
    from flows.cli.one_plan import plan_and_show

    overrides = options.overrides_from(
        changes, weather=weather, request=request, state=state, archive=archive, solver=solver, model=model
    )
    plan_and_show(file, overrides, start, what_if=what_if, offsets=offsets, direct=direct, as_json=as_json)
