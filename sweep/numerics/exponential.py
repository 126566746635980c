"""An exponential function that LLVM can vectorise, which it cannot do with a call to the C library."""

from math import factorial, inf, log

import numpy as np

from sweep.numerics.jit import inlined, muladd

_PER_DOUBLING = 1 / log(2)
_LOG_2_HIGH, _LOG_2_LOW = 0.6931471803691238, 1.9082149292705877e-10  # a whole number times the first is exact
_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in the lowest bits
_TAYLOR = tuple(1 / factorial(k) for k in range(14))


@inlined
def exponential(x: float) -> float:
    """Cody and Waite's range reduction, then a Taylor polynomial.

    Within two units in the last place. Results below 1e-307 are 0, and those above 8e307 infinite.
    """
    rounded = muladd(x, _PER_DOUBLING, _ROUNDER)
    doublings = rounded - _ROUNDER
    r = muladd(doublings, -_LOG_2_LOW, muladd(doublings, -_LOG_2_HIGH, x))
    square, even, odd = r * r, _TAYLOR[12], _TAYLOR[13]
    for k in range(10, 0, -2):
        even, odd = muladd(even, square, _TAYLOR[k]), muladd(odd, square, _TAYLOR[k + 1])
    power = np.int64((np.float64(rounded).view(np.int64) + 1023) << 52).view(np.float64)
    value = (1 + muladd(square, muladd(odd, r, even), r)) * power
    return inf if x > 709.0 else 0.0 if x < -707.0 else value
