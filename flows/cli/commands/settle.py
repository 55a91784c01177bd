"""tclplan settle"""

from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options, subject
from tclcore.errors import InputError


def _checked(path: Path) -> Path:
    """Before the work begins, and so that a slip cannot replace one of the files that are read."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            if not file.readline(100).startswith(b"event,method,time,"):
                raise InputError(f"{path} is not from an earlier settlement, and would be lost. Give another --csv.")
    return path


def command(
    file: options.SettingsFile = None,
    start: subject.From = None,
    end: subject.Until = None,
    metered: Annotated[
        Path | None,
        typer.Option("--metered", metavar="FILE", help="The load: one series, or a row for each meter and interval."),
    ] = None,
    events: Annotated[Path | None, typer.Option("--events", metavar="FILE", help="Each event's start and end.")] = None,
    observed: Annotated[
        Path | None, typer.Option("--observed", metavar="FILE", help="The weather that was observed.")
    ] = None,
    output: options.Plot = Path("settle.png"),
    csv: Annotated[
        Path, typer.Option("--csv", metavar="FILE", help="Each interval's load and baselines.", callback=_checked)
    ] = Path("settle.csv"),
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Find what each event delivered, by a control group, a weather regression and three day-matching rules.

    With --metered, --events and --observed it needs no settings and no archive. Each of those files takes reading
    keys, as in --set metered.unit=kWh or --set events.timezone=America/Chicago.

    Example: tclplan settle --metered meters.csv --events events.csv --observed weather.csv
    """
    from flows.cli.console import print_json, say, write_output
    from flows.cli.through_prefect import through_prefect
    from tclcore.analysis.overrides import split_sources
    from tclcore.analysis.settled.presentation import present_settlement, settlement_csv
    from tclcore.api import settle
    from tclcore.settings.loading import read_settings

    changes = options.overrides_from(changes, archive=archive)
    files = {"metered": metered, "events": events, "observed": observed}
    overrides, sources = split_sources(changes, **files)
    settings = read_settings(file, overrides)
    if direct:
        settled = settle(settings, start, end, **sources)
    else:
        named = {key: str(path.absolute()) for key, path in (files | {"settings_file": file}).items() if path}
        settled = through_prefect("settle", start=start or "", end=end or "", changes=changes, **named)
    shown = present_settlement(settled)
    if not as_json:
        typer.echo(shown.text())
    write_output(output, shown.figure())
    write_output(csv, settlement_csv(settled).encode())
    if as_json:
        print_json({**shown.record(), "figure": output.absolute(), "csv": csv.absolute()})
    else:
        say(f"\nThe plot is {output.absolute()}, and each interval is in {csv.absolute()}")
