from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from tclcore.model.paper import BINS, FREE_BINS, run_paper_model
from tclcore.planning.paper import PaperMethod, switching_probability
from tclcore.settings.fleet import DeviceGroup
from tests.support.fleets import AC, problem_for, problem_of, quick_settings, random_case, rms, scattered


def method_for(fleet, outdoor, minutes, monotone=True):
    settings = quick_settings(fleet, model="paper", solver="clarabel", horizon_minutes=minutes, monotone=monotone)
    states = tuple(scattered(group, 400, locked=True) for group in fleet)
    problem = problem_for(settings, outdoor, lambda minute: 0.5 * np.sin(minute), states)
    return PaperMethod(problem, settings.plan), problem


@pytest.mark.parametrize("seed", range(6))
def test_lemma_4_the_extracted_policy_gives_back_the_solvers_power(seed):
    group, around = random_case(seed, 20)
    method, _ = method_for([group], around.ambient, 20, monotone=seed < 3)
    solution = method.solve()
    promise = method.extract(solution)
    chances = promise.groups[0].policy.switch_probability
    assert 0 <= chances.min() <= chances.max() <= 1
    assert promise.reference / group.capacity == pytest.approx(solution.power, abs=1e-5)


def test_extraction_survives_round_off_and_empty_states():
    stayed, switched = np.array([0, -1e-12, 1e-13, -1e-10, 0.3, 0.1]), np.array([0, 2e-12, -1e-13, 0.2, -1e-9, 0.3])
    assert switching_probability(stayed, switched) == pytest.approx([0, 0, 0, 1, 0, 0.75])


def test_theorem_1_searching_over_policies_reaches_the_convex_optimum():
    method, problem = method_for([DeviceGroup(lockout_minutes=2)], [32], 6, monotone=False)

    def cost(chances):
        probability = np.zeros((6, 2, BINS))
        probability[:5, FREE_BINS] = chances.reshape(5, 17)
        power = run_paper_model(method.models[0], probability)[:, :, 1].sum(axis=(1, 2))
        return np.sum((power - problem.request / 110) ** 2)

    searched = minimize(cost, np.full(85, 0.3), bounds=[(0, 1)] * 85, options={"ftol": 1e-14, "gtol": 1e-9})
    assert searched.fun > 0.01
    assert searched.fun == pytest.approx(method.solve().objective, rel=1e-4)


def test_monotonicity_orders_the_switched_mass_and_costs_something():
    ordered, free = (method_for([AC], [32], 20, monotone)[0] for monotone in (True, False))
    solution = ordered.solve()
    switched = ordered.programs[0].split(solution.joint[0])[1][0]
    assert np.diff(switched[:, 0, FREE_BINS[0]]).min() > -1e-7
    assert np.diff(switched[:, 1, FREE_BINS[1]]).max() < 1e-7
    assert solution.objective > 1.01 * free.solve().objective


def test_heating_is_the_mirror_image_of_cooling():
    cooler, problem = method_for([AC], [32], 15)
    state = replace(problem.states[0], temperature=42 - problem.states[0].temperature)
    around = replace(problem.surroundings[0], ambient=42 - problem.surroundings[0].ambient)
    mirrored = problem_of(problem.window, [DeviceGroup(kind="heating")], [around], problem.request, [state])
    heater = PaperMethod(mirrored, quick_settings(model="paper", solver="clarabel").plan)
    cooling, heating = (method.extract(method.solve()).groups[0] for method in (cooler, heater))
    assert heating.reference == pytest.approx(cooling.reference, abs=1e-3)
    assert heating.policy.switch_probability[:, :, ::-1] == pytest.approx(cooling.policy.switch_probability, abs=0.02)


def test_two_halves_of_a_fleet_deliver_what_the_whole_does():
    halves = [DeviceGroup(name=name, count=10_000) for name in "ab"]
    whole, split = (method_for(fleet, [32], 15)[0] for fleet in ([AC], halves))
    assert rms(whole.extract(whole.solve()).reference - split.extract(split.solve()).reference) < 0.01
