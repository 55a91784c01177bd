"""Which requests the server admits. test_serve.py tries the same in a browser."""

import os
from pathlib import Path

import httpx
import pytest
from starlette.datastructures import Headers

from flows.server.guard import Guard
from flows.server.local import LocalServer

OWN, PUBLIC = "127.0.0.1:4200", "plans.test"


def admitted(headers, method="POST", *, authenticated=False, trusted=("*",)):
    return Guard(None, trusted, authenticated=authenticated).refusal(method, Headers({"host": OWN} | headers)) is None


@pytest.mark.parametrize("host", [OWN, "localhost:8000", "[::1]:4200"])
def test_programs_and_the_ui_get_in_also_through_a_tunnel(host):
    assert admitted({"host": host}) and admitted({"host": host, "origin": f"http://{host}"}, None)


@pytest.mark.parametrize("authenticated", [False, True])
@pytest.mark.parametrize(
    "headers",
    [
        *({"origin": each} for each in ("http://127.0.0.1:4201", "http://localhost:4200", "null", "", "*", "http://[")),
        {"origin": f"http://{OWN}.other.test"},
        {"sec-fetch-site": "same-site"},
        {"sec-fetch-site": "cross-site", "sec-fetch-dest": "iframe"},
    ],
)
def test_other_pages_do_not(headers, authenticated):
    assert not any(admitted(headers, method, authenticated=authenticated) for method in ("GET", "POST", None))


def test_a_link_may_open_a_page_but_a_form_may_not_post():
    navigation = {"sec-fetch-site": "cross-site", "sec-fetch-dest": "document"}
    assert admitted(navigation, "GET") and not admitted(navigation, "POST")


@pytest.mark.parametrize("host", [PUBLIC, "127.0.0.1.other.test", "localhost.other.test:4200", ""])
def test_another_name_needs_authentication(host):
    assert not admitted({"host": host, "sec-fetch-site": "same-origin"})
    assert admitted({"host": host}, authenticated=True)


@pytest.mark.parametrize("proxy", [{"host": PUBLIC}, {"x-forwarded-host": PUBLIC}, {"sec-fetch-site": "same-origin"}])
def test_a_tls_proxy_needs_no_setting(proxy):
    assert admitted(proxy | {"origin": f"https://{PUBLIC}"}, authenticated=True)


def test_an_origin_may_be_trusted_by_name():
    assert admitted({"host": PUBLIC, "origin": f"https://{PUBLIC}"}, trusted=[f" https://{PUBLIC}/"])


def test_the_server_of_a_single_command_is_guarded_too():
    server = LocalServer(Path(os.environ["PREFECT_HOME"]), for_one_run=True)
    try:
        server.start()
        with httpx.Client(base_url=server.url, trust_env=False, timeout=60) as client:
            asked = ({}, {"Origin": f"https://{PUBLIC}"}, {"Host": PUBLIC})
            assert [client.post("/api/flows/filter", headers=each).status_code for each in asked] == [200, 403, 403]
    finally:
        server.stop()
