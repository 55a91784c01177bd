"""tclplan demo"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options

_START = "2026-07-15T16:00Z"


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the inputs and the archive.")] = Path(
        "tclplan-demo"
    ),
    archive: options.Archive = None,
    solver: options.Solver = None,
    model: options.Model = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Plan six hours for 20,000 air conditioners, with no network.

    Example: tclplan demo
    """
    from flows.cli.examples import copy_example
    from flows.cli.one_plan import plan_and_show
    from tclcore.settings.loading import DEFAULT_FILE

    copy_example("demo", folder)
    overrides = options.overrides_from(changes, archive=archive, solver=solver, model=model)
    plan_and_show(folder / DEFAULT_FILE, overrides, _START, what_if=False, direct=direct, as_json=as_json)
