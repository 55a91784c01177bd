"""tclplan release"""

from typing import Annotated

import typer

from flows.cli import holding, options
from flows.cli.console import fail, print_json, print_rows


def command(
    file: options.SettingsFile = None,
    reason: holding.Reason = "",
    by: holding.By = "",
    at_once: Annotated[
        bool, typer.Option("--at-once", help="End every cohort's command now, whatever the rebound.")
    ] = False,
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: holding.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Put every device on its thermostat, and hold it there until resume.

    Cohorts return one by one, within an hour. Exits with 1 unless the archive, the broker and every VEN have been
    told; it is safe to repeat.

    Example: tclplan release tclplan.toml --reason "feeder fault"
    """
    from tclcore.archive.paths import DISPATCH_FILE
    from tclcore.control.stopping import release

    settings, broker_fault = holding.find_site(file, archive, changes)
    done = release(settings, reason, by, at_once=at_once, broker_fault=broker_fault)
    if as_json:
        print_json(done.facts())
    else:
        by_hand = done.policy and not done.reached and done.policy.with_name(DISPATCH_FILE).exists()
        rows = {
            "Site": done.site,
            "Held": done.hold and f"{done.hold}, until `tclplan resume`",
            "Policy": done.policy and f"{done.policy} is empty{'' if done.reached else '; broadcast it'}",
            "Commands": by_hand and "`tclplan export` lists those that are left; cancel all others at the vendor",
            "Meanwhile": done.hold and done.hold.winding_down,
        }
        print_rows([*((label, text) for label, text in rows.items() if text), *holding.answer_rows(done.reached)])
    for failure in done.failures:
        fail(failure)
    if not direct:
        holding.tell_prefect("site.released", done.site, done.facts())
    raise typer.Exit(1 if done.failures else 0)
