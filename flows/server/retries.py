"""Asks again on the browser's behalf while the database is busy.

SQLite does not wait for its lock once a transaction has read, so on a loaded machine Prefect answers 503 at once and
undoes the request. Its own clients then try again, but its UI shows "Unknown error".
"""

import asyncio
import random
import time

from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

#: As long as Prefect lets a statement wait for the lock.
PATIENCE_SECONDS = 60
_LONGEST_PAUSE_SECONDS = 0.2
# A probe of the server's health wants the answer as it is now.
_PROBES = ("/health", "/ready")


class RetryWhileBusy:
    """Middleware."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def _answered(self, scope: Scope, body: bytes, receive: Receive, send: Send, last_try: bool) -> bool:
        """Pass the request on, and its answer back, unless that is a 503 and another try is to follow."""
        unread: list[Message] = [{"type": "http.request", "body": body}]
        busy = False

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        async def forward(message: Message) -> None:
            nonlocal busy
            busy |= message.get("status") == 503 and not last_try
            if not busy:
                await send(message)

        try:
            await self.app(dict(scope), replay, forward)
        except Exception:
            # Starlette raises the cause again once it has answered.
            if not busy:
                raise
        return not busy

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"].endswith(_PROBES):
            return await self.app(scope, receive, send)
        try:
            body = await Request(scope, receive).body()
        except ClientDisconnect:
            return None
        deadline = time.monotonic() + PATIENCE_SECONDS
        while not await self._answered(scope, body, receive, send, last_try=time.monotonic() > deadline):
            await asyncio.sleep(random.uniform(0, _LONGEST_PAUSE_SECONDS))
        return None
