"""The sites' HTML reports, at /reports/SITE/FILE on the server of the UI."""

import base64
import hmac
import os
import re
from collections.abc import Iterable
from pathlib import Path

from starlette.requests import Request
from starlette.responses import FileResponse, PlainTextResponse, Response
from starlette.routing import Route

REPORTS_FOLDER = "reports"
#: The archives whose reports are served, separated as in PATH. The server and the runs both read it.
ARCHIVES_VARIABLE = "TCLPLAN_ARCHIVES"

# In a sandbox the page's scripts have an origin of their own, so they can reach neither the API nor the UI's password.
_HEADERS = {"Content-Security-Policy": "sandbox allow-scripts allow-downloads", "Cache-Control": "private, no-cache"}


def offer_reports(archives: Iterable[Path]) -> None:
    """Have the server and the runs that this process starts offer the reports in `archives`."""
    listed = [os.environ.get(ARCHIVES_VARIABLE), *map(str, archives)]
    os.environ[ARCHIVES_VARIABLE] = os.pathsep.join(dict.fromkeys(filter(None, listed)))


def _find(site: str, name: str) -> Path | None:
    if not re.fullmatch(r"[a-z0-9_-]{1,100}/\w[\w.-]{0,200}\.html?", f"{site}/{name}", re.ASCII):
        return None
    archives = filter(None, os.environ.get(ARCHIVES_VARIABLE, "").split(os.pathsep))
    files = (Path(archive, site, REPORTS_FOLDER, name) for archive in archives)
    return next((file for file in files if file.is_file() and not file.is_symlink()), None)


def report_address(report: Path) -> str | None:
    """Where the server has this file, if it does. With no host in it, the address holds behind a proxy."""
    site = report.parent.parent.name
    found = _find(site, report.name)
    return f"/reports/{site}/{report.name}" if found and found.samefile(report) else None


def reports_route(password: str | None) -> Route:
    """`password` is the API's. A link cannot carry the copy that the UI keeps, so the browser asks for it."""
    wanted = b"Basic " + base64.b64encode((password or "").encode())

    def answer(request: Request) -> Response:
        if password and not hmac.compare_digest(request.headers.get("authorization", "").encode(), wanted):
            return PlainTextResponse(
                "Unauthorized", 401, {"WWW-Authenticate": 'Basic realm="tclplan", charset="UTF-8"'}
            )
        if file := _find(**request.path_params):
            return FileResponse(file, headers=_HEADERS)
        return PlainTextResponse("There is no such report. Run the report flow again.", 404)

    return Route("/reports/{site}/{name}", answer)
