"""Backward and forward passes over one group's chain. Being on during step k costs `prices[k]`."""

import math

import numpy as np
from numpy.typing import NDArray

from tclcore.arrays import FloatArray
from tclcore.compiled import compiled
from tclcore.model.chain import FORCED, STAY, Dynamics
from tclcore.model.transition import Transition

#: Steps from its diagonal that `hessian_band` reaches.
LAGS = 64

# Unsigned indices spare compiled loops the check for negative ones.
Index = np.uint64 | int
SingleArray = NDArray[np.float32]
_ONE = np.uint64(1)
# Without noise nearly every row has two entries, and setting up a loop would cost more than they do.
_PAIR = np.uint64(2)

# Past this logit the rarer action has no weight in double precision.
_CERTAIN = 36.0
# A state whose mass times p(1 − p) is below this adds nothing that matters to the Hessian.
_NEGLIGIBLE = 1e-7


@compiled
def _expect(rows: Transition, row: Index, values: FloatArray, block: Index) -> float:
    """The mean of `values` over where `row` goes, whose bins start at index `block`."""
    total, target = 0.0, block + rows.first[row]
    begin, end = np.uint64(rows.pointer[row]), np.uint64(rows.pointer[row + _ONE])
    if end - begin == _PAIR:
        return rows.weights[begin] * values[target] + rows.weights[begin + _ONE] * values[target + _ONE]
    for entry in range(begin, end):
        total += rows.weights[entry] * values[target]
        target += _ONE
    return total


@compiled
def _spread(rows: Transition, row: Index, amount: float, mass: FloatArray, block: Index) -> None:
    """Add `amount` to `mass` where `row` goes, whose bins start at index `block`."""
    target = block + rows.first[row]
    begin, end = np.uint64(rows.pointer[row]), np.uint64(rows.pointer[row + _ONE])
    if end - begin == _PAIR:
        mass[target] += rows.weights[begin] * amount
        mass[target + _ONE] += rows.weights[begin + _ONE] * amount
        return
    for entry in range(begin, end):
        mass[target] += rows.weights[entry] * amount
        target += _ONE


@compiled
def _blocks(step: int, mode: int, bins: int, lockout: int) -> tuple[Index, Index, Index]:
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
def _expect_profile(rows: Transition, row: Index, profiles: SingleArray, block: Index, into: Index) -> None:
    """Set `profiles[into]` to the mean profile over where `row` goes, whose bins start at index `block`."""
    target, begin = block + rows.first[row], rows.pointer[row]
    weight = np.float32(rows.weights[begin])
    for lag in range(LAGS):
        profiles[into, lag] = weight * profiles[target, lag]
    for entry in range(np.uint64(begin) + _ONE, np.uint64(rows.pointer[row + _ONE])):
        target += _ONE
        weight = np.float32(rows.weights[entry])
        for lag in range(LAGS):
            profiles[into, lag] += weight * profiles[target, lag]


@compiled
def _retire(sums: FloatArray, band: FloatArray, step: int) -> None:
    """Move the products of `step` with the steps up to it from `sums` to `band`, and free its position."""
    position = step % LAGS
    if step < len(band):
        for lag in range(min(LAGS, step + 1)):
            band[step - lag, lag] = sums[position, (step - lag) % LAGS]
    for other in range(LAGS):
        sums[position, other] = sums[other, position] = 0.0


@compiled
def hessian_band(dynamics: Dynamics, probabilities: FloatArray, masses: FloatArray) -> FloatArray:
    """Σ ν p(1 − p) d dᵀ as [step, lag], where d is the expected on-profile after switching less that after staying.

    Each d is cut to LAGS steps, which keeps the sum banded and positive semidefinite. A profile keeps step j
    at position j mod LAGS, so that going back a step shifts nothing.
    """
    stay, switch, choices, _, _, lockout = dynamics
    steps, _, bins = choices.shape
    choice, probability, mass = choices.ravel(), probabilities.ravel(), masses.ravel()
    slots = min(lockout, steps) + 1
    band, sums, outer = np.zeros((steps, LAGS)), np.zeros((LAGS, LAGS)), np.zeros((LAGS, LAGS), np.float32)
    profiles, differences = np.zeros((slots * 2 * bins + 1, LAGS), np.float32), np.zeros((2 * bins, LAGS), np.float32)
    spare, locked = np.uint64(slots * 2 * bins), np.zeros(LAGS, np.float32)
    for step in range(steps - 1, -1, -1):
        now, count = np.uint64(step % LAGS), np.uint64(0)
        _retire(sums, band, step + LAGS)
        locked[now], locked[(step + lockout) % LAGS] = 1, lockout >= LAGS
        for mode in range(2):
            here = np.uint64((2 * step + mode) * bins)
            kept = np.uint64((2 * (step % slots) + mode) * bins)
            stayed = np.uint64((2 * ((step + 1) % slots) + mode) * bins)
            switched = np.uint64((2 * ((step + lockout) % slots) + 1 - mode) * bins)
            for index in range(np.uint64(bins)):
                row, own = here + index, kept + index
                chance = probability[row]
                if choice[row] != FORCED:
                    _expect_profile(stay, row, profiles, stayed, own)
                    profiles[own, now] = mode
                if chance < _NEGLIGIBLE:
                    continue
                _expect_profile(switch, row, profiles, switched, spare)
                weight = max(mass[row] * chance * (1.0 - chance), 0.0)
                root, share, held = np.float32(math.sqrt(weight)), np.float32(chance), np.float32(1 - mode)
                for lag in range(LAGS):
                    change = (held if locked[lag] else profiles[spare, lag]) - profiles[own, lag]
                    differences[count, lag] = root * change
                    mixed = profiles[own, lag] + share * change
                    # Subnormal numbers would put the processor on its slow path.
                    profiles[own, lag] = mixed if mixed > np.float32(1e-9) else np.float32(0.0)
                count += np.uint64(weight > _NEGLIGIBLE)
        if count:
            np.dot(differences[:count].T, differences[:count], outer)
            for position in range(LAGS):
                for other in range(LAGS):
                    sums[position, other] += outer[position, other]
    for step in range(LAGS - 1, -1, -1):
        _retire(sums, band, step)
    return band
