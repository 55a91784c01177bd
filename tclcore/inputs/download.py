"""One HTTP download: bounded in time and size, retried where that can help, and silent about secrets."""

import json
import logging
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from http import HTTPStatus
from pathlib import Path
from typing import TypeVar
from urllib.parse import quote, quote_plus, urljoin, urlsplit

import requests
import urllib3

from tclcore.errors import InputError, ServiceError
from tclcore.reader.reading import Reading
from tclcore.settings.series import SourceSettings
from tclcore.settings.weather import WeatherSettings

MAX_REPLY_BYTES = 64 * 2**20
USER_AGENT = "tclplan (thermostatic load planner)"

_MOST_REDIRECTS = 5
_LONGEST_WAIT = 60.0
_Result = TypeVar("_Result")


class ReplyError(ServiceError):
    """One try failed. `passing` says whether another might not.

    `wait` [s] is what the server asks before the next try, and `lasts` [s] how long the fault can go on.
    """

    def __init__(
        self, cause: str, passing: bool = False, status: int = 0, wait: float = 0.0, lasts: float = 0.0
    ) -> None:
        super().__init__(cause)
        self.passing, self.status, self.wait, self.lasts = passing, status, wait, lasts


@dataclass(frozen=True)
class Query:
    url: str
    parameters: dict[str, str] = field(default_factory=dict, repr=False)
    headers: dict[str, str] = field(default_factory=dict, repr=False)
    secret: str = field(default="", repr=False)
    """A key or token within the parameters or headers."""
    roaming: bool = False
    """Whether a redirect may lead to another host, which then gets no headers."""
    body: bytes | None = field(default=None, repr=False)
    """With one, it is a POST."""
    ca_file: Path | None = None
    certificate: tuple[str, str] | None = None
    """The files of a client certificate and of its key."""


def shown_address(url: str) -> str:
    return urlsplit(url)._replace(query="", fragment="").geturl()


def usable_secret(secret: str | None, name: str) -> str:
    """The secret without the line end that a file or a shell leaves on it."""
    text = (secret or "").strip()
    if not (text.isascii() and text.isprintable()):
        raise InputError(f"{name} holds a character that no key has. Set it again.")
    return text


def fetch(
    query: Query, patience: WeatherSettings | SourceSettings, reading: Reading, interpret: Callable[[bytes], _Result]
) -> _Result:
    """`interpret` of the reply's body. It may raise ReplyError, since status 200 does not prove a reply usable."""
    failures: list[str] = []
    waited = 0.0
    while True:
        try:
            with _masked_logs(query.secret):
                result = interpret(_download(query, patience.timeout_seconds))
        except ReplyError as error:
            fault = error
        else:
            if failures:
                reading.warn(f"answered on try {len(failures) + 1}, after: {failures[-1]}.")
            return result
        failures.append(_masked(str(fault), query.secret))
        if not fault.passing or len(failures) > patience.retries or fault.wait > _LONGEST_WAIT:
            tries = f" ({len(failures)} tries)" if len(failures) > 1 else ""
            raise ReplyError(f"{shown_address(query.url)}: {failures[-1]}{tries}", status=fault.status)
        backoff = patience.retry_wait_seconds * 2 ** (len(failures) - 1)
        # Earlier tries may find the fault gone, but the last is kept until it must be.
        outlast = fault.lasts - waited if len(failures) == patience.retries else 0.0
        pause = min(max(backoff, fault.wait, outlast), _LONGEST_WAIT)
        waited = waited + pause if fault.lasts else 0.0
        time.sleep(pause)


def content_or_path(series: SourceSettings, token: str | None, reading: Reading) -> bytes | Path:
    """What the source's address answers, or else its path. `token` is by default from the environment."""
    if not series.url:
        assert series.path is not None
        return series.path
    variable = f"TCLPLAN_{reading.section.upper()}_TOKEN"
    token = usable_secret(token or os.environ.get(variable), variable)
    query = Query(series.url, secret=token, roaming=True)
    if token and series.token_parameter:
        query = replace(query, parameters={series.token_parameter: token})
    elif token:
        header = {series.token_header: token} if series.token_header else {"Authorization": f"Bearer {token}"}
        query = replace(query, headers=header)

    def without_token(body: bytes) -> bytes:
        # Some services repeat the query in their reply, from where a message could quote it.
        return body.replace(token.encode(), b"*" * len(token)) if len(token) >= 8 else body

    try:
        return fetch(query, series, reading, without_token)
    except ReplyError as error:
        if error.status == HTTPStatus.NO_CONTENT:
            return b""
        suspect = variable if error.status in (401, 403) else f"{reading.key('url')}, or try again later"
        raise ServiceError(f"The {reading.section} could not be downloaded from {error}.\nCheck {suspect}.") from None


def _download(query: Query, timeout: float) -> bytes:
    deadline = time.monotonic() + timeout
    url, parameters, headers = query.url, query.parameters, query.headers
    trusted = str(query.ca_file) if query.ca_file else True
    try:
        for _ in range(_MOST_REDIRECTS + 1):
            with _Session() as session:
                session.headers.update({"User-Agent": USER_AGENT, **headers})
                send = partial(session.request, timeout=timeout, stream=True, verify=trusted, cert=query.certificate)
                with send("GET" if query.body is None else "POST", url, parameters, query.body) as reply:
                    if not reply.is_redirect:
                        return _content(reply, deadline)
            target = urljoin(reply.url, reply.headers["Location"])
            old, new = urlsplit(url), urlsplit(target)
            if old.netloc.lower() != new.netloc.lower() or new.scheme not in (old.scheme, "https"):
                if not query.roaming:
                    raise ReplyError(f"it redirects to another host, {new.hostname}, which is not followed")
                headers = {}
            url, parameters = target, {}
    except (requests.Timeout, urllib3.exceptions.ReadTimeoutError, TimeoutError):
        cause, passing = f"no whole reply within {timeout:g} s", True
    except requests.exceptions.SSLError as error:
        cause, passing = f"the secure connection failed ({_root_cause(error)})", False
    except (OSError, urllib3.exceptions.HTTPError, ValueError) as error:
        cause, passing = f"the connection failed ({_root_cause(error)})", not isinstance(error, ValueError)
    else:
        cause, passing = "it redirects in a loop", False
    # Raised out here so that the library's exception, whose text holds the whole address, is not chained.
    raise ReplyError(cause, passing)


class _Session(requests.Session):
    """Leaves redirects to the caller, and unlike allow_redirects=False does not read their unbounded bodies."""

    def get_redirect_target(self, resp: requests.Response) -> None:
        return None


def _root_cause(error: BaseException) -> str:
    while (inner := error.__cause__ or error.__context__) is not None:
        error = inner
    return getattr(error, "strerror", None) or type(error).__name__


def _content(reply: requests.Response, deadline: float) -> bytes:
    too_large = ReplyError(f"the reply is larger than the limit of {MAX_REPLY_BYTES / 2**20:g} MiB")
    if int(reply.headers.get("Content-Length", 0)) > MAX_REPLY_BYTES:
        raise too_large
    body = bytearray()
    # read1 returns whatever has come, so a server that drips bytes cannot outlast the deadline.
    while chunk := reply.raw.read1(2**16, decode_content=True):
        body += chunk
        if len(body) > MAX_REPLY_BYTES:
            raise too_large
        if time.monotonic() > deadline:
            raise TimeoutError
    if reply.status_code != HTTPStatus.OK:
        raise _status_error(reply, bytes(body))
    return bytes(body)


def _status_error(reply: requests.Response, body: bytes) -> ReplyError:
    status = reply.status_code
    try:
        problem = json.loads(body)
        parts = [str(problem[key]) for key in ("reason", "title", "detail", "correlationId") if key in problem]
    except (ValueError, TypeError, RecursionError):
        parts = []
    reason = " ".join("; ".join(parts).split()).rstrip(".") or reply.reason or "no reason given"
    # A quota for the hour or the day does not come back while a plan waits.
    passing = status >= 500 or (status in (408, 429) and not reason.startswith(("Hourly", "Daily", "Monthly")))
    try:
        wait = urllib3.Retry().parse_retry_after(reply.headers.get("Retry-After", "0"))
    except (urllib3.exceptions.InvalidHeader, ValueError, OverflowError):
        wait = 0.0
    # Open-Meteo clears its count once a minute, and sends no Retry-After.
    lasts = 61.0 if status == 429 and reason.startswith("Minutely") and "Retry-After" not in reply.headers else 0.0
    return ReplyError(f"status {status}, {reason}", passing, status, wait, lasts)


def _masked(text: str, secret: str, longest: int = 600) -> str:
    for form in (secret, quote(secret), quote_plus(secret)) if secret else ():
        text = text.replace(form, "***")
    return text[:longest]


@contextmanager
def _masked_logs(secret: str) -> Iterator[None]:
    """urllib3 logs each address with its query."""

    def mask(record: logging.LogRecord) -> bool:
        record.msg, record.args = _masked(record.getMessage(), secret, 5000), ()
        return True

    loggers = [logging.getLogger(f"urllib3.{name}") for name in ("connectionpool", "connection") if secret]
    for logger in loggers:
        logger.addFilter(mask)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(mask)
