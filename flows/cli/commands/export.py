"""tclplan export"""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from flows.cli import options, subject
from flows.cli.console import say, write_output
from tclcore.errors import InputError


class Format(StrEnum):
    json = "json"
    csv = "csv"


def command(
    plan: subject.Subject = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    chosen: Annotated[
        Format | None, typer.Option("--format", help="By default csv for an --output that ends so, else json.")
    ] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    as_json: options.Json = False,
) -> None:
    """Give a plan's policy as JSON or CSV; by default, the newest published plan's.

    Example: tclplan export 20260715T160000Z-r1 --output policy.csv
    """
    import pandas as pd

    from tclcore.archive.broadcast import policy_csv, policy_json, policy_record
    from tclcore.archive.files import read_plan
    from tclcore.archive.holds import read_holds
    from tclcore.archive.publishing import newest_followed

    as_csv = chosen is Format.csv or (chosen is None and output is not None and output.suffix.lower() == ".csv")
    if as_csv and as_json:
        raise InputError("--json and CSV exclude each other. Give one of them.")
    path = subject.locate(plan, archive, changes)
    holds = read_holds(path if path.is_dir() else path.parent.parent)
    if path.is_dir():
        newest = newest_followed(path, holds)
        if newest is None and holds:
            raise InputError(
                f"The site was {holds[-1]}, and has published no plan since. Name an earlier one from `tclplan list`."
            )
        if newest is None:
            raise InputError(f"{path} has no published plan. Name one from `tclplan list`.")
        path = newest.path
    if output and output.suffix == ".nc":
        raise InputError(
            f"--output {output} is named like a plan file, and might replace one. End it in .json or .csv."
        )
    dataset = read_plan(path)
    if dataset.attrs["status"] == "fallback":
        raise InputError(f"{path} records a fallback, which has no policy. Name another plan from `tclplan list`.")
    if dataset.attrs["status"] == "rejected" or dataset.attrs.get("what_if"):
        say(f"Warning: {path.stem} was never published. Do not broadcast it.")
    elif any(hold.outdates(pd.Timestamp(dataset.attrs["created"])) for hold in holds):
        say(f"Warning: {path.stem} was withdrawn by `tclplan release`. Do not broadcast it.")
    text = policy_csv(dataset) if as_csv else policy_json(dataset.attrs["name"], [policy_record(dataset, path.stem)])
    if output:
        write_output(output, text.encode())
        say(f"Wrote {output}")
    if as_json or not output:
        typer.echo(text, nl=False)
