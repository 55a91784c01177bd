"""tclplan tour"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options
from tclcore.errors import InputError


def command(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="Where to put the inputs and the results.")] = Path(
        "tclplan-tour"
    ),
    changes: options.Set = None,
    direct: Annotated[bool, typer.Option("--direct", help="The tour always runs without Prefect.")] = False,
    as_json: options.Json = False,
) -> None:
    """Fit synthetic logs, then run a hot day with an event and prices, with no network.

    --set changes the day, and takes the keys of a backtest too.

    Example: tclplan tour
    """
    from flows.cli.console import print_json, print_rows, say, show_stage, write_output
    from flows.cli.examples import copy_example, write_new
    from tclcore.settings.loading import DEFAULT_FILE
    from tclcore.studies.backtest.comparison import comparison_records
    from tclcore.studies.tour import chain
    from tclcore.studies.tour.presentation import headlines, tour_figure

    if (folder / DEFAULT_FILE).exists() and not (folder / chain.TRUE_HOUSES).exists():
        raise InputError(f"{folder / DEFAULT_FILE} is another site's, and was left as it is. Name another folder.")
    copy_example("tour", folder)
    say(f"Fitting {chain.DAYS} days of logs from {chain.HOMES} homes, then steering their fleet through a hot day.")
    tour = chain.run_tour(folder, write_new, changes or (), show_stage)
    picture, scores = folder.absolute() / "tour.png", tour.result.scores
    write_output(picture, tour_figure(tour.case, tour.result))
    if as_json:
        (record,) = comparison_records([tour.result])
        print_json({"figure": picture, "report": tour.report, "fleet": tour.fit.fleet, **record})
        return
    told = headlines(tour.result)
    say("")
    print_rows(
        [
            ("Simulated", "All of it: homes, weather and prices. The planner had only logs and a wrong forecast."),
            ("Event", f"{told.power}."),
            ("Money", f"{told.money}."),
            ("Comfort", f"{told.comfort}."),
            ("Promise", f"The meter kept within {scores['tracking_error']:.1f}% of rated power of the plan (RMS)."),
            ("Wear", f"{scores['switching_ratio']:.2f} times the switches, and {scores['short_cycles']} short cycles."),
            ("Figure", picture),
            ("Report", tour.report),
        ]
    )
    world = " ".join(f"--set {each}" for each in (f"backtest.fleet={chain.TRUE_HOUSES}", *chain.WORLD))
    say(f"\nFor the same day without the regulator too, after cd {shlex.quote(str(folder))}:")
    say(f"  tclplan backtest --start {chain.START} --end {chain.END} {world} --vary backtest.regulator=false,true")
    say("For a site of your own: tclplan init")
