"""Names for the array types that pass between stages."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


def no_values() -> FloatArray:
    return np.zeros(0)


def in_steps(values: ArrayLike, step: float) -> FloatArray:
    """`values` rounded to the nearest whole number of steps."""
    return np.rint(np.asarray(values, float) / step) * step
