"""What to ask Open-Meteo and the US National Weather Service."""

import json
from collections.abc import Callable
from typing import Any, TypeVar
from urllib.parse import urlsplit

import pandas as pd

from tclcore.errors import InputError
from tclcore.inputs.services.download import USER_AGENT, Query, ReplyError, fetch, shown_address
from tclcore.inputs.weather_formats.found import Found
from tclcore.inputs.weather_formats.nws import parse_nws
from tclcore.inputs.weather_formats.open_meteo import parse_open_meteo
from tclcore.reader.reading import Reading, show_duration
from tclcore.settings.root import Settings
from tclcore.window import Window

NWS_URL = "https://api.weather.gov"

_DAY = pd.Timedelta(days=1)
# How far back Open-Meteo's forecast address reaches from today's midnight, UTC.
_FORECAST_PAST = 93 * _DAY
_Result = TypeVar("_Result")

#: Puts a reply's temperatures to use, and raises InputError if they will not do.
Use = Callable[[Found], _Result]


def is_past(window: Window, now: pd.Timestamp) -> bool:
    """Whether the archive serves the window: it is over, or starts before the forecast service's three months."""
    return bool(window.end < now.floor("D") - _DAY or window.start < now - 90 * _DAY)


def _is_recent(window: Window, now: pd.Timestamp) -> bool:
    return bool(window.start >= now.floor("D") - _FORECAST_PAST)


def open_meteo_queries(
    settings: Settings, url: str | None, window: Window, now: pd.Timestamp, key: str, with_sun: bool = False
) -> list[Query]:
    """The query to send, and any to send instead should its address not exist or be refused."""
    past = is_past(window, now)
    reach = window.reach + pd.Timedelta(hours=1)
    # A day more than the plan needs, and from today at the latest, leaves a forecast worth keeping for outages.
    last = min(reach + _DAY, now if past else max(now + 15 * _DAY, window.end))
    variables = "temperature_2m,shortwave_radiation" if with_sun else "temperature_2m"
    parameters = {
        "latitude": f"{settings.site.latitude:.4f}",
        "longitude": f"{settings.site.longitude:.4f}",
        "hourly": variables,
        **({} if past else {"minutely_15": variables}),
        "start_date": f"{min(window.start, now):%Y-%m-%d}",
        "end_date": f"{last:%Y-%m-%d}",
        "timeformat": "unixtime",
        "timezone": "GMT",
    }
    if url is None:
        paid = "customer-" if key else ""
        urls = [f"https://{paid}archive-api.open-meteo.com/v1/archive"] if past else []
        if not past or (key and _is_recent(window, now)):
            urls.append(f"https://{paid}api.open-meteo.com/v1/forecast")
    else:
        parts = urlsplit(url)
        path = parts.path if parts.path.strip("/") else "/v1/forecast"
        archive = [path.removesuffix("forecast") + "archive"] if past and path.endswith("/forecast") else []
        urls = [parts._replace(path=choice).geturl() for choice in (*archive, path)]
    return [Query(address, parameters, {"X-Api-Key": key} if key else {}, key) for address in urls]


def ask_open_meteo(
    settings: Settings,
    url: str | None,
    window: Window,
    now: pd.Timestamp,
    key: str,
    reading: Reading,
    use: Use[_Result],
    with_sun: bool,
) -> _Result:
    def ask(query: Query) -> _Result:
        return _ask(query, settings, reading, lambda reply: use(parse_open_meteo(reply, None, reading, with_sun)))

    query, *others = open_meteo_queries(settings, url, window, now, key, with_sun)
    try:
        return ask(query)
    except ReplyError as error:
        # The archive is not part of Open-Meteo's Standard subscription.
        refused = error.status == 403 and urlsplit(query.url).path.endswith("/archive")
        if refused and not (others and _is_recent(window, now)):
            need = f"dates over {_FORECAST_PAST.days} days ago need its archive, and so a Professional subscription"
            raise ReplyError(f"{error}; {need}", status=403) from None
        if not (refused or (others and error.status == 404)):
            raise
    if refused:
        reading.warn("the archive is refused to this key, so the forecast service's past days are used.")
    return ask(others[0])


def ask_nws(
    settings: Settings,
    url: str | None,
    window: Window,
    now: pd.Timestamp,
    reading: Reading,
    use: Use[_Result],
    with_sun: bool,
) -> _Result:
    """The point is looked up each time, because offices redraw their grids without notice."""
    base = (url or NWS_URL).rstrip("/")

    contact = settings.weather.contact
    headers = {"User-Agent": f"{USER_AGENT[:-1]}; {contact})"} if contact else {}

    def grid_address(reply: Any) -> str:
        point = reply.get("properties") if isinstance(reply, dict) else None
        address = point.get("forecastGridData") if isinstance(point, dict) else None
        if not isinstance(address, str) or "/gridpoints/" not in address:
            raise ReplyError("it names no forecast grid for this place", passing=point is None)
        # Only the cell is taken from the reply, so that no other host is ever asked.
        return base.partition("/points/")[0] + address[address.index("/gridpoints/") :]

    def use_if_fresh(reply: Any) -> _Result:
        forecast = parse_nws(reply, reading, with_sun)
        age = min(now, window.start).timestamp() - (forecast.issued or now.timestamp())
        if age > settings.weather.max_age_minutes * 60:
            raise ReplyError(f"the forecast is {show_duration(age)} old, past weather.max_age_minutes", passing=True)
        return use(forecast)

    grid = base
    if "/gridpoints/" not in base:
        place = f"{round(settings.site.latitude, 4):.10g},{round(settings.site.longitude, 4):.10g}"
        try:
            lookup = Query(base if "/points/" in base else f"{base}/points/{place}", headers=headers)
            grid = _ask(lookup, settings, reading, grid_address)
        except ReplyError as error:
            if error.status == 404:
                raise ReplyError(f"{error}; it covers only the United States, so check [site]", status=404) from None
            raise
    return _ask(Query(grid, headers=headers), settings, reading, use_if_fresh)


def _ask(query: Query, settings: Settings, reading: Reading, use: Callable[[Any], _Result]) -> _Result:
    reading.origin = shown_address(query.url)
    earlier = len(reading.warnings)

    def interpret(body: bytes) -> _Result:
        del reading.warnings[earlier:]
        try:
            reply = json.loads(body)
        except (ValueError, RecursionError):
            raise ReplyError("the reply is not valid JSON", passing=True) from None
        try:
            return use(reply)
        except InputError as error:
            cause = reading.cause_of(error)
        raise ReplyError(cause, passing=True)

    return fetch(query, settings.weather, reading, interpret)
