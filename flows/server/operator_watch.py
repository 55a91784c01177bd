"""Starting a plan as soon as a grid operator's OpenADR events change."""

import asyncio
import logging

import pandas as pd

from flows.server.catch_up import CatchUp
from tclcore.errors import TclplanError
from tclcore.openadr.ven import POLL_PERIOD
from tclcore.pipeline.operator_events import events_revision, poll_operator

logger = logging.getLogger("prefect.tclplan")


class OperatorWatch:
    """Polls one site's operator. The run that it starts renews every plan that did not know the change."""

    def __init__(self, catch_up: CatchUp) -> None:
        self.catch_up = catch_up
        self.settings = catch_up.settings
        self._revision: int | None = None
        self._in_touch = True

    async def _poll(self) -> None:
        try:
            await asyncio.to_thread(poll_operator, self.settings)
        except TclplanError as error:
            if self._in_touch:
                logger.warning("The last known events of %s stand. %s", self.settings.name, error)
            self._in_touch = False
        else:
            if not self._in_touch:
                logger.info("%s is in touch with its operator again.", self.settings.name)
            self._in_touch = True

    async def check(self) -> None:
        """A run may have heard of a change first, so the kept events are compared, and not the server's reply."""
        if self._revision is None:
            self._revision = events_revision(self.settings)
        await self._poll()
        revision = events_revision(self.settings)
        if revision != self._revision and not await self.catch_up.paused():
            logger.info("The operator's events for %s have changed, so it is planned again.", self.settings.name)
            await self.catch_up.start_run(pd.Timestamp.now("UTC"))
        self._revision = revision

    async def keep_watch(self) -> None:
        while self.settings.request.source == "openadr":
            try:
                await self.check()
            # Nothing awaits this task, so any error that escaped would end the watch unnoticed.
            except Exception as error:
                logger.warning("Cannot plan %s for its operator's events: %s", self.settings.name, error)
            await asyncio.sleep(POLL_PERIOD.total_seconds())
