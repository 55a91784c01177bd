"""tclplan fit"""

import json
import re
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options
from tclcore.errors import InputError


def _checked(path: Path) -> Path:
    """Before the work begins, and so that a slip cannot replace a log or a site's settings."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"The tables are TOML, so --output {path} will not do. Give a name that ends in .toml.")
    text = path.read_text(errors="replace").lstrip("\ufeff") if path.is_file() else ""
    if re.search(r"(?m)^\s*\[\w", text) or re.search(r"(?m)^\s*\w+\s*=", text.partition("[[fleet]]")[0]):
        raise InputError(
            f"{path} holds settings other than [[fleet]] tables, which would be lost. "
            "Give another --output, and append that file."
        )
    return path


def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Thermostat logs, or folders of them.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output", metavar="FILE", help="The [[fleet]] tables. The plot goes beside it.", callback=_checked
        ),
    ] = Path("fleet.toml"),
    weather: options.Weather = None,
    meter: Annotated[
        Path | None, typer.Option("--meter", metavar="FILE", help="The whole fleet's power on the same days.")
    ] = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Find the fleet's parameters from thermostat logs, and show how well they predict.

    Example: tclplan fit logs.csv --weather weather.csv --meter meter.csv --set fleet.count=10000 --output fleet.toml
    """
    from flows.cli.console import print_json, printable, say, show_stage, write_output
    from flows.cli.through_prefect import through_prefect
    from tclcore.settings.logs import load_fit_settings
    from tclcore.studies.fitting import presentation
    from tclcore.studies.fitting.chain import fit_logs

    overrides = options.overrides_from(changes, weather=weather)
    if meter:
        overrides.append(f"meter.path={json.dumps(str(meter), ensure_ascii=False)}")
    settings = load_fit_settings(None, overrides)
    if direct:
        fit = fit_logs(logs, settings, show_stage)
    else:
        fit = through_prefect("fit", logs=[str(log) for log in logs], changes=overrides)
    picture = output.with_suffix(".png")
    write_output(output, fit.toml.encode())
    write_output(picture, presentation.fit_figure(fit))
    if as_json:
        print_json({**presentation.fit_record(fit), "output": output.absolute(), "figure": picture.absolute()})
    else:
        typer.echo(printable(presentation.fit_text(fit)))
        say(f"\nThe tables are in {output.absolute()}, and the plot is {picture.absolute()}")
        say("Put them in place of a site's [[fleet]] tables, each with the max_offset [°C] that its customers allow.")
