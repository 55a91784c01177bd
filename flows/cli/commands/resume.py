"""tclplan resume"""

from flows.cli import holding, options
from flows.cli.console import print_json, print_rows


def command(
    file: options.SettingsFile = None,
    reason: holding.Reason = "",
    by: holding.By = "",
    archive: options.Archive = None,
    changes: options.Set = None,
    direct: holding.Direct = False,
    as_json: options.Json = False,
) -> None:
    """End the hold that release placed, so that the site is planned again.

    Example: tclplan resume tclplan.toml --reason "feeder repaired"
    """
    from tclcore.control.stopping import resume

    settings = holding.find_site(file, archive, changes).settings
    hold = resume(settings, reason, by)
    if as_json:
        facts = hold.as_text() if hold else {}
        print_json({"site": settings.name, "ok": True, "held": False, "was_held": hold is not None, **facts})
    elif hold:
        ahead = "thermostats, until `serve` or `tclplan plan` makes a plan"
        print_rows([("Site", settings.name), ("Hold ended", hold), ("In force", ahead)])
    else:
        print_rows([("Site", settings.name), ("Hold", "there was none, so nothing has changed")])
    if hold and not direct:
        holding.tell_prefect("site.resumed", settings.name, hold.as_text())
