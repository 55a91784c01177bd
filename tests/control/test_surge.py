"""What a release does to the power of houses that had an offset. `-rP` prints the manual's figures."""

from dataclasses import replace

import numpy as np
import pytest

from tclcore.archive.commands import Command, wind_down
from tclcore.fleet.physics import Surroundings
from tclcore.fleet.policy import thermostat_policy, thermostats_after
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import simulate, steady_state
from tests.support.street import MINUTE, Street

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


@pytest.mark.parametrize("degrees", [2, 3])
@pytest.mark.parametrize("kind", ["cooling", "heating"])
def test_cohorts_that_return_in_turn_rebound_less(kind, degrees):
    street = Street(kind, 2000)
    idle = street.twin()
    cohort = np.arange(street.count) % 20
    shed = [Command("ac", n, street.time, street.time + 240 * MINUTE, -street.sign * degrees, "F") for n in range(20)]

    def power(houses, commands):
        """Over two hours, in five-minute means [% of rated power]."""
        metered = []
        for _ in range(120):
            running = {each.cohort: each.celsius for each in commands if each.start <= houses.time < each.end}
            metered.append(houses.step(offset=np.array([running.get(n, 0) for n in range(20)])[cohort]))
        return np.reshape(metered, (-1, 5)).mean(axis=1) * 1e5 / (houses.power * houses.count)

    power(street, shed)
    power(idle, [])
    plain = power(idle, [])
    sudden, in_turn = ((power(street.twin(), left) - plain).max() for left in ([], wind_down(shed, street.time)))
    print(f"{kind}, {degrees} °F: idle {plain.mean():.0f}%, at once {sudden:+.0f}, in turn {in_turn:+.0f}")
    assert 0 < in_turn < 0.7 * sudden
