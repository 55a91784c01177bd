"""tclplan tour"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options
from tclcore.errors import InputError


def command(
    context: typer.Context,
    folder: Annotated[
        Path, typer.Argument(metavar="DIR", help="Where to write; with --programme, by default tclplan-programme.")
    ] = Path("tclplan-tour"),
    programme: Annotated[
        bool, typer.Option("--programme", help="A thermostat programme: cohorts, an event, run times, a settlement.")
    ] = False,
    changes: options.Set = None,
    direct: Annotated[bool, typer.Option("--direct", help="The tour always runs without Prefect.")] = False,
    as_json: options.Json = False,
) -> None:
    """Fit synthetic logs, then run a hot day with an event and prices, with no network.

    With --programme, cohorts of thermostats serve an event, which is then settled from their run times.
    --set changes the day, and takes the keys of a backtest too.

    Example: tclplan tour
    """
    from flows.cli.console import print_json, print_rows, say, show_stage, write_output
    from flows.cli.examples import example_files, programme_example, write_new
    from tclcore.analysis.settled.presentation import present_settlement
    from tclcore.archive.broadcast import commands_csv
    from tclcore.settings.loading import DEFAULT_FILE
    from tclcore.studies.backtest.comparison import comparison_records
    from tclcore.studies.backtest.results import SETTLE_FILE
    from tclcore.studies.tour import chain
    from tclcore.studies.tour.presentation import tour_figure, tour_rows

    if programme and (source := context.get_parameter_source("folder")) and source.name == "DEFAULT":
        folder = Path("tclplan-programme")
    if (folder / DEFAULT_FILE).exists() and not (folder / chain.TRUE_HOUSES).exists():
        raise InputError(f"{folder / DEFAULT_FILE} is another site's, and was left as it is. Name another folder.")
    inputs = example_files("tour")
    if programme:
        inputs = programme_example() | {chain.TRUE_HOUSES: inputs[chain.TRUE_HOUSES]}
        inputs[chain.SITE] = inputs.pop(DEFAULT_FILE)
    write_new(folder, inputs)
    say(f"Fitting {chain.DAYS} days of logs from {chain.HOMES} homes, then steering their fleet through a hot day.")
    tour = chain.run_tour(folder, write_new, changes or (), show_stage)
    files = {"figure": folder.absolute() / "tour.png", "report": tour.report}
    write_output(files["figure"], tour_figure(tour))
    if programme:
        files["commands"] = folder.absolute() / "commands.csv"
        write_output(files["commands"], commands_csv(tour.commands, tour.case.settings.site.timezone).encode())
    if as_json:
        (record,) = comparison_records([tour.result])
        settlement = {"settlement": present_settlement(tour.settled).record()} if tour.settled else {}
        print_json({**files, "fleet": tour.fit.fleet, **record, **settlement})
        return
    say("")
    print_rows([*tour_rows(tour), *((name.capitalize(), path) for name, path in files.items())])
    if tour.settled:
        say(f"\nFor the settlement in full:\n  tclplan settle {shlex.quote(str(tour.case.folder / SETTLE_FILE))}")
    if not programme:
        world = " ".join(f"--set {each}" for each in (f"backtest.fleet={chain.TRUE_HOUSES}", *chain.WORLD))
        say(f"\nFor the same day without the regulator too, after cd {shlex.quote(str(folder))}:")
        say(f"  tclplan backtest --start {chain.START} --end {chain.END} {world} --vary backtest.regulator=false,true")
    say(f"For a site of your own: tclplan init{' --programme' * programme}")
