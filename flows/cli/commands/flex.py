"""tclplan flex"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options


def command(
    file: options.SettingsFile = None,
    start: options.Start = None,
    hours: Annotated[
        float | None,
        typer.Option("--hours", metavar="HOURS", help="Bid for one window of this length, at P50 and P90."),
    ] = None,
    prepare: Annotated[
        float, typer.Option("--prepare", metavar="MINUTES", help="Time to prepare before the start; 0 for none.")
    ] = 60,
    output: options.Plot = Path("flex.png"),
    weather: options.Weather = None,
    state: options.State = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Find the MW that the fleet can shed or absorb for five minutes to four hours, and the rebound.

    With --hours, bid instead for that one window.

    Example: tclplan flex tclplan.toml --start 2026-07-15T20:00Z --hours 3
    """
    from flows.cli.console import print_json, say, write_output
    from flows.cli.through_prefect import through_prefect
    from tclcore.pipeline.clock import run_window
    from tclcore.settings.loading import load_settings
    from tclcore.studies.flex.run import flexibility, presented

    overrides = options.overrides_from(changes, weather=weather, state=state, archive=archive)
    settings = load_settings(file, overrides)
    first = run_window(settings, start).start.isoformat()
    # To the flow, 0 hours mean the table, so that mistake is refused here.
    if direct or hours == 0:
        flex = flexibility(settings, first, hours=hours, prepare_minutes=prepare)
    else:
        named = {"changes": overrides, "settings_file": str(file.absolute()) if file else ""}
        flex = through_prefect("flex", start=first, hours=hours or 0, prepare_minutes=prepare, **named)
    shown = presented(flex)
    if not as_json:
        typer.echo(shown.text())
    write_output(output, shown.figure())
    if as_json:
        print_json({**shown.record(), "figure": output.absolute()})
    else:
        say(f"\nThe plot is {output.absolute()}")
