"""tclplan fit"""

import json
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options
from tclcore.errors import InputError


def _checked(path: Path) -> Path:
    """Before the work begins, and so that a slip cannot replace a log."""
    if path.suffix.lower() != ".toml":
        raise InputError(f"The tables are TOML, so --output {path} will not do. Give a name that ends in .toml.")
    return path


def command(
    logs: Annotated[list[Path], typer.Argument(metavar="LOG...", help="Thermostat logs, or folders of them.")],
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            metavar="FILE",
            help="The [[fleet]] tables, or a site to write them into, which keeps its other keys and its comments. "
            "The plot goes beside it.",
            callback=_checked,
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
    from tclcore.settings.loading import read_settings
    from tclcore.settings.logs import load_fit_settings
    from tclcore.studies.fitting import presentation
    from tclcore.studies.fitting.chain import fit_logs
    from tclcore.studies.fitting.site_file import is_site, with_fit

    overrides = options.overrides_from(changes, weather=weather)
    if meter:
        overrides.append(f"meter.path={json.dumps(str(meter), ensure_ascii=False)}")
    site_file = output if is_site(output) else None
    if site_file:
        stated = read_settings(site_file).site.model_dump(include={"timezone", "temperature_unit"}, exclude_unset=True)
        overrides = [*(f"site.{key}={value}" for key, value in stated.items()), *overrides]
    settings = load_fit_settings(None, overrides)
    if direct:
        fit = fit_logs(logs, settings, show_stage, site_file)
    else:
        sizes_from = str(site_file or "")
        fit = through_prefect("fit", logs=[str(log) for log in logs], changes=overrides, sizes_from=sizes_from)
    picture = output.with_suffix(".png")
    write_output(output, (with_fit(output, fit) if site_file else fit.toml).encode())
    write_output(picture, presentation.fit_figure(fit))
    if as_json:
        print_json({**presentation.fit_record(fit), "output": output.absolute(), "figure": picture.absolute()})
    else:
        typer.echo(printable(presentation.fit_text(fit)))
        say(f"\nThe tables are in {output.absolute()}, and the plot is {picture.absolute()}")
        if not site_file:
            say("To write them into a site, give its settings file as --output.")
        if not site_file or not all(group.max_offset for group in read_settings(site_file).fleet):
            say("Each group needs the max_offset [°C] that its customers allow, which no log shows.")
