import numpy as np
import pytest

from tclcore.model.chain import build_chain
from tclcore.solvers.objective import weigh
from tests.support.fleets import random_case, scattered


@pytest.fixture
def small_fleet():
    """Makes two weighted chains, one cooling and one heating, and a target they cannot quite follow."""

    def make(seed, steps=30, bins=8):
        chains = []
        for index in (2 * seed, 2 * seed + 1):
            group, around = random_case(index, steps)
            state = scattered(group, 500, index, locked=True)
            chains.append(build_chain(group, state, around, bins, np.full(steps + 1, 1.0)))
        return weigh(chains, 1.0), 0.45 + 0.5 * np.sin(np.arange(steps) / 4)

    return make
