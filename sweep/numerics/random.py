"""Random numbers that follow from a key and a counter, written so that LLVM can vectorise them.

The generator is SplitMix64 (Steele, Lea and Flood, 2014), whose n-th value needs none before it. Normal deviates come
in pairs by the method of Box and Muller. Nothing calls the C library.
"""

from math import factorial, inf, log, nan, pi, sqrt
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sweep.numerics.jit import inlined, muladd

Keys = NDArray[np.uint64]

_GOLDEN, _FIRST, _SECOND = map(np.uint64, (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB))
_ONE, _ROOT_HALF = map(np.uint64, (0x3FF0000000000000, 0x3FE6A09E667F3BCD))  # the bits of those floats
_MANTISSA, _TWO_TO_52 = map(np.uint64, (2**52 - 1, 0x4330000000000000))
_RADIUS_BITS = np.uint64(2**64 - 2**24)  # 40 of them, which cuts the tails at 7.4 standard deviations
_LOG_2 = log(2)
_ATANH = tuple(2 / (2 * k + 1) for k in range(11))  # to the last place, for arguments up to 3 - 2 sqrt(2)
_SINE = tuple((-1) ** k / factorial(2 * k + 1) for k in range(6))  # to 1e-11, for angles up to pi/4
_COSINE = tuple((-1) ** k / factorial(2 * k) for k in range(7))


def _mix(z: Any) -> Any:
    z = (z ^ (z >> np.uint64(30))) * _FIRST
    z = (z ^ (z >> np.uint64(27))) * _SECOND
    return z ^ (z >> np.uint64(31))


_compiled_mix = inlined(_mix)


def splitmix(keys: Keys, counters: Any) -> Keys:
    """The generator's values at those counters, broadcast."""
    return _mix(keys + np.asarray(counters).astype(np.uint64) * _GOLDEN)  # type: ignore[no-any-return]


def subkeys(keys: Keys, numbers: Any) -> Keys:
    """An independent key for each key and whole number, broadcast."""
    return splitmix(_mix(keys), np.asarray(numbers).astype(np.uint64) + np.uint64(1))


def named_keys(seed: int, names: list[str]) -> Keys:
    """Keyed by name, so that adding a source of noise leaves the others' draws alone."""
    streams = [np.random.SeedSequence(seed, spawn_key=tuple(f"noise {name}".encode())) for name in names]
    return np.array([stream.generate_state(1, np.uint64)[0] for stream in streams], np.uint64)


@inlined
def logarithm(x: float) -> float:
    """By the series of 2 atanh((m - 1)/(m + 1)), for x = m 2^e with m near 1. Within two units in the last place."""
    tiny = x < 2.0**-1022
    shifted = np.float64(x * 2.0**54 if tiny else x).view(np.uint64) + (_ONE - _ROOT_HALF)
    exponent = np.uint64(shifted >> np.uint64(52) | _TWO_TO_52).view(np.float64) - (2.0**52 + 1023)
    m = np.uint64((shifted & _MANTISSA) + _ROOT_HALF).view(np.float64)
    s = (m - 1) / (m + 1)
    square, even, odd = s * s, _ATANH[10], _ATANH[9]
    for k in range(8, 0, -2):  # two short chains keep the processor busier than one long one
        even, odd = muladd(even, square * square, _ATANH[k]), muladd(odd, square * square, _ATANH[k - 1])
    series = muladd(muladd(even, square, odd), square, _ATANH[0])
    value = (exponent - 54 if tiny else exponent) * _LOG_2 + s * series
    return value if (x > 0) & (x < inf) else -inf if x == 0 else inf if x == inf else nan


@inlined
def _bits(key: Any, counter: int) -> Any:
    return _compiled_mix(key + np.uint64(counter) * _GOLDEN)


@inlined
def _fraction(bits: Any) -> float:
    """The leading bits as a number in [0, 1)."""
    return np.uint64(bits >> np.uint64(12) | _ONE).view(np.float64) - 1  # type: ignore[return-value]


@inlined
def exponential_deviate(key: Any, counter: int) -> float:
    return -logarithm(1 - _fraction(_bits(key, counter)))


@inlined
def normal_pair(key: Any, counter: int) -> tuple[float, float]:
    """The angle is drawn in a quarter of the circle, and two bits choose the quarter."""
    bits = _bits(key, counter)
    radius = sqrt(-2 * logarithm(1 - _fraction(bits & _RADIUS_BITS)))
    angle = (_fraction(bits >> np.uint64(2) << np.uint64(42)) - (0.5 - 2.0**-23)) * (pi / 2)
    square, sine, cosine = angle * angle, _SINE[5], _COSINE[6]
    for k in range(4, -1, -1):
        sine, cosine = muladd(sine, square, _SINE[k]), muladd(cosine, square, _COSINE[k + 1])
    along = (cosine * square + 1) * (radius if bits & np.uint64(1) else -radius)
    across = sine * angle * radius
    swapped = (bits & np.uint64(2)) != 0
    return across if swapped else along, along if swapped else across
