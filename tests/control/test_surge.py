"""What a release does to the power of houses that had an offset. `-rP` prints the figures of docs/stopping.md."""

from dataclasses import replace

import numpy as np
import pytest

from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import thermostat_policy, thermostats_after
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state

BEFORE, AFTER = 240, 540


@pytest.mark.parametrize("offset", [1.5, -1.5])
@pytest.mark.parametrize(("preset", "outdoor"), [("cooled-house", 32.0), ("heated-house", 2.0)])
def test_letting_go_gradually_lessens_the_surge(preset, outdoor, offset):
    group = DeviceGroup(preset=preset, max_offset=1.5)
    before, after = (Surroundings(np.full(n, outdoor), np.full(n, 0.75), 60) for n in (BEFORE, AFTER))
    start = steady_state(group, before, 10_000)

    def power(offset, policy):
        moved = replace(thermostat_policy(group, BEFORE), offset=offset * np.minimum(np.arange(BEFORE) / 120, 1))
        run = simulate(group, simulate(group, start, before, moved).final_state, after, policy, seed=1)
        return 100 * run.power / group.capacity

    plain = thermostat_policy(group, AFTER)
    idle = power(0, plain)
    surges = (power(offset, policy) - idle for policy in (plain, thermostats_after(group, offset, after)))
    # Letting go of a raised band cools the house, and of a lowered one warms it.
    way = np.sign(offset) * (1 if group.kind == "cooling" else -1)
    sudden, gradual = ((way * each).max() for each in surges)
    print(f"{preset}, {offset:+} °C: idle {idle.mean():.0f}%, sudden {way * sudden:+.0f}, gradual {way * gradual:+.0f}")
    # A sudden fall stops at no power at all, so there is less of it to spare.
    assert 0 < gradual < sudden * (1 / 3 if way > 0 else 2 / 3)
