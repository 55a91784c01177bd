"""tclplan enrol"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import options
from flows.cli.console import print_json, say, write_output
from tclcore.errors import InputError

if TYPE_CHECKING:
    import pandas as pd


def command(
    devices: Annotated[
        Path,
        typer.Argument(metavar="DEVICES", help="A table with a `device` column, and `group` if there are several."),
    ],
    file: options.SettingsFile = None,
    output: Annotated[Path | None, typer.Option(metavar="FILE", help="Write here, not to standard output.")] = None,
    changes: options.Set = None,
    direct: options.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Give each device of a list its cohort. Adding or removing devices moves no other.

    Example: tclplan enrol devices.csv --output roster.csv
    """
    from tclcore.inputs.roster import read_roster
    from tclcore.reader.reading import counted
    from tclcore.settings.loading import with_overrides

    settings = options.settings_from(file, changes)
    roster = read_roster(with_overrides(settings, {"roster.path": devices}), enrolling=True)
    sizes, warnings = {}, []
    for group in settings.fleet:
        if len(cohorts := roster.cohort[roster.group == group.name]):
            sizes[group.name] = counts = cohorts.value_counts().reindex(range(group.cohorts), fill_value=0).tolist()
            spread = f"{min(counts):,} to {max(counts):,} in each"
            say(f"{group.name}: {counted(len(cohorts), 'device')} in {counted(group.cohorts, 'cohort')}, {spread}")
            if not all(counts):
                warnings.append(f"Some cohorts of {group.name!r} have no device. Lower fleet.cohorts.")
    if output and output.exists() and (moved := _moved(roster, output)):
        warnings.append(f"{counted(moved, 'device')} changed cohort or group from the roster that {output} held.")
    for warning in warnings:
        say(f"Warning: {warning}")
    text = roster.to_csv(lineterminator="\n")
    if output:
        write_output(output, text.encode())
        say(f'Wrote {output}. Name it in the settings, as [roster] path = "{output.as_posix()}".')
    if as_json:
        listing = roster.reset_index().to_dict("records")
        print_json({"output": output, "cohorts": sizes, "devices": listing, "warnings": warnings})
    elif not output:
        typer.echo(text, nl=False)


def _moved(roster: "pd.DataFrame", output: Path) -> int:
    """How many devices were elsewhere in the roster that is about to be replaced. No other file may be."""
    import pandas as pd

    if not output.is_file() or not output.stat().st_size:
        return 0
    try:
        earlier = pd.read_csv(output, dtype=str, keep_default_na=False, encoding="utf-8-sig")
    except (ValueError, OSError):
        earlier = pd.DataFrame()
    if list(earlier.columns) != ["device", "group", "cohort"]:
        raise InputError(f"--output {output} holds something other than a roster, which would be lost. Name another.")
    both = earlier.merge(roster.reset_index().astype(str), on="device")
    return int(((both.cohort_x != both.cohort_y) | (both.group_x != both.group_y)).sum())
