"""`tclplan regulate` and `release` through a real Mosquitto, with the reference controller at the far end."""

import json
import os
import subprocess
import sys
import threading
import time
from datetime import UTC, datetime, timedelta

import pandas as pd
import psutil
import pytest

from flows.server.dispatchers import dispatchers
from tclcore.archive.paths import site_folder
from tclcore.archive.store import BusyError
from tclcore.archive.trims import read_trims
from tclcore.control.mqtt.connection import Broker, Connection
from tclcore.control.service import Service
from tclcore.control.stopping import release, resume
from tclcore.errors import InputError, ServiceError
from tclcore.pipeline.run import run_plan
from tclcore.settings.broker import PASSWORD_VARIABLE
from tclcore.settings.loading import load_settings
from tclcore.settings.root import Settings
from tests.support.dispatching import Device, retained_plans, running, state_of
from tests.support.mosquitto import PASSWORD, Mosquitto, certificate, needs_mosquitto
from tests.support.small_site import ROOT, TCLPLAN, eventually, minutes, tclplan, write_site

pytestmark = needs_mosquitto

QUICK = ["plan.step_seconds=1", "plan.horizon_minutes=8", "plan.lookahead_minutes=0", "plan.bins=8"]
HOUSES = ["fleet.max_offset=1", "fleet.mass_capacitance=8", "validation.max_devices=2000"]


@pytest.fixture(autouse=True)
def passwords(monkeypatch):
    for name in (PASSWORD_VARIABLE, "DEVICE_PASSWORD"):
        monkeypatch.setenv(name, PASSWORD)


@pytest.fixture
def secure(tmp_path):
    with Mosquitto(tmp_path / "broker", as_in_manual=True) as broker:
        yield broker


@pytest.fixture
def plain(tmp_path):
    with Mosquitto(tmp_path / "broker") as broker:
        yield broker


def reading(seconds, power):
    return json.dumps(
        {"time": datetime.fromtimestamp(int(time.time()) + seconds, UTC).isoformat(), "power": power}
    ).encode()


def trims(settings):
    now = pd.Timestamp.now("UTC")
    return read_trims(site_folder(settings), now - minutes(60), now + minutes(1))


def test_devices_are_regulated_through_a_restart_a_kill_and_a_release(tmp_path, secure):
    overrides = [*QUICK, *HOUSES, *secure.overrides()]
    settings, log = load_settings(write_site(tmp_path), overrides), tmp_path / "log"
    plan, changes = run_plan(settings).plan, [f"--set={each}" for each in overrides]
    plan_id = json.loads((site_folder(settings) / "policy.json").read_bytes())["policies"][0]["plan"]
    with log.open("w") as file:
        process = subprocess.Popen([*TCLPLAN, "regulate", *changes], cwd=tmp_path, stdout=file, stderr=file)
    with Device(secure) as home:
        try:
            home.next_trim()
            assert retained_plans(secure) == [plan_id]
            eventually("the heartbeat", lambda: state_of(settings) == "alive")

            def too_much_is_answered():
                with secure.connect("operator") as operator:
                    operator.publish("meter", reading(-1, plan.reference_power.max().item() + 10 + time.time() % 1))
                    operator.publish("signal", reading(2, -1.5))
                    operator.publish("meter", b"{not json")
                sent = trims(settings)
                return (
                    any(each.signal == -1.5 for each in sent) and sent[-1].metered and sent[-1].groups["ac"]["tilt"] < 0
                )

            eventually("the regulator to cut the power", too_much_is_answered)
            trim = home.next_trim()
            assert trim["groups"] in [each.groups for each in trims(settings)]
            assert home.offset(datetime.fromisoformat(trim["time"]), trim) == trim["groups"]["ac"]["offset"]

            secure.stop()
            eventually("the outage to show", lambda: state_of(settings) == "faulty")
            secure.start()
            home.next_trim()
            assert retained_plans(secure) == [plan_id]
        finally:
            process.kill()
            process.wait()
        assert state_of(settings) == "dead"
        trim = home.last["trim"]
        expired = datetime.fromisoformat(trim["valid_until"])
        assert expired - datetime.fromisoformat(trim["time"]) == timedelta(seconds=3)
        planned = plan.band_offset.sel(time=expired.replace(tzinfo=None)).item()
        # The last trim may by chance be the plan's own offset, and its expiry would then not show.
        trim = trim | {"groups": {"ac": trim["groups"]["ac"] | {"offset": planned + 0.25}}}
        assert home.offset(expired - timedelta(seconds=1), trim) == pytest.approx(planned + 0.25)
        assert home.offset(expired, trim) == pytest.approx(planned, abs=1e-4)

        assert tclplan("release", "--direct", *changes, cwd=tmp_path).returncode == 0
        eventually("the release to arrive", lambda: home.last["policy"]["policies"] == [])
        assert home.offset(expired + timedelta(hours=4), trim) == 0
    assert log.read_text().count("because it is malformed") >= 1 and "Traceback" not in log.read_text()
    assert not [path for path in (log, *site_folder(settings).rglob("*.*")) if PASSWORD.encode() in path.read_bytes()]


def test_the_retained_policy_follows_the_archive(tmp_path, plain, caplog):
    settings = load_settings(write_site(tmp_path), plain.overrides())

    def plans():
        return retained_plans(plain)

    with running(settings):
        assert plans() == []
        with pytest.raises(BusyError, match="has a dispatcher already"):
            Service(settings).run(threading.Event())
        first = run_plan(settings).path.stem
        eventually("the plan", lambda: plans() == [first])
        with plain.connect("anyone") as other:
            other.publish("policy", b"", retain=True)
        assert plans() == [first] and "Another client" in caplog.text
        release(load_settings(tmp_path / "tclplan.toml"))
        eventually("the release", lambda: plans() == [])
        resume(settings)
        second = run_plan(settings).path.stem
        eventually("the next plan", lambda: plans() == [second])


def test_in_the_manuals_configuration_devices_can_only_read(secure):
    for username, topic in [
        *(("device", each) for each in ("policy", "trim", "meter", "signal", "cohort/ac/0")),
        ("operator", "trim"),
    ]:
        with secure.connect(username) as link, pytest.raises(ServiceError, match=f"writing tclplan/test/{topic}"):
            link.publish(topic, b"{}", retain=True)


def test_a_broker_that_cannot_be_trusted_or_entered_is_explained(tmp_path, secure, monkeypatch):
    def fault(**changes):
        with (
            pytest.raises((ServiceError, InputError)) as refused,
            Connection(Broker(Settings(broker=secure.table() | changes))),
        ):
            pass
        return str(refused.value)

    assert "certificate is refused" in fault(ca_file=certificate(tmp_path, "other"))
    assert "certificate is refused" in fault(ca_file=None)
    assert "mismatch" in fault(host="localhost")
    assert "set broker.tls" in fault(tls=False, ca_file=None)
    assert "no certificate" in fault(ca_file=tmp_path / "broker/acl")
    assert PASSWORD_VARIABLE in fault(username=None)
    monkeypatch.setenv(PASSWORD_VARIABLE, "mistaken")
    assert PASSWORD_VARIABLE in fault() and "mistaken" not in fault()


def test_a_broker_may_ask_for_client_certificates(tmp_path):
    ours = certificate(tmp_path, "client")
    files = {"cert_file": ours, "key_file": ours.with_suffix(".key")}
    with Mosquitto(tmp_path / "broker", as_in_manual=True, more=f"cafile {ours}\nrequire_certificate true") as broker:
        with pytest.raises(ServiceError, match=r"broker\.cert_file"), broker.connect("tclplan"):
            pass
        with pytest.raises(InputError, match="no certificate with its key"):
            Broker(Settings(broker=broker.table() | {"cert_file": ours}))
        with Connection(Broker(Settings(name="test", broker=broker.table() | files))) as link:
            link.publish("policy", b'{"policies": []}', retain=True)
        with Device(broker, **files) as device:
            eventually("the policy", lambda: device.last["policy"])


def test_a_broker_that_retains_nothing_is_refused(tmp_path):
    with (
        Mosquitto(tmp_path / "broker", more="retain_available false") as broker,
        pytest.raises(ServiceError, match="keeps no retained messages"),
        broker.connect("anyone"),
    ):
        pass


@pytest.mark.parametrize(
    ("host", "authority", "password", "complaint"),
    [
        ("127.0.0.1", "broker", "mistaken", "DEVICE_PASSWORD"),
        ("127.0.0.1", "other", PASSWORD, "certificate verify failed"),
        ("127.0.0.1", None, PASSWORD, "--tls"),
        # This is loopback too, but the example does not know it by that name.
        ("127.1", None, PASSWORD, "would be sent unencrypted"),
    ],
)
def test_the_example_device_says_why_it_cannot_connect(secure, host, authority, password, complaint):
    certificate(secure.folder / "certs", "other")
    options = [f"--port={secure.port}", "--username=device"]
    options += [f"--ca-file={secure.folder}/certs/{authority}.pem"] if authority else []
    command = [sys.executable, ROOT / "deployments/device.py", host, "test", "ac", *options]
    environment = os.environ | {"DEVICE_PASSWORD": password}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as device:
        try:
            assert complaint in next(line for line in device.stderr if "Warning" in line or "error" in line)
        finally:
            device.kill()


def test_serve_starts_a_killed_regulator_again_and_stops_it(tmp_path, plain):
    file = write_site(tmp_path)
    settings = load_settings(file, plain.overrides())

    def children():
        """`process_iter` passes over a process that ends while it is looked at."""
        everyone = psutil.process_iter(["ppid", "cmdline"])
        return [
            each for each in everyone if each.info["ppid"] == os.getpid() and "dispatch" in (each.info["cmdline"] or ())
        ]

    with dispatchers([(file, plain.overrides(), settings), (file, [], load_settings(file))]):
        eventually("the regulator", lambda: state_of(settings) == "alive")
        (first,) = children()
        first.kill()
        eventually("another", lambda: children() not in ([], [first]) and state_of(settings) == "alive")
    assert not children() and state_of(settings) == "dead"


def test_the_example_device_follows_a_trim(plain):
    now = pd.Timestamp.now("UTC").floor("s")
    first, last = now.isoformat(), (now + minutes(60)).isoformat()
    times = {"valid_from": first, "valid_until": last, "first_step": first, "step_seconds": 3600}
    policy = {"status": "published", "rule": "own-band", **times, "groups": {"ac": {"bin_edges": [19, 20, 22, 23]}}}
    trim = {"time": first, "valid_until": last, "groups": {"ac": {"offset": -3, "tilt": 0}}}
    with plain.connect("anyone") as link:
        link.publish("policy", json.dumps({"format_version": 1, "policies": [policy]}).encode(), retain=True)
        link.publish("trim", json.dumps(trim).encode(), retain=True)
    command = [
        sys.executable,
        ROOT / "deployments/device.py",
        "127.0.0.1",
        "test",
        "ac",
        f"--port={plain.port}",
        "--step=1",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, env=os.environ | {"PYTHONUTF8": "1"}) as device:
        try:
            assert any("offset -1.00" in device.stdout.readline() for _ in range(120))
        finally:
            device.kill()
