"""tclplan export"""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import options, subject
from flows.cli.console import say, write_output
from tclcore.errors import InputError

if TYPE_CHECKING:
    import xarray as xr


class Format(StrEnum):
    json = "json"
    csv = "csv"


class Part(StrEnum):
    policy = "policy"
    commands = "commands"


def _chosen_part(plan: "xr.Dataset", asked: Part | None) -> Part:
    from tclcore.archive.commands import cohort_groups

    by_cohort = len(cohort_groups(plan.attrs))
    groups = {Part.commands: by_cohort, Part.policy: plan.sizes["group"] - by_cohort}
    parts = [part for part, count in groups.items() if count]
    if asked and asked not in parts:
        raise InputError(f"No group of this plan is steered by {asked}. Leave --part out.")
    if not asked and len(parts) > 1:
        say("These are the cohorts' commands. --part policy gives the other groups' policy.")
    return asked or parts[0]


def _policy_text(plan: "xr.Dataset", plan_id: str, as_csv: bool) -> str:
    from tclcore.archive.broadcast import policy_csv, policy_json, policy_record

    return policy_csv(plan) if as_csv else policy_json(plan.attrs["name"], [policy_record(plan, plan_id)])


def _commands_text(plan: "xr.Dataset", site: Path | None, as_csv: bool) -> str:
    """The commands in force in a `site`'s folder, or else those of the plan alone."""
    import json

    from tclcore.archive.broadcast import commands_csv, dispatch_json
    from tclcore.archive.commands import cohort_counts, plan_commands
    from tclcore.archive.extracts import Extract
    from tclcore.archive.holds import lasting, read_holds
    from tclcore.archive.publishing import read_dispatch

    if site:
        hold = lasting(read_holds(site))
        commands = hold.commands if hold else read_dispatch(site)[1]
    else:
        commands = tuple(plan_commands(Extract.of(plan)))
    if as_csv:
        return commands_csv(commands, json.loads(plan.attrs["settings"])["site"]["timezone"])
    return dispatch_json(plan.attrs["name"], cohort_counts(plan.attrs), commands)


def command(
    plan: subject.Subject = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    chosen: Annotated[
        Format | None, typer.Option("--format", help="By default csv for an --output that ends so, else json.")
    ] = None,
    part: Annotated[Part | None, typer.Option(help="By default commands if there are cohorts, else policy.")] = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    as_json: options.Json = False,
) -> None:
    """Give the policy, or the cohorts' commands, as JSON or CSV.

    With no plan named, they are the newest published plan's policy, or the commands in force.

    Example: tclplan export 20260715T160000Z-r1 --output policy.csv
    """
    import pandas as pd

    from tclcore.archive.files import read_plan
    from tclcore.archive.holds import read_holds
    from tclcore.archive.index import newest_first
    from tclcore.archive.publishing import newest_followed

    as_csv = chosen is Format.csv or (chosen is None and output is not None and output.suffix.lower() == ".csv")
    if as_csv and as_json:
        raise InputError("--json and CSV exclude each other. Give one of them.")
    if output and output.suffix == ".nc":
        raise InputError(
            f"--output {output} is named like a plan file, and might replace one. End it in .json or .csv."
        )
    path = subject.locate(plan, archive, changes)
    site = path if path.is_dir() else None
    holds = read_holds(site or path.parent.parent)
    if site:
        newest = newest_followed(site, holds) or next((entry for entry in newest_first(site) if entry.live), None)
        if newest is None:
            raise InputError(f"{site} has no published plan. Name one from `tclplan list`.")
        path = newest.path
    dataset = read_plan(path)
    if dataset.attrs["status"] == "fallback":
        raise InputError(f"{path} records a fallback, which has no policy. Name another plan from `tclplan list`.")
    part = _chosen_part(dataset, part)
    withdrawn = any(hold.outdates(pd.Timestamp(dataset.attrs["created"])) for hold in holds)
    if dataset.attrs["status"] == "rejected" or dataset.attrs.get("what_if"):
        say(f"Warning: {path.stem} was never published. Do not broadcast it.")
    elif withdrawn and not site:
        say(f"Warning: {path.stem} was withdrawn by `tclplan release`. Do not broadcast it.")
    elif withdrawn and part is Part.commands:
        say(f"The site was {holds[-1]}. Cancel every command but these, and give these their new ends.")
    elif withdrawn:
        raise InputError(
            f"The site was {holds[-1]}, and has published no plan since. Name an earlier one from `tclplan list`."
        )
    text = _commands_text(dataset, site, as_csv) if part is Part.commands else _policy_text(dataset, path.stem, as_csv)
    if output:
        write_output(output, text.encode())
        say(f"Wrote {output}")
    if as_json or not output:
        typer.echo(text, nl=False)
