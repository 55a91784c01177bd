import json

import pytest

from tclcore.control.mqtt.messages import Inbox, Unusable
from tclcore.settings.root import Settings
from tests.support.small_site import START, minutes

NOW = int(START.timestamp())


def message(minute, power):
    return json.dumps({"time": (START + minutes(minute)).isoformat(), "power": power}).encode()


@pytest.mark.parametrize(
    ("topic", "payload", "kind"),
    [
        *(("meter", each, "malformed") for each in (b"", b"\xff", b"41.5", b"[" * 1000, b'{"power": 1}')),
        *(("meter", message(-1, each), "malformed") for each in (float("nan"), "41", True, None, 10**400)),
        ("meter", b'{"time": "2026-07-15T15:59:00", "power": 1}', "malformed"),
        ("meter", message(-1, 1) + b" " * 1024, "oversized"),
        ("meter", message(-7, 40), "stale"),
        ("meter", message(1, 40), "from the future"),
        ("meter", message(-1, -1), "impossible"),
        ("meter", message(-1, 41_000), "impossible"),
        ("signal", message(-1, 5), "stale"),
        ("signal", message(3, 5), "from the future"),
        ("signal", message(0, -111), "impossible"),
    ],
    ids=lambda value: str(value)[-25:],
)
def test_a_bad_message_is_refused_and_leaves_nothing(topic, payload, kind):
    inbox = Inbox(Settings())
    with pytest.raises(Unusable) as refused:
        inbox.put(topic, payload, NOW + 2)
    assert refused.value.kind == kind
    assert (inbox.take_meter(NOW), inbox.take_signal(NOW)) == (None, 0)


def test_the_newest_reading_is_used_once_and_a_signal_in_its_own_step():
    inbox = Inbox(Settings())
    for topic, minute, power in [("meter", -2, 40), ("meter", -3, 30), ("meter", 0, 50), ("signal", 1, -4)]:
        inbox.put(topic, message(minute, power), NOW + 2)
    assert [inbox.take_meter(NOW + 60 * n) for n in range(3)] == [(NOW - 120, 40), (NOW, 50), None]
    assert [inbox.take_signal(NOW + 60 * n) for n in range(3)] == [0, -4, 0]
    with pytest.raises(Unusable, match="stale"):
        inbox.put("meter", message(-1, 45), NOW + 122)


def test_a_reading_that_waited_through_an_outage_is_dropped():
    inbox = Inbox(Settings())
    inbox.put("meter", message(-1, 40), NOW)
    assert inbox.take_meter(NOW + 3600) is None


def test_a_reading_that_was_used_while_the_clock_ran_an_hour_ahead_blocks_no_other():
    inbox = Inbox(Settings())
    inbox.put("meter", message(59, 40), NOW + 3602)
    assert inbox.take_meter(NOW + 3600)
    inbox.put("meter", message(0, 41), NOW + 62)
    assert inbox.take_meter(NOW + 60) == (NOW, 41)
