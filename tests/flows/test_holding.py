"""A release from the UI, across a restart of `serve`."""

import json
import signal

import pytest

from tclcore.archive.holds import read_holds
from tclcore.control.heartbeat import pulse
from tests.support.mosquitto import Mosquitto, needs_mosquitto
from tests.support.serving import Serving
from tests.support.small_site import eventually, tclplan, write_site

pytestmark = [pytest.mark.slow, needs_mosquitto]


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


def test_a_served_release_lasts_through_a_restart_until_resume(tmp_path, broker):
    with write_site(tmp_path).open("a") as file:
        file.write(f'[broker]\nhost = "127.0.0.1"\nport = {broker.port}\n')
    site = tmp_path / "archive/test"

    def policies():
        return json.loads(broker.retained_policy())["policies"]

    def run(serving, flow, **parameters):
        deployment = serving.api(f"/deployments/name/{flow}/test", method="GET")["id"]
        started = serving.api(f"/deployments/{deployment}/create_flow_run", {"parameters": parameters})
        return serving.finished(id={"any_": [started["id"]]})["state"]

    with Serving(tmp_path) as serving:
        eventually("the first plan", policies)
        assert run(serving, "release", reason="storm", by="kim")["name"] == "Completed"
        (event,) = eventually("the event", lambda: serving.events("tclplan.site.released"))
        assert event["payload"]["reason"] == "storm" and event["payload"]["by"].startswith("kim, in Prefect run")
        assert policies() == [] and pulse(site).state == "alive"
        serving.stop(signal.SIGTERM)
    assert pulse(site).state == "dead"
    with Serving(tmp_path) as serving:
        caught_up = serving.start_run(tags=["catch-up"])
        assert serving.finished(id={"any_": [caught_up]})["state"]["name"] == "Skipped" and policies() == []
        assert tclplan("resume", "--by=lee", cwd=tmp_path, PREFECT_HOME=str(tmp_path / "prefect")).returncode == 0
        (event,) = eventually("the event", lambda: serving.events("tclplan.site.resumed"), 60)
        assert event["payload"]["resumed_by"] == read_holds(site)[0].resumed_by == "lee"
        assert run(serving, "resume")["name"] == "Skipped"
        eventually("a catch-up to plan again", policies)
