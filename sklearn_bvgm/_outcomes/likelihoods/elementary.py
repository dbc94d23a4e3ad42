"""exp and log1p in plain arithmetic, correct to rounding.

A loop that calls the C library takes one row at a time. One that uses these is vectorised, and
the likelihood of all rows, which is most of a fit's work, takes a fifth of the time.
"""

import math
from typing import Any

import numpy as np

from ..._sampling.core.jit import inlined

_ROUNDER = 1.5 * 2.0**52  # Adding it leaves the nearest integer in the lowest bits.
_ROUNDER_BITS = 0x4338000000000000
_ONE_BITS, _ROOT_HALF_BITS = 0x3FF0000000000000, 0x3FE6A09E667F3BCD
# log(2), split so that a whole multiple of the first part is exact
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10
_EXP = tuple(1.0 / math.factorial(k) for k in range(14))
_ATANH = tuple(2.0 / k for k in range(1, 21, 2))
_float: Any = np.float64
_integer: Any = np.int64


@inlined
def exp(x: float) -> float:
    """Return exp(x), with x held between -700 and 700."""
    x = x if x > -700.0 else -700.0
    x = x if x < 700.0 else 700.0
    shifted = x * (1.0 / math.log(2.0)) + _ROUNDER
    power = shifted - _ROUNDER
    r = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    c, s = _EXP, r * r
    even = c[2] + s * (c[4] + s * (c[6] + s * (c[8] + s * (c[10] + s * c[12]))))
    odd = c[3] + s * (c[5] + s * (c[7] + s * (c[9] + s * (c[11] + s * c[13]))))
    scale = _integer((_float(shifted).view(np.int64) + 1023) << 52).view(np.float64)
    return (1.0 + (r + s * (even + r * odd))) * scale


@inlined
def log1p(x: float) -> float:
    """Return log(1 + x) for a finite x of at least 0."""
    total = 1.0 + x
    bits = _float(total).view(np.int64) + (_ONE_BITS - _ROOT_HALF_BITS)
    exponent = _integer(np.uint64(bits) >> np.uint64(52))
    power = _integer(exponent + _ROUNDER_BITS).view(np.float64) - (_ROUNDER + 1023.0)
    mantissa = _integer((bits & (2**52 - 1)) + _ROOT_HALF_BITS).view(np.float64)
    excess = x if power == 0.0 else mantissa - 1.0  # 1 + x has lost the last digits of a small x.
    t = excess / (2.0 + excess)
    c, s = _ATANH, t * t
    q = s * s
    even = c[0] + q * (c[2] + q * (c[4] + q * (c[6] + q * c[8])))
    odd = c[1] + q * (c[3] + q * (c[5] + q * (c[7] + q * c[9])))
    return power * math.log(2.0) + t * (even + s * odd)
