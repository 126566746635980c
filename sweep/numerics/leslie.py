"""The growth rate (see `eigen`) of a chain of ages, in time that grows with the square of its length, not the cube.

A matrix has *Leslie form* if it is 0 but for its first row, its diagonal and the entries just below that. Its
characteristic polynomial is then Euler and Lotka's, p_j = (z - a_jj) p_{j-1} - a_0j a_10 ... a_j,j-1. Aberth's
iteration finds all its roots at once, in the lanes of vector instructions (Bini 1996, Numerical Algorithms 13).
"""

from math import cos, exp, inf, log, nan, pi, sin, sqrt
from typing import NamedTuple

from sweep.arrays import Floats
from sweep.numerics.eigen import log_modulus
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.rounding import chop

ROWS = 9  # of scratch space
_CONVERGED = 1e-7  # of the roots' spread. The error after such a step is near its cube
_LONGEST = 0.3  # step. A root that is thrown far out would overflow the polynomial
_NOISE = 2e-15  # of the polynomial's terms: where its value is less, a root is as good as rounding allows
_STEPS = 250  # a dozen are usual, but a cluster of roots is approached slowly


class _Polynomial(NamedTuple):
    """In (z - centre)/radius, so that its roots lie in and about the unit circle and no product overflows."""

    diagonal: Floats
    feedback: Floats
    centre: float
    radius: float


@inlined
def has_leslie_form(a: Floats, k: int) -> bool:
    others = 0
    for i in range(1, k):
        for j in range(k):
            others += a[i, j] != 0
        others -= (a[i, i] != 0) + (a[i, i - 1] != 0)
    return others == 0


@kernel
def leslie_growth(a: Floats, k: int, discrete: bool, w: Floats) -> float:
    """For an irreducible matrix. NaN if the iteration does not converge. `w` has ROWS rows of k."""
    polynomial, real, imaginary = _scaled(a, k, w), w[0], w[1]
    _log_coefficients(polynomial, k, w[4])
    _start(k, w[4], real, imaginary)
    active = k  # the roots that still move come first
    for _ in range(_STEPS):
        _newton_ratios(polynomial, k, active, w)
        active = _aberth_step(k, active, w)
        if active <= 0:
            break
    largest, size = -inf, abs(polynomial.centre) + polynomial.radius
    for i in range(k):
        x, y = polynomial.centre + polynomial.radius * real[i], polynomial.radius * imaginary[i]
        largest = max(largest, log_modulus(x, y) if discrete else x)
    return chop(largest, 0.1 * size) if active == 0 else nan


@inlined
def _scaled(a: Floats, k: int, w: Floats) -> _Polynomial:
    diagonal, feedback, logs = w[2], w[3], w[4]
    centre, passed, sign, log_radius = a[k - 2, k - 2], 0.0, 1.0, -inf  # older ages tend to share their mortality
    for j in range(1, k):
        passed, sign = passed + log(abs(a[j, j - 1])), sign if a[j, j - 1] > 0 else -sign
        logs[j], feedback[j] = passed + log(abs(a[0, j])), sign if a[0, j] > 0 else -sign
        log_radius = max(log_radius, logs[j] / (j + 1))
    radius, logs[0], feedback[0] = exp(log_radius), -inf, 0.0
    for j in range(k):
        logs[j] -= (j + 1) * log_radius
        diagonal[j], feedback[j] = (a[j, j] - centre) / radius, feedback[j] * exp(logs[j])
    return _Polynomial(diagonal, feedback, centre, radius)


@inlined
def _log_coefficients(polynomial: _Polynomial, k: int, c: Floats) -> None:
    """Of the polynomial multiplied out, from the second highest power down. Those of a plus group cancel."""
    for j in range(k):
        c[j] = 0.0
        if polynomial.diagonal[j] != 0:
            for i in range(j, 0, -1):
                c[i] -= polynomial.diagonal[j] * c[i - 1]
            c[0] -= polynomial.diagonal[j]
        c[j] -= polynomial.feedback[j]
    for j in range(k):
        c[j] = log(abs(c[j]) + _NOISE * abs(polynomial.feedback[j]) + 1e-300)


@inlined
def _start(k: int, logs: Floats, real: Floats, imaginary: Floats) -> None:
    """On the circles that the Newton polygon of the coefficients gives, each turned a little against the last."""
    done, level, turn = 0, 0.0, 0.4
    while done < k:
        corner, slope = k - 1, -inf
        for j in range(done, k):
            if (logs[j] - level) / (j + 1 - done) >= slope:
                corner, slope = j, (logs[j] - level) / (j + 1 - done)
        for j in range(done, corner + 1):
            angle = turn + 2 * pi * (j - done) / (corner + 1 - done)
            real[j], imaginary[j] = exp(slope) * cos(angle), exp(slope) * sin(angle)
        done, level, turn = corner + 1, logs[corner], turn + 2.399963


@kernel
def _newton_ratios(polynomial: _Polynomial, k: int, active: int, w: Floats) -> None:
    """p'/p at each active root, in rows 4 and 5; or a huge number where p is all rounding."""
    x, y, re, im, slope_re, slope_im, squares = w[0], w[1], w[4], w[5], w[6], w[7], w[8]
    for i in range(active):
        re[i], im[i], slope_re[i], slope_im[i], squares[i] = 1.0, 0.0, 0.0, 0.0, 1.0
    for j in range(k):
        diagonal, feedback = polynomial.diagonal[j], polynomial.feedback[j]
        for i in range(active):
            u, v, p, q, r, s = x[i] - diagonal, y[i], re[i], im[i], slope_re[i], slope_im[i]
            re[i], im[i] = u * p - v * q - feedback, u * q + v * p
            slope_re[i], slope_im[i] = u * r - v * s + p, u * s + v * r + q
            squares[i] = (u * u + v * v) * squares[i] + feedback * feedback
    for i in range(active):
        scale = 1 / (abs(slope_re[i]) + abs(slope_im[i]))
        p, q, r, s = re[i] * scale, im[i] * scale, slope_re[i] * scale, slope_im[i] * scale
        weight, is_root = 1 / (p * p + q * q), abs(re[i]) + abs(im[i]) <= _NOISE * sqrt(squares[i])
        re[i], im[i] = (1e50, 0.0) if is_root else ((r * p + s * q) * weight, (s * p - r * q) * weight)


@kernel
def _aberth_step(k: int, active: int, w: Floats) -> int:
    """Newton's step, with the other roots divided out. Returns how many still move, or -1 at an overflow."""
    x, y, re, im = w[0], w[1], w[4], w[5]
    for j in range(k):
        other_x, other_y = x[j], y[j]
        for i in range(active):
            u, v = x[i] - other_x, y[i] - other_y
            weight = 1 / (u * u + v * v + 1e-300)  # a root does not repel itself
            re[i], im[i] = re[i] - u * weight, im[i] + v * weight
    for i in range(active - 1, -1, -1):
        weight = 1 / (re[i] * re[i] + im[i] * im[i])
        if not weight < inf:
            return -1
        length = min(1.0, _LONGEST / sqrt(weight))
        x[i], y[i] = x[i] - re[i] * weight * length, y[i] + im[i] * weight * length
        if weight < _CONVERGED**2:
            active -= 1
            x[i], y[i], x[active], y[active] = x[active], y[active], x[i], y[i]
    return active
