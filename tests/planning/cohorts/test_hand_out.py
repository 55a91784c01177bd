"""The program, the hand-out and the rules, on levers whose responses are closed forms."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tclcore.fleet.turns import Usage, day_numbers, held_out
from tclcore.planning.blocks import Blocks
from tclcore.planning.cohorts.aims import Aims
from tclcore.planning.cohorts.hand_out import hand_out, retime
from tclcore.planning.cohorts.hours import in_allowed_hours
from tclcore.planning.cohorts.lever import Moves
from tclcore.planning.cohorts.program import choose_shares
from tclcore.planning.cohorts.rules import Choices, rules_for
from tclcore.planning.cohorts.setpoint import offsets_of
from tclcore.settings.fleet import DeviceGroup
from tclcore.settings.planning import PlanSettings
from tclcore.settings.site import SiteSettings

COUNT = 48
BLOCK = np.arange(COUNT)
SITE, GROUP = SiteSettings(timezone="UTC"), DeviceGroup(control="setpoint", max_offset=1.5)
BLOCKS = Blocks(SimpleNamespace(window=SimpleNamespace(step_seconds=300), request=BLOCK))
NOON = pd.Timestamp("2026-07-15T12:00Z")


class Steps:
    """A step up sheds 0.4 of rated power at first, and soon a quarter of that."""

    commands = discomfort = np.arange(-3, 4) / 2
    discomfort = discomfort**2
    age = BLOCK - BLOCK[:, None]
    rise = -(0.1 + 0.3 * np.exp(-np.abs(age) / 3)) * (age >= 0)

    def __init__(self, max_changes=12, max_minutes=np.inf, spacing_minutes=5):
        self.max_changes, self.max_minutes, self.spacing_minutes = max_changes, max_minutes, spacing_minutes

    def moves(self, open_blocks):
        rows = [(level, level + way, start) for level in range(-3, 4) for way in (1, -1) for start in BLOCK]
        before, after, start = np.array([row for row in rows if abs(row[1]) <= 3]).T
        row = start + COUNT * (after < before)
        return Moves(before, after, start, np.full(len(start), COUNT), row, np.vstack([self.rise, -self.rise]))

    def response(self, courses, level):
        return np.diff(courses, prepend=level) @ self.rise


class Windows:
    """A window off sheds 0.3 of rated power, and all of it is made up in the half hour that follows."""

    commands = discomfort = np.array([0.0, 1.0])
    max_changes, max_minutes, spacing_minutes = np.inf, 60, 5

    def moves(self, open_blocks):
        start, stop = np.array([(first, first + length) for first in BLOCK[:-13] for length in (3, 6, 9, 12)]).T
        windows = ((start[:, None] <= BLOCK) & (stop[:, None] > BLOCK)).astype(int)
        return Moves(0 * start, 0 * start + 1, start, stop, np.arange(len(start)), self.response(windows, 0))

    def response(self, courses, level):
        power = -0.3 * courses
        for row, course in zip(power, courses, strict=True):
            for first, stop in np.flatnonzero(np.diff(course, prepend=0, append=0)).reshape(-1, 2):
                row[stop : stop + 6] += 0.3 * (stop - first) / 6
        return power


def rules_at(start, lever, usage, allowed=True):
    days = day_numbers(pd.date_range(start, periods=COUNT, freq="5min"), SITE)
    return rules_for(lever, usage, start.timestamp(), BLOCKS, days, ~held_out(GROUP, days) & allowed), days


def planned(lever, depth, event, usage=None, start=NOON, allowed=True):
    """The courses for a shed of `depth` in the blocks of `event`, and the power that they give."""
    usage, asked = usage or Usage.blank(GROUP), np.isin(BLOCK, event).astype(float)
    rules, _ = rules_at(start, lever, usage, allowed)
    aims = Aims(GROUP.capacity, 1 / 12, asked, -depth * asked, None, 0.0, asked < 0, None)
    moves = lever.moves(None)
    choices = Choices(GROUP, lever, rules, moves, np.zeros(COUNT), np.full(COUNT, -0.5), np.full(COUNT, 0.5))
    (shares,), solution = choose_shares([choices], aims, PlanSettings(solver="clarabel"))
    assert solution.power == pytest.approx(shares @ moves.responses[moves.row], abs=1e-4)
    courses = hand_out(lever, rules, moves, shares, usage.burden, 1 / 12)
    miss = lever.response(courses, 0).mean(axis=0) - solution.power
    courses = retime(lever, rules, courses, miss, aims.on_program)
    return courses, lever.response(courses, 0).mean(axis=0)


@pytest.mark.parametrize(("lever", "depth"), [(Steps(), 0.15), (Steps(max_changes=4), 0.15), (Windows(), 0.06)])
def test_whole_cohorts_hold_a_flat_shed(lever, depth):
    courses, power = planned(lever, depth, range(12, 30))
    assert power[12:30].reshape(-1, 3).mean(axis=1) == pytest.approx(-depth, rel=0.15)
    assert 5 * (courses != 0).sum(axis=1).max() <= lever.max_minutes


@pytest.mark.parametrize("seed", range(25))
def test_no_shares_however_wild_break_a_rule(seed):
    """The limits are counted here anew, a cohort at a time, over two plans in a row and the turn of the day."""
    rng = np.random.default_rng(seed)
    lever = Steps(rng.integers(2, 7), rng.choice([np.inf, 40, 100]), rng.choice([0, 5, 12, 30]))
    moves, usage, start = lever.moves(None), Usage.blank(GROUP), pd.Timestamp("2026-07-15T01:00Z")
    first_part, sent = int(rng.integers(1, 30)), []
    for kept in (first_part, COUNT):
        begins = start + pd.Timedelta(minutes=5 * len(sent))
        rules, _ = rules_at(begins, lever, usage)
        shares = rng.exponential(0.3, len(moves.start)) * (rng.random(len(moves.start)) < 0.15)
        courses = hand_out(lever, rules, moves, shares, usage.burden, 1 / 12)
        courses = retime(lever, rules, courses, rng.normal(0, 0.05, COUNT), np.eye(COUNT))
        sent += list(courses.T[:kept])
        usage = usage.after(courses.T[:kept] / 2, begins, 300, SITE)
    levels = np.array(sent)
    days = day_numbers(pd.date_range(start, periods=len(levels), freq="5min"), SITE)
    assert levels.any()
    assert not levels[held_out(GROUP, days)].any()
    for course in levels.T:
        changes = np.flatnonzero(np.diff(course, prepend=0))
        assert (5 * np.diff(changes) >= lever.spacing_minutes).all()
        for day in set(days):
            today = course[days == day]
            assert (days[changes] == day).sum() + (today[-1] != 0) <= lever.max_changes
            assert 5 * np.count_nonzero(today) <= lever.max_minutes


def test_over_a_week_every_cohort_bears_about_the_same():
    lever, usage, borne = Steps(), Usage.blank(GROUP), np.zeros(GROUP.cohorts)
    for day in range(7):
        start = NOON + pd.Timedelta(days=day)
        courses, _ = planned(lever, 0.07, range(6, 30), usage, start, (BLOCK < 42)[:, None])
        usage = usage.after(courses.T / 2, start, 300, SITE)
        borne += np.abs(courses).sum(axis=1)
        assert (courses == 0).all(axis=1).sum() > GROUP.held_out
    assert 0.8 < borne.min() / borne.mean() < borne.max() / borne.mean() < 1.2


def test_every_cohort_has_its_turn_in_the_control_group_whatever_the_clocks_do():
    site = SiteSettings(timezone="America/New_York")
    times = pd.date_range("2026-03-03 04:00", "2026-03-13 03:00", freq="h", tz=site.timezone)
    days = day_numbers(times, site)
    assert set(times[np.flatnonzero(np.diff(days)) + 1].hour) == {4}
    control = held_out(GROUP, np.unique(days))
    assert (set(control.sum(axis=0)), set(control.sum(axis=1))) == ({1}, {2})


@pytest.mark.parametrize(
    ("hours", "expected"), [([12, 15], [12, 13, 14]), ([[6, 7], [23, 1]], [0, 6, 23]), ([0, 24], range(24)), ([], [])]
)
def test_allowed_hours_may_be_several_and_pass_midnight(hours, expected):
    times = pd.date_range("2026-07-15T00:00Z", periods=24, freq="h")
    assert np.flatnonzero(in_allowed_hours(DeviceGroup(allowed_hours=hours), times, SITE)).tolist() == list(expected)


@pytest.mark.parametrize(("max_changes", "steps"), [(12, [1, 2, 3, 4]), (5, [2, 4]), (2, [4])])
def test_few_changes_make_longer_strides(max_changes, steps):
    group = DeviceGroup(offset_step="1 °F", max_offset=2.4, max_changes=max_changes)
    assert offsets_of(group) * 1.8 == pytest.approx([-each for each in steps[::-1]] + [0] + steps)


@pytest.mark.parametrize(
    ("wanted", "directions"),
    [
        ([0, 0, 0, 0], set()),
        ([-0.1, -0.2, 0, 0], {-1}),
        ([0.1, 0.1, 0.1, 0.1], {1}),
        ([0, -0.1, -0.1, 0], {-1, 1}),
        ([-0.1, 0, -0.1, 0], {-1, 1}),
        ([-0.1, 0.1, 0, 0], {-1, 1}),
    ],
)
def test_power_is_moved_the_other_way_only_for_a_need_that_is_still_to_begin(wanted, directions):
    wanted = np.array(wanted, float)
    aims = Aims(GROUP.capacity, 1 / 12, 1.0 * (wanted != 0), wanted, None, 0.0, np.zeros(4, bool), None)
    assert aims.directions == directions
