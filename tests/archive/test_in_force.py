import json
import os
from pathlib import Path

import pandas as pd
from hypothesis import given, settings
from hypothesis import strategies as st

from tclcore.archive.in_force import plan_in_force, timeline
from tclcore.archive.index import Entry
from tclcore.archive.publishing import broadcast_plan, publish
from tclcore.pipeline.health import site_health
from tests.support.small_site import START, minutes

_PLANS = st.tuples(
    st.integers(-10, 30), st.integers(1, 20), st.sampled_from(["published", "rejected", "fallback"]), st.booleans()
)


@settings(deadline=None)
@given(st.lists(_PLANS, max_size=12))
def test_the_timeline_follows_the_rule_at_every_minute(plans):
    entries = [
        Entry(Path(), START + minutes(at), START + minutes(at + length), n, {"status": status, "what_if": what_if})
        for n, (at, length, status, what_if) in enumerate(plans)
    ]
    spans = timeline(entries, START, START + minutes(40))
    for minute in range(40):
        covering = [
            (at, n)
            for n, (at, length, status, what_if) in enumerate(plans)
            if at <= minute < at + length and status == "published" and not what_if
        ]
        found = [span.entry for span in spans if span.start <= START + minutes(minute) < span.end]
        assert found == [entries[max(covering)[1]] if covering else None]


def test_a_plan_found_damaged_gives_way_to_the_one_before(add, site):
    first, second = add(0), add(10)
    stat = second.stat()
    second.write_bytes(bytes(stat.st_size))
    os.utime(second, ns=(stat.st_atime_ns, stat.st_mtime_ns))
    assert plan_in_force(site, START + minutes(15)).path == first
    assert plan_in_force(site, START + minutes(30)) is None


def spans_in(file):
    policies = json.loads(file.read_text())["policies"]
    return [(each["plan"][9:13], each["valid_from"][11:16], each["valid_until"][11:16]) for each in policies]


def test_a_plan_published_early_leaves_the_present_one_its_last_minutes(add, site):
    add(0), add(20, length=5), add(40, status="rejected"), add(22, what_if=1)
    file = publish(site, START + minutes(15))
    assert spans_in(file) == [("1600", "16:15", "16:20"), ("1620", "16:20", "16:25"), ("1600", "16:25", "16:30")]
    assert len(json.loads(file.read_text())["policies"][2]["groups"]["ac"]["switch_probability"]["on"]) == 5
    assert broadcast_plan(site, START + minutes(30)) is None


def test_planning_the_past_does_not_change_the_policy_file(add, site):
    add(60)
    before = publish(site, START + minutes(70)).read_bytes()
    add(0)
    assert publish(site, START + minutes(70)).read_bytes() == before


def test_mending_rewrites_only_a_file_that_is_behind(add, site):
    add(0), add(20)
    file = publish(site, START + minutes(15))
    before = file.read_bytes()
    assert publish(site, START + minutes(25), only_if_behind=True).read_bytes() == before
    unpublished = add(40)
    assert spans_in(publish(site, START + minutes(35), only_if_behind=True))[-1] == ("1640", "16:40", "17:10")
    unpublished.unlink()
    assert spans_in(publish(site, START + minutes(36), only_if_behind=True)) == [("1620", "16:20", "16:50")]
    file.write_text("{")
    assert spans_in(publish(site, START + minutes(37), only_if_behind=True)) == [("1620", "16:20", "16:50")]


def test_health_needs_the_policy_file_to_agree(add, site):
    now = (pd.Timestamp.now("UTC").floor("min") - START) / minutes(1)
    assert "No plan" in site_health(site).problem
    add(now - 1), add(now + 29)
    assert "policy.json" in site_health(site).problem
    publish(site)
    assert site_health(site).problem is None
    assert site_health(site).covered_until == START + minutes(now + 59)
