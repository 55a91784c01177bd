"""What to ask Open-Meteo and the US National Weather Service."""

import json
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar
from urllib.parse import urlsplit

import pandas as pd

from tclcore.errors import InputError
from tclcore.inputs.download import USER_AGENT, Query, ReplyError, fetch, shown_address
from tclcore.inputs.weather.air import Weather
from tclcore.inputs.weather.replies import parse_nws, parse_open_meteo
from tclcore.reader.reading import Reading, show_duration
from tclcore.reader.tables.table import Source
from tclcore.settings.root import Settings
from tclcore.settings.table import TableSettings
from tclcore.window import Window

NWS_URL = "https://api.weather.gov"

_DAY = pd.Timedelta(days=1)
# How far back Open-Meteo's forecast address reaches from today's midnight, UTC.
_FORECAST_PAST = 93 * _DAY
_Result = TypeVar("_Result")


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


@dataclass(frozen=True)
class Inquiry(Generic[_Result]):
    """Asks a service for the window's weather, until it gives what `use` takes without raising InputError."""

    settings: Settings
    window: Window
    now: pd.Timestamp
    with_sun: bool
    reading: Reading
    use: Callable[[Weather], _Result]

    def open_meteo(self, url: str | None, key: str) -> _Result:
        # The settings' columns and unit are those of a file.
        source = Source(TableSettings(), self.settings.site, self.reading)

        def use(reply: Any) -> _Result:
            return self.use(parse_open_meteo(reply, source, self.with_sun, "C"))

        query, *others = open_meteo_queries(self.settings, url, self.window, self.now, key, self.with_sun)
        try:
            return self._ask(query, use)
        except ReplyError as error:
            # The archive is not part of Open-Meteo's Standard subscription.
            refused = error.status == 403 and urlsplit(query.url).path.endswith("/archive")
            if refused and not (others and _is_recent(self.window, self.now)):
                need = f"dates over {_FORECAST_PAST.days} days ago need its archive, and so a Professional subscription"
                raise ReplyError(f"{error}; {need}", status=403) from None
            if not (refused or (others and error.status == 404)):
                raise
        if refused:
            self.reading.warn("the archive is refused to this key, so the forecast service's past days are used.")
        return self._ask(others[0], use)

    def nws(self, url: str | None) -> _Result:
        """The point is looked up each time, because offices redraw their grids without notice."""
        base, site, contact = (url or NWS_URL).rstrip("/"), self.settings.site, self.settings.weather.contact
        headers = {"User-Agent": f"{USER_AGENT[:-1]}; {contact})"} if contact else {}
        if "/gridpoints/" not in base:
            place = (
                "" if "/points/" in base else f"/points/{round(site.latitude, 4):.10g},{round(site.longitude, 4):.10g}"
            )
            try:
                base = base.partition("/points/")[0] + self._ask(Query(base + place, headers=headers), _grid_cell)
            except ReplyError as error:
                hint = "; it covers only the United States, so check [site]" if error.status == 404 else ""
                raise ReplyError(f"{error}{hint}", status=error.status) from None
        return self._ask(Query(base, headers=headers), self._use_if_fresh)

    def _use_if_fresh(self, reply: Any) -> _Result:
        forecast = parse_nws(reply, self.reading, self.with_sun)
        age = min(self.now, self.window.start).timestamp() - (forecast.issued or self.now.timestamp())
        if age > self.settings.weather.max_age_minutes * 60:
            raise ReplyError(f"the forecast is {show_duration(age)} old, past weather.max_age_minutes", passing=True)
        return self.use(forecast)

    def _ask(self, query: Query, use: Callable[[Any], Any]) -> Any:
        reading, earlier = self.reading, len(self.reading.warnings)
        reading.origin = shown_address(query.url)

        def interpret(body: bytes) -> Any:
            del reading.warnings[earlier:]
            try:
                reply = json.loads(body)
            except (ValueError, RecursionError):
                raise ReplyError("the reply is not valid JSON", passing=True) from None
            try:
                return use(reply)
            except InputError as error:
                raise ReplyError(reading.cause_of(error), passing=True) from None

        return fetch(query, self.settings.weather, reading, interpret)


def _grid_cell(reply: Any) -> str:
    """Only the path of the cell is taken from the reply, so that no other host is ever asked."""
    point = reply.get("properties") if isinstance(reply, dict) else None
    address = point.get("forecastGridData") if isinstance(point, dict) else None
    if not isinstance(address, str) or "/gridpoints/" not in address:
        raise ReplyError("it names no forecast grid for this place", passing=point is None)
    return address[address.index("/gridpoints/") :]
