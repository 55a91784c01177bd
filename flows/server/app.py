"""Prefect's server with our guard and the reports: uvicorn --factory flows.server.app:create_app"""

import os

from starlette.types import ASGIApp

from flows.server.guard import Guard
from flows.server.reports import reports_route
from flows.server.retries import RetryWhileBusy

_DEFAULTS = {
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_UI_API_URL": "/api",
    "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
    "PREFECT__SERVER_FINAL": "1",
}


def create_app() -> ASGIApp:
    # Prefect reads its settings on import.
    for name, value in _DEFAULTS.items():
        os.environ.setdefault(name, value)
    from prefect.server.api import server
    from prefect.settings import get_current_settings

    api = get_current_settings().server.api
    password = api.auth_string.get_secret_value() if api.auth_string else None
    app = server.create_app()
    # Before the UI, which answers every path.
    app.router.routes.insert(0, reports_route(password))
    return Guard(RetryWhileBusy(app), api.cors_allowed_origins.split(","), authenticated=bool(password))
