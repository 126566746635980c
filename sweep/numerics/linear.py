"""Small linear systems, where a LAPACK call would cost more than the arithmetic."""

from typing import Any

from sweep.arrays import Floats
from sweep.numerics.codes import DOUBT, MAX_LOSS
from sweep.numerics.jit import inlined, kernel

EPSILON = 2.0**-52


@kernel
def eliminate(m: Any, k: int, width: int) -> None:
    """Turn the first k rows [A | B], real or complex, into [. | inverse(A) B]. Singular A gives inf or NaN.

    The caller scales the rows alike, as partial pivoting needs.
    """
    for column in range(k):
        pivot = column
        for row in range(column + 1, k):
            if norm(m[row, column]) > norm(m[pivot, column]):
                pivot = row
        inverse = reciprocal(m[pivot, column])
        for j in range(column, width):
            m[pivot, j], m[column, j] = m[column, j], m[pivot, j] * inverse
        for row in range(column + 1, k):
            factor = m[row, column]
            for j in range(column + 1, width):
                m[row, j] -= factor * m[column, j]
    for column in range(k - 1, 0, -1):
        for row in range(column):
            for j in range(k, width):
                m[row, j] -= m[row, column] * m[column, j]


@inlined
def norm(z: Any) -> float:
    return abs(z.real) + abs(z.imag)


@inlined
def reciprocal(z: Any) -> Any:
    # numba raises on complex division by zero, whatever the error model.
    scale = 1.0 / norm(z)
    unit = z * scale
    return unit.conjugate() * (scale / (unit.real * unit.real + unit.imag * unit.imag))


@inlined
def append_identity(m: Any, k: int) -> None:
    """Make [A | b] into [A | b | I], so that `eliminate` also yields the inverse."""
    for i in range(k):
        for j in range(k):
            m[i, k + 1 + j] = 1.0 if i == j else 0.0


@inlined
def inverse_norm(m: Any, k: int) -> float:
    """The loss of a root, when A was its Jacobian in log coordinates with each row divided by its size."""
    total = 0.0
    for i in range(k):
        for j in range(k):
            total += norm(m[i, k + 1 + j])
    return total


@kernel
def linear_root(c: Floats, s: Floats, k: int, m: Floats, root: Floats) -> int:
    """The solution of A x + b = 0 if it is positive. `c` holds the rows [A | b] and `s` their sizes.

    `root` gets the coordinates, then the loss.
    """
    for i in range(k):
        for j in range(k + 1):
            m[i, j] = c[i * (k + 1) + j]
    append_identity(m, k)
    eliminate(m, k, 2 * k + 1)
    for i in range(k):
        root[i] = -m[i, k]
    for i in range(k):  # the backward error of each equation, in units of EPSILON
        residual, size = c[i * (k + 1) + k], s[i * (k + 1) + k]
        for j in range(k):
            residual += c[i * (k + 1) + j] * root[j]
            size += s[i * (k + 1) + j] * abs(root[j])
        m[i, 0] = size + abs(residual) / EPSILON
    root[k] = 1.0
    outcome = 1
    for i in range(k):
        error = 0.0
        for j in range(k):
            error += abs(m[i, k + 1 + j]) * m[j, 0]
        if not error < MAX_LOSS * abs(root[i]):
            outcome = DOUBT
        elif root[i] < 0:
            return 0
        root[k] = max(root[k], error / abs(root[i]))
    return outcome
