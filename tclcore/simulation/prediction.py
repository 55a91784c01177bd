"""Where a group is expected to be, when no telemetry says."""

import numpy as np
import scipy

from tclcore.fleet.houses import settled_houses
from tclcore.fleet.physics import Surroundings, equilibria, time_constant, warming_mode
from tclcore.fleet.policy import Policy, thermostat_policy
from tclcore.fleet.state import LONG_AGO, PLANNING_SAMPLE, GroupState
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import Simulation, simulate

# Enough devices that their own coin flips are small beside those of a fleet of 20,000.
_EXPECTATION_SAMPLE = 5 * PLANNING_SAMPLE
# Validation's seeds lie below these, so a prediction is never checked against its own draws.
_EXPECTATION_SEED = 2**62
TRIAL_SEED = _EXPECTATION_SEED + 1
_QUANTILES = (np.arange(PLANNING_SAMPLE) + 0.5) / PLANNING_SAMPLE
_SETTLING_CYCLES = 2
# As a share of the band.
_NEAR_LIMIT = 0.05
_HOUSE_SETTLING_HOURS = 2
_MAX_SETTLING_STEPS = 720


def expected_run(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, policy: Policy, count: int = _EXPECTATION_SAMPLE
) -> Simulation:
    """A simulation of so many devices that it stands for the average outcome."""
    devices = state.resampled(count, group.lockout_minutes)
    return simulate(group, devices, surroundings, policy, seed=_EXPECTATION_SEED)


def predict_state(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, policy: Policy | None = None
) -> GroupState:
    """The expected state at the end of `surroundings`, under `policy` or else on thermostats."""
    if not len(surroundings):
        return state
    run = expected_run(group, state, surroundings, policy or thermostat_policy(group, len(surroundings)))
    return run.final_state.resampled(PLANNING_SAMPLE, group.lockout_minutes)


def steady_houses(
    group: DeviceGroup, surroundings: Surroundings, count: int = PLANNING_SAMPLE, device_seed: int = 0
) -> GroupState:
    """`count` houses of the population that `device_seed` draws, on thermostats in the first step's surroundings."""
    steps = min(int(np.ceil(_HOUSE_SETTLING_HOURS / surroundings.step_hours)), _MAX_SETTLING_STEPS)
    start, policy = settled_houses(group, surroundings, count, device_seed), thermostat_policy(group, steps)
    held = surroundings.held(steps)
    return simulate(group, start, held, policy, seed=_EXPECTATION_SEED, device_seed=device_seed).final_state


def steady_state(group: DeviceGroup, surroundings: Surroundings) -> GroupState:
    """The state that thermostats settle in if the first step's surroundings last."""
    if group.houses:
        return steady_houses(group, surroundings)
    warming = warming_mode(group)
    warmest, coldest = equilibria(group, surroundings)[0, [warming, 1 - warming]]
    low, high, hours = group.min_temperature, group.max_temperature, time_constant(group)
    # With an equilibrium on a limit, devices would take for ever to gather there, and then all switch at a breath.
    # They are taken to have been cycling slowly instead.
    margin = _NEAR_LIMIT * group.band
    near = abs(warmest - high) < margin, abs(coldest - low) < margin
    warmest, coldest = high + margin if near[0] else warmest, low - margin if near[1] else coldest
    # A mode that cannot cross the band holds every device at its equilibrium. If neither can, they rest.
    stalled = {warming: warmest <= high, 1 - warming: coldest >= low}
    for mode in (0, 1):
        if stalled[mode]:
            settled = warmest if mode == warming else coldest
            spread = group.noise * np.sqrt(hours / 2) * scipy.special.ndtri(_QUANTILES)
            return GroupState(
                settled + spread, np.full(PLANNING_SAMPLE, bool(mode)), np.full(PLANNING_SAMPLE, LONG_AGO)
            )
    # A thermostat notices a limit half a step late on average.
    late = 1 - np.exp(-surroundings.step_hours / 2 / hours)
    low, high = low + (coldest - low) * late, high + (warmest - high) * late
    rise = hours * np.log((warmest - low) / (warmest - high))
    fall = hours * np.log((high - coldest) / (low - coldest))
    phase = _QUANTILES * (rise + fall)
    rising = phase < rise
    elapsed = np.where(rising, phase, phase - rise)
    origin, target = np.where(rising, low, high), np.where(rising, warmest, coldest)
    cycling = GroupState(target + (origin - target) * np.exp(-elapsed / hours), rising == warming, 60 * elapsed)
    if any(near):
        return cycling
    # Lockouts, noise, spread and the step's grain bend the ideal cycle; a short run lets them.
    steps = min(int(np.ceil(_SETTLING_CYCLES * (rise + fall) / surroundings.step_hours)), _MAX_SETTLING_STEPS)
    held = surroundings.held(steps)
    return simulate(group, cycling, held, thermostat_policy(group, steps), seed=_EXPECTATION_SEED).final_state
