"""All roots of coupled polynomials, by following known roots of a system with the same monomials.

A system is a list of terms: `terms[n]` holds the equation's index and then the exponents. Paths are
followed in log coordinates, which makes every tolerance relative. Reaching as many distinct simple roots
as the system has for generic values proves that none was missed.
"""

from math import cos, exp, log, sin, sqrt

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Integers
from sweep.numerics.codes import UNRESOLVED
from sweep.numerics.jit import allocating, inlined, kernel
from sweep.numerics.linear import append_identity, gauss_solve, inverse_norm, norm

Complexes = NDArray[np.complex128]

ATTEMPTS = 4
_MAX_CONDITION = 1e9  # so that the noise in a real root's imaginary part stays under _REAL
_REAL = 1e-6
_DISTINCT = 1e-5


@allocating
def homotopy_roots(
    c: Floats,
    terms: Integers,
    scaling: Floats,
    start: Complexes,
    starts: Complexes,
    expected: int,
    roots: Floats,
) -> int:
    """Each row of `roots` gets the coordinates of a positive root, then its condition.

    `scaling` maps the logs of the coefficients to the logs of the factors, for equations and then for
    unknowns, that bring them nearest to 1.
    """
    k = starts.shape[1]
    shift = np.zeros(2 * k)
    for n in range(len(terms)):
        for j in range(2 * k):
            shift[j] -= scaling[j, n] * log(abs(c[n])) if c[n] != 0 else 0.0
    target = np.empty(len(terms), np.complex128)
    for n in range(len(terms)):
        power = shift[terms[n, 0]]
        for j in range(k):
            power += terms[n, 1 + j] * shift[k + j]
        target[n] = c[n] * exp(power)
    ends = np.empty((len(starts), k + 1), np.complex128)
    reached = follow_all(target, terms, start, starts, expected, ends)
    if reached < expected:
        return UNRESOLVED
    count = 0
    for end in range(reached):
        positive = True
        for j in range(k):
            positive &= abs(ends[end, j].imag) < _REAL * ends[end, j].real
            roots[count, j] = ends[end, j].real * exp(shift[k + j])
        roots[count, k] = ends[end, k].real
        count += positive
    return count


@allocating
def follow_all(
    target: Complexes, terms: Integers, start: Complexes, starts: Complexes, expected: int, ends: Complexes
) -> int:
    """Fill `ends` with distinct simple roots and their conditions, trying other routes until `expected` are in."""
    k = starts.shape[1]
    x, saved = np.empty(k + 1, np.complex128), np.empty((2, k), np.complex128)
    m, sizes = np.empty((k, 2 * k + 2), np.complex128), np.empty(k)
    turned = np.empty(len(terms), np.complex128)
    count = 0
    for attempt in range(ATTEMPTS):
        angle = 0.7 + 2.4 * attempt
        for n in range(len(terms)):
            turned[n] = start[n] * complex(cos(angle), sin(angle))
        for path in range(len(starts)):
            for j in range(k):
                x[j] = starts[path, j]
            arrived = _follow(target, turned, terms, x, 0.1 / 3**attempt, m, sizes, saved)
            if arrived and count < len(ends) and _is_new(x, ends, count, k):
                for j in range(k + 1):
                    ends[count, j] = x[j]
                count += 1
            if attempt > 0 and count >= expected:
                break
        if count >= expected:
            break
    return count


@inlined
def _is_new(x: Complexes, ends: Complexes, count: int, k: int) -> bool:
    for other in range(count):
        apart = False
        for j in range(k):
            apart |= norm(ends[other, j] - x[j]) > _DISTINCT * norm(x[j])
        if not apart:
            return False
    return True


@kernel
def _follow(
    target: Complexes,
    start: Complexes,
    terms: Integers,
    x: Complexes,
    tolerance: float,
    m: Complexes,
    sizes: Floats,
    saved: Complexes,
) -> bool:
    """Follow a root of `weight*start + target` while the log of the weight falls from large to -inf."""
    k = len(sizes)
    weight = 0.0
    for n in range(len(terms)):
        weight = max(weight, 1e3 * norm(target[n]))
    for j in range(k):
        saved[0, j], saved[1, j] = x[j], 0.0
    stride = 1.0
    for _ in range(2000):
        trial = weight * exp(-stride)
        for j in range(k):
            x[j] = saved[0, j] * _growth(stride * saved[1, j])
        first = _correct(target, start, trial, terms, x, m, sizes)
        if not (first < tolerance and _correct(target, start, trial, terms, x, m, sizes) < 0.2 * first + 1e-7):
            stride *= 0.5
            if stride < 1e-7:
                return False
            continue
        weight, speed = trial, 0.0
        for j in range(k):
            saved[0, j], saved[1, j] = x[j], m[j, k + 1]
            speed = max(speed, norm(m[j, k + 1]))
        stride = min(stride * min(2.0, sqrt(0.4 * tolerance / first)), 4.0, 0.7 / speed)
        if speed < 0.3 * tolerance and weight < 1 and _finish(target, terms, x, tolerance, m, sizes):
            return True
        if weight < 1e-40:
            break
    return False


@inlined
def _growth(z: complex) -> complex:
    return 1 + z * (1 + z * (0.5 + z * (1 / 6)))


@kernel
def _finish(target: Complexes, terms: Integers, x: Complexes, reach: float, m: Complexes, sizes: Floats) -> bool:
    k = len(sizes)
    for _ in range(8):
        step = _correct(target, target, 0.0, terms, x, m, sizes)
        if step < 1e-7:
            _linearise(target, target, 0.0, terms, x, m, sizes)
            append_identity(m, k)
            gauss_solve(m, k, 2 * k + 1)
            x[k] = inverse_norm(m, k)
            return x[k].real < _MAX_CONDITION
        if not step < reach:
            break
        reach = 0.3 * step  # Newton's method only halves its steps at a multiple root
    return False


@kernel
def _correct(
    target: Complexes,
    start: Complexes,
    weight: float,
    terms: Integers,
    x: Complexes,
    m: Complexes,
    sizes: Floats,
) -> float:
    """One Newton step; returns its relative length and leaves the path's direction in column k + 1."""
    k = len(sizes)
    _linearise(target, start, weight, terms, x, m, sizes)
    gauss_solve(m, k, k + 2)
    length = 0.0
    for j in range(k):
        x[j] *= 1 - m[j, k]
        length += norm(m[j, k])
    return length


@kernel
def _linearise(
    target: Complexes,
    start: Complexes,
    weight: float,
    terms: Integers,
    x: Complexes,
    m: Complexes,
    sizes: Floats,
) -> None:
    k = len(sizes)
    for i in range(k):
        sizes[i] = 0.0
        for j in range(k + 2):
            m[i, j] = 0.0
    for n in range(len(terms)):
        i, monomial = terms[n, 0], 1.0 + 0.0j
        for j in range(k):
            for _ in range(terms[n, 1 + j]):
                monomial *= x[j]
        fading = weight * start[n] * monomial
        term = target[n] * monomial + fading
        sizes[i] += norm(term)
        m[i, k] += term
        m[i, k + 1] += fading
        for j in range(k):
            m[i, j] += terms[n, 1 + j] * term
    for i in range(k):
        for j in range(k + 2):
            m[i, j] *= 1 / sizes[i]
