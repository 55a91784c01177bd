"""One served site, shared by these tests; the last one stops it.

With UPDATE_SCREENSHOTS=1 the browser test writes the manual's pictures.
"""

import json
import os
import shutil
import signal
import sqlite3
import threading
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import httpx
import pandas as pd
import pytest
from playwright.sync_api import expect, sync_playwright

from tclcore.archive.files import read_plan
from tclcore.archive.index import list_plans
from tests.support.serving import Serving
from tests.support.small_site import ROOT, eventually, long_period, minutes, tclplan, write_site
from tests.support.weather_server import Reply, WeatherServer

PERIOD = long_period()
STAGES = ["weather", "request", "state", "build", "solve", "extract", "validate", "archive", "publish", "summary"]
ADDRESSES = "WWW.a.invalid http://b.invalid me@c.invalid"
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def serving(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve") / "my site"
    write_site(folder, "gainesville", period=PERIOD)
    with (folder / "tclplan.toml").open("a") as file:
        file.write(f'[[fleet]]\n[[fleet]]\npreset = "water-heater"\ncount = 1000\nname = "{ADDRESSES}"\n')
    (folder / "flows").mkdir()
    (folder / "flows/__init__.py").write_text("raise SystemExit('the flows of the user were imported')")
    with Serving(folder, PREFECT_RUNNER_PROCESS_LIMIT="1") as serving:
        serving.first_run = serving.finished(tags={"all_": ["catch-up"]})
        yield serving


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("chromium is not installed")
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        # Only these names resolve, so nothing leaves this machine.
        names = "--host-resolver-rules=MAP rebound.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=[*quiet, names, "--no-proxy-server"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    with browser.new_context(viewport={"width": 1200, "height": 1000}, timezone_id="UTC") as context:
        context.set_default_timeout(120_000)
        yield context.new_page()


def open_artifacts(page, serving, run):
    page.goto(f"{serving.page.partition('/deployments/')[0]}/runs/flow-run/{run}")
    page.get_by_role("tab", name="Artifacts").click()


def test_the_present_period_is_planned_at_once_stage_by_stage(serving):
    assert serving.first_run["state_name"] == "Completed", serving.log
    (first,) = list_plans(serving.folder / "archive").entries
    assert first.live and serving.first_run["state"]["message"].startswith(f"Published {first.id}")

    def stages():
        mine = {"flow_runs": {"id": {"any_": [serving.first_run["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}
        return [task["name"] for task in serving.api("/task_runs/filter", mine) if task["state_name"] == "Completed"]

    eventually("the stages", lambda: stages() == STAGES)
    eventually("the event", lambda: serving.events("tclplan.plan.published"))
    wanted = {f"{stage}: completed" for stage in STAGES}
    eventually("the log", lambda: wanted <= {line["message"] for line in serving.api("/logs/filter", {})})


def test_runs_are_scheduled_ahead_of_periods_counted_in_utc(serving):
    upcoming = eventually("the schedule", lambda: serving.runs(deployment_id={"any_": [serving.deployment]})[1:])
    starts = [pd.Timestamp(run["expected_start_time"]) + minutes(5) for run in upcoming if run["auto_scheduled"]]
    assert starts and all(start.timestamp() % (60 * PERIOD) == 0 for start in starts)


def test_the_server_listens_on_loopback_and_refuses_bad_parameters(serving):
    assert {each.laddr.ip for each in serving.server().net_connections() if each.status == "LISTEN"} == {"127.0.0.1"}
    fleets = {"count": 5}, *({"group": "ac"} | each for each in ({"count": 0}, {"min_temperature": "warm"}))
    fleets += {"count": 5, "group": "acc"}, {"count": 5, "group": ""}
    for wrong in ({"start": "noon"}, {"solver": "guess"}, {"changes": ["solver"]}, *({"fleet": f} for f in fleets)):
        with pytest.raises(httpx.HTTPStatusError, match="409") as refusal:
            serving.start_run(parameters=wrong)
        assert "^" not in refusal.value.response.text


def test_a_submission_outlasts_a_busy_database(serving):
    """Prefect alone answers 503 at once, and the UI does not ask again."""
    with closing(sqlite3.connect(serving.folder / "prefect/prefect.db", timeout=60, check_same_thread=False)) as other:
        other.execute("BEGIN IMMEDIATE")
        threading.Timer(1.5, other.rollback).start()
        run = serving.start_run(name="patient", state={"type": "CANCELLED"})
    assert [each["id"] for each in serving.runs(name={"any_": ["patient"]})] == [run]


def test_an_error_names_the_forms_field(serving):
    run = serving.start_run(parameters={"start": "2026-13-45T16:00Z", "what_if": True})
    assert serving.finished(id={"any_": [run]})["state"]["message"].startswith("“Start”: ")


PROBE = """async ([server, deployment, name]) => {
    const body = new Blob([JSON.stringify({name, state: {type: "CANCELLED"}})]);
    await fetch(`${server}/api/deployments/${deployment}/create_flow_run`, {method: "POST", mode: "no-cors", body});
    const socket = new WebSocket(`${server.replace("http", "ws")}/api/events/out`, "prefect");
    return new Promise(answer => { socket.onopen = () => answer("open"); socket.onerror = () => answer("refused"); });
}"""


def test_only_the_servers_own_pages_reach_it(serving, page, tmp_path):
    (tmp_path / "index.html").write_text(f'<a href="{serving.page}">The UI</a>')
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=tmp_path)) as other:
        threading.Thread(target=other.serve_forever, daemon=True).start()
        page.goto(f"http://127.0.0.1:{other.server_port}")
        other.shutdown()
    assert page.evaluate(PROBE, [serving.url, serving.deployment, "foreign"]) == "refused"
    page.get_by_role("link").click()
    expect(page.get_by_role("button", name="Run", exact=True)).to_be_visible()
    assert page.evaluate(PROBE, [serving.url, serving.deployment, "own"]) == "open"
    assert serving.runs(name={"any_": ["own"]})
    rebound = f"http://rebound.test:{serving.port}"
    assert page.goto(f"{rebound}/api/health").status == 403
    assert page.evaluate(PROBE, [rebound, serving.deployment, "rebound"]) == "refused"
    assert not serving.runs(name={"any_": ["foreign", "rebound"]})


def test_the_report_opens_from_its_run(serving, page):
    run = serving.start_run("report", parameters={"start": str(pd.Timestamp.now("UTC").floor("min") - minutes(30))})
    assert serving.finished(id={"any_": [run]})["state_name"] == "Completed"
    open_artifacts(page, serving, run)
    page.get_by_text("gainesville-report").click()
    page.get_by_role("link", name="Open the report").click()
    expect(page.locator(".main-svg").first).to_be_visible()
    assert page.evaluate("origin") == "null"
    assert serving.ask("GET", page.url.removeprefix(serving.url), headers={"Host": "rebound.test"}).status_code == 403
    for path in ("gainesville/..%2Fpolicy.json", "%2E%2E/a.html", "gainesville/absent.html"):
        assert "policies" not in serving.ask("GET", f"/reports/{path}").text


def test_a_person_runs_a_what_if_from_the_form(serving, page):
    def photograph(name, **options):
        if os.environ.get("UPDATE_SCREENSHOTS"):
            page.wait_for_timeout(3000)
            page.screenshot(path=ROOT / "docs/images" / name, **options)

    policy = (serving.folder / "archive/gainesville/policy.json").read_bytes()
    page.goto(serving.page)
    page.get_by_role("button", name="Run", exact=True).click()
    page.get_by_text("Custom run").click()
    page.get_by_role("textbox", name="Start").fill("noon")
    page.get_by_role("spinbutton", name="Devices").fill("30000")
    page.get_by_role("button", name="Submit").click()
    expect(page.get_by_text("'A time like 2026-07-15T16:00Z' was expected", exact=True)).to_be_visible()
    expect(page.get_by_text("'group' is a required property", exact=True)).to_be_visible()
    page.reload()
    page.get_by_role("textbox", name="Run Name").fill("what-if-more-devices")
    page.get_by_role("textbox", name="Start").fill("2026-07-15T16:00Z")
    page.get_by_role("switch", name="What-if").click()
    page.get_by_role("button", name="Select Solver").click()
    page.get_by_role("option", name="sweep").click()
    page.get_by_role("spinbutton", name="Devices").fill("30000")
    # The lowest temperature, whose box has no label of its own.
    page.get_by_role("textbox").nth(3).fill("67.1 °F")
    page.get_by_role("textbox", name="Group").fill("ac")
    page.get_by_role("textbox", name="Run Name").click()
    photograph("run-form.png", full_page=True, clip={"x": 0, "y": 0, "width": 1200, "height": 1150})
    page.get_by_role("button", name="Submit").click()
    run = serving.finished(name={"any_": ["what-if-more-devices"]})
    assert run["state_name"] == "Completed"
    assert run["state"]["message"].startswith("What-if 20260715T160000Z-r1 passed, and nothing was published")
    page.goto(f"{serving.page.partition('/deployments/')[0]}/runs/flow-run/{run['id']}")
    page.get_by_role("tab", name="Task Runs").click()
    expect(page.get_by_role("link", name="validate")).to_be_visible()
    page.get_by_role("tab", name="Artifacts").click()
    expect(page.get_by_text("gainesville-what-if-figure")).to_be_visible()
    photograph("run-page.png")
    page.get_by_text("gainesville-what-if-summary").click()
    expect(page.get_by_role("cell", name="31,000 devices")).to_be_visible()
    expect(page.get_by_role("cell", name=ADDRESSES)).to_be_visible()
    expect(page.locator("a[href*='.invalid']")).to_have_count(0)
    page.go_back()
    page.get_by_text("gainesville-what-if-figure").click()
    page.wait_for_function("[...document.images].some(each => each.naturalWidth > 800)")
    (entry,) = [entry for entry in list_plans(serving.folder / "archive").entries if entry.what_if]
    group = json.loads(read_plan(entry.path).attrs["settings"])["fleet"][0]
    assert (entry.id, group["count"], group["min_temperature"]) == ("20260715T160000Z-r1", 30000, 19.5)
    assert (serving.folder / "archive/gainesville/policy.json").read_bytes() == policy


def test_a_failure_is_visible_sets_off_an_automation_and_leaks_no_key(serving):
    key = "key-from-a-secret-block"
    kind = serving.api("/block_types/slug/secret", method="GET")["id"]
    schema = serving.api("/block_schemas/filter", {"block_schemas": {"block_type_id": {"any_": [kind]}}})[0]["id"]
    secret = {"name": "open-meteo-api-key", "data": {"value": key}, "block_type_id": kind, "block_schema_id": schema}
    serving.api("/block_documents/", secret)
    trigger = {"type": "event", "expect": ["tclplan.plan.failed"], "posture": "Reactive", "threshold": 1}
    serving.api("/automations/", {"name": "alert", "trigger": trigger, "actions": [{"type": "do-nothing"}]})
    with WeatherServer() as weather:
        weather.outage = Reply(400, {"error": True, "reason": f"The key {key} has expired"})
        service = ["--set", "weather.source=open-meteo", "--set", f"weather.url={weather.open_meteo_url}"]
        result = tclplan("plan", "--json", *service, cwd=serving.folder, PREFECT_API_URL=f"{serving.url}/api")
    assert weather.calls[0].headers["X-Api-Key"] == key
    assert (result.returncode, json.loads(result.stdout)["status"]) == (1, "fallback")
    run = serving.finished(deployment_id={"is_null_": True})
    assert run["state_name"] == "Failed" and "stays in force" in run["state"]["message"]
    (event,) = eventually("the event", lambda: serving.events("tclplan.plan.failed"))
    assert (event["resource"]["prefect.resource.id"], event["payload"]["status"]) == (
        "tclplan.site.gainesville",
        "fallback",
    )
    eventually("the automation", lambda: serving.events("prefect.automation.triggered"))
    told = [
        run,
        event,
        result.stdout,
        result.stderr,
        *(serving.api(f"/{each}/filter", {}) for each in ("logs", "artifacts")),
    ]
    assert key not in json.dumps(told) and "Traceback" not in json.dumps(told)
    assert not [file for file in (serving.folder / "archive").rglob("*.*") if key.encode() in file.read_bytes()]


def test_a_stale_run_is_skipped_but_mends_the_policy_file(serving):
    plans, policy = list_plans(serving.folder / "archive").entries, serving.folder / "archive/gainesville/policy.json"
    published = policy.read_bytes()
    policy.unlink()
    long_ago = (pd.Timestamp.now("UTC") - minutes(3 * PERIOD)).isoformat()
    run = serving.start_run(
        tags=["catch-up"], state={"type": "SCHEDULED", "state_details": {"scheduled_time": long_ago}}
    )
    state = serving.finished(id={"any_": [run]})["state"]
    assert state["name"] == "Skipped" and "already has a plan" in state["message"]
    assert list_plans(serving.folder / "archive").entries == plans
    assert policy.read_bytes() == published


def test_a_plan_overtakes_analyses_and_ctrl_c_stops_them_all(serving):
    with WeatherServer() as weather:
        weather.outage = Reply(delay=600)
        slow = ["weather.source=open-meteo", f"weather.url={weather.open_meteo_url}", "weather.timeout_seconds=600"]
        _, waiting = (serving.start_run("flex", parameters={"changes": slow}) for _ in range(2))
        eventually("an analysis to take the only slot", lambda: weather.calls)
        serving.start_run(parameters={"changes": slow})
        eventually("the plan to ask for weather", lambda: len(weather.calls) == 2)
        assert serving.runs(id={"any_": [waiting]})[0]["state_type"] == "SCHEDULED"
        serving.stop(signal.SIGINT)
    assert "Traceback" not in serving.log and "KeyboardInterrupt" not in serving.log
    assert serving.log.endswith("Stopped.\n")
