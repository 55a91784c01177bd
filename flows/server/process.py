"""Prefect's server as a child process: python -m flows.server.process HOST PORT."""

import gc
import os
import signal
import sys
import threading

import uvicorn

from flows.server.app import create_app


def _stop_with_parent() -> None:
    """Standard input closes when the parent ends, even by SIGKILL, so no orphan keeps the port."""
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    # Nearly all that Prefect's import makes stays, so searching it for garbage only delays the start and the exit.
    gc.disable()
    app = create_app()
    gc.freeze()
    gc.enable()
    uvicorn.run(
        app,
        host=sys.argv[1],
        port=int(sys.argv[2]),
        log_level="error",
        timeout_graceful_shutdown=3,
    )
