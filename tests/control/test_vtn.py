"""`tclplan dispatch` with a [vtn], against openleadr's VEN."""

import json
import socket
import ssl
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import pytest

from flows.server.local import free_port
from tclcore.archive import holds
from tclcore.archive.opt_outs import opted_out
from tclcore.archive.paths import site_folder
from tclcore.control.heartbeat import beat, sole_dispatcher
from tclcore.control.routes import acknowledgements, routes_of
from tclcore.control.service import Service
from tclcore.control.stopping import release
from tclcore.errors import InputError
from tclcore.settings.loading import load_settings, with_overrides
from tests.support.cohort_plans import THERMOSTATS, publish_schedule
from tests.support.openadr import Vendor, dispatching, issue, messaging, openleadr, soon, wait_for_vtn
from tests.support.small_site import TCLPLAN, eventually, minutes, small_site, tclplan, write_site


def site(folder, *overrides, **vtn):
    settings = small_site(folder, *THERMOSTATS, "fleet.count=400", *overrides)
    return with_overrides(settings, {"vtn": {"port": free_port(), "vens": ["vendor"], **vtn}})


def commands(start, moves):
    return sorted((f"ac-{n}", start + minutes(first), start + minutes(end), steps) for n, first, end, steps in moves)


def summary(events):
    """Each one's target, modification and status."""
    descriptors = ((each["targets"][0]["group_id"], each["event_descriptor"]) for each in events)
    return sorted((target, each["modification_number"], each["event_status"]) for target, each in descriptors)


def test_commands_are_events_and_a_new_plan_touches_only_what_changed(tmp_path):
    settings, start = site(tmp_path), soon(-5)
    first = [(0, 0, 60, 2), (1, 20, 40, -1), (1, 40, 90, 3), (2, 30, 60, 1), (3, 30, 60, 1)]
    publish_schedule(settings, start, first)
    with dispatching(settings) as url, Vendor(url) as vendor:
        assert vendor.commands() == commands(start, first)
        (signal,) = vendor.news[0]["event_signals"]
        assert (signal["signal_name"], signal["signal_type"]) == ("LOAD_CONTROL", "x-loadControlLevelOffset")
        assert (signal["measurement"]["name"], signal["measurement"]["unit"]) == ("temperature", "fahrenheit")
        eventually("the answers", lambda: acknowledgements(settings) == {"the VEN vendor": True}, 60)

        publish_schedule(settings, start, first)
        assert vendor.poll() == []

        second = [(0, 0, 70, 2), (1, 20, 40, -1), (1, 40, 90, 3), (2, 35, 60, 2), (2, 80, 90, 1)]
        publish_schedule(settings, start + minutes(5), [(n, max(a - 5, 0), b - 5, k) for n, a, b, k in second])
        assert acknowledgements(settings) == {"the VEN vendor": False}
        changes = [("ac-0", 1, "active"), ("ac-2", 0, "far"), ("ac-2", 1, "far"), ("ac-3", 1, "cancelled")]
        assert summary(vendor.poll()) == changes
        assert vendor.commands() == commands(start, second)


def test_a_ven_that_has_answered_at_a_new_port_is_not_missed_at_the_old_one(tmp_path):
    first, moved = site(tmp_path), site(tmp_path)
    publish_schedule(first, soon(5), [(0, 0, 60, 2)])
    with dispatching(moved) as url, Vendor(url):
        eventually("the answer", lambda: acknowledgements(moved) == {"the VEN vendor": True}, 60)


def test_a_switch_is_opened_by_a_capacity_of_zero(tmp_path):
    switches = ["fleet.preset=water-tank", "fleet.control=switch", "fleet.offset_step=", "fleet.max_offset="]
    settings, start = site(tmp_path, *switches), soon(5)
    publish_schedule(settings, start, [(2, 10, 40, 1)])
    with dispatching(settings) as url, Vendor(url) as vendor:
        assert vendor.commands() == commands(start, [(2, 10, 40, 0)])
        assert vendor.news[0]["event_signals"][0]["signal_type"] == "x-loadControlCapacity"


def test_a_release_ends_every_event_and_says_who_has_answered(tmp_path, monkeypatch):
    settings, start = site(tmp_path, vens=["vendor", "absent"]), soon(-5)
    monkeypatch.setattr(type(routes_of(settings)[0]), "answer_seconds", 2)
    publish_schedule(settings, start, [(0, 0, 110, 2), (1, 0, 115, 2), (2, 30, 60, 1)])
    with dispatching(settings) as url, Vendor(url) as vendor, Vendor(url, "absent") as absent:
        with ThreadPoolExecutor() as pool:
            releasing = pool.submit(release, settings)
            news = eventually("the release", vendor.poll, 60)
        assert summary(news) == [("ac-0", 1, "cancelled"), ("ac-1", 1, "active"), ("ac-2", 1, "cancelled")]
        assert vendor.commands()[0][2] <= soon(30)
        assert not releasing.result().reached["the VEN absent"]
        assert "the VEN absent" in releasing.result().failures[0]
        eventually(
            "one answer", lambda: acknowledgements(settings) == {"the VEN vendor": True, "the VEN absent": False}, 60
        )

        with ThreadPoolExecutor() as pool:
            pool.submit(release, settings, at_once=True)
            eventually("the last cancellation", vendor.poll, 60)
            absent.poll()
        assert vendor.commands() == absent.commands() == []
        eventually("both answers", lambda: all(acknowledgements(settings).values()), 60)


def test_the_answers_to_an_earlier_release_do_not_count_for_one_at_once(tmp_path, monkeypatch):
    """A release waits for no lock, so a service that is slow to write may put the earlier hold's record back."""
    settings = site(tmp_path)
    folder = site_folder(settings)
    publish_schedule(settings, soon(-5), [(0, 0, 110, 2), (1, 0, 115, 2)])
    answered = replace(release(settings).hold, reached={"the VEN vendor": True})
    monkeypatch.setattr("tclcore.control.stopping.withdraw", lambda *_: holds._write(folder, answered))
    monkeypatch.setattr(type(routes_of(settings)[0]), "answer_seconds", 0)
    with sole_dispatcher(folder):
        beat(folder, None)
        assert "No answer came" in release(settings, at_once=True).failures[0]


def test_opt_outs_of_cohorts_and_of_single_devices_are_recorded(tmp_path):
    settings, start = site(tmp_path), soon(10)
    publish_schedule(settings, start, [(0, 0, 30, 2), (1, 0, 60, 2)])
    times = pd.DatetimeIndex([start + minutes(each) for each in (-1, 10, 40, 70)])

    def shares():
        return opted_out(site_folder(settings), "ac", 4, times)

    def answer(event):
        return "optOut" if event["targets"][0]["group_id"] == "ac-0" else "optIn"

    with dispatching(settings) as url, Vendor(url, answer=answer) as vendor:
        second = next(name for name in vendor.events if name.startswith("ac-1"))
        for device in ("t1", "t2", "t1"):
            targets = [openleadr.objects.Target(resource_id=device)]
            vendor.call(vendor.client.create_opt("optOut", "overrideStatus", targets, None, second, 0))
        away = {"components": [{"dtstart": (start + minutes(60)).to_pydatetime(), "duration": timedelta(hours=1)}]}
        vendor.call(
            vendor.client.create_opt(
                "optOut", "economic", [openleadr.objects.Target(group_id="ac-3")], away, opt_id="away"
            )
        )
        np.testing.assert_allclose(shares(), [[0, 1, 1, 1], [0, 0.02, 0.02, 0], [0, 0, 0, 0], [0, 0, 0, 1]])

        vendor.call(vendor.client.cancel_opt("away"))
        vendor.call(
            vendor.client.create_opt(
                "optIn", "participating", [openleadr.objects.Target(resource_id="t1")], None, second, 0
            )
        )
        publish_schedule(settings, start, [(1, 0, 60, 2)])
        vendor.poll()
        np.testing.assert_allclose(shares(), [[0, 1, 1, 1], [0, 0.01, 0.01, 0], [0, 0, 0, 0], [0, 0, 0, 0]])


@contextmanager
def killed_afterwards(folder, settings):
    process = subprocess.Popen([*TCLPLAN, "dispatch"], cwd=folder, stderr=subprocess.DEVNULL)
    try:
        yield wait_for_vtn(settings)
    finally:
        process.kill()
        process.wait()


@pytest.mark.slow
def test_a_kill_and_an_absence_lose_no_event_and_double_none(tmp_path):
    file = write_site(tmp_path)
    fleet = (
        'name = "ac"\npreset = "cooled-house"\ncontrol = "setpoint"\ncohorts = 4\nheld_out = 1\noffset_step = "1 °F"'
    )
    file.write_text(
        f'{file.read_text()}[vtn]\nport = {free_port()}\nvens = ["vendor"]\n[[fleet]]\n{fleet}\nmax_offset = 2'
    )
    settings, start = load_settings(file), soon(5)
    publish_schedule(settings, start, [(0, 0, 60, 2), (1, 0, 30, 1), (2, 0, 30, 1)])
    with Vendor(f"http://127.0.0.1:{settings.vtn.port}/OpenADR2/Simple/2.0b", waits=True) as vendor:
        with killed_afterwards(tmp_path, settings):
            vendor.register()
        assert len(vendor.news) == 3
        publish_schedule(settings, start, [(0, 0, 60, 2), (1, 0, 45, 1), (3, 50, 60, 1)])
        assert vendor.poll() == []
        with killed_afterwards(tmp_path, settings):
            last = [(0, 0, 60, 2), (1, 0, 50, 1), (3, 10, 20, -1)]
            publish_schedule(settings, start, last)
            (status,) = json.loads(tclplan("status", "--json", cwd=tmp_path).stdout)["sites"]
            assert status["acknowledged"] == {"the VEN vendor": False}
            assert [target for target, _, _ in summary(vendor.poll())] == ["ac-1", "ac-2", "ac-3"]
            assert vendor.commands() == commands(start, last)
            eventually("the answers", lambda: all(acknowledgements(settings).values()), 60)


def test_only_a_listed_ven_with_its_own_certificate_is_served(tmp_path):
    authority, _ = issue(tmp_path, "authority")
    files = {name: issue(tmp_path, name, "authority") for name in ("server", "vendor", "device17")}
    files["foreign"] = issue(tmp_path, "foreign")
    pinned = messaging.utils.certificate_fingerprint(Path(files["device17"][0]).read_text())
    tls = {"cert_file": files["server"][0], "key_file": files["server"][1], "ca_file": authority}
    settings = site(tmp_path, vens=["vendor", "pinned"], fingerprints={"pinned": pinned}, **tls)
    publish_schedule(settings, soon(5), [(0, 0, 60, 2)])

    def served(url, name, holder, ven_id=None):
        cert, key = files[holder]
        with Vendor(url, name, waits=True, cert=cert, key=key, ca_file=authority, ven_id=ven_id) as vendor:
            vendor.call(vendor.client.sync_events()) if ven_id else vendor.register()
            return bool(vendor.news)

    with dispatching(settings) as url:
        assert served(url, "vendor", "vendor")
        assert served(url, "pinned", "device17")
        assert not served(url, "device17", "device17")
        assert not served(url, "pinned", "vendor")
        assert not served(url, "pinned", "device17", ven_id="vendor")
        assert not served(url, "vendor", "foreign")
        trusting = ssl.create_default_context(cafile=authority)
        with pytest.raises(httpx.TransportError):
            httpx.post(f"{url}/OadrPoll", verify=trusting, trust_env=False)


def test_what_is_not_openadr_is_turned_away_and_a_busy_port_is_waited_for(tmp_path, caplog):
    settings = site(tmp_path)
    with socket.create_server(("127.0.0.1", settings.vtn.port)) as other, dispatching(settings, "faulty") as url:
        eventually("the complaint", lambda: "already in use. Check vtn.host" in caplog.text, 60)
        other.close()
        wait_for_vtn(settings)
        with httpx.Client(trust_env=False) as client:
            for kind, body, status in [
                ("application/xml", "<a", 400),
                ("text/xml", "<a/>", 400),
                ("text/plain", "", 415),
            ]:
                assert client.post(f"{url}/EiEvent", content=body, headers={"Content-Type": kind}).status_code == status
        with Vendor(url, "stranger") as stranger:
            assert stranger.client.registration_id is None


@pytest.mark.parametrize(
    ("vtn", "complaint"),
    [
        ({"host": "0.0.0.0"}, "needs TLS with client certificates"),
        ({"cert_file": "a.pem", "key_file": "a.key"}, "all of cert_file, key_file and ca_file"),
        ({"vens": []}, "nobody could register"),
        ({"cert_file": "a.pem", "key_file": "a.key", "ca_file": "none.pem"}, "vtn.ca_file: cannot use"),
    ],
)
def test_settings_that_are_unsafe_or_cannot_work_are_refused_before_anything_listens(tmp_path, vtn, complaint):
    with pytest.raises(InputError, match=complaint):
        Service(site(tmp_path, **vtn))
