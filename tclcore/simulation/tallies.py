"""The histograms that a kernel keeps, whatever its kind of device."""

import numpy as np

from tclcore.arrays import BoolArray, FloatArray, IntArray
from tclcore.compiled import compiled


@compiled
def tally_places(places: FloatArray, edges: FloatArray, counts: IntArray) -> None:
    """Add one step to the histogram of temperatures."""
    per_degree, last = 1 / (edges[1] - edges[0]), len(counts) - 1.0
    for device in range(len(places)):
        counts[np.uint32(min(max((places[device] - edges[0]) * per_degree, 0.0), last))] += 1


@compiled
def tally_gaps(waited: FloatArray, delay: float, switch: BoolArray, spare: FloatArray, counts: IntArray) -> None:
    """Add one step's switches to the histogram of the minutes between them."""
    switched = 0
    for device in range(len(switch)):
        spare[np.uint32(switched)] = waited[device]
        switched += switch[device]
    for gap in spare[:switched]:
        counts[min(int(gap + delay + 1e-9), len(counts) - 1)] += 1
