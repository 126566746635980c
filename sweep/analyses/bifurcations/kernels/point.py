"""A point on a branch of equilibria: Newton's method onto the branch, its tangent, and its growth rates.

A point has the rows PLACE and TANGENT, each with the states and then the parameter, and GROWTH. Distances are
relative: a state is its own unit, so absent states never move and present ones never reach 0.

GROWTH holds the real part of every eigenvalue, and last the size below which one is only rounding. An absent state
with a per-capita rate has its own eigenvalue in its own cell; the others fill the remaining cells from the highest
down. A bifurcation is a zero of one of these numbers, so a neutral saddle is never taken for a Hopf point.
"""

from math import isfinite, nan, sqrt
from typing import NamedTuple

import numpy as np

from sweep.analyses.equilibria.kernels.stability import take_limits
from sweep.arrays import Floats
from sweep.numerics.eigen import abscissa_by_formula
from sweep.numerics.jit import allocating, call, inlined, kernel
from sweep.numerics.linear import gauss_solve

PLACE, TANGENT, GROWTH = 0, 1, 2
NOISE = 1e-13  # of the fastest rate


class Curve(NamedTuple):
    system: int  # address; fills each row of `out` with a gradient, a rate, its size and its slope in the parameter
    per_capita: int  # the rows whose rate is per capita, as bits
    n: int
    least_unit: float  # the parameter is its own unit, within these bounds
    greatest_unit: float
    longest: float  # step of the parameter, in its unit
    bend: float  # how far a step may leave the tangent, as a share of its length
    p: Floats
    out: Floats  # (n, n + 3)
    near: Floats
    matrix: Floats  # (n + 1, n + 3)


@inlined
def unit(curve: Curve, place: Floats, j: int) -> float:
    return place[j] if j < curve.n else min(max(abs(place[j]), curve.least_unit), curve.greatest_unit)


@inlined
def heading(curve: Curve, point: Floats, j: int) -> float:
    """A component of the tangent in relative terms. The largest is 1 or -1."""
    return point[TANGENT, j] / unit(curve, point[PLACE], j) if point[TANGENT, j] != 0 else 0.0


@inlined
def steepest(curve: Curve, point: Floats) -> int:
    best = curve.n
    for j in range(curve.n):
        if abs(heading(curve, point, j)) > abs(heading(curve, point, best)):
            best = j
    return best


@inlined
def invades(curve: Curve, place: Floats, i: int) -> bool:
    """Whether cell i of GROWTH belongs to an absent state."""
    return place[i] == 0 and curve.per_capita >> i & 1 == 1


@kernel
def correct(curve: Curve, point: Floats, pin: int, direction: float, iterations: int) -> bool:
    """Move onto the branch with coordinate `pin` fixed, and fill the tangent, along which `pin` has `direction`.

    With no iterations the point stays where it is.
    """
    n, m, place, moved = curve.n, curve.matrix, point[PLACE], 1.0 if iterations else 0.0
    for _ in range(iterations + 1):
        residual = _linearise(curve, place, pin)
        gauss_solve(m, n + 1, n + 3)
        if residual < 1e-15 or moved < 1e-10:
            longest, total = 0.0, residual
            for j in range(n + 1):
                longest, total = max(longest, abs(m[j, n + 2])), total + m[j, n + 2]
            for j in range(n + 1):
                point[TANGENT, j] = m[j, n + 2] * unit(curve, place, j) / (longest if direction > 0 else -longest)
            return isfinite(total)
        moved = 0.0
        for j in range(n + 1):
            if not abs(m[j, n + 1]) < 0.9:
                return False
            if j != pin:
                place[j], moved = place[j] - m[j, n + 1] * unit(curve, place, j), max(moved, abs(m[j, n + 1]))
    return False


@inlined
def _linearise(curve: Curve, place: Floats, pin: int) -> float:
    """Two systems in one matrix, for Newton's step and for the tangent. Returns the largest relative residual."""
    n, m, out, residual = curve.n, curve.matrix, curve.out, 0.0
    call(curve.system, (place, curve.p, out))
    for i in range(n + 1):
        for j in range(n + 3):
            m[i, j] = j == (pin if i == n else i)
        if i < n and place[i] > 0:
            weight = 1 / (out[i, n + 1] + 1e-300)
            for j in range(n):
                m[i, j] = out[i, j] * place[j] * weight if place[j] > 0 else 0.0
            m[i, n], m[i, n + 1] = out[i, n + 2] * unit(curve, place, n) * weight, out[i, n] * weight
            residual += abs(m[i, n + 1])
    m[n, n + 2] = 1.0
    return residual


@kernel
def measure_growth(curve: Curve, point: Floats) -> None:
    """Fill GROWTH, just after `correct`."""
    n, a, growth = curve.n, curve.matrix, point[GROWTH]
    k, fastest = _gather(curve, point[PLACE])
    top, bottom, trace = abscissa_by_formula(a, k), nan, 0.0
    if top == top:  # up to three eigenvalues: the highest, the lowest, and what the trace leaves
        for i in range(k):
            trace += a[i, i]
            for j in range(k):
                a[i, j] = -a[i, j]
        bottom = -abscissa_by_formula(a, k)
    if bottom == bottom:
        a[n, 0], a[n, 1], a[n, 2] = top, trace - top - bottom if k == 3 else bottom, bottom
    else:
        _gather(curve, point[PLACE])
        _spectrum(a, k, a[n], curve.near[0])
    rank = 0
    for i in range(n):
        growth[i] = curve.out[i, n] if invades(curve, point[PLACE], i) else a[n, rank]
        rank += not invades(curve, point[PLACE], i)
    growth[n] = NOISE * fastest


@kernel
def frequency_of(curve: Curve, point: Floats, cell: int) -> float:
    """The size of the imaginary part of the eigenvalue in a cell of GROWTH; 0 where it is rounding."""
    place, rank = point[PLACE], 0
    if invades(curve, place, cell):
        return 0.0
    call(curve.system, (place, curve.p, curve.out))
    k, fastest = _gather(curve, place)
    _spectrum(curve.matrix, k, curve.matrix[curve.n], curve.near[0])
    for i in range(cell):
        rank += not invades(curve, place, i)
    frequency = abs(curve.near[0, rank])
    return frequency if frequency > 1e3 * NOISE * fastest else 0.0


@kernel
def _gather(curve: Curve, place: Floats) -> tuple[int, float]:
    """Put the Jacobian, less the states that `invades`, in the matrix. Returns its order and the fastest rate."""
    n, a, out, k, fastest = curve.n, curve.matrix, curve.out, 0, 0.0
    take_limits(curve.system, curve.p, place, out, curve.per_capita, curve.near)
    for i in range(n):
        per_capita = curve.per_capita >> i & 1
        if per_capita and out[i, n + 1] < 1e50:
            fastest = max(fastest, out[i, n + 1])
        if not invades(curve, place, i):
            column = 0
            for j in range(n):
                a[k, column] = out[i, j] * (place[i] if per_capita else 1.0)
                column += not invades(curve, place, j)
            k += 1
    for i in range(k):
        for j in range(i + 1):
            fastest = max(fastest, sqrt(abs(a[i, j] * a[j, i])))
    return k, fastest


@allocating
def _spectrum(a: Floats, k: int, real: Floats, imaginary: Floats) -> None:
    """The eigenvalues of the leading block by LAPACK, from the highest real part down."""
    block, total = np.empty((k, k), np.complex128), 0.0
    for i in range(k):
        real[i], imaginary[i] = nan, nan
        for j in range(k):
            block[i, j], total = a[i, j], total + a[i, j]
    if isfinite(total):
        values = np.linalg.eigvals(block)
        for i in range(k):
            rank = 0
            for j in range(k):
                rank += values[j].real > values[i].real or (values[j].real == values[i].real and j < i)
            real[rank], imaginary[rank] = values[i].real, values[i].imag
