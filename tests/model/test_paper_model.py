import numpy as np
import pytest

from tclcore.errors import InputError
from tclcore.fleet.policy import policy_from
from tclcore.model.paper import BINS, FREE_BINS, THERMOSTAT, build_paper_model, rate_matrices, run_paper_model
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate
from tests.support.fleets import AC, START, random_case, rms, scattered, weather

SEEDS = pytest.mark.parametrize("seed", range(12))


def transition(group, around):
    return np.eye(2 * BINS) + around.step_hours * rate_matrices(group, around)


@SEEDS
def test_lemma_1_a_is_a_rate_matrix(seed):
    rates = rate_matrices(*random_case(seed, 5))
    assert rates.sum(axis=2) == pytest.approx(0, abs=1e-10)
    assert (rates[:, ~np.eye(2 * BINS, dtype=bool)] >= 0).all()
    assert (np.diagonal(rates, axis1=1, axis2=2) < 0).all()


def test_an_inner_bin_has_the_rates_of_appendix_b():
    width, rates = 2 / 9, rate_matrices(DeviceGroup(noise=0.4), weather(1, 32))[0]
    diffusion = 0.4**2 / width**2
    warming, cooling = (32 - (20 + 3 * width)) / 2 / width, (32 - 27.5 - (20 + 3 * width)) / 2 / width
    assert rates[4, 3:6] == pytest.approx([diffusion / 2, -warming - diffusion, warming + diffusion / 2])
    assert rates[16, 15:18] == pytest.approx([diffusion / 2 - cooling, cooling - diffusion, diffusion / 2])


@SEEDS
def test_lemma_2_p_is_stochastic_up_to_the_step_bound_and_refused_past_it(seed):
    group, around = random_case(seed, 5)
    bound = 3600 / np.abs(np.diagonal(rate_matrices(group, around), axis1=1, axis2=2)[:, ~THERMOSTAT.ravel()]).max()
    within, past = (weather(5, *around.ambient, step_seconds=bound * factor) for factor in (0.999, 1.01))
    assert transition(group, within).min() > -1e-12
    assert transition(group, within).sum(axis=2) == pytest.approx(1)
    assert transition(group, past).min() < -1e-3
    with pytest.raises(InputError, match=r"Lemma 2.*\n.*plan.step_seconds"):
        build_paper_model(group, scattered(group, 10), past, START)


@SEEDS
def test_lemma_3_p_factors_into_the_thermostat_and_g(seed):
    group, around = random_case(seed, 4)
    model = build_paper_model(group, scattered(group, 10), around, START)
    off, on, zero, one = np.diag(THERMOSTAT[0] * 1.0), np.diag(THERMOSTAT[1] * 1.0), np.zeros((12, 12)), np.eye(12)
    thermostat = np.block([[one - off, off, zero, zero], [zero, zero, on, one - on]])
    for expected, stay, switch in zip(transition(group, around), model.stay, model.switch, strict=True):
        physics = np.block([[stay[0], zero], [zero, switch[0]], [switch[1], zero], [zero, stay[1]]])
        assert thermostat @ physics == pytest.approx(expected, abs=1e-12)


@SEEDS
def test_the_lockout_expansion_conserves_mass_and_reduces_to_p_under_the_thermostat(seed):
    group, around = random_case(seed, 30)
    model = build_paper_model(group, scattered(group, 500, seed, locked=True), around, START)
    arbitrary = run_paper_model(model, np.random.default_rng(seed).random((30, 2, BINS)))
    assert arbitrary.sum(axis=(1, 2, 3)) == pytest.approx(1)
    marginals = run_paper_model(model, np.zeros((30, 2, BINS))).sum(axis=1).reshape(30, -1)
    assert np.einsum("ki,kij->kj", marginals[:-1], transition(group, around)[:-1]) == pytest.approx(marginals[1:])


@pytest.mark.parametrize("kind", ["cooling", "heating"])
def test_the_model_agrees_with_simulated_devices_under_an_arbitrary_policy(kind):
    group, around = DeviceGroup(kind=kind, noise=0.5), weather(120, 32 if kind == "cooling" else 10)
    state, in_band = scattered(group, 50_000, locked=True), np.zeros((120, 2, 9))
    wave = 0.06 * (1 + np.sin(np.arange(120) / 8))[:, None]
    in_band[:, 0, 3:], in_band[:, 1, :6] = wave, 0.12 - wave
    probability = np.zeros((120, 2, BINS))
    probability[:, 0, 2:11], probability[:, 1, 1:10] = in_band[:, 0], in_band[:, 1]
    marginals = run_paper_model(build_paper_model(group, state, around, START), probability)
    policy = policy_from(group, in_band if kind == "cooling" else in_band[:, :, ::-1], "paper")
    modelled = marginals[:, :, 1].sum(axis=(1, 2))
    # Upwinding on these bins acts like 0.8 °C/√h more noise. Devices that really have it agree far better.
    exact, smeared = (
        simulate(DeviceGroup(kind=kind, noise=noise), state, around, policy).power / group.capacity
        for noise in (0.5, np.hypot(0.5, 0.8))
    )
    assert exact.std() > 0.08
    assert rms(modelled - exact) < exact.std() / 3
    assert rms(modelled - smeared) < 0.012
    assert FREE_BINS.sum() == 17


@pytest.mark.parametrize(("ambient", "words"), [(18, "resting device"), (50, "running device")])
def test_weather_that_breaks_assumption_a2_is_refused_by_name(ambient, words):
    with pytest.raises(InputError, match=rf"A\.2 for group 'ac': at 2026-07-15 16:01 UTC.*{words}"):
        build_paper_model(AC, scattered(AC, 10), weather(2, 32, ambient), START)
