"""G_k from the exact flow: move each bin by θ → decay·θ + shift, blur it, and share its mass by overlap."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
import scipy.sparse as sparse
from numpy.typing import NDArray

from tclcore.arrays import BoolArray, FloatArray
from tclcore.compiled import compiled

# The blur is cut off at this many standard deviations; the tails go to the last bins kept.
BLUR_REACH = 3.5
# A noisy chain takes millions of values of the normal integral. Cubics, this many to a standard deviation, give them
# to 1e-12 and several times as fast as erfc and exp. Beyond their reach it is a straight line to double precision.
_PIECES, _TABLE_REACH = 256, 8


class Transition(NamedTuple):
    """Banded stochastic rows, one for each (step, mode, bin) in that order.

    Row r sends `weights[pointer[r]:pointer[r + 1]]` to the consecutive bins from `first[r]`.
    The indices are unsigned, which spares compiled loops the check for negative ones.
    """

    first: NDArray[np.uint32]
    pointer: NDArray[np.uint32]
    weights: FloatArray


@cache
def _cubics() -> FloatArray:
    """Hermite's coefficients [piece, power] for the integral of the standard normal distribution function."""
    z = np.arange(-_TABLE_REACH * _PIECES, _TABLE_REACH * _PIECES + 2) / _PIECES
    below = np.array([0.5 * math.erfc(-each / math.sqrt(2)) for each in z])
    value, slope = z * below + np.exp(-0.5 * z * z) / math.sqrt(2 * math.pi), below / _PIECES
    rise, start, end = np.diff(value), slope[:-1], slope[1:]
    return np.column_stack([value[:-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise])


@compiled
def _mean_normal_cdf(z: float, cubics: FloatArray) -> float:
    """The integral of the standard normal distribution function up to z."""
    if not abs(z) < _TABLE_REACH:
        return max(z, 0.0)
    place = (z + _TABLE_REACH) * _PIECES
    piece = np.int64(place)
    part, row = place - piece, np.uint64(piece)
    return cubics[row, 0] + part * (cubics[row, 1] + part * (cubics[row, 2] + part * cubics[row, 3]))


@compiled
def _share_below(edge: float, left: float, right: float, blur: float, cubics: FloatArray) -> float:
    """The share below `edge` of mass spread evenly over [left, right], plus normal noise."""
    if blur == 0.0:
        return min(max((edge - left) / (right - left), 0.0), 1.0)
    sharpness = 1.0 / blur
    between = _mean_normal_cdf((edge - left) * sharpness, cubics) - _mean_normal_cdf((edge - right) * sharpness, cubics)
    return between * (blur / (right - left))


@compiled
def _rows(
    edges: FloatArray, decay: float, shift: FloatArray, blur: FloatArray, needed: BoolArray, cubics: FloatArray
) -> tuple[NDArray[np.uint32], NDArray[np.uint32], FloatArray]:
    bins, one, entries = np.uint64(len(edges) - 1), np.uint64(1), np.uint64(0)
    first, pointer = np.empty(len(needed), np.uint32), np.zeros(len(needed) + 1, np.uint32)
    for block in range(np.uint64(len(shift))):
        lowest = highest = np.uint64(0)
        moved, reach = shift[block], BLUR_REACH * blur[block]
        for source in range(bins):
            row = block * bins + source
            while lowest + one < bins and edges[lowest + one] <= decay * edges[source] + moved - reach:
                lowest += one
            highest = max(highest, lowest)
            while highest + one < bins and edges[highest + one] < decay * edges[source + one] + moved + reach:
                highest += one
            entries += (highest - lowest + one) * np.uint64(needed[row])
            first[row], pointer[row + one] = lowest, entries
    weights = np.empty(entries)
    for block in range(np.uint64(len(shift))):
        moved, deviation = shift[block], blur[block]
        for source in range(bins):
            row = block * bins + source
            if not needed[row]:
                continue
            left, right = decay * edges[source] + moved, decay * edges[source + one] + moved
            given, edge, last = 0.0, np.uint64(first[row]), np.uint64(pointer[row + one]) - one
            for entry in range(np.uint64(pointer[row]), last):
                edge += one
                below = min(max(_share_below(edges[edge], left, right, deviation, cubics), given), 1.0)
                weights[entry], given = below - given, below
            weights[last] = 1.0 - given
    return first, pointer, weights


def flow_transition(
    edges: FloatArray, decay: float, shift: FloatArray, blur: FloatArray, needed: BoolArray
) -> Transition:
    """Rows for `shift` and `blur` [°C; step, mode]. Only those `needed` [step, mode, bin] get entries."""
    # A floor keeps a bin's image an interval when the device forgets its temperature within a step.
    return Transition(*_rows(edges, max(decay, 1e-9), shift.ravel(), blur.ravel(), needed.ravel(), _cubics()))


def as_matrix(transition: Transition, bins: int, delay: int, flips_mode: bool) -> sparse.csr_array:
    """The rows as one square matrix over (step, mode, bin), arriving `delay` steps later.

    Mass that arrives after the last step is dropped.
    """
    size = len(transition.first)
    pointer = transition.pointer.astype(np.int64)
    rows = np.repeat(np.arange(size), np.diff(pointer))
    block = rows // bins
    columns = ((block ^ flips_mode) + 2 * delay) * bins + transition.first[rows] + np.arange(len(rows)) - pointer[rows]
    inside = columns < size
    return sparse.csr_array((transition.weights[inside], (rows[inside], columns[inside])), shape=(size, size))
