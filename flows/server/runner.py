"""Keep deployments running until told to stop, through any outage of Prefect's server."""

import asyncio
import logging
import multiprocessing
import re
import signal
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from multiprocessing import resource_tracker
from pathlib import Path
from typing import NamedTuple
from uuid import UUID

from prefect.runner import Runner
from prefect.types.entrypoint import EntrypointType

from flows.parts.deployment import served_flows
from flows.planning import plan_flow
from flows.server.catch_up import CatchUp, keep_watch
from flows.server.connection import api_fault
from flows.server.local import LocalServer
from tclcore.archive.paths import safe_name
from tclcore.errors import ServiceError
from tclcore.settings.root import Settings

logger = logging.getLogger("prefect.tclplan")

_POLL_SECONDS = 2
_GRACE_SECONDS = 20


class Site(NamedTuple):
    file: Path | None
    overrides: list[str]
    settings: Settings


#: Told each deployment's name and id, once all are registered.
OnReady = Callable[[dict[str, UUID]], None]


async def _register(runner: Runner, sites: Sequence[Site]) -> tuple[dict[str, UUID], list[CatchUp]]:
    deployments, catch_ups = {}, []
    for file, overrides, settings in sites:
        # Prefect refuses some characters in a name, and takes one with a dot for a file's.
        name = settings.name if re.fullmatch(r"\w([\w -]*\w)?", settings.name) else safe_name(settings.name)
        for flow, description, schedule in served_flows(settings):
            deployment = deployments[f"{flow.name}/{name}"] = await runner.aadd_flow(
                flow,
                name=name,
                description=description,
                schedule=schedule,
                parameters={"settings_file": str(file or "")} | ({"changes": overrides} if overrides else {}),
                entrypoint_type=EntrypointType.MODULE_PATH,
            )
            if flow is plan_flow:
                catch_ups.append(CatchUp(deployment, settings))
                await catch_ups[-1].after_downtime()
    return deployments, catch_ups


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


class _Service:
    def __init__(self, sites: Sequence[Site], server: LocalServer | None, on_ready: OnReady) -> None:
        self.sites, self.server, self.on_ready = sites, server, on_ready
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
        """Run what falls due, until told to stop or until the runner gives up on the server."""
        # Schedules are left active, so that runs show as late while nothing serves them.
        runner = Runner(name="tclplan", query_seconds=_POLL_SECONDS, pause_on_shutdown=False)
        deployments, catch_ups = await _register(runner, self.sites)
        self.on_ready(deployments)
        self.on_ready = lambda _: logger.info("Serving again.")
        polling = asyncio.create_task(runner.start())
        watching = asyncio.create_task(keep_watch(catch_ups))
        try:
            while not polling.done():
                if runner.started:
                    # The runner takes SIGTERM for itself when it starts.
                    self.listen()
                    if self.stopping.is_set():
                        await runner.astop()
                await self.revive_server()
                await asyncio.wait([polling], timeout=0.2)
        finally:
            self.listen()
            watching.cancel()
        if runner.stopping:
            self.stop()
        await polling

    def stop(self) -> None:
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
                    fault = str(error.exceptions[0] if isinstance(error, ExceptionGroup) else error)
            if fault and fault != last_fault and not self.stopping.is_set():
                logger.warning("Waiting for the Prefect server. %s", fault)
            last_fault = fault
            await self.pause(_POLL_SECONDS)


def serve(sites: Sequence[Site], server: LocalServer | None, on_ready: OnReady) -> None:
    """Serve until SIGINT or SIGTERM. `server`, if ours, is started again whenever it stops."""
    _shield_runs_from_ctrl_c()
    asyncio.run(_Service(sites, server, on_ready).run())
