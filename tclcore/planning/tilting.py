"""What a tilt does to a policy's power, from which the regulator takes its gain."""

import numpy as np

from tclcore.arrays import FloatArray
from tclcore.compiled import compiled


@compiled
def tilt_response(unlocked: FloatArray, chances: FloatArray, tilts: FloatArray) -> FloatArray:
    """The share of devices that each tilt adds to those running [step, tilt].

    With ν the `unlocked` devices and p their `chances`, both [step, mode, bin], and g = e^±tilt − 1, it is
    ± Σ ν p (1 − p) g / (1 + p g).
    """
    steps, _, bins = chances.shape
    response = np.zeros((steps, len(tilts)))
    for mode in range(2):
        sign = 1.0 - 2 * mode
        growth = np.expm1(sign * tilts)
        for step in range(steps):
            for index in range(bins):
                chance = chances[step, mode, index]
                undecided = sign * unlocked[step, mode, index] * chance * (1 - chance)
                if undecided != 0:
                    for tilt in range(len(tilts)):
                        response[step, tilt] += undecided * growth[tilt] / (1 + chance * growth[tilt])
    return response
