"""tclplan init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.console import print_rows, say
from flows.cli.examples import copy_example

_STEPS = (
    ("Plan now, from the synthetic inputs", "plan"),
    ("Find your own [[fleet]] from thermostat logs", "fit LOGS --output fleet.toml"),
    (
        "Try a day on simulated houses",
        "backtest --start 2026-07-15 --end 2026-07-16 --solver sweep --set backtest.regulator=true",
    ),
    ("Set your place, weather and request; keep planning", "serve"),
)


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path()) -> None:
    """Write commented settings for a fleet of houses, with an example request and weather.

    Example: tclplan init my-site
    """
    print_rows(("Wrote", path) for path in copy_example("init", folder))
    say("\nNext:" if folder == Path() else f"\nNext, after cd {shlex.quote(str(folder))}:")
    for purpose, line in _STEPS:
        say(f"  # {purpose}\n  tclplan {line}")
    say("The weather is one synthetic day. Name a forecast service in tclplan.toml before real devices follow a plan.")
