"""The precision at which a plan keeps its devices."""

import numpy as np
import pytest

from tclcore.fleet.state import AIR_PRECISION, MASS_PRECISION, GroupState, as_kept
from tclcore.settings.fleet import DeviceGroup

HOUSES, COUNT = DeviceGroup(preset="cooled-house"), 20_000


def houses(air, mass):
    return GroupState(air, np.zeros(COUNT, bool), np.full(COUNT, 30.0), mass=mass)


@pytest.mark.parametrize("seed", range(3))
def test_kept_houses_are_within_a_step_and_are_kept_again_unchanged(seed):
    air, mass = np.random.default_rng(seed).normal(24, 2, (2, COUNT))
    kept = as_kept(HOUSES, houses(air, mass))
    assert np.abs(kept.temperature - air).max() < AIR_PRECISION and np.abs(kept.mass - mass).max() < MASS_PRECISION
    again = as_kept(HOUSES, kept)
    assert np.array_equal(again.temperature, kept.temperature) and np.array_equal(again.mass, kept.mass)


def test_a_mass_that_warms_by_less_than_a_step_a_run_still_warms():
    state = houses(np.full(COUNT, 24.0), np.full(COUNT, 24.0))
    for warming in np.random.default_rng(0).normal(0.002, 1e-4, (100, COUNT)):
        state = as_kept(HOUSES, state.warmer(0, warming))
    assert state.mass.mean() == pytest.approx(24.2, abs=0.005)
    assert state.mass.std() < 0.15
