"""The Dask cluster that backtests run on."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from flows.server.local import LOOPBACK
from tclcore.errors import InputError, ServiceError

if TYPE_CHECKING:
    from prefect_dask import DaskTaskRunner

logger = logging.getLogger("tclcore")

_CONNECT_SECONDS = 10
# Even with no dashboard Dask serves its logs and state over HTTP, to a page of any host's name.
_NO_PAGES: dict[str, list[str]] = {f"distributed.{part}.http.routes": [] for part in ("scheduler", "worker")}


def _local_runner(tasks: int) -> "DaskTaskRunner":
    from dask.system import CPU_COUNT
    from prefect_dask import DaskTaskRunner

    workers = min(tasks, CPU_COUNT)
    return DaskTaskRunner(
        cluster_kwargs={
            "n_workers": workers,
            "threads_per_worker": 1,
            # Whoever can reach a Dask port can run code through it.
            "host": LOOPBACK,
            "dashboard_address": f"{LOOPBACK}:0",
            "worker_dashboard_address": f"{LOOPBACK}:0",
            "scheduler_kwargs": {"dashboard": False},
            "silence_logs": logging.ERROR,
            "env": {
                "NUMBA_NUM_THREADS": str(CPU_COUNT // workers),
                "PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL": "CRITICAL",
            },
        }
    )


def _check_address(scheduler: str) -> None:
    """A client that is given a bad address holds up the program's exit, so it must never see one."""
    from distributed.comm import get_address_host_port

    try:
        if not 0 < get_address_host_port(scheduler)[1] < 2**16:
            raise ValueError("no such port")
    except (ValueError, TypeError) as error:
        reason = str(error).splitlines()[0]
        raise InputError(f"{scheduler} is not a Dask address ({reason}). Write it like tcp://HOST:8786.") from None


@contextmanager
def cluster(scheduler: str, tasks: int) -> Iterator["DaskTaskRunner"]:
    """A task runner on the scheduler at this address, or else on a process of this machine for each core or task."""
    # Dask is slow to import, and `tclplan serve` loads this module for every site.
    import dask
    from prefect_dask import DaskTaskRunner

    # Dask tells of every connection, and Prefect's handlers would print it all.
    logging.getLogger("distributed").setLevel(logging.ERROR)
    if scheduler:
        _check_address(scheduler)
    runner = (
        DaskTaskRunner(address=scheduler, client_kwargs={"timeout": _CONNECT_SECONDS})
        if scheduler
        else _local_runner(tasks)
    )
    with dask.config.set(_NO_PAGES), runner:
        try:
            workers = runner.client.nthreads()
        except (OSError, RuntimeError) as error:
            place = f"reach the Dask scheduler at {scheduler}" if scheduler else "start a Dask cluster"
            raise ServiceError(f"Cannot {place}: {error}\nCheck it, or add --direct to run without Dask.") from None
        if not workers:
            logger.warning("The scheduler has no workers yet. Start some with: dask worker %s --nthreads 1", scheduler)
        yield runner
