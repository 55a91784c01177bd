"""A short served loop across a restart, set up as in production: confined, and behind a password."""

import signal

from tclcore.archive.index import list_plans
from tclcore.archive.paused import paused_since
from tests.support.serving import Serving
from tests.support.small_site import eventually, long_period, write_site

PRODUCTION = {"options": ["--confine"], "PREFECT_SERVER_API_AUTH_STRING": "me:hunter2"}


def test_a_pause_outlasts_a_restart_and_the_loop_then_goes_on(tmp_path):
    write_site(tmp_path, period=long_period())
    site = tmp_path / "archive/test"
    (site / "reports").mkdir(parents=True)
    (site / "reports/day.html").write_text("<p>A report")

    def plans():
        return [entry for entry in list_plans(site).entries if entry.live]

    def switch(serving, active):
        (schedule,) = serving.api(f"/deployments/{serving.deployment}/schedules", method="GET")
        serving.api(f"/deployments/{serving.deployment}/schedules/{schedule['id']}", {"active": active}, "PATCH")

    with Serving(tmp_path, **PRODUCTION) as serving:
        stray = serving.start_run(parameters={"changes": ["archive.path=../elsewhere"]})
        logins = (None, ("me", "guess"), serving.login)
        assert [serving.ask("GET", "/reports/test/day.html", auth=each).status_code for each in logins] == [
            401,
            401,
            200,
        ]
        assert "confined" in serving.finished(id={"any_": [stray]})["state"]["message"]
        assert serving.finished(tags={"all_": ["catch-up"]})["state_type"] == "COMPLETED"
        switch(serving, False)
        since = eventually("the pause to be noticed", lambda: paused_since(site))
        catch_ups = len(serving.runs(tags={"all_": ["catch-up"]}))
        serving.stop(signal.SIGTERM)
    before = plans()
    # Prefect would resume a schedule that has changed.
    write_site(tmp_path, period=1)
    with Serving(tmp_path, **PRODUCTION) as serving:
        assert "test is paused" in serving.log and paused_since(site) == since
        assert len(serving.runs(tags={"all_": ["catch-up"]})) == catch_ups and plans() == before
        switch(serving, True)
        first = eventually("a later plan", lambda: [each for each in plans() if each.start > before[-1].start])[0]
        eventually("the pause to end", lambda: paused_since(site) is None)
        serving.stop(signal.SIGTERM)
    assert first.attributes["previous_plan"] == before[-1].id
