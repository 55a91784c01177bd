"""tclplan backtest"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options
from tclcore.errors import InputError, TclplanError


def command(
    start: Annotated[str, typer.Option("--start", metavar="TIME", help="The first run's start.")],
    end: Annotated[str, typer.Option("--end", metavar="TIME", help="When the backtest ends.")],
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="SETTINGS", help="One settings file for each site.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        typer.Option(
            "--vary", metavar="SECTION.KEY=A,B", help="Compare these values; repeatable. KEY+KEY=A,B moves two as one."
        ),
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option("--scheduler", metavar="ADDRESS", help="A Dask scheduler, in place of this machine.")
    ] = None,
    output: options.Plot = Path("backtest.png"),
    weather: options.Weather = None,
    request: options.Request = None,
    state: options.State = None,
    archive: Annotated[
        Path | None,
        typer.Option("--archive", metavar="DIR", help="Where to write; by default, beside the live archive."),
    ] = None,
    solver: options.Solver = None,
    model: options.Model = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Run the rolling loop over past data against a simulated fleet. Run it again to resume.

    \b
    --set and --vary also take these keys, which make the world differ from the model:
      backtest.fleet.KEY            any key of the true fleet; the planner keeps its own
      backtest.fleet                or a file of its [[fleet]] tables
      backtest.spread               every group's true spread of parameters
      backtest.forecast_error       RMS over a forecast's first six hours [°C]
      backtest.sun_error            the same for the sun, as a share of it
      backtest.regulator            true runs the regulator in each step
      backtest.missed_share         share of the devices that miss each period's broadcast
      backtest.deaf_share           share of the devices that never hear anything
      backtest.telemetry            false makes each run predict the fleet's state
      backtest.telemetry_devices    how many of each group report
      backtest.meter                false leaves planner and regulator without one
      backtest.meter_delay_minutes  how late each reading comes
      backtest.meter_noise          RMS error of a reading [% of rated power]
      backtest.meter_stuck_minutes  it repeats one value from this long after the start
      backtest.seed                 another fleet and other luck

    Example: tclplan backtest --start 2026-07-01 --end 2026-07-08 --vary backtest.regulator=false,true
    """
    from flows.cli.console import print_json, say, write_output
    from flows.cli.through_prefect import through_prefect
    from tclcore.studies.backtest import comparison
    from tclcore.studies.backtest.cases import prepare_cases
    from tclcore.studies.backtest.figure import comparison_figure
    from tclcore.studies.backtest.loop import run_case
    from tclcore.studies.backtest.progress import ProgressLog
    from tclcore.studies.backtest.results import SETTLE_FILE

    if direct and scheduler:
        raise InputError("--direct runs in this process, so it cannot use --scheduler. Leave one of them out.")
    overrides = options.overrides_from(
        changes, weather=weather, request=request, state=state, solver=solver, model=model
    )
    sites: list[Path | None] = [*files] if files else [None]
    # Every case is checked first: a mistake shows at once, and a key given by mistake never reaches Prefect.
    cases = prepare_cases(sites, start, end, changes=overrides, vary=vary or (), archive=archive)
    if direct:
        results = [run_case(case, ProgressLog().look_at) for case in cases]
    else:
        first, *others = [str(file.absolute()) if file else "" for file in sites]
        named = {"settings_file": first, "other_sites": others, "archive": str(archive.absolute()) if archive else ""}
        results = through_prefect(
            "backtest", start=start, end=end, vary=vary or [], scheduler=scheduler or "", changes=overrides, **named
        )
    if not as_json:
        typer.echo("\n\n".join(table.text() for table in comparison.comparison_tables(results)))
    write_output(output, comparison_figure(results))
    if as_json:
        print_json({"figure": output.absolute(), "cases": comparison.comparison_records(results)})
    else:
        say(f"\n{comparison.comparison_note(results)}\nThe plot is {output.absolute()}. For the details of each case:")
        for case, result in zip(cases, results, strict=True):
            if result.events:
                say(f"  tclplan settle {shlex.quote(str(case.folder / SETTLE_FILE))}")
            say(f"  tclplan report {shlex.quote(str(case.folder))} --end {case.window.end:%Y-%m-%dT%H:%M:%SZ}")
    if unplanned := [result.label for result in results if "tracking_error" not in result.scores]:
        raise TclplanError(
            f"No run published a plan in: {'; '.join(unplanned)}. `tclplan list` on its folder says why."
        )
