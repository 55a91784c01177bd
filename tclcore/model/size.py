"""Refuse a model that would not fit in memory, before any of it is built."""

import numpy as np

from tclcore.errors import InputError
from tclcore.fleet.physics import Surroundings, steps_to_wait
from tclcore.model.chain import effective_noise
from tclcore.model.transition import BLUR_REACH
from tclcore.settings.fleet import DeviceGroup

MAX_CHAIN_BYTES = 8e9
MAX_PROGRAM_STATES = 5_000_000

# Numbers that the sweep keeps for each state, beside its two rows of weights.
_WORKING_NUMBERS = 12


def check_chain_size(groups: list[tuple[DeviceGroup, Surroundings]], bin_counts: list[int]) -> None:
    """Estimate the default model's memory, for a grid twice as wide as the band."""
    numbers = 0.0
    for (group, surroundings), bins in zip(groups, bin_counts, strict=True):
        lockout = steps_to_wait(group.lockout_minutes, surroundings.step_seconds)
        blur = effective_noise(group, surroundings).mean() * np.sqrt(np.array([1, lockout]) * surroundings.step_hours)
        row_widths = np.minimum(2 + 2 * BLUR_REACH * blur * bins / group.band, 3 * bins)
        numbers += 4 * bins * ((len(surroundings) + lockout) * _WORKING_NUMBERS + len(surroundings) * row_widths.sum())
    if 8 * numbers > MAX_CHAIN_BYTES:
        raise InputError(
            f"The model would need about {8 * numbers / 1e9:.0f} GB, and the limit is {MAX_CHAIN_BYTES / 1e9:.0f} GB.\n"
            "Use fewer groups or plan.bins, a shorter plan.horizon_minutes, or a longer plan.step_seconds."
        )


def check_program_size(groups: list[tuple[DeviceGroup, Surroundings]], bins: int) -> None:
    """A convex program grows with the steps of a lockout as well as with the states."""
    states = sum(
        2 * bins * len(around) * (steps_to_wait(group.lockout_minutes, around.step_seconds) + 1)
        for group, around in groups
    )
    if states > MAX_PROGRAM_STATES:
        raise InputError(
            f"The convex program would span {states:,} states, and the limit is {MAX_PROGRAM_STATES:,}.\n"
            'Use plan.solver = "sweep" with the default model, fewer groups, a shorter plan.horizon_minutes, '
            "or a longer plan.step_seconds."
        )
