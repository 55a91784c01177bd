"""A second stage and backup heat, against the heat balance and the thermostat's rule."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from tclcore.fleet.houses import drawn
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state

PLAIN = {"resistance": 4, "capacitance": 2, "rated_power": 2, "cop": 3, "count": 1000, "second_stage_power": 1}
HEAT_PUMP = DeviceGroup(**PLAIN, kind="heating", min_temperature=20, max_temperature=20.6, backup_power=8)


def held(outdoors, minutes):
    return Surroundings(np.full(minutes, float(outdoors)), np.zeros(minutes), 60)


def run(group, outdoors, minutes=1440, state=None, offset=0.0):
    around = held(outdoors, minutes)
    policy = replace(thermostat_policy(group, minutes), offset=np.full(minutes, offset))
    return simulate(group, state or steady_state(group, around, 200), around, policy)


@pytest.mark.parametrize(("outdoors", "used"), [(5, 1), (-8, 2), (-25, 3)])
def test_stages_come_on_in_turn_and_their_heat_meets_the_loss(outdoors, used):
    result = run(HEAT_PUMP, outdoors)
    running = result.running.mean(axis=0)
    assert list(running > 0) == [stage < used for stage in range(3)]
    assert running @ [6, 3, 8] == approx((result.mean_temperature.mean() - outdoors) / 4, rel=0.015)
    assert result.power.mean() == approx(running @ [2, 1, 8])
    assert result.strayed < HEAT_PUMP.backup_droop + 0.1


def test_a_second_stage_also_cools():
    result = run(DeviceGroup(**PLAIN, min_temperature=20, max_temperature=20.6), 50)
    assert result.running.mean(axis=0) @ [6, 3, 0] == approx((50 - result.mean_temperature.mean()) / 4, rel=0.015)
    assert result.strayed < 0.4


def test_only_a_recovery_beyond_the_droop_calls_backup_heat_and_only_below_its_lockout():
    locked = HEAT_PUMP.model_copy(update={"backup_lockout_temperature": 2.0})
    cases = ((HEAT_PUMP, 0.9), (HEAT_PUMP, 2.0), (locked, 2.0))
    assert [run(group, 5, 60, offset=rise).running[:, 2].any() for group, rise in cases] == [False, True, False]


def test_a_run_in_two_parts_is_the_same_run():
    group = HEAT_PUMP.model_copy(update={"spread": 0.2})
    whole, first = run(group, -20, 120), run(group, -20, 60)
    assert run(group, -20, 60, first.final_state).power == approx(whole.power[60:])
    assert drawn(group, first.final_state, held(-20, 1)) == approx(first.power[-1])
