"""The operations that take more than a few instructions, written in the subset itself. They follow CPython's."""

from math import copysign, fmod
from typing import Any

import numpy as np


def float_modulo(a: float, b: float) -> float:
    rest = fmod(a, b)
    return copysign(0.0, b) if rest == 0 else rest + b if (rest < 0) != (b < 0) else rest


def float_floor_divide(a: float, b: float) -> float:
    return float(np.rint((a - a % b) / b)) if b != 0 else a / b


def whole_power(base: Any, exponent: int) -> Any:
    """By repeated squaring. An int to a negative power is 1, as it cannot be a fraction."""
    power = base**0
    while exponent > 0:
        if exponent & 1:
            power *= base
        base, exponent = base * base, exponent >> 1
    return power


def complex_multiply(a: complex, b: complex) -> complex:
    return complex(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def complex_divide(a: complex, b: complex) -> complex:
    """Smith's method (1962), which does not overflow on the way."""
    if abs(b.real) >= abs(b.imag):
        ratio = b.imag / b.real
        divisor = b.real + b.imag * ratio
        return complex((a.real + a.imag * ratio) / divisor, (a.imag - a.real * ratio) / divisor)
    ratio = b.real / b.imag
    divisor = b.real * ratio + b.imag
    return complex((a.real * ratio + a.imag) / divisor, (a.imag * ratio - a.real) / divisor)


def conjugate(z: complex) -> complex:
    return complex(z.real, -z.imag)


def sign(x: Any) -> Any:
    return 1 if x > 0 else -1 if x < 0 else 0 if x == 0 else x


def slice_extent(start: int, stop: int, length: int) -> tuple[int, int]:
    """A slice's first index and its length."""
    first = max(start + length, 0) if start < 0 else min(start, length)
    last = max(stop + length, 0) if stop < 0 else min(stop, length)
    return first, max(last - first, 0)


def fill(array: Any, value: Any) -> None:
    for i in range(len(array)):
        array[i] = value
