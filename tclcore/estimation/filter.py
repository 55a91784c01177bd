"""A Kalman filter on how far each group's real houses are from the simulated ones.

The simulated houses are run under what was really sent, so the filter only has to explain the difference. Its state
is, for each group, the error in the mean air e, in the mass eₘ and in the load w, and the fleet's own scatter n:

    C de/dt = −(U + H)·e + H·eₘ + w ± Q·δ        Cₘ deₘ/dt = H·(e − eₘ)        δ = ∓k·e + n

δ is the error in the share of devices running, which the meter shows. Thermostats push back on e with stiffness k.
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from scipy.linalg import block_diag, expm

from tclcore.arrays import FloatArray
from tclcore.fleet.estimate import GroupEstimate
from tclcore.fleet.physics import heat_sign, mass_conductance
from tclcore.fleet.state import planning_sample
from tclcore.settings.fleet import DeviceGroup
from tclcore.simulation.devices import traits_of

AIR, MASS, LOAD, SCATTER = range(4)
#: An unexplained load fades over this time [h], as a forecast's error does.
LOAD_HOURS = 8.0

# The standard deviation of the mass's drift [°C/√h].
_MASS_DRIFT = 0.02
# That of the simulation's own miss in the share running, beyond coin flips, and how long such a miss lasts [h].
_MODEL_SCATTER, _SCATTER_HOURS = 0.005, 0.1
# Thermostats close a mean error of the air in this many times the band's storage time.
_SETTLING = 0.7
# The standard deviation of a first guess at the mass [°C].
_FIRST_MASS = 0.3
# [standard deviations]
_OUTLIER = 4.0


class Observation(NamedTuple):
    """One measurement, compared with the simulated devices."""

    quantity: Literal["power", "running", "place", "load"]
    """The whole fleet's power [MW]; or a group's share running, its mean place in the band [°C], or its load [kW]."""
    time: float
    """The end of the interval that was measured [Unix s]."""
    residual: float
    """The measured value less the simulated one."""
    variance: float
    group: int = 0


def _load_deviation(group: DeviceGroup) -> float:
    return traits_of(group).load_deviation * group.cop * group.rated_power


def _scatter_variance(group: DeviceGroup) -> float:
    return _MODEL_SCATTER**2 + 0.25 / group.count + 0.25 / planning_sample(group)


def _first_uncertainty(group: DeviceGroup) -> FloatArray:
    """The covariance before any measurement."""
    mass = _FIRST_MASS * bool(group.mass_capacitance)
    return np.diag([(0.1 * group.band) ** 2, mass**2, _load_deviation(group) ** 2, _scatter_variance(group)])


def load_known(group: DeviceGroup, uncertainty: FloatArray) -> float:
    """The share of the load's variance that measurements have explained."""
    if not uncertainty.any():
        return 0.0
    into_air = np.array([0, mass_conductance(group), 1, 0])
    return float(np.clip(1 - into_air @ uncertainty @ into_air / _load_deviation(group) ** 2, 0, 1))


def load_left(hours: FloatArray) -> FloatArray:
    """The share of an unexplained load that is expected to remain.

    Level at first: a load that faded from the start would leave every hourly baseline short in the same way.
    """
    return np.exp(-((hours / LOAD_HOURS) ** 2))


@lru_cache(maxsize=4096)
def _dynamics(group: DeviceGroup, cycling: float, hours: float) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The transition over `hours`, its noise by Van Loan's method, and the row that gives δ."""
    output, coupling = heat_sign(group) * group.cop * group.rated_power, mass_conductance(group)
    running = np.array([-heat_sign(group) * cycling / (_SETTLING * group.band), 0, 0, 1])
    rates = np.diag([0, 0, -1 / LOAD_HOURS, -1 / _SCATTER_HOURS])
    rates[AIR] = (np.array([-1 / group.resistance - coupling, coupling, 1, 0]) + output * running) / group.capacitance
    if coupling:
        rates[MASS, [AIR, MASS]] = np.array([1, -1]) * coupling / group.mass_capacitance
    noise = np.diag([0, _MASS_DRIFT**2 * bool(coupling), _load_deviation(group) ** 2, _scatter_variance(group)])
    noise[[LOAD, SCATTER], [LOAD, SCATTER]] *= 2 / np.array([LOAD_HOURS, _SCATTER_HOURS])
    # The method overflows over many time constants, so a long step is a short one doubled.
    doublings = max(0, int(np.ceil(np.log2(np.abs(np.diag(rates)).max() * hours))))
    both = expm(np.block([[-rates, noise], [np.zeros((4, 4)), rates.T]]) * hours / 2**doublings)
    transition = both[4:, 4:].T
    added = transition @ both[:4, 4:]
    for _ in range(doublings):
        transition, added = transition @ transition, transition @ added @ transition.T + added
    return transition, added, running


def kalman_update(
    mean: FloatArray, covariance: FloatArray, row: FloatArray, value: float, variance: float, outlier: float
) -> tuple[FloatArray, FloatArray]:
    """The mean and the covariance after `row @ state` is measured as `value`.

    An innovation of more than `outlier` standard deviations counts as if it were no larger.
    """
    spread, innovation = covariance @ row, value - row @ mean
    expected = row @ spread + variance
    gain = spread / max(expected, abs(innovation) * np.sqrt(expected) / outlier)
    return mean + gain * innovation, covariance - np.outer(gain, spread)


class LoadFilter:
    """The errors start at zero, since the last run corrected the simulated houses by what it found."""

    def __init__(self, groups: Sequence[GroupEstimate], full_power: FloatArray):
        """`full_power` is what each group draws with every device on [MW]."""
        self._fleet = [each.group for each in groups]
        self._full_power = full_power
        uncertainties = [
            each.uncertainty if each.uncertainty.any() else _first_uncertainty(each.group) for each in groups
        ]
        self._mean, self._covariance = np.zeros(4 * len(groups)), block_diag(*uncertainties)
        self._running = np.tile(np.eye(4)[SCATTER], (len(groups), 1))

    def error(self, index: int) -> FloatArray:
        """One group's real state less its simulated one, indexed by AIR, MASS and LOAD."""
        return self._mean[4 * index : 4 * index + 4]

    def more_running(self, index: int) -> float:
        """δ: how much larger the real share running is than the simulated one."""
        return float(self._running[index] @ self.error(index))

    def uncertainty(self, index: int) -> FloatArray:
        return self._covariance[4 * index : 4 * index + 4, 4 * index : 4 * index + 4]

    def advance(self, hours: float, duties: FloatArray) -> None:
        """Predict `hours` ahead. Where a group's duty is near 0 or 1, its thermostats no longer cycle or push back."""
        pairs = zip(self._fleet, duties, strict=True)
        steps = [_dynamics(group, round(float(np.clip(10 * u * (1 - u), 0, 1)), 1), hours) for group, u in pairs]
        transitions, added, self._running = (np.array(each) for each in zip(*steps, strict=True))
        count = len(steps)
        self._mean = (transitions @ self._mean.reshape(count, 4, 1)).ravel()
        blocks = self._covariance.reshape(count, 4, count, 4).swapaxes(1, 2)
        blocks = transitions[:, None] @ blocks @ transitions.swapaxes(1, 2)[None]
        blocks[np.arange(count), np.arange(count)] += added
        self._covariance = blocks.swapaxes(1, 2).reshape(4 * count, 4 * count)

    def observe(self, observation: Observation) -> None:
        rows = np.zeros((len(self._fleet), 4))
        if observation.quantity == "power":
            rows = self._full_power[:, None] * self._running
        elif observation.quantity == "running":
            rows[observation.group] = self._running[observation.group]
        else:
            rows[observation.group, AIR if observation.quantity == "place" else LOAD] = 1
        self._mean, self._covariance = kalman_update(
            self._mean, self._covariance, rows.ravel(), observation.residual, observation.variance, _OUTLIER
        )
