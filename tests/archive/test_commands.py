import json
import runpy

import numpy as np
import pandas as pd
import pytest

from tclcore.archive.commands import RETURN_TIME, Command, wind_down
from tclcore.archive.holds import read_holds
from tclcore.archive.in_force import commands_in_force
from tclcore.archive.paths import site_folder
from tclcore.archive.publishing import publish, read_dispatch
from tclcore.control.stopping import release, resume
from tests.support.cohort_plans import THERMOSTATS, publish_schedule
from tests.support.small_site import ROOT, START, minutes, small_site


@pytest.fixture
def settings(tmp_path):
    return small_site(tmp_path, *THERMOSTATS)


def in_minutes(commands, origin=START):
    return [(c.cohort, (c.start - origin) / minutes(1), (c.end - origin) / minutes(1), c.offset) for c in commands]


def test_a_command_keeps_its_start_from_plan_to_plan(settings):
    publish_schedule(settings, START, [(0, 5, 60, 2), (1, 10, 20, -1), (1, 20, 50, 1), (2, 70, 90, 1)])
    publish_schedule(settings, START + minutes(15), [(0, 0, 45, 2), (1, 0, 5, -1), (1, 5, 35, 1), (2, 55, 75, 1)])
    publish_schedule(settings, START + minutes(30), [(0, 0, 50, 2), (2, 40, 60, 1), (3, 0, 10, 3)])
    site = site_folder(settings)
    assert in_minutes(read_dispatch(site)[1]) == [(0, 5, 80, 2), (2, 70, 90, 1), (3, 30, 40, 3)]
    assert in_minutes(commands_in_force(site, START + minutes(12), START + minutes(35))) == [
        *[(0, 5, 35, 2), (1, 10, 20, -1), (1, 20, 30, 1), (3, 30, 35, 3)]
    ]
    first = json.loads((site / "dispatch.json").read_text())["commands"][0]
    times = {"start": "2026-07-15T16:05:00Z", "end": "2026-07-15T17:20:00Z"}
    assert first == {"group": "ac", "cohort": 0, **times, "offset": 2, "unit": "F"}
    assert read_dispatch(site)[1][0].celsius == pytest.approx(2 / 1.8)


def test_the_commands_give_each_minute_what_the_newest_plan_said(settings):
    random, expected = np.random.default_rng(1), np.zeros((4, 200))
    for start in (0, 10, 20, 75, 90):
        levels = random.integers(-1, 2, (4, 4))
        moves = [(cohort, 10 * k, 10 * k + 10, level) for (cohort, k), level in np.ndenumerate(levels)]
        publish_schedule(settings, START + minutes(start), moves, length=40)
        expected[:, start : start + 40] = levels.repeat(10, axis=1)
    found = np.zeros_like(expected)
    commands = in_minutes(commands_in_force(site_folder(settings), START, START + minutes(200)))
    for cohort, first, end, offset in commands:
        found[cohort, int(first) : int(end)] += offset
    assert (found == expected).all()
    assert len(commands) == ((np.diff(expected, prepend=0) != 0) & (expected != 0)).sum()


def test_a_damaged_plan_is_passed_over(settings):
    publish_schedule(settings, START, [(0, 5, 60, 2)])
    damaged = publish_schedule(settings, START + minutes(15), [(1, 0, 45, 2)])
    publish_schedule(settings, START + minutes(30), [(0, 0, 10, 2)])
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert in_minutes(commands_in_force(site_folder(settings), START, START + minutes(99))) == [(0, 5, 40, 2)]


def test_only_groups_with_a_policy_are_in_the_policy_file(tmp_path):
    fleet = 'fleet=[{name="ac"}, {name="tanks", preset="water-tank", cohorts=3, held_out=0}]'
    settings = small_site(tmp_path, fleet)
    publish_schedule(settings, START, [(2, 5, 60, 1)])
    (policy,) = json.loads((site_folder(settings) / "policy.json").read_text())["policies"]
    assert (list(policy["groups"]), policy["rule"]) == (["ac"], "default")
    command = Command("tanks", 2, START + minutes(5), START + minutes(60), off=True)
    assert read_dispatch(site_folder(settings)) == ({"tanks": 3}, (command,))


@pytest.mark.parametrize("folder", ["tests/released/0.1.0", "tests/released/0.2.0", "deployments"])
def test_a_controller_stays_a_thermostat_in_a_group_that_has_no_policy(tmp_path, folder):
    settings = small_site(tmp_path, 'fleet=[{name="ac"}, {name="tanks", preset="water-tank"}]')
    publish_schedule(settings, START, [(0, 0, 60, 1)])
    broadcast = json.loads((site_folder(settings) / "policy.json").read_text())
    chance = runpy.run_path(str(ROOT / folder / "controller.py"))["chance_to_switch"]
    for group, steered in {"ac": True, "tanks": False}.items():
        assert any(chance(broadcast, group, START, on, at) for on in (False, True) for at in range(15, 60)) == steered


def test_a_release_leaves_the_same_commands_in_the_file_the_hold_and_the_record(settings):
    site, start = site_folder(settings), pd.Timestamp.now("UTC").floor("min") - minutes(10)
    publish_schedule(settings, start, [(0, 0, 110, 2), (1, 1, 100, 2), (2, 2, 90, 1), (3, 30, 90, 1)])
    hold = release(settings).hold
    now = (hold.released.floor("min") - start) / minutes(1)
    assert in_minutes(hold.commands, start) == [(0, 0, now + 40, 2), (1, 1, now + 20, 2)]
    assert read_holds(site) == [hold] and read_dispatch(site) == ({"ac": 4}, hold.commands)
    ended = Command("ac", 2, start + minutes(2), hold.start, 1, "F")
    assert commands_in_force(site, start, start + minutes(200)) == [*hold.commands, ended]
    resume(settings)
    publish(site)
    assert read_dispatch(site)[1] == hold.commands
    publish_schedule(settings, start + minutes(25), [(0, 0, 5, 2)])
    assert in_minutes(read_dispatch(site)[1], start) == [(0, 0, 30, 2), (1, 1, 25, 2)]


@pytest.mark.parametrize("twice", [False, True])
def test_a_release_at_once_leaves_no_command_running(settings, twice):
    site, start = site_folder(settings), pd.Timestamp.now("UTC").floor("min") - minutes(10)
    publish_schedule(settings, start, [(cohort, 0, 110, 2) for cohort in range(3)])
    if twice:
        assert release(settings).hold.winding_down
    assert not release(settings, at_once=True).hold.winding_down
    now = pd.Timestamp.now("UTC")
    assert commands_in_force(site, now, now + minutes(200)) == []
    assert all(each.end <= now for each in read_dispatch(site)[1])


@pytest.mark.parametrize("seed", range(20))
def test_a_release_starts_nothing_and_ends_everything_soon(seed):
    random, commands = np.random.default_rng(seed), []
    for cohort in range(12):
        edges = [START + minutes(each) for each in np.sort(random.choice(300, 6, replace=False))]
        levels = random.integers(-2, 3, 5)
        commands += [Command("ac", cohort, *edges[k : k + 2], level) for k, level in enumerate(levels) if level]
    time = START + minutes(random.uniform(30, 270))
    running = {each.cohort: each for each in commands if each.start < time < each.end}
    left = wind_down(commands, time)
    assert len({each.cohort for each in left}) == len(left)
    for each in left:
        assert (each.start, each.offset) == (running[each.cohort].start, running[each.cohort].offset)
        assert time < each.end < time + RETURN_TIME
        last = each.end - minutes(0.5)
        assert any(c.cohort == each.cohort and c.start < last < c.end and c.offset * each.offset > 0 for c in commands)
