"""Prefect's server as a child process: python -m flows.server.process HOST PORT."""

import os
import signal
import sys
import threading

import uvicorn


def _stop_with_parent() -> None:
    """Standard input closes when the parent ends, even by SIGKILL, so no orphan keeps the port."""
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_stop_with_parent, daemon=True).start()
    uvicorn.run(
        "flows.server.app:create_app",
        factory=True,
        host=sys.argv[1],
        port=int(sys.argv[2]),
        log_level="error",
        timeout_graceful_shutdown=3,
    )
