"""tclplan show"""

from flows.cli import options, subject


def command(
    plan: subject.Subject = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    as_json: options.Json = False,
) -> None:
    """Show one plan's summary; by default, the newest plan's.

    Example: tclplan show 20260715T160000Z-r1
    """
    from flows.cli.console import print_json, print_rows
    from tclcore.analysis.history.listing import full_record
    from tclcore.analysis.history.selection import find_plan
    from tclcore.analysis.summary import plan_summary
    from tclcore.archive.files import read_plan

    place = subject.locate(plan, archive, changes)
    path = find_plan(place) if place.is_dir() else place
    if as_json:
        print_json(full_record(path, read_plan(path)))
    else:
        print_rows([*plan_summary(read_plan(path)), ("Plan file", path)])
