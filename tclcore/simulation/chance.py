"""Random draws for compiled kernels. Each device has its own stream, so results do not depend on the threads."""

import numpy as np
from numpy.typing import NDArray

from tclcore.compiled import compiled

Keys = NDArray[np.uint64]

#: What a draw is for. Each purpose has its own place in a step's part of the stream.
SWITCHING, NOISE, COMMANDS, PURPOSES = range(4)


def stream_keys(seed: int, count: int) -> Keys:
    return np.random.default_rng([seed, 1]).integers(2**64, size=count, dtype=np.uint64)


@compiled
def random_bits(key: np.uint64, step: int, purpose: int) -> np.uint64:
    """The SplitMix64 generator, evaluated at any position of its stream."""
    bits = key + np.uint64(PURPOSES * step + purpose) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@compiled
def two_draws(key: np.uint64, step: int, purpose: int) -> tuple[float, float]:
    """Two independent numbers from 0 up to 1."""
    bits = random_bits(key, step, purpose)
    return np.int32(bits >> np.uint64(33)) / 2.0**31, np.int32(bits & np.uint64(0x7FFFFFFF)) / 2.0**31
