"""tclplan flex"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options, picture


def command(
    file: options.SettingsFile = None,
    start: options.Start = None,
    prepare: Annotated[
        float, typer.Option("--prepare", metavar="MINUTES", help="Time to prepare before the start; 0 for none.")
    ] = 60,
    output: picture.Output = Path("flex.png"),
    weather: options.Weather = None,
    state: options.State = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Find the MW that the fleet can shed or absorb for five minutes to four hours, and the rebound.

    Example: tclplan flex tclplan.toml --start 2026-07-15T20:00Z
    """
    from flows.cli.console import print_json, say, write_output
    from flows.cli.through_prefect import through_prefect
    from tclcore.pipeline.clock import run_window
    from tclcore.settings.loading import load_settings
    from tclcore.studies.flex import presentation
    from tclcore.studies.flex.outlook import flexibility

    overrides = options.overrides_from(changes, weather=weather, state=state, archive=archive)
    settings = load_settings(file, overrides)
    first = run_window(settings, start).start.isoformat()
    if direct:
        flex = flexibility(settings, first, prepare_minutes=prepare)
    else:
        named = {"changes": overrides, "settings_file": str(file.absolute()) if file else ""}
        flex = through_prefect("flex", start=first, prepare_minutes=prepare, **named)
    if not as_json:
        parts = (presentation.flex_title(flex), presentation.flex_table(flex).text())
        typer.echo("\n\n".join([*parts, "\n".join(presentation.flex_notes(flex))]))
    write_output(output, presentation.flex_figure(flex))
    if as_json:
        print_json({**presentation.flex_record(flex), "figure": output.absolute()})
    else:
        say(f"\nThe plot is {output.absolute()}")
