"""deployments/controller.py, against the compiled simulator and against messages of any content."""

import copy
import math
import random
import runpy
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tclcore.archive.broadcast import OWN_BAND_RULE, utc_text
from tclcore.fleet.houses import houses_of
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import LET_GO_RATE, letting_go, policy_from
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tests.support.small_site import ROOT, START, minutes

CONTROLLER = runpy.run_path(str(ROOT / "deployments/controller.py"))
Controller = CONTROLLER["Controller"]


def at(minute):
    return START.to_pydatetime() + timedelta(minutes=minute)


def broadcast_of(policy):
    chances = {mode: policy.switch_probability[:, index].tolist() for index, mode in enumerate(("off", "on"))}
    table = {"bin_edges": policy.edges.tolist(), "switch_probability": chances, "offset": policy.offset.tolist()}
    first, last = utc_text(START), utc_text(START + minutes(len(policy.offset)))
    times = {"valid_from": first, "valid_until": last, "first_step": first, "step_seconds": 60}
    return {
        "format_version": 1,
        "policies": [{"status": "published", "rule": OWN_BAND_RULE, **times, "groups": {"ac": table}}],
    }


def steady_broadcast(chance=0.0, offset=0.0, steps=30):
    policy = policy_from(DeviceGroup(), np.full((steps, 2, 2), chance))
    return broadcast_of(replace(policy, offset=np.full(steps, offset)))


def trim_of(minute, offset, tilt, lasts=2):
    times = {"time": at(minute).isoformat(), "valid_until": at(minute + lasts).isoformat()}
    return times | {"groups": {"ac": {"offset": offset, "tilt": tilt}}}


def device(**own):
    return Controller("ac", False, 20, 22, 5, 120, False, at(-60), **own)


@pytest.mark.parametrize(("kind", "ambient"), [("cooling", 32.0), ("heating", 5.0)])
@pytest.mark.parametrize("resolution", [0.0, 0.5])
def test_each_device_decides_as_the_simulator_does(kind, ambient, resolution):
    """Chances of 0 and 1 leave nothing to luck. Each controller has its customer's own setpoint."""
    group = DeviceGroup(kind=kind, spread=0.15, setpoint_spread=1.5, max_offset=1.0)
    draws, steps, count = np.random.default_rng(1), 40, 300
    weather = Surroundings(np.full(steps, ambient), np.zeros(steps), 60)
    policy = policy_from(group, 1.0 * (draws.random((steps, 2, 7)) < 0.2))
    policy = replace(policy, offset=0.93 * np.sin(np.arange(steps) / 5))
    state, broadcast = steady_state(group, weather, count), broadcast_of(policy)
    houses, heating = houses_of(group, state.house), kind == "heating"
    lift = (1 if heating else -1) * group.cop * houses.rated_power / houses.leak
    # Setpoints that binary fractions hold exactly keep a reading on a limit from rounding to its other side.
    usual = np.round(houses.usual * 4) / 4
    devices = [
        Controller("ac", heating, 20 + own, 22 + own, 5, 60 * rc, bool(on), at(-waited), 1.0, resolution, rank * 97 % 1)
        for own, rc, on, waited, rank in zip(
            usual, houses.capacitance / houses.leak, state.on, state.minutes_since_switch, houses.rank, strict=True
        )
    ]
    switches = 0
    for step in range(steps):
        read = np.rint(state.temperature / resolution) * resolution if resolution else state.temperature
        other = ambient - houses.usual + lift * ~state.on
        decided = [
            each.decide(broadcast, at(step), *pair)
            for each, *pair in zip(devices, read + usual, other + usual, strict=True)
        ]
        part = weather.between(step, step + 1), policy.between(step, step + 1)
        run = simulate(group, state, *part, sensor_resolution=resolution)
        state, switches = run.final_state, switches + run.switches
        assert decided == state.on.tolist()
    assert switches > 3 * count


@pytest.mark.parametrize(("on", "tilt", "chance"), [(False, 1, 0.1), (True, 1, 0.1), (False, -2, 0.5), (False, 1e9, 0)])
def test_the_tilt_moves_the_log_odds(on, tilt, chance):
    random.seed(0)
    broadcast, trim = steady_broadcast(chance), trim_of(0, 0, tilt)
    share = np.mean([replace(device(), on=on).decide(broadcast, at(0), 21, 21, trim) != on for _ in range(4000)])
    wanted = chance and 1 / (1 + (1 - chance) / chance * math.exp(tilt if on else -tilt))
    assert share == pytest.approx(wanted, abs=0.02 * bool(chance))


def test_a_band_of_another_width_is_read_by_position():
    broadcast = broadcast_of(policy_from(DeviceGroup(), np.array([[[0.0, 0, 0, 1]] * 2])))
    decided = [replace(device(), low=25, high=25.8).decide(broadcast, at(0), t, t) for t in (25.1, 25.59, 25.61)]
    assert decided == [False, False, True]


def test_a_trim_expires_and_never_outlasts_a_release():
    def offset(minute, trim, broadcast=steady_broadcast(offset=0.3)):  # noqa: B008
        (one := device(max_offset=1)).decide(broadcast, at(minute), 21, 21, trim)
        return one.offset

    assert [offset(minute, trim_of(1, -0.5, 0)) for minute in (0.9, 1, 2.9, 3)] == [0.3, -0.5, -0.5, 0.3]
    assert offset(6, trim_of(1, -0.5, 0, lasts=1e6)) == 0.3
    assert offset(1, trim_of(1, -7, 0)) == -1
    assert offset(1, trim_of(1, -0.5, 0), {"format_version": 1, "policies": []}) == 0


@pytest.mark.parametrize("offset", [1.0, -0.7])
def test_with_nothing_to_follow_it_lets_go_as_the_planner_assumes(offset):
    one, broadcast, offsets = device(max_offset=1), steady_broadcast(offset=offset, steps=1), []
    for minute in range(320):
        one.decide(broadcast, at(minute), 21, 21, trim_of(minute, offset, 0))
        offsets.append(one.offset)
    assert CONTROLLER["LET_GO_RATE"] == LET_GO_RATE and offsets[-1] == 0
    np.testing.assert_allclose(offsets, letting_go(offset, np.arange(320) / 60), atol=1e-9)


def test_rounding_leaves_the_fleets_mean_offset_as_sent():
    random.seed(0)
    shifts = [device(max_offset=1, resolution=0.5, offset=0.2).shift for _ in range(4000)]
    assert set(shifts) == {0, 0.5} and np.mean(shifts) == pytest.approx(0.2, abs=0.015)


def places(value, path=()):
    yield path
    for key in value if isinstance(value, dict) else range(len(value)) if isinstance(value, list) else ():
        yield from places(value[key], (*path, key))


_MESSAGES = [steady_broadcast(1.0, 0.5, steps=1), trim_of(0, -0.5, 1)]
_NONSENSE = [
    None,
    True,
    math.nan,
    math.inf,
    -1e308,
    1e308,
    10**400,
    -1,
    0,
    2,
    "",
    "x",
    "2026-07-15T16:00",
    [],
    {},
    [[]],
]


def check_limits(messages, resolution):
    for temperature, waited, wanted in [
        (22.81, 60, True),
        (19.19, 60, False),
        (21, 4, False),
        (30, 4, False),
        (21, 60, None),
    ]:
        one = replace(device(max_offset=0.8, resolution=resolution, rounding_point=0.99), last_switch=at(-waited))
        decided = one.decide(messages[0], at(0), temperature, 21, messages[1])
        assert abs(one.shift) <= 0.8 and wanted in (None, decided), messages


def spoilt(changes):
    messages = copy.deepcopy(_MESSAGES)
    for (*path, last), value in sorted(changes, key=lambda change: -len(change[0])):
        inner = messages
        for key in path:
            inner = inner[key]
        inner[last] = value
    return messages


def test_no_one_bad_value_takes_a_device_past_its_allowance_or_lockout():
    for path in list(places(_MESSAGES))[1:]:
        for value in _NONSENSE:
            check_limits(spoilt([(path, value)]), 0.5)


@settings(deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.sampled_from(list(places(_MESSAGES))[1:]), st.floats() | st.sampled_from(_NONSENSE))))
def test_nor_do_several(changes):
    check_limits(spoilt(changes), 0)
