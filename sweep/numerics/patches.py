"""Logistic stocks joined by migration: sum_j A_ij x_j + d_i - b_i x_i^2 = 0.

With b > 0, d >= 0 and A >= 0 off its diagonal there is at most one positive root: were x and y two, the
equation with the largest x_i/y_i could not hold at both. The system is concave, so Newton's method descends
to that root from any point where all rates are negative.
"""

from math import sqrt

from sweep.arrays import Floats
from sweep.numerics.codes import UNRESOLVED
from sweep.numerics.jit import kernel
from sweep.numerics.linear import gauss_solve
from sweep.numerics.rounding import SIGN_TOLERANCE


@kernel
def patches_root(c: Floats, s: Floats, k: int, m: Floats, x: Floats) -> int:
    """`c` holds the rows [A | d | b] and `s` their sizes. `x` gets the coordinates, then the condition."""
    width = k + 2
    _start_above(c, k, x)
    for _ in range(100):
        dying = True
        for i in range(k):
            linear, size = c[i * width + k], s[i * width + k]
            for j in range(k):
                linear += c[i * width + j] * x[j]
                size += s[i * width + j] * x[j]
            dying &= c[i * width + k] == 0 and linear < -SIGN_TOLERANCE * size
            crowding = c[i * width + k + 1] * x[i] * x[i]
            scale = 1 / (size + crowding)
            for j in range(k):
                m[i, j] = c[i * width + j] * x[j] * scale
            m[i, i] -= 2 * crowding * scale
            m[i, k], m[i, k + 1] = (linear - crowding) * scale, 1.0
        if dying:  # A x < 0 for a positive x: every stock shrinks even without crowding
            return 0
        gauss_solve(m, k, k + 2)
        step, x[k] = 0.0, 0.0
        for i in range(k):
            x[i] *= 1 - m[i, k]
            if not x[i] > 0:
                return UNRESOLVED
            step += abs(m[i, k])
            x[k] += abs(m[i, k + 1])  # the inverse of an M-matrix has one sign, so this bounds its norm
        if step < 1e-8:
            return 1
    return UNRESOLVED


@kernel
def _start_above(c: Floats, k: int, x: Floats) -> None:
    width = k + 2
    level = 0.0
    for i in range(k):
        growth = 0.0
        for j in range(k):
            growth += abs(c[i * width + j])
        level = max(level, growth / c[i * width + k + 1] + sqrt(c[i * width + k] / c[i * width + k + 1]))
    for i in range(k):
        x[i] = level
    for _ in range(2):  # settling one stock at a time keeps the point above the root
        for i in range(k):
            own, inflow, crowding = c[i * width + i], c[i * width + k], c[i * width + k + 1]
            for j in range(k):
                inflow += c[i * width + j] * x[j] if j != i else 0.0
            root = sqrt(own * own + 4 * crowding * inflow)
            x[i] = (own + root) / (2 * crowding) if own > 0 else 2 * inflow / (root - own)
