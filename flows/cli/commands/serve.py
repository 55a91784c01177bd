"""tclplan serve"""

import signal
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import options
from flows.cli.console import print_rows, say
from tclcore.errors import InputError

if TYPE_CHECKING:
    from flows.server.local import LocalServer
    from tclcore.settings.root import Settings


def _load(files: list[Path], overrides: list[str]) -> list[tuple[Path, "Settings"]]:
    from tclcore.settings.loading import DEFAULT_FILE, load_settings

    sites: dict[str, tuple[Path, Settings]] = {}
    for file in files or [Path(DEFAULT_FILE)]:
        settings = load_settings(file if files or file.exists() else None, overrides)
        if settings.name in sites:
            raise InputError(f"{sites[settings.name][0]} and {file} are both named {settings.name!r}. Change one name.")
        if not (settings.request.path or settings.request.url or settings.price.given):
            raise InputError(
                f"{file} {'names no request' if file.exists() else 'does not exist'}, so every run would fail. "
                "Set request.path or request.url, or give a price; `tclplan init` writes an example."
            )
        if settings.plan.period_minutes > settings.plan.horizon_minutes:
            say(f"Warning: in {file} the period is longer than the horizon, so thermostats take over between plans.")
        sites[settings.name] = file, settings
    return list(sites.values())


def _own_server(host: str, port: int) -> "LocalServer | None":
    from flows.server.connection import prefect_settings
    from flows.server.local import LocalServer
    from tclcore.settings.address import is_loopback

    prefect = prefect_settings()
    if prefect.api.url:
        return None
    password = prefect.server.api.auth_string
    if not is_loopback(host) and not (password and password.get_secret_value()):
        raise InputError(
            f"On {host} anyone who can reach this machine could start runs. Turn on Prefect's authentication first: "
            "set PREFECT_SERVER_API_AUTH_STRING to user:password."
        )
    return LocalServer(prefect.home, host, port)


def command(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="SETTINGS", help="One settings file a site; by default tclplan.toml.")
    ] = None,
    port: Annotated[int, typer.Option(metavar="N", min=0, max=65535, help="The port of the server and UI.")] = 4200,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="Anything but loopback needs PREFECT_SERVER_API_AUTH_STRING.")
    ] = "127.0.0.1",
    confine: Annotated[
        bool,
        typer.Option("--confine", help="Keep each run to its site's folders and to the addresses in its settings."),
    ] = False,
    weather: options.Weather = None,
    request: options.Request = None,
    state: options.State = None,
    archive: options.Archive = None,
    solver: options.Solver = None,
    model: options.Model = None,
    changes: options.Set = None,
) -> None:
    """Plan on a schedule, with Prefect's server and UI.

    It runs `tclplan dispatch` for a site with a [broker] or a [vtn]. With PREFECT_API_URL set, that server is used and
    none is started. Ctrl-C stops everything.

    Example: tclplan serve north.toml south.toml --port 4200
    """
    from flows.parts.confinement import confine_runs, trust_options
    from flows.server.connection import drain, prefect_settings, use_server, without_password
    from flows.server.dispatchers import dispatchers
    from flows.server.reports import offer_reports

    overrides = options.overrides_from(
        changes, weather=weather, request=request, state=state, archive=archive, solver=solver, model=model
    )
    sites = _load(files or [], overrides)
    server = _own_server(host, port)
    trust_options(overrides)
    if confine:
        confine_runs([file for file, _ in sites])
    if server:
        archives = [each.archive.path for _, each in sites]
        offer_reports([*archives, *(path.parent / f"{path.name}-backtests" for path in archives)])
    served = [(file.absolute() if file.exists() else None, overrides, each) for file, each in sites]
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with suppress(KeyboardInterrupt), dispatchers(served):
            if server:
                say("Starting the Prefect server")
                server.start()
                use_server(server)
            from flows.server.registration import Site
            from flows.server.runner import serve

            ui = without_password(server.ui_url if server else prefect_settings().ui_url or "")

            def show(deployments: dict) -> None:
                links = [(name, f"{ui}/deployments/deployment/{id}") for name, id in deployments.items()]
                print_rows([("Prefect UI", ui), *links])
                say("Serving. Ctrl-C stops.")

            serve([Site(*each) for each in served], server, show)
            drain()
    finally:
        if server:
            server.stop()
    say("Stopped.")
