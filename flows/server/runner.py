"""Keep deployments running until told to stop, through any outage of Prefect's server."""

import asyncio
import logging
import multiprocessing
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing import resource_tracker
from typing import get_args
from uuid import UUID

from prefect.runner import Runner

from flows.parts.deployment import Lane
from flows.server.catch_up import keep_watch
from flows.server.connection import api_fault
from flows.server.local import LocalServer
from flows.server.operator_watch import OperatorWatch
from flows.server.registration import Site, register
from tclcore.errors import ServiceError

logger = logging.getLogger("prefect.tclplan")

_POLL_SECONDS = 2
_GRACE_SECONDS = 20


#: Told each deployment's name and id, once all are registered.
OnReady = Callable[[dict[str, UUID]], None]


def _shield_runs_from_ctrl_c() -> None:
    """The terminal signals every process of the group, but a run should end by being cancelled, not by a traceback.

    Runs inherit this thread's blocked signals, and an idle thread receives the signal on its behalf.
    """
    if hasattr(signal, "pthread_sigmask"):
        threading.Thread(target=threading.Event().wait, daemon=True).start()
        # Starting the tracker, which the first run would do, unblocks the signal.
        resource_tracker.ensure_running()
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _kill_runs() -> None:
    """With the server away, a run cannot be cancelled, and retries its last messages for minutes."""
    for run in multiprocessing.active_children():
        run.kill()


def _first_cause(error: Exception) -> Exception:
    """Each of a runner's nested task groups wraps the error once more, in words that say nothing of it."""
    return _first_cause(error.exceptions[0]) if isinstance(error, ExceptionGroup) else error


class _Service:
    def __init__(self, sites: Sequence[Site], server: LocalServer | None, on_ready: OnReady) -> None:
        self.sites = sites
        self.server = server
        self.on_ready = on_ready
        self.stopping = asyncio.Event()

    async def pause(self, seconds: float) -> None:
        with suppress(TimeoutError):
            await asyncio.wait_for(self.stopping.wait(), seconds)

    async def revive_server(self) -> None:
        if self.server and not self.server.running and not self.stopping.is_set():
            logger.warning("The Prefect server has stopped, and is being started again. Its log: %s", self.server.log)
            try:
                await asyncio.to_thread(self.server.start)
            except ServiceError as error:
                logger.error("%s", error)

    async def poll(self) -> None:
        """Run what falls due, until told to stop or until a runner gives up on the server."""
        # Schedules are left active, so that runs show as late while nothing serves them.
        runners = {
            lane: Runner(name=f"tclplan-{lane}", query_seconds=_POLL_SECONDS, pause_on_shutdown=False)
            for lane in get_args(Lane)
        }
        deployments, catch_ups = await register(runners, self.sites)
        self.on_ready(deployments)
        self.on_ready = lambda _: logger.info("Serving again.")
        polling = {runner: asyncio.create_task(runner.start()) for runner in runners.values()}
        watches = [keep_watch(catch_ups), *(OperatorWatch(each).keep_watch() for each in catch_ups)]
        watching = [asyncio.create_task(watch) for watch in watches]
        stopped: set[Runner] = set()
        try:
            while busy := [task for task in polling.values() if not task.done()]:
                # A runner takes SIGTERM for itself when it starts, and may have been sent one since.
                self.listen()
                if any(runner.stopping for runner in polling.keys() - stopped):
                    self.stop()
                if len(busy) < len(polling) or self.stopping.is_set():
                    started = [runner for runner in polling if runner.started]
                    stopped.update(started)
                    await asyncio.gather(*(runner.astop() for runner in started), return_exceptions=True)
                await self.revive_server()
                await asyncio.wait(busy, timeout=0.2)
        finally:
            self.listen()
            for watch in watching:
                watch.cancel()
        await asyncio.gather(*polling.values())

    def stop(self) -> None:
        if self.stopping.is_set():
            return
        self.stopping.set()
        deadline = threading.Timer(_GRACE_SECONDS, _kill_runs)
        deadline.daemon = True
        deadline.start()

    def listen(self) -> None:
        loop = asyncio.get_running_loop()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: loop.call_soon_threadsafe(self.stop))

    async def run(self) -> None:
        self.listen()
        last_fault = None
        while not self.stopping.is_set():
            await self.revive_server()
            fault = await asyncio.to_thread(api_fault)
            if fault is None:
                try:
                    await self.poll()
                except Exception as error:
                    fault = str(_first_cause(error))
            if fault and fault != last_fault and not self.stopping.is_set():
                logger.warning("Waiting for the Prefect server. %s", fault)
            last_fault = fault
            await self.pause(_POLL_SECONDS)


def serve(sites: Sequence[Site], server: LocalServer | None, on_ready: OnReady) -> None:
    """Serve until SIGINT or SIGTERM. `server`, if ours, is started again whenever it stops."""
    _shield_runs_from_ctrl_c()
    asyncio.run(_Service(sites, server, on_ready).run())
