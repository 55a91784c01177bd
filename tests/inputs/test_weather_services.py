"""The services, their faults and the chain of fallbacks, against servers on loopback."""

import errno
import gzip
import logging
import os

import numpy as np
import pandas as pd
import pytest

from tclcore.errors import InputError, ServiceError
from tclcore.inputs import download
from tclcore.inputs.weather import read_weather
from tclcore.inputs.weather.services import open_meteo_queries
from tclcore.settings.loading import with_overrides
from tclcore.settings.root import Settings
from tclcore.window import Window
from tests.support.weather_server import Reply, WeatherServer, warm_day

NOW = pd.Timestamp("2026-07-15T15:50Z")
HOUR = pd.Timedelta(hours=1)
WINDOW = Window(NOW.ceil("h"), 3600, 6, 1)
KEY = "k3y-0f-the-site"


def truth(window=WINDOW):
    return pytest.approx([warm_day(time.timestamp()) for time in window.times(window.steps + window.lookahead_steps)])


@pytest.fixture
def ask(server):
    server.issued = NOW - HOUR

    def read(window=WINDOW, now=NOW, cache=None, key=None, **keys):
        url = server.nws_url if keys.get("source") == "nws" else server.open_meteo_url
        changes = {"url": url, "retries": 2, "retry_wait_seconds": 0, **keys}
        settings = with_overrides(Settings(), {f"weather.{name}": value for name, value in changes.items()})
        return read_weather(settings, window, cache_dir=cache, api_key=key, now=now)

    return read


def test_open_meteo(ask, server):
    forecast = ask()
    assert forecast.temperature == truth()
    assert (forecast.source, forecast.warnings) == ("open-meteo", ())
    assert "https://open-meteo.com/" in forecast.attribution
    (call,) = server.calls
    assert {"latitude": "29.6500", "timezone": "GMT", "timeformat": "unixtime"}.items() <= call.query.items()


def test_nws_stays_on_the_configured_host_and_gets_no_key(ask, server):
    forecast = ask(source="nws", key=KEY)
    assert (forecast.temperature, forecast.source) == (truth(), "nws")
    assert [call.path for call in server.calls] == ["/points/29.65,-82.32", "/gridpoints/JAX/42,30"]
    assert "tclplan" in server.calls[0].headers["User-Agent"]
    assert KEY not in str(server.calls)


def test_a_past_fortnight_comes_from_the_archive_of_the_same_host(ask, server):
    window = Window(pd.Timestamp("2019-07-01T00:00Z"), 3600, 14 * 24, 1)
    assert ask(window).temperature == truth(window)
    server.files["/v1/archive"] = Reply(404)
    assert ask(window).temperature == truth(window)
    assert [call.path for call in server.calls] == ["/v1/archive", "/v1/archive", "/v1/forecast"]


@pytest.mark.parametrize(
    ("days", "key", "hosts"),
    [
        (0, "", ["api"]),
        (0, KEY, ["customer-api"]),
        (-30, "", ["archive-api"]),
        (-30, KEY, ["customer-archive-api", "customer-api"]),
        (-93, KEY, ["customer-archive-api", "customer-api"]),
        (-94, KEY, ["customer-archive-api"]),
    ],
)
def test_the_public_address_that_would_be_asked(days, key, hosts):
    queries = open_meteo_queries(Settings(), None, Window(NOW + days * 24 * HOUR, 60, 360), NOW, key)
    paths = ["archive" if "archive" in host else "forecast" for host in hosts]
    assert [query.url for query in queries] == [
        f"https://{host}.open-meteo.com/v1/{path}" for host, path in zip(hosts, paths, strict=True)
    ]
    assert KEY not in f"{queries} {[query.parameters for query in queries]}"


def test_a_key_without_the_archive_gets_93_days_and_then_the_reason(ask, server):
    server.files["/v1/archive"] = Reply(403, {"error": True, "reason": "Requires the Professional plan"})
    recent, old = (Window(WINDOW.start - days * 24 * HOUR, 3600, 6) for days in (93, 94))
    forecast = ask(recent, key=KEY)
    assert forecast.temperature == truth(recent)
    assert "archive is refused" in forecast.warnings[0]
    with pytest.raises(ServiceError, match=r"over 93 days ago.*Professional subscription") as refusal:
        ask(old, key=KEY)
    assert "again later" not in str(refusal.value)
    assert [call.path for call in server.calls] == ["/v1/archive", "/v1/forecast", "/v1/archive"]


def test_the_contact_goes_to_nws_alone(ask, server):
    ask(source="nws", contact="ops@example.org")
    ask(contact="ops@example.org")
    assert ["ops@example.org" in call.headers["User-Agent"] for call in server.calls] == [True, True, False]
    with pytest.raises(InputError, match=r"weather\.contact"):
        ask(contact="ops@example.org\nX-Other: 1")


def reply_of(values):
    times = [int(time.timestamp()) for time in WINDOW.times(len(values))]
    return Reply(body={"hourly": {"time": times, "temperature_2m": values}})


PASSING = {
    "overloaded": Reply(503),
    "minutely limit": Reply(429, {"reason": "Minutely API request limit exceeded"}),
    "hung up": Reply(hang_up=True),
    "cut short": Reply(body=b'{"hourly"', headers={"Content-Length": "999"}),
    "broken stream": Reply(body=b'{"hourly": {"time": [1Unexpected error'),
    "bare nan": Reply(body=b'{"latitude": nan}'),
    "bad gzip": Reply(body=b"plain", headers={"Content-Encoding": "gzip"}),
    "wrong shape": Reply(body=[1]),
    "no block": Reply(body={"latitude": 1}),
    "nulls": reply_of([None] * 8),
    "absurd": reply_of([3000] * 8),
    "padded": reply_of([30, 31, 0, 0, 0, 0, 0, 0]),
    "too short": reply_of([30, 31]),
}


@pytest.mark.parametrize("fault", PASSING)
def test_a_fault_that_may_pass_is_retried_and_recorded(ask, server, monkeypatch, fault):
    monkeypatch.setattr(download.time, "sleep", lambda _: None)
    server.faults += [PASSING[fault]] * 2
    forecast = ask()
    assert forecast.temperature == truth()
    assert [warning for warning in forecast.warnings if "answered on try 3" in warning] == list(forecast.warnings) != []
    server.outage = PASSING[fault]
    with pytest.raises(ServiceError, match=r"3 tries(?s:.*)weather\.fallback"):
        ask()


@pytest.mark.parametrize("reply", [Reply(delay=60), Reply(body=b" " * 9999, drip=0.01)], ids=["silent", "dripping"])
def test_a_slow_server_is_given_up(ask, server, reply):
    server.outage = reply
    with pytest.raises(ServiceError, match=r"no whole reply within 0\.1 s"):
        ask(timeout_seconds=0.1, retries=0)


@pytest.mark.parametrize(
    ("reply", "message"),
    [
        (Reply(400, {"error": True, "reason": "No data for this place"}), "400, No data for this place"),
        (Reply(429, {"reason": "Daily API request limit exceeded"}), "Daily"),
        (Reply(503, headers={"Retry-After": "3600"}), "503"),
        (Reply(body=b" " * 5000), "larger than the limit"),
        (Reply(body=gzip.compress(b" " * 5000), headers={"Content-Encoding": "gzip"}), "larger than the limit"),
    ],
)
def test_a_fault_that_will_not_pass_is_not_retried(ask, server, monkeypatch, reply, message):
    monkeypatch.setattr(download, "MAX_REPLY_BYTES", 1000)
    server.outage = reply
    with pytest.raises(ServiceError, match=message):
        ask()
    assert len(server.calls) == 1


def test_waits_double_and_honour_retry_after(ask, server, monkeypatch):
    monkeypatch.setattr(download.time, "sleep", (waits := []).append)
    server.faults += [Reply(500), Reply(500), Reply(429, headers={"Retry-After": "30"})]
    ask(retries=3, retry_wait_seconds=2)
    assert waits == [2, 4, 30]


@pytest.mark.parametrize(("retries", "expected"), [(1, [60]), (3, [2, 4, 55])])
def test_the_last_retry_outlasts_a_limit_per_minute(ask, server, monkeypatch, retries, expected):
    monkeypatch.setattr(download.time, "sleep", (waits := []).append)
    server.faults += [PASSING["minutely limit"]] * retries
    assert ask(retries=retries, retry_wait_seconds=2).temperature == truth()
    assert waits == expected


def test_a_few_nulls_or_absurd_values_are_bridged_and_recorded(ask, server):
    server.outage = reply_of([30, None, 32, 4000, 34, 35])
    forecast = ask()
    assert forecast.temperature == pytest.approx([30, 31, 32, 33, 34, 35])
    assert len(forecast.warnings) == 2


def test_redirects_are_followed_only_on_the_same_host(ask, server):
    server.faults += [Reply(301, headers={"Location": "/points/29.6,-82.3"})]
    assert ask(source="nws").temperature == truth()
    with WeatherServer() as other:
        server.outage = Reply(302, headers={"Location": other.open_meteo_url})
        with pytest.raises(ServiceError, match="another host"):
            ask()
    assert not other.calls


def test_nws_refuses_an_old_grid_and_a_place_it_does_not_cover(ask, server):
    server.issued = NOW - 89 * HOUR
    with pytest.raises(ServiceError, match=r"89\.0 h old"):
        ask(source="nws")
    server.outage = Reply(404, {"title": "Data Unavailable For Requested Point"})
    with pytest.raises(ServiceError, match="only the United States"):
        ask(source="nws")


def test_the_key_goes_in_a_header_and_nowhere_else(ask, server, monkeypatch, caplog, tmp_path):
    monkeypatch.setenv("OPEN_METEO_API_KEY", KEY)
    with caplog.at_level(logging.DEBUG):
        ask(cache=tmp_path)
        server.outage = Reply(400, {"reason": f"The key {KEY} is not valid"})
        forecast = ask(cache=tmp_path)
    assert server.calls[0].headers["X-Api-Key"] == KEY
    assert "is not valid" in forecast.warnings[0]
    assert KEY not in f"{forecast} {caplog.text} {next(tmp_path.iterdir()).read_text()}"
    with pytest.raises(InputError, match="OPEN_METEO_API_KEY") as refusal:
        ask(key=f"{KEY}\nx")
    assert KEY not in str(refusal.value)


def test_the_chain_goes_to_the_second_service_then_the_kept_forecast(ask, server, tmp_path):
    server.files["/v1/forecast"] = Reply(503)
    chain = {"fallback": "nws", "fallback_url": server.nws_url, "cache": tmp_path}
    second = ask(**chain)
    assert (second.source, second.temperature) == ("nws", truth())
    assert "status 503" in second.warnings[0]

    server.outage = Reply(500)
    later = Window(WINDOW.start + 6 * HOUR, 3600, 6, 1)
    kept = ask(later, NOW + 6 * HOUR, **chain)
    assert (kept.source, kept.temperature, kept.attribution) == ("cache", truth(later), second.attribution)
    assert [word in text for word, text in zip(("open-meteo", "nws", "last good"), kept.warnings, strict=True)] == [
        True
    ] * 3
    with pytest.raises(ServiceError, match=r"weather\.max_age_minutes"):
        ask(later, NOW + 6 * HOUR, max_age_minutes=300, **chain)
    with pytest.raises(ServiceError, match="is missing"):
        ask(Window(WINDOW.start + 200 * HOUR, 3600, 6), **chain)


def test_a_backtest_does_not_replace_the_kept_forecast(ask, server, tmp_path):
    ask(cache=tmp_path)
    ask(Window(pd.Timestamp("2019-07-01T00:00Z"), 3600, 6), cache=tmp_path)
    server.outage = Reply(500)
    assert ask(cache=tmp_path).temperature == truth()


@pytest.mark.parametrize("content", [b"", b"[]", b'{"times": [1], "temperatures": [], "fetched": 0}'])
def test_a_damaged_kept_forecast_is_named(ask, server, tmp_path, content):
    ask(cache=tmp_path)
    next(tmp_path.iterdir()).write_bytes(content)
    server.outage = Reply(500)
    with pytest.raises(ServiceError, match=r"forecast-\w+\.json is damaged"):
        ask(cache=tmp_path)


def test_a_full_disk_fails_neither_the_fetch_nor_the_kept_forecast(ask, server, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    ask(cache=tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    server.temperature = lambda _: 5.0
    forecast = ask(cache=tmp_path)
    assert np.all(forecast.temperature == 5)
    assert "could not be kept" in forecast.warnings[0]
    server.outage = Reply(500)
    assert ask(cache=tmp_path).temperature == truth()
    assert len(list(tmp_path.iterdir())) == 1
