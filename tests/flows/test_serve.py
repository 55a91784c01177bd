"""One served site, shared by these tests; the last one stops it.

With UPDATE_SCREENSHOTS=1 the browser test writes the manual's pictures.
"""

import json
import os
import re
import shutil
import signal

import httpx
import pandas as pd
import pytest

from tclcore.archive.files import read_plan
from tclcore.archive.index import list_plans
from tests.support.serving import Serving
from tests.support.small_site import ROOT, eventually, minutes, tclplan, write_site
from tests.support.weather_server import Reply, WeatherServer

WEEK = 7 * 1440
STAGES = ["weather", "request", "state", "build", "solve", "extract", "validate", "archive", "publish", "summary"]
CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")


@pytest.fixture(scope="module")
def serving(tmp_path_factory):
    folder = tmp_path_factory.mktemp("serve") / "my site"
    write_site(folder, "gainesville", period=WEEK)
    (folder / "flows").mkdir()
    (folder / "flows/__init__.py").write_text("raise SystemExit('the flows of the user were imported')")
    with Serving(folder) as serving:
        serving.first_run = serving.finished(tags={"all_": ["catch-up"]})
        yield serving


def test_the_present_period_is_planned_at_once_stage_by_stage(serving):
    assert serving.first_run["state_name"] == "Completed", serving.log
    assert list_plans(serving.folder / "archive").entries[0].live

    def stages():
        mine = {"flow_runs": {"id": {"any_": [serving.first_run["id"]]}}, "sort": "EXPECTED_START_TIME_ASC"}
        return [task["name"] for task in serving.api("/task_runs/filter", mine) if task["state_name"] == "Completed"]

    eventually("the stages", lambda: stages() == STAGES)
    eventually("the event", lambda: serving.events("tclplan.plan.published"))


def test_runs_are_scheduled_ahead_of_periods_counted_in_utc(serving):
    upcoming = eventually("the schedule", lambda: serving.runs(deployment_id={"any_": [serving.deployment]})[1:])
    starts = [pd.Timestamp(run["expected_start_time"]) + minutes(5) for run in upcoming if run["auto_scheduled"]]
    assert starts and all(start.timestamp() % (60 * WEEK) == 0 for start in starts)


def test_the_server_listens_on_loopback_and_refuses_bad_parameters(serving):
    assert {each.laddr.ip for each in serving.server().net_connections() if each.status == "LISTEN"} == {"127.0.0.1"}
    for wrong in ({"start": "noon"}, {"solver": "guess"}, {"fleet": {"count": 0}}, {"changes": ["solver"]}):
        with pytest.raises(httpx.HTTPStatusError, match="409"):
            serving.start_run(parameters=wrong)


@pytest.mark.skipif(not CHROMIUM, reason="chromium is not installed")
def test_a_person_runs_a_what_if_from_the_form(serving):
    from playwright.sync_api import expect, sync_playwright

    def photograph(name, **options):
        if os.environ.get("UPDATE_SCREENSHOTS"):
            page.wait_for_timeout(3000)
            page.screenshot(path=ROOT / "docs/images" / name, **options)

    policy = (serving.folder / "archive/gainesville/policy.json").read_bytes()
    expect.set_options(timeout=120_000)
    with sync_playwright() as playwright:
        quiet = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=quiet)
        page = browser.new_page(viewport={"width": 1200, "height": 1000}, timezone_id="UTC")
        page.set_default_timeout(120_000)
        page.route(re.compile(r"^https?://(?!127\.0\.0\.1)"), lambda route: route.abort())
        page.goto(serving.page)
        page.get_by_role("button", name="Run", exact=True).click()
        page.get_by_text("Custom run").click()
        page.get_by_role("textbox", name="Run Name").fill("what-if-more-devices")
        page.get_by_role("textbox", name="Start").fill("noon")
        page.get_by_role("button", name="Submit").click()
        expect(page.get_by_text("does not match").first).to_be_visible()
        page.get_by_role("textbox", name="Start").fill("2026-07-15T16:00Z")
        page.get_by_role("switch", name="What-if").click()
        page.get_by_role("button", name="Select Solver").click()
        page.get_by_role("option", name="sweep").click()
        page.get_by_role("spinbutton", name="Devices").fill("30000")
        expect(page.get_by_text("Least time between two switches")).to_be_visible()
        expect(page.get_by_text("does not match")).to_have_count(0)
        photograph("run-form.png", full_page=True, clip={"x": 0, "y": 0, "width": 1200, "height": 950})
        named = {"name": {"any_": ["what-if-more-devices"]}}
        # Under load a click can fail to create the run, and a person would click again.
        for _ in range(5):
            page.get_by_role("button", name="Submit").click()
            if any(page.wait_for_timeout(500) or serving.runs(**named) for _ in range(30)):
                break
        run = serving.finished(**named)
        assert run["state_name"] == "Completed"
        page.goto(f"{serving.page.partition('/deployments/')[0]}/runs/flow-run/{run['id']}")
        page.get_by_role("tab", name="Task Runs").click()
        expect(page.get_by_role("link", name="validate")).to_be_visible()
        page.get_by_role("tab", name="Artifacts").click()
        expect(page.get_by_text("gainesville-what-if-figure")).to_be_visible()
        photograph("run-page.png")
        page.get_by_text("gainesville-what-if-summary").click()
        expect(page.get_by_role("cell", name="30,000 devices")).to_be_visible()
        page.go_back()
        page.get_by_text("gainesville-what-if-figure").click()
        page.wait_for_function("[...document.images].some(each => each.naturalWidth > 800)")
        browser.close()
    (entry,) = [entry for entry in list_plans(serving.folder / "archive").entries if entry.what_if]
    assert (entry.id, read_plan(entry.path).device_count.item()) == ("20260715T160000Z-r1", 30000)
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
    long_ago = (pd.Timestamp.now("UTC") - minutes(3 * WEEK)).isoformat()
    run = serving.start_run(
        tags=["catch-up"], state={"type": "SCHEDULED", "state_details": {"scheduled_time": long_ago}}
    )
    assert serving.finished(id={"any_": [run]})["state_name"] == "Skipped"
    assert list_plans(serving.folder / "archive").entries == plans
    assert policy.read_bytes() == published


def test_ctrl_c_stops_everything_even_during_a_run(serving):
    with WeatherServer() as weather:
        weather.outage = Reply(delay=600)
        slow = ["weather.source=open-meteo", f"weather.url={weather.open_meteo_url}", "weather.timeout_seconds=600"]
        serving.start_run(parameters={"changes": slow})
        eventually("the run to ask for weather", lambda: weather.calls)
        serving.stop(signal.SIGINT)
    assert "Traceback" not in serving.log and "KeyboardInterrupt" not in serving.log
    assert serving.log.endswith("Stopped.\n")
