"""The regulator behind a real Mosquitto, whose access list keeps the meter from it."""

import json
from datetime import UTC, datetime

import pytest

from tclcore.archive.paths import site_folder
from tclcore.control.heartbeat import pulse
from tclcore.control.regulation import regulator
from tclcore.settings.broker import PASSWORD_VARIABLE
from tclcore.settings.root import Settings
from tests.support.dispatching import running
from tests.support.mosquitto import PASSWORD, Mosquitto, needs_mosquitto
from tests.support.small_site import eventually

pytestmark = needs_mosquitto


@pytest.mark.parametrize("denied", [True, False])
def test_a_meter_that_the_broker_silently_denies_is_a_fault(tmp_path, monkeypatch, denied):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)
    monkeypatch.setattr(regulator, "_FIRST_READING_SECONDS", 1)
    broker = Mosquitto(tmp_path / "broker", as_in_manual=True)
    if denied:
        access = broker.folder / "acl"
        access.write_text(access.read_text().replace("topic read tclplan/+/meter\n", ""))
    settings = Settings(name="test", broker=broker.table(), plan={"step_seconds": 1, "horizon_minutes": 8})
    settings = settings.model_copy(update={"archive": settings.archive.model_copy(update={"path": tmp_path})})
    with broker, running(settings, "faulty"):
        # It may never be seen alive before that, and is also faulty while it starts, so the wait is for the cause.
        cause = "must let the meter write tclplan/test/meter"
        eventually("the cause", lambda: cause in pulse(site_folder(settings)).detail)
        assert pulse(site_folder(settings)).state == "faulty"

        def alive_after_a_reading():
            with broker.connect("operator") as meter:
                meter.publish("meter", json.dumps({"time": datetime.now(UTC).isoformat(), "power": 40}).encode())
                meter.receive(0.5)
            return pulse(site_folder(settings)).state == "alive"

        assert not any(alive_after_a_reading() for _ in range(6)) if denied else eventually("it", alive_after_a_reading)
