"""The server's messages on a simulated clock, each held to the OpenADR schema."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from tclcore.archive.commands import Command
from tclcore.archive.opt_outs import opted_out
from tclcore.archive.paths import site_folder
from tclcore.control.vtn import replies
from tclcore.errors import ArchiveError
from tclcore.settings.root import Settings
from tests.support.openadr import messaging
from tests.support.sites import at

GROUP = "R&D <east>"
REGISTRATION = {"profile_name": "2.0b", "transport_name": "simpleHttp", "ven_id": None, "http_pull_model": True}
REGISTRATION |= {"report_only": False, "xml_signature": False}


class Talk:
    """A server that can be restarted, and a VEN that keeps its events as they were last sent."""

    def __init__(self, folder):
        group = {"name": GROUP, "preset": "cooled-house", "control": "setpoint", "cohorts": 3, "held_out": 0}
        vtn = {"vens": ["vendor", "other"]}
        self.settings = Settings(archive={"path": folder}, fleet=[group | {"max_offset": 2}], vtn=vtn)
        self.minutes, self.commands, self.held, self.warnings = 0.0, [], {}, []
        self.restart()
        self.say("oadrCreatePartyRegistration", ven_name="vendor", **REGISTRATION)

    @property
    def now(self):
        return at(self.minutes).to_pydatetime()

    def restart(self):
        self.server = replies.Vtn(self.settings, lambda _, warning: self.warnings.append(warning))

    def say(self, kind, **fields):
        self.server.follow(self.commands, self.now)
        message = messaging.create_message(kind, **{"request_id": "q", "ven_id": "vendor"} | fields)
        reply = self.server.reply(message.encode(), None, self.now)
        messaging.validate_xml_schema(reply)
        return messaging.parse_message(reply)

    def poll(self, *, arrives=True, answers=True, code=200):
        events = self.say("oadrPoll")[1].get("events", [])
        responses = []
        for event in events if arrives else ():
            name, number = (event["event_descriptor"][key] for key in ("event_id", "modification_number"))
            if name in self.held:
                before = self.held[name]["event_descriptor"]["modification_number"]
                assert number > before or (number == before and _terms(event) == _terms(self.held[name]))
            self.held[name] = event
            escaped = name.replace("&", "&amp;").replace("<", "&lt;")
            responses.append(
                {"event_id": escaped, "modification_number": number, "opt_type": "optIn", "response_code": code}
            )
        if responses and answers:
            self.say("oadrCreatedEvent", response={"response_code": 200}, event_responses=responses)
        return events

    def following(self):
        terms = (_terms(each) for each in self.held.values() if each["event_descriptor"]["event_status"] != "cancelled")
        return sorted(each for each in terms if each[2] > self.now)


def _terms(event):
    start, value = event["active_period"]["dtstart"], event["event_signals"][0]["intervals"][0]["signal_payload"]
    return event["targets"][0]["group_id"], start, start + event["active_period"]["duration"], value


def command(cohort, first, end, offset=1.0):
    return Command(GROUP, cohort, at(first), at(end), offset)


@pytest.mark.parametrize("seed", range(3))
def test_whatever_is_lost_or_restarted_the_ven_ends_with_exactly_the_commands(tmp_path, seed):
    random, talk = np.random.default_rng(seed), Talk(tmp_path)
    for _ in range(30):
        talk.minutes += int(random.integers(1, 8))
        cohort = int(random.integers(3))
        others = [each for each in talk.commands if each.cohort != cohort]
        running = [each for each in talk.commands if each.cohort == cohort and each.start < at(talk.minutes)][-1:]
        edges = talk.minutes + np.cumsum(random.integers(1, 20, 3))
        kept = [Command(GROUP, cohort, each.start, at(edges[0]), each.offset) for each in running]
        coming = [command(cohort, edges[1], edges[2], float(random.choice([-1, 1.5])))]
        talk.commands = others + [each for each in kept + coming if random.random() < 0.8]
        if random.random() < 0.3:
            talk.restart()
        if random.random() < 0.7:
            talk.poll(arrives=random.random() < 0.7, answers=random.random() < 0.7)
        if "vendor" in talk.server.up_to_date(talk.now) or random.random() < 0.3:
            talk.minutes += 0.5
            talk.poll()
            wanted = [(f"{GROUP}-{each.cohort}", each.start, each.end, each.offset) for each in talk.commands]
            assert talk.following() == sorted(each for each in wanted if each[2] > talk.now)
            assert "vendor" in talk.server.up_to_date(talk.now)
            assert talk.poll() == []
    assert talk.warnings == []


def test_a_ven_that_missed_a_shortening_is_told_even_after_the_new_end(tmp_path):
    talk = Talk(tmp_path)
    talk.commands = [command(0, 0, 120)]
    talk.poll()
    talk.commands = [command(0, 0, 20)]
    talk.server.follow(talk.commands, talk.now)
    talk.minutes = 30
    (event,) = talk.poll()
    assert (event["event_descriptor"]["event_status"], _terms(event)[2]) == ("cancelled", at(120))


def test_an_unanswered_list_is_repeated_but_not_at_every_poll(tmp_path):
    talk = Talk(tmp_path)
    talk.commands = [command(0, 10, 20)]
    assert [len(talk.poll(answers=False)) for _ in range(2)] == [1, 0]
    talk.minutes = 1
    assert len(talk.poll()) == 1
    talk.say("oadrCreatePartyRegistration", ven_name="vendor", **REGISTRATION)
    assert len(talk.poll()) == 1


def test_a_vendor_that_refuses_an_event_is_out_for_a_while_unless_it_accepts_another(tmp_path):
    def shares():
        times = pd.DatetimeIndex([at(each) for each in (5, 15, 25, 139, 140)])
        return opted_out(site_folder(talk.settings), GROUP, 3, times).tolist()

    talk = Talk(tmp_path)
    talk.commands = [command(1, 10, 20)]
    talk.poll(code=460)
    assert shares() == [[0] * 5, [0, 0.5, 0.5, 0.5, 0], [0] * 5]
    talk.minutes = 30
    talk.commands = [command(1, 60, 90)]
    talk.poll()
    assert shares()[1] == [0, 0.5, 0.5, 0, 0]


@pytest.mark.parametrize(("first", "then", "stopped"), [(200, 500, False), (200, 452, True), (460, 460, True)])
def test_a_refused_cancellation_is_repeated_to_a_ven_that_may_follow_the_event(tmp_path, first, then, stopped):
    talk = Talk(tmp_path)
    talk.commands = [command(0, 0, 120)]
    talk.poll(code=first)
    talk.commands = []
    talk.poll(code=then)
    assert ("vendor" in talk.server.up_to_date(talk.now)) == stopped
    talk.minutes += 1
    assert bool(talk.poll()) != stopped and "vendor" in talk.server.up_to_date(talk.now)


def test_a_ven_that_fails_to_shorten_an_event_has_not_acknowledged_that(tmp_path):
    talk = Talk(tmp_path)
    talk.commands = [command(0, 0, 120)]
    talk.poll()
    talk.commands = [command(0, 0, 20)]
    talk.poll(code=500)
    assert not talk.server.up_to_date(talk.now) and "early end" in talk.warnings[0]
    talk.minutes = 30
    (event,) = talk.poll()
    assert event["event_descriptor"]["event_status"] == "cancelled" and talk.server.up_to_date(talk.now)


def test_a_full_disk_does_not_keep_a_cancellation_back(tmp_path, monkeypatch):
    def fail(*_):
        raise ArchiveError("the disk is full")

    talk = Talk(tmp_path)
    talk.commands = [command(0, 0, 120)]
    talk.poll()
    monkeypatch.setattr(replies, "write_state", fail)
    talk.commands = []
    talk.poll()
    assert talk.following() == []
    assert "the disk is full" in talk.warnings[0]


def test_every_other_message_and_refusal_has_a_valid_reply(tmp_path):
    talk = Talk(tmp_path)
    opt = {"opt_id": "o", "opt_type": "optOut", "opt_reason": "economic"}
    away = {"components": [{"dtstart": talk.now, "duration": timedelta(hours=1)}]}
    cases = [
        ("oadrQueryRegistration", {}, 200),
        ("oadrRegisterReport", {"reports": []}, 200),
        ("oadrUpdateReport", {"reports": []}, 200),
        ("oadrRequestEvent", {}, 200),
        ("oadrCreateOpt", opt | {"vavailability": away}, 200),
        ("oadrCreateOpt", opt, 454),
        ("oadrCreateOpt", opt | {"vavailability": away, "targets": [{"group_id": "west-1"}]}, 454),
        ("oadrCreateOpt", opt | {"event_id": "gone", "modification_number": 0}, 452),
        ("oadrCancelOpt", opt, 200),
        ("oadrCreatePartyRegistration", REGISTRATION | {"ven_name": "stranger"}, 463),
        ("oadrCreatePartyRegistration", REGISTRATION | {"ven_name": "other", "http_pull_model": False}, 454),
        ("oadrPoll", {"ven_id": "stranger"}, 463),
        ("oadrRequestEvent", {"ven_id": "other"}, 463),
        ("oadrCancelPartyRegistration", {"registration_id": "vendor"}, 200),
    ]
    codes = [talk.say(kind, **fields)[1]["response"]["response_code"] for kind, fields, _ in cases]
    assert codes == [code for _, _, code in cases]
    assert talk.say("oadrPoll")[0] == "oadrRequestReregistration"
