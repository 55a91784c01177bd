"""tclplan dispatch"""

import logging
import os
import signal
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from flows.cli import options
from flows.cli.console import say
from tclcore.errors import InputError

if TYPE_CHECKING:
    from tclcore.control.service import Service


class _ServiceLog(logging.Handler):
    """A service's warnings need their time, and may recur."""

    def emit(self, record: logging.LogRecord) -> None:
        when = time.strftime("%Y-%m-%dT%H:%M:%SZ", time.gmtime(record.created))
        say(f"{when} {'Warning: ' * (record.levelno >= logging.WARNING)}{record.getMessage()}")


def _stop_at_end_of_input(stop: threading.Event) -> None:
    """Standard input closes when the parent ends, even by SIGKILL."""
    os.read(sys.stdin.fileno(), 1)
    stop.set()


def _run(services: list["Service"], stop: threading.Event) -> None:
    """Each site has a thread, so that one slow broker delays no other. One that fails ends them all."""
    from concurrent.futures import FIRST_EXCEPTION, ThreadPoolExecutor, wait

    with ThreadPoolExecutor(len(services)) as pool:
        running = [pool.submit(service.run, stop) for service in services]
        wait(running, return_when=FIRST_EXCEPTION)
        stop.set()
    for each in running:
        each.result()


def command(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="SETTINGS", help="One settings file a site; by default tclplan.toml.")
    ] = None,
    archive: options.Archive = None,
    changes: options.Set = None,
    with_parent: Annotated[bool, typer.Option("--with-parent", hidden=True)] = False,
) -> None:
    """Keep the devices up to date with the plan in force, and regulate them.

    It uses the site's [broker] and its [vtn]. `serve` starts it by itself, and `regulate` is another name for it.
    Ctrl-C stops it.

    Example: tclplan dispatch north.toml south.toml

    Example: tclplan regulate
    """
    from tclcore.control.service import Service

    sites = [options.settings_from(file, changes, archive=archive) for file in files or [None]]  # type: ignore[list-item]
    names = [settings.name for settings in sites]
    if twice := next((name for name in names if names.count(name) > 1), None):
        raise InputError(f"Two of the sites are named {twice!r}. Change one name.")
    logging.getLogger("tclcore").handlers = [_ServiceLog()]
    services = [Service(settings) for settings in sites]
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    if with_parent:
        threading.Thread(target=_stop_at_end_of_input, args=[stop], daemon=True).start()
    _run(services, stop)
    say("Stopped dispatching.")
