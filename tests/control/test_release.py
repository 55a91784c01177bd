"""A release says that the fleet is stopped only when it is, whatever is amiss. The broker is a real Mosquitto."""

import json
import shutil
import signal
import time

import pandas as pd
import pytest

from tclcore.archive import holds
from tclcore.archive.holds import lasting, read_holds
from tclcore.archive.in_force import commands_in_force
from tclcore.archive.paths import site_folder
from tclcore.control.essentials import load_essentials
from tclcore.control.mqtt.retained import Retained
from tclcore.control.routes import acknowledgements
from tclcore.control.stopping import release, resume
from tclcore.errors import ArchiveError
from tclcore.pipeline.health import site_health
from tclcore.settings.loading import load_settings, with_overrides
from tests.support.cohort_plans import THERMOSTATS, publish_schedule
from tests.support.dispatching import Device, retained_plans, running
from tests.support.mosquitto import Mosquitto, needs_mosquitto
from tests.support.small_site import eventually, minutes, small_site, write_site

pytestmark = needs_mosquitto


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


@pytest.fixture
def settings(tmp_path, broker):
    """Four cohorts, three of them offset since ten minutes ago."""
    settings = small_site(tmp_path / "site", *THERMOSTATS, *broker.overrides())
    plan(settings)
    return settings


def plan(settings, ago=10):
    start = pd.Timestamp.now("UTC").floor("min") - minutes(ago)
    return publish_schedule(settings, start, [(cohort, 0, 110, 2) for cohort in range(3)]).stem


def commands(broker, cohort):
    return json.loads(broker.retained(f"cohort/ac/{cohort}"))["commands"]


def problem(settings):
    return site_health(site_folder(settings), None, acknowledgements(settings)).problem


def deliver(settings):
    with running(settings):
        eventually("the broker to have the plan", lambda: all(acknowledgements(settings).values()))


def test_each_cohort_has_its_commands_until_a_release_ends_them_in_turn(settings, broker):
    assert list(acknowledgements(settings).values()) == [False]
    deliver(settings)
    (before,) = commands(broker, 2)
    assert (before["offset"], before["unit"], commands(broker, 3)) == (2, "F", [])
    done = release(settings)
    assert not done.failures and done.hold.reached == acknowledgements(settings) == done.reached
    assert commands(broker, 0) == [] and commands(broker, 2) == [before | {"end": done.facts()["commands_end"]}]
    assert "one by one" in problem(settings)
    assert not release(settings, at_once=True).failures
    assert pd.Timestamp(commands(broker, 2)[0]["end"]) <= pd.Timestamp.now("UTC")
    assert "run on thermostats" in problem(settings)


def test_a_group_that_the_site_no_longer_has_loses_its_commands(settings, broker):
    deliver(settings)
    renamed = with_overrides(settings, ["fleet.name=a/c #2"])
    plan(renamed, ago=5)
    deliver(renamed)
    assert commands(broker, 0) == [] and json.loads(broker.retained("cohort/a%2Fc %232/0"))["commands"]


@pytest.mark.parametrize(("heading", "planned_since"), [("[brokers]", False), ("", False), ("", True)])
def test_the_archive_knows_the_broker_that_the_settings_have_lost(settings, broker, tmp_path, heading, planned_since):
    deliver(settings)
    file = tmp_path / "site/tclplan.toml"
    if planned_since:
        plan(load_settings(file), ago=5)
    else:
        shutil.rmtree(site_folder(settings) / "routes")
    file.write_text(f"{file.read_text()}{heading}\n")
    found, fault = load_essentials(file)
    done = release(found, broker_fault=fault)
    assert not done.failures and done.broker == f"127.0.0.1, port {broker.port}" and retained_plans(broker) == []


def test_the_hold_records_the_broker_once_it_is_reached(settings, broker):
    deliver(settings)
    broker.stop()
    done = release(settings, at_once=True)
    assert done.failures and done.hold.unreached == [f"the broker at 127.0.0.1, port {broker.port}"]
    assert "may still follow the plan" in problem(settings)
    resume(settings)
    assert "may still follow the plan" in problem(settings)
    assert release(settings).failures
    broker.start()
    deliver(settings)
    assert not lasting(read_holds(site_folder(settings))).unreached and "run on thermostats" in problem(settings)


def test_a_hold_from_an_earlier_version_is_not_taken_to_have_reached_the_broker(settings):
    release(with_overrides(settings, {"broker": {}}), at_once=True)
    (path,) = (site_folder(settings) / "holds").iterdir()
    kept = json.loads(path.read_text())
    path.write_text(json.dumps({key: kept[key] for key in kept.keys() - {"reached", "commands"}}))
    assert "may still follow the plan" in problem(settings)


@pytest.mark.parametrize("running_then", [True, False])
def test_a_release_from_a_copy_of_the_settings_fails_and_is_not_undone(settings, broker, tmp_path, running_then):
    copy, site = small_site(tmp_path / "copy", *THERMOSTATS, *broker.overrides()), site_folder(settings)
    if not running_then:
        deliver(settings)
        done = release(copy)
    with running(settings):
        if running_then:
            done = release(copy)
        eventually("the hold", lambda: read_holds(site))
        assert "another site or archive" in done.failures[0] and retained_plans(broker) == []
        now = pd.Timestamp.now("UTC")
        assert commands(broker, 2) == commands_in_force(site, now, now + minutes(60)) == []
        resume(settings)
        fresh = plan(settings, ago=0)
        eventually("the next plan", lambda: retained_plans(broker) == [fresh])


def test_a_release_that_no_one_can_record_is_not_undone(settings, broker, monkeypatch):
    def read_only(*_):
        raise ArchiveError("The disk is read-only.")

    with running(settings):
        with monkeypatch.context() as patched:
            patched.setattr(holds, "_write", read_only)
            patched.setattr("tclcore.archive.publishing._overwrite", read_only)
            done = release(settings)
            assert done.hold is None and "not recorded" in done.failures[0]
            # Time for the service to undo it, if it would.
            time.sleep(1)
            assert retained_plans(broker) == [] and len(commands(broker, 2)) == 1
        eventually("the hold, now that it can be written", lambda: read_holds(site_folder(settings)))


def put_back(monkeypatch, broker, topic):
    """From now on, another client answers each message that is sent under `topic` with the present one."""
    present, send = broker.retained(topic), Retained.send

    def send_and_be_undone(retained, sent_to, *content, **more):
        send(retained, sent_to, *content, **more)
        if sent_to == topic:
            with broker.connect("anyone") as other:
                other.publish(topic, present, retain=True)

    monkeypatch.setattr(Retained, "send", send_and_be_undone)


def test_a_release_fails_if_another_client_puts_the_plan_back(settings, broker, monkeypatch):
    deliver(settings)
    put_back(monkeypatch, broker, "policy")
    done = release(settings)
    assert "put a plan back" in done.failures[0] and done.hold.unreached and done.broker is None


def test_a_release_at_once_fails_if_another_client_puts_a_command_back(settings, broker, monkeypatch):
    assert not release(settings).failures
    put_back(monkeypatch, broker, "cohort/ac/2")
    done = release(settings, at_once=True)
    assert "put a plan back" in done.failures[0] and done.hold.unreached


def test_a_device_keeps_a_release_that_a_crashed_broker_forgets(tmp_path):
    saving = f"persistence true\npersistence_location {tmp_path}/"
    with Mosquitto(tmp_path / "broker", more=saving) as broker, Device(broker) as device:
        settings = load_settings(write_site(tmp_path), [*THERMOSTATS, *broker.overrides()])
        withdrawn = plan(settings)
        deliver(settings)
        eventually("the plan", lambda: device.plans() == [withdrawn])
        broker.process.send_signal(signal.SIGUSR1)
        eventually("the broker to save", (tmp_path / "mosquitto.db").exists)
        assert not release(settings).failures
        eventually("the release", lambda: device.plans() == [])
        heard = device.heard
        broker.stop()
        broker.start()
        eventually("the withdrawn plan to come again", lambda: device.heard > heard)
        assert retained_plans(broker) == [withdrawn] and device.plans() == []
        resume(settings)
        fresh = plan(settings, ago=0)
        deliver(settings)
        eventually("the next plan", lambda: device.plans() == [fresh])
