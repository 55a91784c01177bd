"""Names for the array types that pass between stages."""

import numpy as np
from numpy.typing import NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def no_values() -> FloatArray:
    return np.zeros(0)
