"""The growth rate of a small linear system, 0 where that is all rounding.

For a flow it is the spectral abscissa: the largest real part of the eigenvalues. For a map it is the logarithm of
the largest modulus of a multiplier.
"""

from math import copysign, hypot, inf, isfinite, log, log1p, nan, sqrt

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.rounding import chop


@kernel
def growth_rate(a: Floats, k: int, v: Floats, discrete: bool) -> float:
    """Of the leading k by k block, which it may destroy. A map gives the Jacobian of next - x. `v` is scratch space."""
    rate = growth_by_formula(a, k, discrete)
    if rate == rate:
        return rate
    return leading_multiplier(a, k, v)[0] if discrete else abscissa_by_qr(a, k, v)


@inlined
def growth_by_formula(a: Floats, k: int, discrete: bool) -> float:
    """NaN where there is no closed form."""
    if not discrete:
        return abscissa_by_formula(a, k)
    if k == 2:
        return _leading_of_2x2(a[0, 0], a[0, 1], a[1, 0], a[1, 1])[0]
    return log_modulus(a[0, 0], 0.0) if k == 1 else -inf if k == 0 else nan


@inlined
def abscissa_by_formula(a: Floats, k: int) -> float:
    """For the leading k by k block; NaN where `abscissa_by_qr` is needed."""
    if k == 3:
        return abscissa_3x3(a[0, 0], a[0, 1], a[0, 2], a[1, 0], a[1, 1], a[1, 2], a[2, 0], a[2, 1], a[2, 2])
    if k == 2:
        return abscissa_2x2(a[0, 0], a[0, 1], a[1, 0], a[1, 1])
    return a[0, 0] if k == 1 else -inf if k == 0 else nan


@inlined
def abscissa_2x2(a: float, b: float, c: float, d: float) -> float:
    trace = chop(a + d, abs(a) + abs(d))
    determinant = chop(a * d - b * c, abs(a * d) + abs(b * c))
    return _abscissa_of_quadratic(trace, determinant, (a - d) ** 2 + 4 * b * c)


@inlined
def _abscissa_of_quadratic(trace: float, determinant: float, discriminant: float) -> float:
    if discriminant <= 0:
        return 0.5 * trace
    if trace > 0:
        return 0.5 * (trace + sqrt(discriminant))
    return 2 * determinant / (trace - sqrt(discriminant)) + 0.0


@inlined
def abscissa_3x3(a: float, b: float, c: float, d: float, e: float, f: float, g: float, h: float, i: float) -> float:
    """By Viete's formula for three real roots and Cardano's for one, then a Newton step. NaN near a double root."""
    # The characteristic polynomial is z^3 + a1 z^2 + a2 z + a3; s1, s2 and s3 are the scales.
    s1 = abs(a) + abs(e) + abs(i)
    s2 = abs(a * e) + abs(a * i) + abs(e * i) + abs(b * d) + abs(c * g) + abs(f * h)
    s3 = abs(a) * (abs(e * i) + abs(f * h)) + abs(b) * (abs(d * i) + abs(f * g)) + abs(c) * (abs(d * h) + abs(e * g))
    a1 = chop(-(a + e + i), s1)
    a2 = chop(a * e + a * i + e * i - b * d - c * g - f * h, s2)
    a3 = chop(b * (d * i - f * g) - a * (e * i - f * h) - c * (d * h - e * g), s3)
    if a3 == 0:
        return max(0.0, _abscissa_of_quadratic(-a1, a2, a1 * a1 - 4 * a2))
    shift = a1 * (1 / 3)
    q = shift * shift - a2 * (1 / 3)
    r = shift * (shift * shift - 0.5 * a2) + 0.5 * a3
    excess = r * r - q * q * q
    if not abs(excess) > 1e-12 * (s1 * s1 * (1 / 9) + s2 * (1 / 3)) ** 3:  # else its sign may be rounding
        return nan
    if excess < 0:
        z = 2 * sqrt(q) * _cosine_of_third(-r / (q * sqrt(q))) - shift
    else:
        w = -copysign(_cube_root(abs(r) + sqrt(excess)), r)
        z = w + q / w - shift
    z = (z * z * (2 * z + a1) - a3) / (z * (3 * z + 2 * a1) + a2)  # Newton, in a form exact for a tiny root
    if excess < 0:
        return z
    # Orlando's formula gives the complex pair's real part without cancellation: a3 - a1 a2 = 2 re |z + pair|^2.
    return max(z, 0.5 * chop(a3 - a1 * a2, s1 * s2 + s3) / (z * z + a2) + 0.0)


@inlined
def _cosine_of_third(c: float) -> float:
    """cos(acos(c)/3) is 1/2 + s e, where e^2 (2 s e + 3) = 1: an equation that stays well conditioned at c = -1."""
    s = sqrt(0.5 + 0.5 * c)
    e = 0.5774 + s * (0.028 * s - 0.1054)
    for _ in range(2):
        e = (e * e * (4 * s * e + 3) + 1) / (6 * e * (s * e + 1))
    return 0.5 + s * e


@inlined
def _cube_root(x: float) -> float:
    """A third of the exponent, then Halley's method. Unlike a library's, it compiles to vector instructions."""
    y = np.int64((np.float64(x).view(np.int64) >> 32) * 0x55555555 + 0x2A9F7893 * 2**32).view(np.float64)
    for _ in range(2):
        y *= (y * y * y + 2 * x) / (2 * y * y * y + x)
    return y


@kernel
def abscissa_by_qr(a: Floats, k: int, v: Floats) -> float:
    """For an irreducible block, which it destroys. `v` is scratch space."""
    norm = _schur_blocks(a, k, v)
    largest, i = -inf, 0
    while i < k:
        if i + 1 < k and a[i + 1, i] != 0:
            largest, i = max(largest, abscissa_2x2(a[i, i], a[i, i + 1], a[i + 1, i], a[i + 1, i + 1])), i + 2
        else:
            largest, i = max(largest, a[i, i]), i + 1
    return chop(largest, 0.1 * norm) if norm == norm else nan


@kernel
def leading_multiplier(a: Floats, k: int, v: Floats) -> tuple[float, float, float]:
    """For a map, from the Jacobian of next - x, which it destroys. `v` is scratch space.

    Returns the logarithm of the largest modulus of a multiplier, and that multiplier's real and imaginary parts.
    """
    norm = _schur_blocks(a, k, v) if k > 2 else 0.0
    best, i = (-inf, 0.0, 0.0), 0
    while i < k:
        if i + 1 < k and a[i + 1, i] != 0:
            block, i = _leading_of_2x2(a[i, i], a[i, i + 1], a[i + 1, i], a[i + 1, i + 1]), i + 2
        else:
            block, i = (log_modulus(a[i, i], 0.0), 1 + a[i, i], 0.0), i + 1
        if block[0] > best[0] or block[0] != block[0]:
            best = block
    return (chop(best[0], 0.1 * norm), best[1], best[2]) if norm == norm else (nan, nan, nan)


@inlined
def _leading_of_2x2(a: float, b: float, c: float, d: float) -> tuple[float, float, float]:
    middle, discriminant = 0.5 * (a + d), 0.25 * (a - d) ** 2 + b * c
    if discriminant < 0:
        return log_modulus(middle, sqrt(-discriminant)), 1 + middle, sqrt(-discriminant)
    z = abscissa_2x2(a, b, c, d) if middle >= -1 else middle - sqrt(discriminant)
    return log_modulus(z, 0.0), 1 + z, 0.0


@inlined
def log_modulus(real: float, imaginary: float) -> float:
    """log |1 + z|: the growth rate, in a step of a map, that belongs to an eigenvalue z of next - x."""
    square = real * real + imaginary * imaginary
    excess = chop(2 * real + square, 2 * abs(real) + square)
    return 0.5 * log1p(excess) if abs(excess) < 0.5 else log(hypot(1 + real, imaginary))


@kernel
def _schur_blocks(a: Floats, k: int, v: Floats) -> float:
    """Leave the eigenvalues in diagonal blocks of order 1 and 2. Returns the matrix's norm, or NaN on failure.

    Francis's double-shift iteration: see Golub and Van Loan, Matrix Computations, section 7.5. A subdiagonal entry
    deflates at one machine epsilon of its neighbours, or of a thousandth of the norm where they are zero.
    """
    norm = _balance(a, k)
    if not isfinite(norm):
        return nan
    for column in range(k - 2):
        _clear_column(a, v, column, k - column - 1, 0, k - 1)
    high, sweeps = k - 1, 0
    while high >= 0:
        low = high
        while low > 0 and abs(a[low, low - 1]) > 2e-16 * max(abs(a[low, low]) + abs(a[low - 1, low - 1]), 1e-3 * norm):
            low -= 1
        if high - low < 2:
            if low > 0:
                a[low, low - 1] = 0.0
            high, sweeps = low - 1, 0
            continue
        sweeps += 1
        if sweeps > 200:
            return nan
        _francis_sweep(a, v, low, high, sweeps % 10 == 0)
    return norm


@kernel
def _francis_sweep(a: Floats, v: Floats, low: int, high: int, stuck: bool) -> None:
    d, e, product = a[high - 1, high - 1], a[high, high], a[high - 1, high] * a[high, high - 1]
    if stuck:  # EISPACK's exceptional shift breaks the symmetry that stalls the usual one
        nudge = abs(a[high, high - 1]) + abs(a[high - 1, high - 2])
        d = e = e + 0.75 * nudge
        product = -0.4375 * nudge * nudge
    v[0] = (a[low, low] - d) * (a[low, low] - e) - product + a[low, low + 1] * a[low + 1, low]
    v[1] = a[low + 1, low] * ((a[low, low] - d) + (a[low + 1, low + 1] - e))
    v[2] = a[low + 1, low] * a[low + 2, low + 1]
    _reflect(a, v, low, 3, low, high)
    for column in range(low, high - 1):
        _clear_column(a, v, column, min(3, high - column), low, high)


@inlined
def _clear_column(a: Floats, v: Floats, column: int, length: int, low: int, high: int) -> None:
    for i in range(length):
        v[i] = a[column + 1 + i, column]
    _reflect(a, v, column + 1, length, low, high)
    for i in range(1, length):
        a[column + 1 + i, column] = 0.0


@kernel
def _reflect(a: Floats, v: Floats, first: int, length: int, low: int, high: int) -> None:
    """Apply, from both sides, the Householder reflection that maps `v` onto its first axis."""
    squares = 0.0
    for i in range(length):
        squares += v[i] * v[i]
    if squares == 0:
        return
    norm = copysign(sqrt(squares), v[0])
    v[0] += norm
    scale = 1 / (norm * v[0])
    for j in range(max(low, first - 1), high + 1):
        dot = 0.0
        for i in range(length):
            dot += v[i] * a[first + i, j]
        for i in range(length):
            a[first + i, j] -= scale * dot * v[i]
    for j in range(low, min(high, first + length) + 1):
        dot = 0.0
        for i in range(length):
            dot += v[i] * a[j, first + i]
        for i in range(length):
            a[j, first + i] -= scale * dot * v[i]


@kernel
def _balance(a: Floats, k: int) -> float:
    """Undo the states' units (Osborne's iteration); returns the largest row sum."""
    norm = 0.0
    for _ in range(30):
        settled, norm = True, 0.0
        for i in range(k):
            row, column = 0.0, 0.0
            for j in range(k):
                row += abs(a[i, j]) if j != i else 0.0
                column += abs(a[j, i]) if j != i else 0.0
            if not isfinite(row + column + a[i, i]):
                return nan
            norm = max(norm, row + abs(a[i, i]))
            if row > 3 * column > 0 or column > 3 * row > 0:
                settled, factor = False, sqrt(row / column)
                for j in range(k):
                    if j != i:
                        a[i, j] /= factor
                        a[j, i] *= factor
        if settled:
            break
    return norm
