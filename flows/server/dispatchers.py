"""The `tclplan dispatch` processes that `serve` keeps running: one for each site that has a route to its devices."""

import logging
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from tclcore.control.routes import routes_of
from tclcore.settings.root import Settings

logger = logging.getLogger("prefect.tclplan")

# -P keeps a `flows` package in the working folder from hiding ours.
_DISPATCH = (sys.executable, "-P", "-c", "from flows.cli.app import main; main()", "dispatch", "--with-parent")
_FIRST_PAUSE_SECONDS, _LONGEST_PAUSE_SECONDS = 1, 60
_STOP_SECONDS = 10


def _run_once(command: Sequence[str], stop: threading.Event) -> int:
    # A session of its own keeps Ctrl-C from it. It ends when its standard input closes, as that does if we are killed.
    with subprocess.Popen(command, stdin=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and not stop.wait(0.2):
            pass
        with suppress(subprocess.TimeoutExpired):
            process.communicate(timeout=_STOP_SECONDS)
        process.kill()
    return process.returncode


def _keep_running(name: str, command: Sequence[str], stop: threading.Event) -> None:
    pause = 0
    while not stop.wait(pause):
        started = time.monotonic()
        try:
            ending = f"ended with status {_run_once(command, stop)}"
        except OSError as error:
            ending = f"could not be started ({error.strerror})"
        lasted = time.monotonic() - started > _LONGEST_PAUSE_SECONDS
        pause = _FIRST_PAUSE_SECONDS if lasted or not pause else min(2 * pause, _LONGEST_PAUSE_SECONDS)
        if not stop.is_set():
            logger.warning("The dispatcher of %s %s, and is started again in %d s.", name, ending, pause)


@contextmanager
def dispatchers(sites: Iterable[tuple[Path | None, Sequence[str], Settings]]) -> Iterator[None]:
    """Dispatch within the block. A site is its settings file, the overrides, and the settings that those give.

    They need no Prefect server, so enter this before starting one.
    """
    stop, keepers = threading.Event(), []
    for file, overrides, settings in sites:
        routes = routes_of(settings)
        for route in routes:
            # Settings that no restart would mend are refused at once.
            route.check()
        if routes:
            command = [*_DISPATCH, *(f"--set={each}" for each in overrides), *([str(file.absolute())] if file else [])]
            keepers.append(threading.Thread(target=_keep_running, args=(settings.name, command, stop), daemon=True))
    for keeper in keepers:
        keeper.start()
    try:
        yield
    finally:
        stop.set()
        for keeper in keepers:
            keeper.join()
