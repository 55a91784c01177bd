"""tclplan init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.console import print_rows, say
from flows.cli.examples import copy_example


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path()) -> None:
    """Write commented settings and an example request.

    Example: tclplan init my-site
    """
    print_rows(("Wrote", path) for path in copy_example("init", folder))
    go = "" if folder == Path() else f"cd {shlex.quote(str(folder))} && "
    say(f"\nPut your site and fleet in tclplan.toml, then: {go}tclplan plan")
    say("That asks Open-Meteo for the forecast. With no network, add --weather weather.csv.")
