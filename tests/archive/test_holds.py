import json
from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tclcore.archive import publishing
from tclcore.archive.holds import Hold, end_hold, lasting, read_holds
from tclcore.archive.in_force import Record, in_force_between, plan_in_force, timeline
from tclcore.archive.index import Entry
from tclcore.archive.publishing import publish, withdraw
from tclcore.pipeline.health import site_health
from tests.support.sites import place_hold
from tests.support.small_site import START, minutes


def at(minute):
    return START + minutes(minute)


def policies(site):
    return [
        (each["plan"], each["valid_from"][11:16]) for each in json.loads((site / "policy.json").read_text())["policies"]
    ]


@settings(deadline=None, derandomize=True)
@given(
    st.lists(st.tuples(st.integers(-10, 30), st.integers(1, 30), st.integers(-15, 40)), max_size=8),
    st.lists(st.integers(-5, 40), max_size=5, unique=True),
)
def test_the_timeline_is_what_an_operator_would_see_minute_by_minute(plans, commands):
    """The commands alternate between release and resume, and a plan is made on the half minute."""
    commands.sort()
    pairs = zip(commands[::2], [*commands[1::2], None], strict=False)
    holds = [Hold(at(first), "", "", None if last is None else at(last)) for first, last in pairs]
    attributes = [{"status": "published", "created": at(made + 0.5).isoformat()} for *_, made in plans]
    entries = [Entry(Path(), at(first), at(first + n), i, attributes[i]) for i, (first, n, _) in enumerate(plans)]
    spans = timeline(entries, START, at(40), holds)
    for minute in range(40):
        given = [each for each in commands if each <= minute]
        held, since = len(given) % 2 == 1, max(given, default=-99)
        covering = [
            (first, i) for i, (first, n, made) in enumerate(plans) if first <= minute < first + n and made >= since
        ]
        (span,) = [span for span in spans if span.start <= at(minute) < span.end]
        assert span.entry is (entries[max(covering)[1]] if covering and not held else None)
        assert span.hold is (holds[len(given) // 2] if held else None)


def test_plans_from_before_a_hold_never_return(add, site):
    made = {"created": at(-5).isoformat()}
    present, _ = add(0, **made), add(20, **made)
    place_hold(site, "storm", "kim", at(10))
    publish(site, at(10))
    assert policies(site) == []
    end_hold(site, "calm", "lee", at(15))
    publish(site, at(15), only_if_behind=True)
    assert policies(site) == []
    assert plan_in_force(site, at(9)).path == present and plan_in_force(site, at(25)) is None
    assert [entry.path for entry in Record(site, at(0), None).entries] == [present]
    fresh = add(16, created=at(16).isoformat())
    publish(site, at(16))
    assert policies(site) == [(fresh.stem, "16:16")]
    spans = in_force_between(site, at(0), at(40))
    assert [(span.end, bool(span.entry), span.hold and span.hold.by) for span in spans] == [
        *((at(10), True, None), (at(15), False, "kim"), (at(16), False, None), (at(40), True, None))
    ]
    assert read_holds(site) == [Hold(at(10), "storm", "kim", at(15), "calm", "lee")]


def test_releasing_twice_keeps_the_first_record(site):
    assert place_hold(site, "first", "kim") == place_hold(site, "second", "lee")
    assert end_hold(site, "", "kim") and not end_hold(site, "", "kim")


@pytest.mark.parametrize("content", [b"", b"{", b"[]", b'{"resumed": "soon"}', b"\xff\xfe"])
def test_a_damaged_record_holds_until_resume(site, content, caplog):
    place_hold(site, "", "", at(0))
    next((site / "holds").iterdir()).write_bytes(content)
    assert lasting(read_holds(site)).start == at(0) and "tclplan resume" in caplog.text
    end_hold(site, "", "", at(5))
    assert [hold.end for hold in read_holds(site)] == [at(5)]


def test_a_release_while_the_policy_is_being_written_wins(add, site, monkeypatch):
    add((pd.Timestamp.now("UTC").floor("min") - START) / minutes(1))
    record = publishing.policy_record

    def overtaken(*arguments):
        place_hold(site, "", "")
        withdraw(site, "test")
        return record(*arguments)

    monkeypatch.setattr(publishing, "policy_record", overtaken)
    monkeypatch.setattr("tclcore.archive.holds._PATIENCE_SECONDS", 0)
    publish(site)
    assert policies(site) == []


def test_health_tells_of_a_hold_that_the_policy_file_lacks(add, site):
    add((pd.Timestamp.now("UTC").floor("min") - START) / minutes(1))
    publish(site)
    place_hold(site, "", "")
    assert "release` again" in site_health(site).problem


def test_the_last_run_is_the_one_made_last_whatever_it_planned(add, site):
    now = pd.Timestamp.now("UTC")
    add(3000, created=(now - minutes(2)).isoformat())
    failed = add(0, status="fallback", created=(now - minutes(1)).isoformat())
    add(10, what_if=1, created=now.isoformat())
    assert site_health(site).last_run.path == failed


def test_a_plan_that_spans_a_short_hold_is_broadcast_from_its_end(add, site):
    place_hold(site, "", "", at(0.25))
    end_hold(site, "", "", at(0.5))
    fresh = add(0, created=at(0.75).isoformat())
    (policy,) = json.loads(publish(site, at(0.75)).read_text())["policies"]
    assert (policy["plan"], policy["valid_from"]) == (fresh.stem, "2026-07-15T16:00:30Z")
