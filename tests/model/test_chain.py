import numpy as np
import pytest
from scipy.special import ndtr

from tclcore.fleet.policy import policy_from
from tclcore.fleet.state import GroupState
from tclcore.model.chain import FORCED, FREE, build_chain, effective_noise, policy_bins
from tclcore.model.transition import as_matrix, flow_transition
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate
from tclcore.solvers.sweep_kernels import forward
from tests.support.fleets import AC, random_case, rms, scattered, weather


def chain_of(group, state, around, bins=72):
    return build_chain(group, state, around, bins, np.full(len(around) + 1, 20.0))


@pytest.mark.parametrize("blur", [0, 0.02, 0.3])
def test_a_transition_moves_the_mean_and_adds_the_variance(blur):
    edges = np.linspace(-3, 3, 601)
    centres = edges[:-1] + 0.005
    rows = flow_transition(edges, 0.9, np.full((2, 2), 0.137), np.full((2, 2), float(blur)), np.ones((2, 2, 600), bool))
    matrix = as_matrix(rows, 600, 1, flips_mode=False)[:600, 1200:1800].toarray()
    assert matrix.min() >= 0
    assert matrix.sum(axis=1) == pytest.approx(1)
    mean = (matrix @ centres)[200:400]
    assert mean == pytest.approx(0.9 * centres[200:400] + 0.137, abs=6e-4)
    assert (matrix @ centres**2)[200:400] - mean**2 == pytest.approx(blur**2, abs=3e-5 + 0.002 * blur**2)


@pytest.mark.parametrize("seed", range(8))
def test_the_chain_agrees_with_simulated_devices_under_an_arbitrary_policy(seed):
    group, around = random_case(seed, 120, lockout_minutes=[0, 2.5, 5, 7][seed // 2])
    state = scattered(group, 60_000, seed, locked=True)
    chain = chain_of(group, state, around, 144)
    chance = np.random.default_rng(seed).random((12, 2, 1)).repeat(10, axis=0) ** 3 * 0.3
    probability = np.where(chain.dynamics.choice == FREE, chance, chain.dynamics.choice == FORCED)
    on, switches, _ = forward(chain.dynamics, probability)
    run = simulate(group, state, around, policy_from(group, probability[:, :, chain.band]))
    assert on.std() > 0.05
    assert rms(on - run.power / group.capacity) < 0.004
    assert switches == pytest.approx(run.switches / 60_000, rel=0.01)


@pytest.mark.parametrize("seed", range(8))
def test_an_offered_switch_keeps_its_device_in_the_band_through_the_lockout(seed):
    group, around = random_case(seed, 20, noise=0, capacitance=0.8, lockout_minutes=4)
    chain = chain_of(group, scattered(group, 10), around, 30)
    mode, index = np.nonzero(chain.dynamics.choice[3] == FREE)
    assert 0 < len(index) < 60
    starts = np.concatenate([chain.edges[index], chain.edges[index + 1]])
    switched = GroupState(starts, np.tile(mode == 0, 2), np.zeros(len(starts)))
    assert simulate(group, switched, around.between(3, 7), policy_from(group, np.zeros((4, 2, 1)))).excursion < 1e-9


def test_a_lockout_longer_than_any_crossing_leaves_no_switch_to_offer():
    group = DeviceGroup(lockout_minutes=40)
    assert not (chain_of(group, scattered(group, 10), weather(60, 32)).dynamics.choice == FREE).any()


def test_the_grid_reaches_a_far_start_and_a_cold_night_with_a_bounded_number_of_bins():
    hot = GroupState(np.array([35.0]), np.array([False]), np.array([60.0]))
    edges = chain_of(AC, hot, weather(600, 30, 5, 5)).edges
    assert edges[0] < 6
    assert edges[-1] >= 35 - 1e-6
    assert len(edges) <= 3 * 72 + 1
    assert (np.diff(edges) > 0).all()


def test_spread_becomes_noise_and_slow_devices_get_more_bins():
    around = weather(360, 32)
    assert effective_noise(DeviceGroup(spread=0.1), around).mean() == pytest.approx(0.6, abs=0.1)
    groups = DeviceGroup(spread=0.1), AC, DeviceGroup(capacitance=10)
    assert [policy_bins(group, around) for group in groups] == [36, 72, 288]


@pytest.mark.parametrize("blur", [0.003, 0.05, 0.4])
def test_blurred_rows_are_the_normal_distribution_averaged_over_a_bin(blur):
    edges = np.linspace(-1, 1, 41)
    rows = flow_transition(edges, 0.9, np.full((1, 2), 0.013), np.full((1, 2), blur), np.ones((1, 2, 40), bool))
    nodes, weights = np.polynomial.legendre.leggauss(200)
    for source in (0, 17, 39):
        starts = 0.9 * (edges[source] + 0.025 * (nodes + 1)) + 0.013
        below = np.cumsum(rows.weights[rows.pointer[source] : rows.pointer[source + 1]])[:-1]
        tops = edges[rows.first[source] + 1 :][: len(below)]
        assert len(below)
        assert below == pytest.approx(ndtr((tops[:, None] - starts) / blur) @ weights / 2, abs=1e-10)
