import math
from dataclasses import replace

import numpy as np
import pytest

from tclcore.fleet.physics import baseline_power
from tclcore.fleet.policy import policy_from, thermostat_policy
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tests.support.fleets import AC, random_case, rms, scattered, weather


def one_device(group, temperature, on, waited, around, policy, guard, resolution):
    """The device rule in plain words, for policies of zeros and ones."""
    heating, low, high = group.kind == "heating", group.min_temperature, group.max_temperature
    modes = []

    def after(start, minutes, running, step):
        heat = around.heat_gain[step] + running * group.cop * group.rated_power * (1 if heating else -1)
        target = around.ambient[step] + group.resistance * heat
        return target + (start - target) * math.exp(-minutes / 60 / group.resistance / group.capacitance)

    for step in range(len(around)):
        reading = round(temperature / resolution) * resolution if resolution else temperature
        if waited < group.lockout_minutes:
            wanted = on
        elif reading >= high or reading <= low:
            wanted = (reading <= low) == heating
        else:
            drawn = policy.switch_probability[step, int(on), np.searchsorted(policy.edges[1:-1], reading, "right")]
            safe = not guard or low <= after(reading, group.lockout_minutes, not on, step) <= high
            wanted = on != bool(drawn and safe)
        waited = 1 + (waited if wanted == on else 0)
        on = wanted
        temperature = after(temperature, 1, on, step)
        modes.append(on)
    return modes, temperature


@pytest.mark.parametrize("seed", range(8))
def test_the_compiled_loop_is_the_device_rule(seed):
    group, around = random_case(seed, 80, noise=0, count=40)
    around = replace(around, heat_gain=np.linspace(-0.5, 0.5, 80))
    policy = policy_from(group, (np.random.default_rng(seed).random((80, 2, 7)) < 0.2).astype(float))
    state, guard, resolution = scattered(group, 40, seed, locked=True), seed < 4, 0.25 * (seed % 3 == 0)
    run = simulate(group, state, around, policy, guard=guard, sensor_resolution=resolution, histograms=True)
    devices = zip(state.temperature, state.on, state.minutes_since_switch, strict=True)
    modes, final = zip(*(one_device(group, *each, around, policy, guard, resolution) for each in devices), strict=True)
    assert run.power == pytest.approx(np.sum(modes, axis=0) * group.rated_power / 1000)
    assert run.final_state.temperature == pytest.approx(final)
    assert run.switches == np.diff(np.column_stack([state.on, modes]), axis=1).sum() == run.gap_counts.sum()
    assert run.short_cycles == 0 == run.gap_counts[: int(group.lockout_minutes)].sum()
    assert (run.temperature_counts.sum(axis=1) == 40).all()


def test_thermostats_cycle_at_the_closed_form_rate():
    around = weather(7200, 32, step_seconds=2)
    state = steady_state(AC, around).resampled(1000, 5)
    run = simulate(AC, state, around, thermostat_policy(AC, 7200))
    rise, fall = 2 * math.log(12 / 10), 2 * math.log(17.5 / 15.5)
    assert run.switches / 1000 == pytest.approx(2 * 4 / (rise + fall), rel=0.01)
    assert run.power.mean() == pytest.approx(110 * fall / (rise + fall), rel=0.005)


def test_a_seed_gives_the_same_result_on_any_number_of_threads():
    group, around = DeviceGroup(spread=0.1, noise=0.3), weather(60, 32)
    scene = group, scattered(group, 9000), around, policy_from(group, np.full((60, 2, 5), 0.05))
    one, three = (simulate(*scene, seed=3, threads=threads, histograms=True) for threads in (1, 3))
    assert np.array_equal(one.power, three.power)
    assert np.array_equal(one.final_state.temperature, three.final_state.temperature)
    assert np.array_equal(one.temperature_counts, three.temperature_counts)
    assert not np.array_equal(one.power, simulate(*scene, seed=4).power)


def test_draws_are_independent_between_devices_and_steps():
    group = DeviceGroup(min_temperature=-50, max_temperature=100, lockout_minutes=0, count=10_000)
    state = GroupState(np.full(10_000, 21.0), np.zeros(10_000, bool), np.full(10_000, 9.0))
    share = simulate(group, state, weather(2000, 32), policy_from(group, np.full((2000, 2, 1), 0.5))).power / 55
    assert share.mean() == pytest.approx(0.5, abs=5e-4)
    assert share.std() == pytest.approx(0.5 / 100, rel=0.06)
    assert abs(np.corrcoef(share[1:], share[:-1])[0, 1]) < 0.07


def test_noise_spreads_temperatures_as_an_ornstein_uhlenbeck_process():
    group = DeviceGroup(min_temperature=0, max_temperature=40, noise=0.6)
    state = GroupState(np.full(20_000, 21.0), np.zeros(20_000, bool), np.full(20_000, 9.0))
    final = simulate(group, state, weather(60, 21), thermostat_policy(group, 60)).final_state
    assert final.temperature.std() == pytest.approx(0.6 * math.sqrt(1 - math.exp(-1)), rel=0.02)


def test_devices_that_miss_the_broadcast_are_thermostats():
    scene, eager = (AC, scattered(AC), weather(30, 32)), policy_from(AC, np.full((30, 2, 3), 0.3))
    assert np.array_equal(
        simulate(*scene, eager, deaf=np.ones(20_000, bool)).power, simulate(*scene, thermostat_policy(AC, 30)).power
    )


def test_the_papers_rule_short_cycles_and_the_default_rule_does_not():
    scene, eager = (AC, scattered(AC), weather(30, 32)), np.full((30, 2, 3), 0.3)
    assert simulate(*scene, policy_from(AC, eager, "paper")).short_cycles > 1000
    assert simulate(*scene, policy_from(AC, eager), guard=False).short_cycles == 0


@pytest.mark.parametrize("seed", range(6))
def test_the_steady_state_stays_at_the_baseline(seed):
    group, around = random_case(seed, 120)
    around = weather(120, around.ambient[0])
    run = simulate(group, steady_state(group, around), around, thermostat_policy(group, 120))
    assert rms(run.power - baseline_power(group, around)) < 0.015 * group.capacity


@pytest.mark.parametrize(("ambient", "temperature", "on"), [(15, 15, False), (21, 21, False), (55, 27.5, True)])
def test_devices_that_cannot_cycle_settle_at_their_equilibrium(ambient, temperature, on):
    state = steady_state(AC, weather(1, ambient))
    assert state.temperature == pytest.approx(temperature)
    assert (state.on == on).all()


@pytest.mark.parametrize(("kind", "outdoor", "sign"), [("cooling", 32, 1), ("heating", 10, -1)])
def test_an_offset_makes_devices_uncomfortable_only_on_the_side_that_they_work_against(kind, outdoor, sign):
    group, around = DeviceGroup(kind=kind, max_offset=1.5), weather(61, outdoor, outdoor)
    state = scattered(group, 1500)

    def run(offset, steps):
        policy = replace(thermostat_policy(group, steps), offset=np.full(steps, offset))
        return simulate(group, state, around.between(0, steps), policy, histograms=True)

    beyond = sign * (run(1.5 * sign, 60).final_state.temperature - 21) > 1.5
    assert run(1.5 * sign, 61).uncomfortable_share[[0, 60]] == pytest.approx([0, beyond.mean()])
    assert 0.2 < beyond.mean() < 0.8
    assert not run(-1.5 * sign, 61).uncomfortable_share.any()
