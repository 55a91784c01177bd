"""Backward and forward passes over one group's chain. Being on during step k costs `prices[k]`."""

import math

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.compiled import compiled
from tclcore.model.chain import FORCED, FREE, STAY, Dynamics
from tclcore.model.transition import Transition

# Past this logit the rarer action has no weight in double precision.
_CERTAIN = 36.0
# A state whose mass times p(1 − p) is below this adds nothing that matters to the Hessian.
_NEGLIGIBLE = 1e-9


@compiled
def _expect(rows: Transition, row: np.uint64, values: FloatArray, block: np.uint64) -> float:
    """The mean of `values` over where `row` goes, whose bins start at index `block`."""
    total, target = 0.0, block + rows.first[row]
    for entry in range(rows.pointer[row], rows.pointer[row + np.uint64(1)]):
        total += rows.weights[entry] * values[target]
        target += np.uint64(1)
    return total


@compiled
def _spread(rows: Transition, row: np.uint64, amount: float, mass: FloatArray, block: np.uint64) -> None:
    """Add `amount` to `mass` where `row` goes, whose bins start at index `block`."""
    target = block + rows.first[row]
    for entry in range(rows.pointer[row], rows.pointer[row + np.uint64(1)]):
        mass[target] += rows.weights[entry] * amount
        target += np.uint64(1)


@compiled
def _blocks(step: int, mode: int, bins: int, lockout: int) -> tuple[np.uint64, np.uint64, np.uint64]:
    """Flat indices of bin 0 for a step and mode, for where staying leads, and for where switching does."""
    here = (2 * step + mode) * bins
    return np.uint64(here), np.uint64(here + 2 * bins), np.uint64((2 * (step + lockout) + 1 - mode) * bins)


@compiled
def _step_costs(prices: FloatArray, step: int, mode: int, lockout: int) -> tuple[float, float]:
    """What staying pays for its step, and what switching pays for its whole lockout."""
    return (prices[step], 0.0) if mode else (0.0, prices[step : step + lockout].sum())


@compiled
def backward(
    dynamics: Dynamics, prices: FloatArray, switch_cost: float, smoothing: float, prior: FloatArray
) -> tuple[float, FloatArray]:
    """The least expected cost of a device, and the switching probabilities [step, mode, bin] that reach it.

    A free state takes the soft minimum of staying and switching, around the chance `prior` [step, mode].
    With no smoothing it takes the hard minimum.
    """
    stay, switch, choices, arrivals, locked_on, lockout = dynamics
    steps, _, bins = choices.shape
    choice = choices.ravel()
    value, probability = np.zeros((steps + lockout) * 2 * bins), np.zeros(steps * 2 * bins)
    for step in range(steps - 1, -1, -1):
        for mode in range(2):
            here, stayed, switched = _blocks(step, mode, bins, lockout)
            stay_price, switch_price = _step_costs(prices, step, mode, lockout)
            stay_bias = -smoothing * math.log1p(-prior[step, mode])
            switch_bias = -smoothing * math.log(prior[step, mode])
            for row in range(here, here + np.uint64(bins)):
                if choice[row] == STAY:
                    value[row] = stay_price + _expect(stay, row, value, stayed)
                    continue
                switching = switch_price + switch_cost + _expect(switch, row, value, switched)
                if choice[row] == FORCED:
                    value[row], probability[row] = switching, 1.0
                    continue
                switching += switch_bias
                staying = stay_price + stay_bias + _expect(stay, row, value, stayed)
                value[row], rarer = min(staying, switching), 0.0
                if abs(switching - staying) < _CERTAIN * smoothing:
                    odds = math.exp(-abs(switching - staying) / smoothing)
                    value[row] -= smoothing * math.log(1.0 + odds)
                    rarer = odds / (1.0 + odds)
                probability[row] = 1.0 - rarer if switching < staying else rarer
    total = (arrivals.ravel() * value[: len(choice)]).sum() + (locked_on * prices).sum()
    return total, probability.reshape(choices.shape)


@compiled
def _propagate(
    dynamics: Dynamics, probabilities: FloatArray, mass: FloatArray, extra_switching: FloatArray
) -> tuple[FloatArray, float]:
    """Push the flat `mass` through the steps in place. Returns the share on in each step, and the switches."""
    stay, switch, choices, _, _, lockout = dynamics
    steps, _, bins = choices.shape
    choice, probability = choices.ravel(), probabilities.ravel()
    on, switches = np.zeros(steps), 0.0
    for step in range(steps):
        for mode in range(2):
            here, stayed, switched = _blocks(step, mode, bins, lockout)
            staying = switching = 0.0
            for row in range(here, here + np.uint64(bins)):
                leaving = mass[row] * probability[row] + extra_switching[row]
                _spread(stay, row, mass[row] - leaving, mass, stayed)
                staying += mass[row] - leaving
                if choice[row] != STAY:
                    _spread(switch, row, leaving, mass, switched)
                    switching += leaving
            if mode:
                on[step] += staying
            else:
                on[step : step + lockout] += switching
            switches += switching
    return on, switches


@compiled
def forward(dynamics: Dynamics, probability: FloatArray) -> tuple[FloatArray, float, FloatArray]:
    """Run a policy: the share on in each step, the switches a device, and the unlocked mass [step, mode, bin]."""
    steps, _, bins = probability.shape
    mass = np.zeros((steps + dynamics.lockout_steps, 2, bins))
    mass[:steps] = dynamics.arrivals
    on, switches = _propagate(dynamics, probability, mass.ravel(), np.zeros(probability.size))
    return on + dynamics.locked_on, switches, mass[:steps]


@compiled
def hessian_product(
    dynamics: Dynamics, probabilities: FloatArray, masses: FloatArray, direction: FloatArray
) -> FloatArray:
    """Σ ν p(1 − p) d dᵀ times `direction`, by the two passes linearised. See `hessian_band` for d."""
    stay, switch, choices, _, _, lockout = dynamics
    steps, _, bins = choices.shape
    choice, probability, mass = choices.ravel(), probabilities.ravel(), masses.ravel()
    value, extra_switching = np.zeros((steps + lockout) * 2 * bins), np.zeros(len(choice))
    for step in range(steps - 1, -1, -1):
        for mode in range(2):
            here, stayed, switched = _blocks(step, mode, bins, lockout)
            stay_price, switch_price = _step_costs(direction, step, mode, lockout)
            for row in range(here, here + np.uint64(bins)):
                value[row] = stay_price + _expect(stay, row, value, stayed)
                if choice[row] != STAY:
                    change = probability[row] * (switch_price + _expect(switch, row, value, switched) - value[row])
                    value[row] += change
                    extra_switching[row] = mass[row] * (1.0 - probability[row]) * change
    value[:] = 0.0
    return _propagate(dynamics, probabilities, value, extra_switching)[0]


@compiled
def _expect_profile(rows: Transition, row: int, profiles: FloatArray, running: int, held: int, out: FloatArray) -> None:
    """The on-profile of being `running` for `held` steps and then going where `row` goes."""
    held = min(held, len(out))
    out[:held] = running
    later = out[held:]
    later[:] = 0.0
    target = np.int64(rows.first[row])
    for entry in range(rows.pointer[row], rows.pointer[row + 1]):
        weight, profile = np.float32(rows.weights[entry]), profiles[target]
        for lag in range(len(later)):
            later[lag] += weight * profile[lag]
        target += 1


@compiled
def hessian_band(dynamics: Dynamics, probability: FloatArray, mass: FloatArray, taper: FloatArray) -> FloatArray:
    """Σ ν p(1 − p) d dᵀ as [step, lag], where d is the expected on-profile after switching less that after staying.

    Each d is multiplied by `taper` and cut to its length, which keeps the sum banded and positive semidefinite.
    """
    stay, switch, choice, _, _, lockout = dynamics
    steps, _, bins = choice.shape
    lags, slots = len(taper), min(lockout, steps) + 1
    band = np.zeros((steps, lags))
    profiles = np.zeros((slots, 2, bins, lags), np.float32)
    switching, differences = np.zeros(lags, np.float32), np.zeros((2 * bins, lags), np.float32)
    window = taper.astype(np.float32)
    for step in range(steps - 1, -1, -1):
        count = 0
        for mode in range(2):
            stayed, switched = (
                profiles[(step + 1) % slots, mode],
                profiles[(step + lockout) % slots, 1 - mode],
            )
            for index in range(bins):
                row, chance = (2 * step + mode) * bins + index, probability[step, mode, index]
                profile = profiles[step % slots, mode, index]
                if choice[step, mode, index] == FORCED:
                    _expect_profile(switch, row, switched, 1 - mode, lockout, profile)
                    continue
                _expect_profile(stay, row, stayed, mode, 1, profile)
                if choice[step, mode, index] == FREE and chance > _NEGLIGIBLE:
                    _expect_profile(switch, row, switched, 1 - mode, lockout, switching)
                    weight = max(mass[step, mode, index] * chance * (1.0 - chance), 0.0)
                    root, share, difference = (
                        np.float32(math.sqrt(weight)),
                        np.float32(chance),
                        differences[count],
                    )
                    for lag in range(lags):
                        change = switching[lag] - profile[lag]
                        difference[lag] = root * window[lag] * change
                        # Subnormal numbers would put the processor on its slow path.
                        mixed = profile[lag] + share * change
                        profile[lag] = mixed if mixed > np.float32(1e-12) else np.float32(0.0)
                    count += weight > _NEGLIGIBLE
        if count:
            outer = differences[:count].T @ differences[:count]
            reach = min(lags, steps - step)
            for offset in range(reach):
                into, source = band[step + offset], outer[offset, offset:reach]
                for lag in range(len(source)):
                    into[lag] += source[lag]
    return band
