"""tclplan release"""

import typer

from flows.cli import holding, options
from flows.cli.console import fail, print_json, print_rows


def command(
    file: options.SettingsFile = None,
    reason: holding.Reason = "",
    by: holding.By = "",
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: holding.Direct = False,
    as_json: options.Json = False,
) -> None:
    """Put every device on its thermostat, and hold it there until resume.

    Exits with 1 if the archive or the broker could not be told; it is safe to repeat.

    Example: tclplan release tclplan.toml --reason "feeder fault"
    """
    from tclcore.control.stopping import release

    settings, broker_fault = holding.find_site(file, archive, changes)
    done = release(settings, reason, by, broker_fault=broker_fault)
    if as_json:
        print_json(done.facts())
    else:
        rows = {
            "Site": done.site,
            "Held": done.hold and f"{done.hold}, until `tclplan resume`",
            "Policy": done.policy and f"{done.policy} is empty{'' if done.broker else '; broadcast it'}",
            "Broker": done.broker and f"{done.broker} has the empty policy",
        }
        print_rows((label, text) for label, text in rows.items() if text)
    for failure in done.failures:
        fail(failure)
    if not direct:
        holding.tell_prefect("released", done.site, done.facts())
    raise typer.Exit(1 if done.failures else 0)
