"""The paper's model as written: a finite-volume discretisation of the Fokker-Planck equations.

Each mode has N = 12 bins, of which nine divide the band. Off bin i and on bin i − 1 hold the same temperatures.
Indices here count from 0 where the paper's count from 1. A heating group is mirrored, θ → −θ, into a cooling one.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tclcore.arrays import BoolArray, FloatArray
from tclcore.errors import InputError
from tclcore.fleet.physics import OFF, ON, Surroundings, equilibria, steps_to_wait, time_constant
from tclcore.fleet.state import GroupState
from tclcore.settings.fleet import DeviceGroup

BINS = 12
BAND_BINS = 9
#: The first bin inside the band, by mode.
FIRST_IN_BAND = (2, 1)

#: Where a thermostat switches, indexed [mode, bin].
THERMOSTAT: BoolArray = np.array([np.arange(BINS) == BINS - 1, np.arange(BINS) == 0])
#: Where the policy of an unlocked device is free: 17 numbers a step.
FREE_BINS: BoolArray = np.array([np.isin(np.arange(BINS), range(2, 11)), np.isin(np.arange(BINS), range(1, 9))])


@dataclass(frozen=True)
class PaperModel:
    """G_k in its blocks, and the initial state over [counter, mode, bin]."""

    group: DeviceGroup
    stay: FloatArray
    """P_k^off and P_k^on (Definition 2), indexed [step, mode, bin, next bin]."""
    switch: FloatArray
    """S_k^off and S_k^on (Definition 3): the same, with the next bin numbered as in the other mode."""
    initial: FloatArray

    @property
    def counter_maps(self) -> tuple[FloatArray, FloatArray]:
        """C_τ and D_τ: how the lockout counter moves on staying and on switching."""
        size = len(self.initial)
        stay, switch = np.zeros((size, size)), np.zeros((size, size))
        stay[np.arange(size), [0, *range(2, size), 0]] = 1
        switch[:, 1] = 1
        return stay, switch


def _sign(group: DeviceGroup) -> int:
    return -1 if group.kind == "heating" else 1


def _faces(group: DeviceGroup) -> FloatArray:
    """The mirrored temperatures [°C] between neighbouring bins, indexed [mode, face]."""
    low = min(_sign(group) * group.min_temperature, _sign(group) * group.max_temperature)
    return low + group.band / BAND_BINS * (np.arange(1, BINS) - np.array(FIRST_IN_BAND)[:, None])


def rate_matrices(group: DeviceGroup, surroundings: Surroundings) -> FloatArray:
    """A_k [1/h] under the thermostat (Appendix B), indexed [step, state, next state] with the off bins first.

    Each face's upwind flux is written once, so that probability is conserved.
    """
    width, face = group.band / BAND_BINS, np.arange(BINS - 1)
    speed = (_sign(group) * equilibria(group, surroundings)[:, :, None] - _faces(group)) / time_constant(group)
    diffusion = group.noise**2 / width**2 / 2
    rates = np.zeros((len(surroundings), 2, BINS, 2, BINS))
    for mode in (OFF, ON):
        rates[:, mode, face, mode, face + 1] = np.maximum(speed[:, mode], 0) / width + diffusion
        rates[:, mode, face + 1, mode, face] = np.maximum(-speed[:, mode], 0) / width + diffusion
    # α = 1/Δt empties a thermostat's bin in one step, into the other mode at the same temperature.
    rates[:, THERMOSTAT] = 0
    rates[:, OFF, BINS - 1, ON, BINS - 2] = rates[:, ON, 0, OFF, 1] = 1 / surroundings.step_hours
    matrices = rates.reshape(-1, 2 * BINS, 2 * BINS)
    state = np.arange(2 * BINS)
    matrices[:, state, state] = -matrices.sum(axis=2)
    return matrices


def _check_assumptions(group: DeviceGroup, surroundings: Surroundings, rates: FloatArray, start: pd.Timestamp) -> None:
    targets, faces = _sign(group) * equilibria(group, surroundings), _faces(group)
    for broken, what in (
        (targets[:, OFF] < faces[OFF, -1], "a resting device does not drift across its band"),
        (targets[:, ON] > faces[ON, 0], "a running device cannot cross its band"),
    ):
        if broken.any():
            step = int(broken.argmax())
            when = start + pd.Timedelta(seconds=step * surroundings.step_seconds)
            raise InputError(
                f"The weather breaks the paper's assumption A.2 for group {group.name!r}: at {when:%Y-%m-%d %H:%M} "
                f"UTC the ambient is {surroundings.ambient[step]:.1f} °C, and {what}.\n"
                'Set plan.model = "default", which plans in any weather.'
            )
    leaving = -np.diagonal(rates, axis1=1, axis2=2)[:, ~THERMOSTAT.ravel()]
    if leaving.max() * surroundings.step_hours > 1:
        raise InputError(
            f"A step of {surroundings.step_seconds:g} s breaks the bound of the paper's Lemma 2 for group "
            f"{group.name!r}: drift and noise (Δt < Δλ²/σ²) allow at most {3600 / leaving.max():.1f} s.\n"
            'Shorten plan.step_seconds, or set plan.model = "default", which takes any step.'
        )


def _initial_distribution(group: DeviceGroup, state: GroupState, step_seconds: float) -> FloatArray:
    lockout = steps_to_wait(group.lockout_minutes, step_seconds)
    waited = np.floor(state.minutes_since_switch * 60 / step_seconds + 1e-9)
    counter = np.where(waited < lockout, waited + 1, 0).astype(np.int64)
    mode, faces = state.on.astype(np.int64), _faces(group)
    index = ((_sign(group) * state.temperature)[:, None] >= faces[mode]).sum(axis=1)
    counts = np.zeros((lockout + 1, 2, BINS))
    np.add.at(counts, (counter, mode, index), 1)
    return counts / len(state)


def build_paper_model(
    group: DeviceGroup, state: GroupState, surroundings: Surroundings, start: pd.Timestamp
) -> PaperModel:
    """Factor P_k = I + Δt·A_k into Φ G_k (Lemma 3), refusing what the paper assumes away."""
    rates = rate_matrices(group, surroundings)
    _check_assumptions(group, surroundings, rates, start)
    thermostat = (np.eye(2 * BINS) + surroundings.step_hours * rates).reshape(-1, 2, BINS, 2, BINS)
    stay = np.maximum(np.stack([thermostat[:, OFF, :, OFF], thermostat[:, ON, :, ON]], axis=1), 0)
    stay[:, OFF, -1, -1] = stay[:, ON, 0, 0] = 1
    switch = np.zeros_like(stay)
    switch[:, OFF, :, :-1], switch[:, ON, :, 1:] = stay[:, OFF, :, 1:], stay[:, ON, :, :-1]
    return PaperModel(group, stay, switch, _initial_distribution(group, state, surroundings.step_seconds))


def run_paper_model(model: PaperModel, probability: FloatArray) -> FloatArray:
    """ν_k [step, counter, mode, bin] when unlocked devices switch with `probability` [step, mode, bin]."""
    count_on, restart = model.counter_maps
    marginals = [model.initial]
    for step in range(len(probability) - 1):
        chance = np.broadcast_to(THERMOSTAT, model.initial.shape).astype(float)
        chance[0, FREE_BINS] = probability[step, FREE_BINS]
        leaving = marginals[-1] * chance
        stayed = np.einsum("lmi,mij->lmj", marginals[-1] - leaving, model.stay[step])
        switched = np.einsum("lmi,mij->lmj", leaving, model.switch[step])[:, ::-1]
        marginals.append(np.tensordot(count_on.T, stayed, 1) + np.tensordot(restart.T, switched, 1))
    return np.array(marginals)
