"""The server as a route of `tclplan dispatch`: HTTP, TLS and the clock."""

import asyncio
import hashlib
import logging
import os
import ssl
import threading
from datetime import UTC, datetime
from typing import TYPE_CHECKING

from tclcore.control.routes import Route
from tclcore.control.vtn.replies import Certificate, Vtn
from tclcore.errors import ArchiveError, ServiceError
from tclcore.openadr.messages import openleadr_messaging
from tclcore.settings.certificates import load_certificates

if TYPE_CHECKING:
    from aiohttp import web

    from tclcore.control.service import Service

logger = logging.getLogger(__name__)

_PATH = "/OpenADR2/Simple/2.0b"
_SERVICES = "EiRegisterParty|EiEvent|EiOpt|EiReport|OadrPoll"
_TICK_SECONDS = 0.5


def _recipient(ven: str) -> str:
    return f"the VEN {ven}"


def _certificate(request: "web.Request") -> Certificate | None:
    if (connection := request.get_extra_info("ssl_object")) is None:
        return None
    subject = dict(pair for part in connection.getpeercert()["subject"] for pair in part)
    digest = hashlib.sha256(connection.getpeercert(binary_form=True)).hexdigest()
    return Certificate(subject.get("commonName", ""), digest)


class VtnRoute(Route):
    table = "vtn"

    @property
    def address(self) -> str:
        return f"the OpenADR server at {self.settings.vtn.host}, port {self.settings.vtn.port}"

    @property
    def recipients(self) -> tuple[str, ...]:
        return tuple(map(_recipient, self.settings.vtn.vens))

    def check(self) -> None:
        openleadr_messaging()
        self._tls = None
        if self.settings.vtn.ca_file:
            self._tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            self._tls.verify_mode = ssl.CERT_REQUIRED
            load_certificates(self._tls, "vtn", self.settings.vtn)

    def serve(self, service: "Service", stop: threading.Event) -> None:
        try:
            server = Vtn(self.settings, service.warn)
        except ArchiveError as error:
            raise ServiceError(str(error)) from None
        asyncio.run(self._serve(service, server, stop))

    def _catch_up(self, service: "Service", server: Vtn) -> datetime:
        """Bring the events up to date with the orders, report who has them, and return the time."""
        orders, now = service.orders(), datetime.now(UTC)
        if orders:
            server.follow(orders.commands, now)
        service.report(self, orders, [_recipient(ven) for ven in server.up_to_date(now)])
        return now

    async def _serve(self, service: "Service", server: Vtn, stop: threading.Event) -> None:
        from aiohttp import web

        async def answer(request: web.Request) -> web.Response:
            # No web page can send this type to a server on loopback without being asked first.
            if request.content_type not in ("application/xml", "text/xml"):
                return web.Response(status=415, text="The Content-Type must be application/xml.")
            content = await request.read()
            try:
                reply = server.reply(content, _certificate(request), self._catch_up(service, server))
            except ValueError as error:
                return web.Response(status=400, text=f"This is not OpenADR 2.0b: {error}.")
            except ArchiveError as error:
                service.warn("opt-out", f"A VEN is asked to repeat its opt-out. {error}")
                return web.Response(status=503, text="It could not be recorded. Send it again.")
            return web.Response(body=reply, content_type="application/xml")

        application = web.Application()
        application.router.add_post(f"{_PATH}/{{service:{_SERVICES}}}", answer)
        runner = web.AppRunner(application, access_log=None, shutdown_timeout=1)
        await runner.setup()
        site = web.TCPSite(runner, self.settings.vtn.host, self.settings.vtn.port, ssl_context=self._tls)
        try:
            try:
                await site.start()
            except OSError as error:
                cause = os.strerror(error.errno) if error.errno and error.errno > 0 else error.strerror
                raise ServiceError(f"Cannot start {self.address}: {cause}. Check vtn.host and vtn.port.") from None
            logger.info("%s: Serving OpenADR at %s%s", self.settings.name, site.name, _PATH)
            while not stop.is_set():
                self._catch_up(service, server)
                await asyncio.sleep(_TICK_SECONDS)
        finally:
            await runner.cleanup()
