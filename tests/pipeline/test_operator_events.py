"""Runs that take their request from openleadr's VTN."""

import sys
from datetime import timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from tclcore.archive.paths import site_folder
from tclcore.control.stopping import release
from tclcore.errors import InputError, ServiceError
from tclcore.pipeline.clock import run_window
from tclcore.pipeline.operator_events import known_events, poll_operator, read_site_request
from tclcore.pipeline.run import run_plan
from tclcore.pipeline.schedule import due_runs
from tclcore.settings.loading import with_overrides
from tests.support.openadr import FAR_OFF, Operator, delta, event, issue, messaging, per_kwh, signal, soon, watts
from tests.support.small_site import minutes, small_site

HOUSES = ["fleet.preset=cooled-house", "fleet.count=2000", "fleet.max_offset=1.5", "fleet.solar_aperture=0"]


def site(folder, operator, **request):
    return with_overrides(small_site(folder, *HOUSES), {"request": operator.table(**request)})


def power_at(settings, start):
    return read_site_request(settings, run_window(settings, start)).power[0]


@pytest.fixture
def operator():
    with Operator() as running:
        yield running


def test_the_answer_is_opt_in_only_for_what_the_published_plan_delivers(tmp_path, operator):
    settings, start = site(tmp_path, operator), FAR_OFF
    operator.send(
        event("modest", start + minutes(5), 10, signal("LOAD_DISPATCH", "delta", [-200], watts("k"))),
        event("huge", start + minutes(22), 5, delta(-6)),
        event("odd", start, 10, signal("x-mood", "level", [1])),
        event("drill", start, 10, delta(-1), test_event=True),
        event("tomorrow", start + minutes(1440), 60, delta(-0.2)),
        event("broadcast", start + minutes(18), 2, delta(-0.1), response_required="never"),
    )
    run_plan(settings, start, what_if=True)
    assert operator.answers == []

    plan = run_plan(settings, start).plan
    np.testing.assert_allclose((plan.request_power - plan.baseline_power)[4:16], [np.nan, *[-0.2] * 10, np.nan])
    assert float((plan.reference_power - plan.baseline_power)[5:15].mean()) == pytest.approx(-0.2, rel=0.1)
    answers = {name: answer for name, _, answer in operator.answers}
    assert answers == {"modest": "optIn", "huge": "optOut", "odd": "optOut", "drill": "optOut"}
    assert "of event 'huge', so the answer is opt-out" in plan.attrs["warnings"]
    assert "'odd' is left out" in plan.attrs["warnings"]

    poll_operator(settings)
    assert len(operator.answers) == 4
    assert operator.registrations == 1
    assert np.isnan(power_at(with_overrides(settings, ["request.after_opt_out=rest"]), start + minutes(22)))

    release(settings)
    poll_operator(settings)
    assert ("modest", 0, "optOut") in operator.answers[4:]


def test_a_change_outdates_the_plans_and_is_answered_after_the_next(tmp_path, operator):
    settings, start = site(tmp_path, operator), FAR_OFF
    prices = signal("ELECTRICITY_PRICE", "price", [0.03, 0.3, 0.03, 0.03], per_kwh())
    operator.send(event("a", start + minutes(20), 5, delta(-6)), event("prices", start, 40, prices))
    plan = run_plan(settings, start).plan
    assert plan.price.values[[0, 10, 20]].tolist() == pytest.approx([30, 300, 30])
    assert sorted(operator.answers) == [("a", 0, "optOut"), ("prices", 0, "optIn")]
    poll_operator(settings)
    assert due_runs(settings, start, start + minutes(1)) == []

    operator.send(event("a", start + minutes(20), 5, delta(-0.2), modification_number=1))
    poll_operator(settings)
    assert len(operator.answers) == 2
    (due,) = due_runs(settings, start, start + minutes(1))
    run_plan(settings, due.start, end=due.end)
    assert operator.answers[2:] == [("a", 1, "optIn")]
    assert due_runs(settings, start, start + minutes(2)) == []

    operator.cancel("a")
    poll_operator(settings)
    assert operator.answers[3:] == [("a", 2, "optIn")]
    assert np.isnan(power_at(settings, start + minutes(20)))
    assert due_runs(settings, start, start + minutes(2))


def test_the_last_known_events_stand_while_the_server_is_down(tmp_path):
    operator, start = Operator(), soon(-10)
    settings = site(tmp_path, operator)
    with pytest.raises(ServiceError, match=r"No events could be had.*refused"):
        power_at(settings, start)
    with operator:
        operator.send(event("a", start, 60, delta(-1, -3)))
        assert power_at(settings, start) == pytest.approx(-1)
    request = read_site_request(settings, run_window(settings, start))
    assert request.power[0] == pytest.approx(-1)
    assert "The events known at" in request.warnings[0]
    assert known_events(settings).values.tolist() == [["a", start, start + minutes(60), -2]]

    with operator:
        # It has forgotten both the VEN and the event, which thereby ends.
        assert np.isnan(power_at(settings, soon(2)))
        assert operator.registrations == 1
    assert abs(known_events(settings).end[0] - pd.Timestamp.now("UTC")) < minutes(1)


def test_no_time_is_settled_twice_and_no_event_before_it_has_an_end(tmp_path, operator):
    settings, start = site(tmp_path, operator), soon(5)
    operator.send(
        event("long", start, 240, delta(-1), priority=2),
        event("urgent", start + minutes(60), 60, delta(-3), priority=1),
        event("until cancelled", start + minutes(600), 0, delta(-1)),
    )
    poll_operator(settings)
    assert read_site_request(settings, run_window(settings, start + minutes(900))).power[0] == pytest.approx(-1)
    stretches = [("long", 0, 60, -1), ("urgent", 60, 120, -3), ("long", 120, 240, -1)]
    expected = [[name, start + minutes(first), start + minutes(end), power] for name, first, end, power in stretches]
    assert known_events(settings).values.tolist() == expected


def test_a_damaged_record_is_set_aside_and_heard_again(tmp_path, operator, caplog):
    settings, start = site(tmp_path, operator), soon(5)
    assert known_events(settings).empty
    operator.send(event("a", start, 10, delta(-1)))
    poll_operator(settings)
    (file,) = site_folder(settings).glob("openadr/*.json")
    file.write_text("{")
    assert power_at(settings, start) == pytest.approx(-1)
    assert "is damaged" in caplog.text
    assert file.with_suffix(".damaged").read_text() == "{"


def test_what_else_a_poll_brings_is_attended_to_and_polls_come_no_oftener_than_asked(tmp_path, operator):
    settings, services, received = site(tmp_path, operator), operator.server.services, []
    waiting = [
        ("oadrRegisterReport", {"reports": []}),
        ("oadrCreateReport", {"report_requests": []}),
        ("oadrCancelPartyRegistration", {"registration_id": "r1"}),
    ]

    def note(kind):
        return lambda _: received.append(kind)

    services["poll_service"].handlers["oadrPoll"] = lambda _: waiting.pop(0) if waiting else None
    services["report_service"].handlers |= {kind: note(kind) for kind in ("oadrRegisteredReport", "oadrCreatedReport")}
    services["registration_service"].handlers["oadrCanceledPartyRegistration"] = note("cancelled")
    poll_operator(settings)
    services["registration_service"].poll_freq = timedelta(minutes=5)
    waiting.append(("oadrRequestReregistration", {}))
    poll_operator(settings)
    assert received == ["oadrRegisteredReport", "oadrCreatedReport", "cancelled"]

    waiting.append(("oadrRegisterReport", {"reports": []}))
    operator.send(event("a", soon(), 10, delta(-1)))
    assert power_at(settings, soon()) == pytest.approx(-1)
    assert len(waiting) == 1


def test_a_wrong_name_or_address_is_explained(tmp_path, operator):
    with pytest.raises(ServiceError, match="does not let 'stranger' register"):
        power_at(site(tmp_path, operator, ven_name="stranger"), soon())
    with pytest.raises(ServiceError, match="404"):
        power_at(site(tmp_path, operator, url=f"{operator.url}/elsewhere"), soon())


def test_without_the_library_the_extra_is_named(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "openleadr", None)
    with pytest.raises(InputError, match=r"\[openadr\]"):
        power_at(site(tmp_path, Operator()), soon())


def test_tls_with_a_client_certificate_and_signed_messages(tmp_path):
    authority, _ = issue(tmp_path, "authority")
    server, (cert, key) = issue(tmp_path, "grid", "authority"), issue(tmp_path, "fleet", "authority")
    tls = {"http_cert": server[0], "http_key": server[1], "http_ca_file": authority}
    with Operator(tls, messaging.utils.certificate_fingerprint(Path(cert).read_text())) as operator:
        operator.send(event("a", soon(), 10, delta(-1)))
        for files in ({"ca_file": authority}, {"cert_file": cert, "key_file": key}):
            with pytest.raises(ServiceError, match="connection failed"):
                power_at(site(tmp_path, operator, **files), soon())
        with pytest.raises(InputError, match=r"request\.cert_file: cannot use"):
            power_at(site(tmp_path, operator, cert_file=cert, key_file=server[1]), soon())
        settings = site(tmp_path, operator, cert_file=cert, key_file=key, ca_file=authority)
        assert power_at(settings, soon()) == pytest.approx(-1)
