"""Whether a site's `tclplan dispatch` is alive, told from its folder in the archive."""

import json
import os
import socket
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Literal, NamedTuple

from tclcore.archive.atomic import replacing
from tclcore.archive.store import BusyError, locked
from tclcore.errors import ArchiveError

FOLDER = "regulator"
_FILE = "heartbeat.json"
_LOCK = "alive"
BEAT_SECONDS = 10
SILENT_SECONDS = 60
# `status` takes the lock for an instant to see whether it is free.
_PATIENCE_SECONDS = 2


class Pulse(NamedTuple):
    state: Literal["alive", "faulty", "dead"]
    """One that is faulty runs, but cannot do all of its work."""
    detail: str


def beat(site: Path, fault: str | None) -> None:
    process = f"process {os.getpid()} on {socket.gethostname()}"
    with replacing(site / FOLDER / _FILE) as draft:
        draft.write_text(json.dumps({"time": time.time(), "process": process, "fault": fault}), encoding="utf-8")


@contextmanager
def sole_dispatcher(site: Path) -> Iterator[None]:
    """Two would undo each other's messages, and their regulators would each correct the whole miss."""
    with ExitStack() as turn:
        try:
            turn.enter_context(locked(site / FOLDER, _LOCK, _PATIENCE_SECONDS))
        except BusyError:
            raise BusyError(
                f"{site} has a dispatcher already. Stop that one first; `tclplan status` names it."
            ) from None
        yield


def _lock_is_free(site: Path) -> bool:
    """A kill frees it at once. Someone who may only read the archive cannot tell, and goes by the heartbeat's age."""
    with suppress(ArchiveError), locked(site / FOLDER, _LOCK, 0):
        return True
    return False


def pulse(site: Path) -> Pulse | None:
    """None if none has run for this site's folder."""
    try:
        last = json.loads((site / FOLDER / _FILE).read_bytes())
        heard, process, fault = float(last["time"]), last["process"], last["fault"]
        when = time.strftime("%Y-%m-%d %H:%M:%S UTC", time.gmtime(heard))
    except FileNotFoundError:
        return None
    except (OSError, ValueError, TypeError, KeyError, OverflowError):
        return Pulse("dead", f"{site / FOLDER / _FILE} cannot be read")
    if time.time() - heard > SILENT_SECONDS or _lock_is_free(site):
        return Pulse("dead", f"{process}, last heard at {when}")
    return Pulse("faulty", f"{process}. {fault}") if fault else Pulse("alive", process)
