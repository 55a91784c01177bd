"""Planning a period that the schedule missed: through downtime, a crashed run or a fallback."""

import asyncio
import logging
from collections.abc import Sequence
from itertools import count
from uuid import UUID

import pandas as pd
from prefect import get_client
from prefect.client.schemas.filters import FlowRunFilter
from prefect.states import Cancelled, Scheduled, State

from flows.parts.deployment import is_paused
from flows.planning import CATCH_UP_TAG
from tclcore.archive.paths import site_folder
from tclcore.archive.paused import record_pause
from tclcore.errors import ArchiveError
from tclcore.pipeline.schedule import RETRY_AFTER, due_runs, period_of
from tclcore.settings.root import Settings

logger = logging.getLogger("prefect.tclplan")

# How often to look for a period that has no plan, and for a pause.
_PLAN_CHECK_SECONDS = 60
_PAUSE_CHECK_SECONDS = 5


class CatchUp:
    """Starts extra runs of one planning deployment. One that turns out needless ends as Skipped."""

    def __init__(self, deployment: UUID, settings: Settings) -> None:
        self.deployment = deployment
        self.settings = settings
        self._unplanned: set[pd.Timestamp] = set()
        self._last_started: pd.Timestamp | None = None
        self._paused = False

    async def paused(self) -> bool:
        """Whether the operator has paused planning. A change is logged and archived, and resuming plans at once."""
        async with get_client() as client:
            paused = is_paused(await client.read_deployment(self.deployment))
        changed = paused != self._paused
        self._paused = paused
        if changed and paused:
            logger.warning(
                "%s is paused: nothing is planned until its schedule is resumed in the UI. "
                "The plan in force runs to its end; `tclplan release` ends it at once.",
                self.settings.name,
            )
        elif changed:
            logger.info("%s is planned again.", self.settings.name)
            await self.start_run(pd.Timestamp.now("UTC"))
        try:
            await asyncio.to_thread(record_pause, site_folder(self.settings), paused)
        except ArchiveError as error:
            if changed:
                logger.warning("`tclplan status` will not know of that. %s", error)
        return paused

    async def start_run(self, now: pd.Timestamp) -> None:
        late: State = Scheduled(scheduled_time=now.floor(period_of(self.settings)).to_pydatetime())
        async with get_client() as client:
            await client.create_flow_run_from_deployment(self.deployment, state=late, tags=[CATCH_UP_TAG])

    async def after_downtime(self) -> None:
        """Skip the runs whose time has passed, and plan the present period at once, unless planning is paused."""
        now = pd.Timestamp.now("UTC")
        overdue = FlowRunFilter.model_validate(
            {
                "deployment_id": {"any_": [self.deployment]},
                "state": {"type": {"any_": ["SCHEDULED"]}},
                "expected_start_time": {"before_": now.to_pydatetime()},
                "tags": {"any_": ["auto-scheduled", CATCH_UP_TAG]},
            }
        )
        async with get_client() as client:
            while stale := await client.read_flow_runs(flow_run_filter=overdue):
                for run in stale:
                    skipped: State = Cancelled(name="Skipped", message="Its time passed while nothing was serving.")
                    await client.set_flow_run_state(run.id, skipped, force=True)
        if not await self.paused():
            await self.start_run(now)

    async def check(self, now: pd.Timestamp) -> None:
        """Start a run if a period has lacked its plan since the last check, unless the operator paused planning."""
        period = period_of(self.settings)
        due = await asyncio.to_thread(due_runs, self.settings, now.floor(period), now)
        before = self._unplanned
        self._unplanned = {each.start.floor(period) for each in due}
        if not before & self._unplanned or (self._last_started and now - self._last_started < RETRY_AFTER):
            return
        if not await self.paused():
            await self.start_run(now)
            self._last_started = now


async def keep_watch(catch_ups: Sequence[CatchUp]) -> None:
    for seconds in count(_PAUSE_CHECK_SECONDS, _PAUSE_CHECK_SECONDS):
        await asyncio.sleep(_PAUSE_CHECK_SECONDS)
        checking_plans = seconds % _PLAN_CHECK_SECONDS == 0
        for each in catch_ups:
            try:
                if not await each.paused() and checking_plans:
                    await each.check(pd.Timestamp.now("UTC"))
            # Nothing awaits this task, so any error that escaped would end the watch unnoticed.
            except Exception as error:
                if checking_plans:
                    logger.warning("Cannot check that %s has a plan: %s", each.settings.name, error)
