"""Where devices can go: the grid that must hold them, and the switches that keep them comfortable."""

import numpy as np
import scipy

from tclcore.arrays import BoolArray, FloatArray
from tclcore.compiled import compiled
from tclcore.fleet.policy import band_edges
from tclcore.settings.fleet import DeviceGroup


@compiled
def lowest_reach(start: float, limit: float, decay: float, warming: FloatArray, cooling: FloatArray) -> float:
    """The lowest temperature of a device that cools for as long as its thermostat lets it.

    `warming` and `cooling` are each step's equilibria. Negate every temperature for the highest.
    """
    lowest = edge = min(start, limit)
    for step in range(len(warming)):
        overshoot = cooling[step] + (limit - cooling[step]) * decay
        edge = min(warming[step] + (edge - warming[step]) * decay, overshoot, limit)
        lowest = min(lowest, edge)
    return lowest


@compiled
def comfort_floor(
    worst: FloatArray, decay: float, warming: FloatArray, cooling: FloatArray, refused_below: FloatArray
) -> FloatArray:
    """At each step's start, the temperature to keep above so as never to fall below `worst`.

    It rises into the band only ahead of weather that the warming mode cannot hold. A device's guard will not
    start warming under `refused_below`, so one that could not afford to go on cooling must keep above that too.
    """
    floor, recoverable = worst.copy(), worst[-1]
    for step in range(len(warming) - 1, -1, -1):
        stranded = cooling[step] + (refused_below[step] - cooling[step]) * decay < recoverable
        recoverable = min(max(worst[step], warming[step] + (recoverable - warming[step]) / decay), 1e6)
        floor[step] = max(recoverable, refused_below[step]) if stranded else recoverable
    return floor


def _outer_offsets(width: float, span: float, most: int) -> FloatArray:
    """Distances of edges from the band that cover `span`: bins of `width`, growing if `most` are too few."""
    count = max(1, int(np.ceil(span / width - 1e-9)))
    if count <= most:
        return width * np.arange(1.0, count + 1)
    powers = np.arange(most)
    growth = scipy.optimize.brentq(
        lambda ratio: width * np.sum(ratio**powers) - span, 1, (span / width) ** (1 / (most - 1))
    )
    return width * np.cumsum(growth**powers)


def grid_edges(group: DeviceGroup, bins: int, lowest: float, highest: float, outer_bins: int | None) -> FloatArray:
    """Edges [°C] of `bins` equal bins in the band, and up to `outer_bins` on each side to reach the two bounds."""
    low, high, width = group.min_temperature, group.max_temperature, group.band / bins
    most = outer_bins or max(bins, 4)
    below, above = _outer_offsets(width, low - lowest, most), _outer_offsets(width, highest - high, most)
    return np.concatenate([low - below[::-1], band_edges(group, bins), high + above])


def stays_within(
    edges: FloatArray,
    decay: float,
    equilibria: FloatArray,
    floor: FloatArray,
    ceiling: FloatArray,
    steps: int,
) -> BoolArray:
    """Whether a whole bin keeps between `floor` and `ceiling` for `steps` steps in a mode: [step, mode, bin].

    `equilibria` and the bounds run on for `steps` past the last step asked about.
    """
    count = len(equilibria) - steps
    least, most = np.full((count, 2), -np.inf), np.full((count, 2), np.inf)
    for ahead in range(steps, 0, -1):
        target = equilibria[ahead - 1 : ahead - 1 + count]
        least = target + (np.maximum(least, floor[ahead : ahead + count, None]) - target) / decay
        most = target + (np.minimum(most, ceiling[ahead : ahead + count, None]) - target) / decay
        least, most = np.clip(least, -1e6, 1e6), np.clip(most, -1e6, 1e6)
    return (edges[:-1] >= least[:, :, None]) & (edges[1:] <= most[:, :, None])
