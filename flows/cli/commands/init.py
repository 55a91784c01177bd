"""tclplan init"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli.console import print_rows, say
from flows.cli.examples import copy_example, programme_example, write_new

_FIT = ("Put your own homes in the settings, from thermostat logs", "fit LOGS --output tclplan.toml")
_POLICY_STEPS = (
    ("Plan now, from the synthetic inputs", "plan"),
    _FIT,
    (
        "Try a day on simulated houses",
        "backtest --start 2026-07-15 --end 2026-07-16 --solver sweep --set backtest.regulator=true",
    ),
    ("Set your place, weather and request; keep planning", "serve"),
)
_PROGRAMME_STEPS = (
    _FIT,
    ("Bid for an afternoon", "flex --start 2026-07-15T16:00 --hours 3"),
    ("Plan for the event in events.csv", "plan --start 2026-07-15T14:00"),
    ("List each cohort's commands", "export --output commands.csv"),
    (
        "Try that day on simulated homes, and settle it",
        "backtest --start 2026-07-15 --end 2026-07-16",
    ),
    ("Set your place, weather, events and run times; keep planning", "serve"),
)


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to write them.")] = Path(),
    programme: Annotated[
        bool, typer.Option("--programme", help="A thermostat programme: cohorts, an event and run times.")
    ] = False,
) -> None:
    """Write commented settings for a fleet of houses, with an example request and weather.

    Example: tclplan init my-site --programme
    """
    written = write_new(folder, programme_example()) if programme else copy_example("init", folder)
    print_rows(("Wrote", path) for path in written)
    say("\nNext:" if folder == Path() else f"\nNext, after cd {shlex.quote(str(folder))}:")
    for purpose, line in _PROGRAMME_STEPS if programme else _POLICY_STEPS:
        say(f"  # {purpose}\n  tclplan {line}")
    say("The weather is one synthetic day. Name a forecast service in tclplan.toml before real devices follow a plan.")
