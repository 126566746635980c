"""Systems whose form allows at most one positive root: linear ones, and logistic stocks joined by migration.

Each routine takes a table of coefficients `c`, row after row, and their `scales` (see `rounding`). It fills `x`
with the k coordinates and then the root's condition, and returns 1, 0 or UNRESOLVED. `m` is scratch space.
"""

from math import sqrt

from sweep.arrays import Floats
from sweep.numerics.jit import kernel, view_into
from sweep.numerics.linear import gauss_solve, solve_and_invert
from sweep.numerics.rounding import MAX_CONDITION, SIGN_TOLERANCE, UNRESOLVED


@kernel
def linear_root(c: Floats, scales: Floats, k: int, m: Floats, x: Floats) -> int:
    """A x + b = 0, from the rows [A | b], with the componentwise error bound of Arioli, Demmel and Duff (1989)."""
    a, s = view_into(c, 0, (k, k + 1)), view_into(scales, 0, (k, k + 1))
    for i in range(k):
        for j in range(k + 1):
            m[i, j] = a[i, j]
    solve_and_invert(m, k)
    for i in range(k):
        x[i] = -m[i, k]
    for i in range(k):  # the backward error of each equation, in machine epsilons
        residual, scale = a[i, k], s[i, k]
        for j in range(k):
            residual, scale = residual + a[i, j] * x[j], scale + s[i, j] * abs(x[j])
        m[i, 0] = scale + abs(residual) * 2.0**52
    x[k], count = 1.0, 1
    for i in range(k):
        error = 0.0
        for j in range(k):
            error += abs(m[i, k + 1 + j]) * m[j, 0]
        if not error < MAX_CONDITION * abs(x[i]):
            count = UNRESOLVED
        elif x[i] < 0:
            return 0
        x[k] = max(x[k], error / abs(x[i]))
    return count


@kernel
def patches_root(c: Floats, scales: Floats, k: int, m: Floats, x: Floats) -> int:
    """sum_j A_ij x_j + d_i - b_i x_i^2 = 0, from the rows [A | d | b], with b > 0, d >= 0, A >= 0 off its diagonal.

    Were x and y two positive roots, the equation with the largest x_i/y_i could not hold at both. The system is
    concave, so Newton's method descends to the root from any point where all rates are negative (Ortega and
    Rheinboldt 1970, section 13.3). That proof needs full steps in x itself, where `newton` damps them in log x.
    """
    a, s = view_into(c, 0, (k, k + 2)), view_into(scales, 0, (k, k + 2))
    _start_above(a, k, x)
    for _ in range(100):
        dying = True
        for i in range(k):
            linear, scale = a[i, k], s[i, k]
            for j in range(k):
                linear, scale = linear + a[i, j] * x[j], scale + s[i, j] * x[j]
            dying &= a[i, k] == 0 and linear < -SIGN_TOLERANCE * scale
            crowding = a[i, k + 1] * x[i] * x[i]
            weight = 1 / (scale + crowding)
            for j in range(k):
                m[i, j] = a[i, j] * x[j] * weight
            m[i, i] -= 2 * crowding * weight
            m[i, k], m[i, k + 1] = (linear - crowding) * weight, 1.0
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
        if step < 1e-8:  # the error left is the square of the step
            return 1
    return UNRESOLVED


@kernel
def _start_above(a: Floats, k: int, x: Floats) -> None:
    level = 0.0
    for i in range(k):
        growth = 0.0
        for j in range(k):
            growth += abs(a[i, j])
        level = max(level, growth / a[i, k + 1] + sqrt(a[i, k] / a[i, k + 1]))
    for i in range(k):
        x[i] = level
    for _ in range(2):  # Gauss-Seidel sweeps, which keep the point above the root
        for i in range(k):
            own, inflow, crowding = a[i, i], a[i, k], a[i, k + 1]
            for j in range(k):
                inflow += a[i, j] * x[j] if j != i else 0.0
            root = sqrt(own * own + 4 * crowding * inflow)
            x[i] = (own + root) / (2 * crowding) if own > 0 else 2 * inflow / (root - own)
