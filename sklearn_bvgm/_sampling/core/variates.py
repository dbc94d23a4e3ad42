"""Random numbers for kernels, from NumPy's SFC64 generator held in a plain array.

A ``numpy.random.Generator`` cannot serve: numba leaks it when reference counting is off, and
crashes if Ctrl-C lands while it is being unpacked.
"""

import math

import numpy as np

from .jit import helper


def make_stream(rng: np.random.Generator) -> np.ndarray:
    """Return a generator's state of shape (4,), for one block of sweeps."""
    return np.asarray(rng.bit_generator.random_raw(4), dtype=np.uint64)


@helper
def uniform(stream: np.ndarray) -> float:
    """Draw from the open interval (0, 1)."""
    a, b, c, counter = stream[0], stream[1], stream[2], stream[3]
    bits = a + b + counter
    stream[0] = b ^ (b >> np.uint64(11))
    stream[1] = c + (c << np.uint64(3))
    stream[2] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    stream[3] = counter + np.uint64(1)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * 2.0**-52


@helper
def accepts(log_ratio: float, stream: np.ndarray) -> bool:
    """Return True with probability min(1, exp(log_ratio)), and False for NaN."""
    return log_ratio >= 0.0 or uniform(stream) < math.exp(log_ratio)


@helper
def normal(stream: np.ndarray) -> float:
    """Draw a standard normal, as a ratio of uniforms within Leva's (1992) quadratic bounds."""
    while True:
        u, v = uniform(stream), 1.7156 * (uniform(stream) - 0.5)
        x, y = u - 0.449871, abs(v) + 0.386595
        bound = x * x + y * (0.19600 * y - 0.25472 * x)
        if bound < 0.27597 or (bound <= 0.27846 and v * v <= -4.0 * u * u * math.log(u)):
            return v / u


@helper
def gamma(shape: float, stream: np.ndarray) -> float:
    """Draw a gamma variate of scale 1 and a shape of at least 1 (Marsaglia and Tsang 2000)."""
    d = shape - 1.0 / 3.0
    while True:
        z = normal(stream)
        root = 1.0 + z / math.sqrt(9.0 * d)
        v = root * root * root
        if v > 0.0 and accepts(0.5 * z * z + d * (1.0 - v + math.log(v)), stream):
            return d * v
