"""Small dense factorisations, where a LAPACK call would cost more than the arithmetic.

`gauss_solve` is the one to use. `lu_factor` is for a matrix whose zeros must stay exact, and `cholesky_solve` for
one whose definiteness is the question. See Golub and Van Loan, Matrix Computations, sections 3.2, 3.4 and 4.2.
"""

from math import sqrt
from typing import Any

from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel


@kernel
def gauss_solve(m: Any, k: int, width: int) -> None:
    """Turn the first k rows [A | B], real or complex, into [. | inverse(A) B]. Singular A gives inf or NaN.

    Gaussian elimination with partial pivoting, for which the caller scales the rows alike.
    """
    for column in range(k):
        pivot = column
        for row in range(column + 1, k):
            if norm(m[row, column]) > norm(m[pivot, column]):
                pivot = row
        inverse = _reciprocal(m[pivot, column])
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
def lu_factor(a: Floats, n: int, rows: int) -> None:
    """LU in place and without pivoting: swapping rows would leak rounding errors into unknowns that are exactly 0.

    The matrix is [[A, 0], [C, I]] with A of order n, and `a` holds the `rows` of A and then C.
    """
    for j in range(n):
        for i in range(j + 1, rows):
            a[i, j] /= a[j, j]
            for k in range(j + 1, n):
                a[i, k] -= a[i, j] * a[j, k]


@inlined
def lu_solve(a: Floats, b: Floats, n: int, rows: int) -> None:
    """Overwrite `b` with the solution, given `a` from `lu_factor`."""
    for i in range(rows):
        for j in range(min(i, n)):
            b[i] -= a[i, j] * b[j]
    for i in range(n - 1, -1, -1):
        for j in range(i + 1, n):
            b[i] -= a[i, j] * b[j]
        b[i] /= a[i, i]


@inlined
def cholesky_solve(a: Floats, b: Floats, x: Floats, n: int, shift: float) -> bool:
    """Solve (S + shift I) x = b, where S is the symmetric part of A; False unless that is positive definite.

    A is the first n rows of `a`, and is kept. The factor goes in the next n.
    """
    for i in range(n):
        for j in range(i + 1):
            total = 0.5 * (a[i, j] + a[j, i]) + (shift if i == j else 0.0)
            for k in range(j):
                total -= a[n + i, k] * a[n + j, k]
            if i == j and not total > 0:
                return False
            a[n + i, j] = sqrt(total) if i == j else total / a[n + j, j]
        x[i] = b[i]
        for k in range(i):
            x[i] -= a[n + i, k] * x[k]
        x[i] /= a[n + i, i]
    for i in range(n - 1, -1, -1):
        for k in range(i + 1, n):
            x[i] -= a[n + k, i] * x[k]
        x[i] /= a[n + i, i]
    return True


@inlined
def norm(z: Any) -> float:
    """|re| + |im|, which needs no square root."""
    return abs(z.real) + abs(z.imag)


@inlined
def _reciprocal(z: Any) -> Any:
    scale = 1.0 / norm(z)
    unit = z * scale
    return unit.conjugate() * (scale / (unit.real * unit.real + unit.imag * unit.imag))


@inlined
def solve_and_invert(m: Any, k: int) -> float:
    """Turn [A | b | .] into [. | inverse(A) b | inverse(A)], and return the sum of the inverse's magnitudes.

    That bounds a root's condition, when A is its Jacobian in log coordinates with each row divided by its scale.
    """
    for i in range(k):
        for j in range(k):
            m[i, k + 1 + j] = 1.0 if i == j else 0.0
    gauss_solve(m, k, 2 * k + 1)
    total = 0.0
    for i in range(k):
        for j in range(k):
            total += norm(m[i, k + 1 + j])
    return total
