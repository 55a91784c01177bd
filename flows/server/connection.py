"""Running a flow from the command line. Import this before Prefect, which reads its settings on import."""

import logging
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pydantic import ValidationError

from flows.server.local import LocalServer
from tclcore.errors import InputError, ServiceError

_DEFAULTS = {"PREFECT_SERVER_ANALYTICS_ENABLED": "false", "DO_NOT_TRACK": "1"}
_DRAIN_SECONDS = 20
_HINTS = dict.fromkeys((401, 403), "; check PREFECT_API_AUTH_STRING or PREFECT_API_KEY") | {
    404: "; the address of a Prefect server ends in /api"
}


def prefect_settings() -> Any:
    """Prefect's settings, from the environment and the user's profile, with analytics off unless asked for."""
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    try:
        from prefect.settings import get_current_settings

        return get_current_settings()
    except ValidationError as error:
        first = error.errors()[0]
        raise InputError(
            f"Prefect refuses {'.'.join(map(str, first['loc']))} in its {error.title}: {first['msg']}.\n"
            "Check the PREFECT_ variables and your Prefect profile."
        ) from None


def without_password(text: str) -> str:
    return re.sub(r"//[^/]*@", "//", text)


def api_fault() -> str | None:
    """Why the API in Prefect's settings cannot be used, if it cannot."""
    import httpx
    from prefect import get_client
    from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

    try:
        with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
            client.read_flows(limit=1)
    except httpx.HTTPStatusError as error:
        status = error.response.status_code
        fault = f"it answers {status}{_HINTS.get(status, '')}"
    except (httpx.HTTPError, httpx.InvalidURL, RuntimeError, ValueError) as error:
        fault = str(error).rstrip(".") or type(error).__name__
    else:
        return None
    return without_password(f"Cannot use the Prefect server at {prefect_settings().api.url}: {fault}.")


def use_server(server: LocalServer) -> None:
    """Point this process, and those it starts, at `server`."""
    from prefect.context import refresh_global_settings_context

    os.environ["PREFECT_API_URL"] = f"{server.url}/api"
    if password := prefect_settings().server.api.auth_string:
        os.environ["PREFECT_API_AUTH_STRING"] = password.get_secret_value()
    exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY")
    for name in ("no_proxy", "NO_PROXY"):
        os.environ[name] = ",".join(filter(None, [exempt, server.reached_at]))
    refresh_global_settings_context()


def drain() -> None:
    """Send the logs and events still queued, which Prefect would otherwise try after its server has gone."""
    from prefect.events.worker import EventsWorker
    from prefect.logging.handlers import APILogWorker

    APILogWorker.drain_all(timeout=_DRAIN_SECONDS, at_exit=False)
    EventsWorker.drain_all(timeout=_DRAIN_SECONDS, at_exit=False)


@contextmanager
def prefect_session(prepare: Callable[[], object] = lambda: None) -> Iterator[None]:
    """Flows called inside report to the user's PREFECT_API_URL, or else to a server that lasts as long as the block.

    Prefect's log goes to the server and not to the terminal. Import the flow inside the block, or in `prepare`,
    which is called while that server starts.
    """
    settings = prefect_settings()
    server = None if settings.api.url else LocalServer(settings.home, for_one_run=True)
    try:
        if server:
            use_server(server)
            server.start(prepare)
        elif fault := api_fault():
            raise ServiceError(f"{fault}\nStart it, unset PREFECT_API_URL, or add --direct to run without Prefect.")
        import prefect.main  # noqa: F401  Sets up the logging that the next lines change.

        for handler in logging.getLogger().handlers:
            handler.addFilter(lambda record: not record.name.startswith("prefect"))
        try:
            yield
        finally:
            drain()
    finally:
        if server:
            server.stop()
