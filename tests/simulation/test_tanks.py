import numpy as np
import pytest
from pydantic import ValidationError

from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import Schedule, scheduled, thermostat_policy
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state

TANKS = DeviceGroup(preset="water-tank", count=1000, offline_share=0, latency_minutes=0)


def drawing(kilowatts, steps, step_seconds=60):
    return Surroundings(np.full(steps, 18.0), np.full(steps, -kilowatts), step_seconds)


@pytest.mark.parametrize(("draw", "step_seconds"), [(0.0, 60), (0.3, 20), (0.8, 60), (0.8, 300)])
def test_the_elements_make_up_the_draws_and_the_standing_loss(draw, step_seconds):
    around = drawing(draw, 12 * 3600 // step_seconds, step_seconds)
    run = simulate(TANKS, steady_state(TANKS, around, 2000), around, thermostat_policy(TANKS, len(around)))
    loss = (run.mean_temperature.mean() - 18) / TANKS.resistance
    assert run.power.mean() == pytest.approx(draw + loss, rel=0.03, abs=0.005)


def test_a_switch_holds_energy_back_and_a_longer_window_leaves_more_homes_cold():
    around, runs = drawing(0.7, 600), []
    for minutes in (0, 60, 240):
        commands = np.outer(np.arange(600) < minutes, np.ones(TANKS.cohorts))
        policy = scheduled(TANKS, Schedule(commands, np.zeros(commands.shape, bool)))
        runs.append(simulate(TANKS, steady_state(TANKS, around, 3000), around, policy))
        assert not runs[-1].power[:minutes].any()
        assert runs[-1].power.sum() == pytest.approx(runs[0].power.sum(), rel=0.04)
    idle, short, long = (run.ran_cold for run in runs)
    assert long - idle > 4 * (short - idle) > 0


def test_the_part_of_a_cohort_that_has_opted_out_goes_on_heating():
    around, shape = drawing(0.7, 60), (60, TANKS.cohorts)
    state = steady_state(TANKS, around)
    schedule = Schedule(np.ones(shape), np.zeros(shape, bool), ignored=np.full(shape, 0.4))
    partly_cut = simulate(TANKS, state, around, scheduled(TANKS, schedule))
    idle = simulate(TANKS, state, around, thermostat_policy(TANKS, 60))
    assert partly_cut.power.mean() == pytest.approx(0.4 * idle.power.mean(), rel=0.1)


def test_a_tanks_heat_follows_from_its_volume():
    tank = DeviceGroup(preset="water-tank", volume=300, max_temperature="140 °F")
    assert tank.capacitance == pytest.approx(0.349, abs=0.001)
    assert tank.min_temperature == pytest.approx(60 - 0.7 / 0.349, abs=0.01)


@pytest.mark.parametrize(
    "keys", [{"control": "switch"}, {"preset": "water-tank", "control": "policy"}, {"volume": 190}]
)
def test_a_switch_needs_a_tank_and_a_tank_a_switch(keys):
    with pytest.raises(ValidationError, match='preset = "water-tank"'):
        DeviceGroup(**keys)
