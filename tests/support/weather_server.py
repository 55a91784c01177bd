"""Open-Meteo, the US National Weather Service and a plain file server, on loopback.

with WeatherServer() as server:
    server.faults += [Reply(503), Reply(body=b"<html>")]  # the next two answers
    settings = with_overrides(settings, {"weather.url": server.open_meteo_url})
"""

import json
import math
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any, Self
from urllib.parse import parse_qsl, urlsplit

import pandas as pd

DAY = pd.Timedelta(days=1)


def warm_day(seconds: float) -> float:
    """[°C] at a Unix time: 27 to 33, warmest at 20:00 UTC."""
    return round(30 + 3 * math.cos(2 * math.pi * (seconds / 3600 - 20) / 24), 1)


def sunny_day(seconds: float) -> float:
    """[W/m²] at a Unix time: 14 hours of sun, highest at 17:30 UTC."""
    hours = (seconds / 3600 - 17.5 + 12) % 24 - 12
    return 950 * math.cos(math.pi * hours / 14) if abs(hours) < 7 else 0.0


def sunny_mean(end: float, seconds: float) -> float:
    """The mean of that sun over so many seconds before `end`, which is what Open-Meteo gives."""
    return sum(sunny_day(end - seconds * (part + 0.5) / 12) for part in range(12)) / 12


@dataclass(frozen=True)
class Reply:
    status: int = 200
    body: Any = b""
    """Bytes, or a value to send as JSON."""
    headers: dict[str, str] = field(default_factory=dict)
    delay: float = 0.0
    """Seconds before the first byte."""
    drip: float = 0.0
    """Seconds between the bytes of the body."""
    hang_up: bool = False
    """Close the connection without a word."""


@dataclass(frozen=True)
class Call:
    path: str
    query: dict[str, str]
    headers: dict[str, str]


class WeatherServer:
    def __init__(self, temperature: Callable[[float], float | None] = warm_day) -> None:
        self.temperature = temperature
        self.faults: list[Reply] = []
        """Answered first, one a call."""
        self.outage: Reply | None = None
        """While set, the answer to every call."""
        self.files: dict[str, Reply] = {}
        """Fixed answers by path."""
        self.calls: list[Call] = []
        self.issued: pd.Timestamp | None = None
        """When the National Weather Service made its grid; unset, an hour ago."""
        self.cloud: float | None = None
        """The sky cover [%] in that grid; unset, it has none."""
        self.stopping = threading.Event()
        self._server = ThreadingHTTPServer(("127.0.0.1", 0), _Handler)
        self._server.owner = self
        self._thread = threading.Thread(target=self._server.serve_forever, args=(0.01,), daemon=True)
        self.url = self.nws_url = f"http://127.0.0.1:{self._server.server_port}"
        self.open_meteo_url = f"{self.url}/v1/forecast"

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stopping.set()
        self._server.shutdown()
        self._server.server_close()
        self._thread.join()

    def answer(self, call: Call) -> Reply:
        self.calls.append(call)
        if self.faults:
            return self.faults.pop(0)
        if fixed := self.outage or self.files.get(call.path):
            return fixed
        if call.path in ("/v1/forecast", "/v1/archive"):
            return self._open_meteo(call)
        if call.path.startswith("/points/"):
            # A client must stay on the host that it was given, whichever this names.
            return Reply(body={"properties": {"forecastGridData": "http://127.0.0.1:1/gridpoints/JAX/42,30"}})
        if call.path == "/gridpoints/JAX/42,30":
            return self._nws_grid()
        return Reply(404, {"error": True, "reason": "Not Found"})

    def _open_meteo(self, call: Call) -> Reply:
        first, last = (pd.Timestamp(call.query[key], tz="UTC") for key in ("start_date", "end_date"))
        reply: dict[str, Any] = {"latitude": float(call.query["latitude"]), "utc_offset_seconds": 0, "timezone": "GMT"}
        for block, seconds in (("hourly", 3600), ("minutely_15", 900)):
            if block in call.query and (block == "hourly" or call.path == "/v1/forecast"):
                times = list(range(int(first.timestamp()), int((last + DAY).timestamp()), seconds))
                reply[f"{block}_units"] = {"time": "unixtime", "temperature_2m": "°C"}
                reply[block] = {"time": times, "temperature_2m": [self.temperature(time) for time in times]}
                if "shortwave_radiation" in call.query[block]:
                    reply[f"{block}_units"]["shortwave_radiation"] = "W/m²"
                    reply[block]["shortwave_radiation"] = [round(sunny_mean(time, seconds), 1) for time in times]
        return Reply(body=reply)

    def _nws_grid(self) -> Reply:
        issued = self.issued or pd.Timestamp.now("UTC") - pd.Timedelta(hours=1)
        runs: list[list[Any]] = []
        for hour in pd.date_range(issued.floor("h") - pd.Timedelta(hours=6), periods=180, freq="h"):
            value = self.temperature(hour.timestamp())
            if runs and runs[-1][2] == value:
                runs[-1][1] += 1
            else:
                runs.append([hour, 1, value])
        values = [
            {"validTime": f"{start.isoformat()}/P{hours // 24}DT{hours % 24}H", "value": value}
            for start, hours, value in runs
        ]
        layer = {"uom": "wmoUnit:degC", "values": values}
        grid = {"updateTime": issued.isoformat(), "temperature": layer}
        if self.cloud is not None:
            week = {"validTime": f"{runs[0][0].isoformat()}/P7D", "value": self.cloud}
            grid["skyCover"] = {"uom": "wmoUnit:percent", "values": [week]}
        return Reply(body={"properties": grid})


class _Handler(BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        owner, address = self.server.owner, urlsplit(self.path)
        reply = owner.answer(Call(address.path, dict(parse_qsl(address.query)), dict(self.headers)))
        if owner.stopping.wait(reply.delay) or reply.hang_up:
            return
        body = reply.body if isinstance(reply.body, bytes) else json.dumps(reply.body).encode()
        with suppress(ConnectionError):
            self.send_response(reply.status)
            for name, value in {"Content-Length": str(len(body)), **reply.headers}.items():
                self.send_header(name, value)
            self.end_headers()
            for part in [body[index : index + 1] for index in range(len(body))] if reply.drip else [body]:
                self.wfile.write(part)
                if owner.stopping.wait(reply.drip):
                    return

    def log_message(self, *_: object) -> None:
        """Tests read `calls` instead."""
