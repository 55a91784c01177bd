"""Keeps the pages of other sites, open in an operator's browser, away from the server.

CORS alone does not: it hides an answer, but lets a simple POST take effect, and does not apply to WebSockets.
"""

from collections.abc import Collection
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.responses import PlainTextResponse
from starlette.types import ASGIApp, Receive, Scope, Send

from tclcore.settings.address import is_loopback

_REMEDY = "If it is your own, add its origin to PREFECT_SERVER_CORS_ALLOWED_ORIGINS."


def _place(address: str) -> tuple[str, int | None]:
    """The host and port of an origin or a Host header, without a port that goes unsaid."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        return parts.hostname or "", None if parts.port in (80, 443) else parts.port
    except ValueError:
        return "", None


class Guard:
    """Middleware. `trusted` are further origins to admit, and their hosts."""

    def __init__(self, app: ASGIApp, trusted: Collection[str], *, authenticated: bool) -> None:
        self.app, self.authenticated = app, authenticated
        self.trusted = {origin.strip().rstrip("/").lower() for origin in trusted if "://" in origin}

    def _own_host(self, headers: Headers) -> bool:
        """Whoever owns a name can point it at 127.0.0.1, and their page then shares the server's origin."""
        host = _place(headers.get("host", ""))[0]
        return self.authenticated or is_loopback(host) or host in {_place(origin)[0] for origin in self.trusted}

    def _own_origin(self, method: str | None, headers: Headers) -> bool:
        origin, relation = headers.get("origin"), headers.get("sec-fetch-site")
        if origin in self.trusted:
            return True
        if relation:
            # The browser's own word, which holds behind any proxy. A link from elsewhere may open a page, not a frame.
            return relation in ("same-origin", "none") or (method, headers.get("sec-fetch-dest")) == ("GET", "document")
        if origin is None:
            return True
        # A page can set neither of these, so the second is a proxy's.
        hosts = [headers.get("host", ""), *headers.get("x-forwarded-host", "").split(",")]
        return "://" in origin and _place(origin) in [_place(host.strip()) for host in hosts if host]

    def refusal(self, method: str | None, headers: Headers) -> str | None:
        if not self._own_host(headers):
            return f"Without authentication this server answers to no name but localhost. {_REMEDY}"
        if not self._own_origin(method, headers):
            return f"This server refuses requests from another site's page. {_REMEDY}"
        return None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        refusal = scope["type"] != "lifespan" and self.refusal(scope.get("method"), Headers(scope=scope))
        if not refusal:
            await self.app(scope, receive, send)
        elif scope["type"] == "websocket":
            # Closing before accepting answers the handshake with 403.
            await send({"type": "websocket.close"})
        else:
            await PlainTextResponse(refusal, 403)(scope, receive, send)
