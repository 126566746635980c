"""All roots of coupled polynomials, by following known roots of a system with the same monomials.

This is a coefficient-parameter homotopy (Morgan and Sommese 1989), with a random-like complex phase on the start
system, so that paths miss the singular points. Its corrector is not `newton`, whose systems are real and compiled.

A system is a list of terms: `terms[n]` holds the equation's index and then the exponents. Paths are
followed in log coordinates, which makes every tolerance relative. Reaching as many distinct simple roots
as the system has for generic values proves that none was missed.
"""

from math import cos, exp, log, sin, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Integers
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.linear import gauss_solve, norm, solve_and_invert
from sweep.numerics.rounding import UNRESOLVED

Complexes = NDArray[np.complex128]

_ATTEMPTS = 4  # each with another phase and a third of the tolerance
_MAX_CONDITION = 1e9  # so that the noise in a real root's imaginary part stays under _REAL
_REAL = 1e-6  # a root with a smaller relative imaginary part is real
_DISTINCT = 1e-5  # above _REAL, so that a conjugate pair taken for real counts once, and the count falls short
_CONVERGED = 1e-7  # a Newton step this short leaves an error of its square


class Homotopy(NamedTuple):
    """The system `weight*start + target`, and the arrays in which its paths are tracked."""

    target: Complexes
    start: Complexes
    terms: Integers
    matrix: Complexes  # rows: the Jacobian, the residual, its derivative in log(weight)
    scales: Floats  # of each equation
    accepted: Complexes  # the last point on the path
    tangent: Complexes


@kernel
def homotopy_roots(
    c: Floats, terms: Integers, scaling: Floats, start: Complexes, starts: Complexes, expected: int, roots: Floats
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


@kernel
def follow_all(
    target: Complexes, terms: Integers, start: Complexes, starts: Complexes, expected: int, ends: Complexes
) -> int:
    """Fill `ends` with distinct simple roots and their conditions, trying other routes until `expected` are in."""
    k = starts.shape[1]
    x, accepted, tangent = np.empty(k + 1, np.complex128), np.empty(k, np.complex128), np.empty(k, np.complex128)
    turned, matrix = np.empty(len(start), np.complex128), np.empty((k, 2 * k + 2), np.complex128)
    h = Homotopy(target, turned, terms, matrix, np.empty(k), accepted, tangent)
    count = 0
    for attempt in range(_ATTEMPTS):
        angle = 0.7 + 2.4 * attempt
        for n in range(len(terms)):
            h.start[n] = start[n] * complex(cos(angle), sin(angle))
        for path in range(len(starts)):
            for j in range(k):
                x[j] = starts[path, j]
            if _track(h, x, 0.1 / 3**attempt) and count < len(ends) and _is_new(x, ends, count, k):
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
def _track(h: Homotopy, x: Complexes, tolerance: float) -> bool:
    """Euler predictor and Newton corrector, while the log of the weight falls from large to -inf.

    A step stands if the first correction is under `tolerance` and the second shows convergence, so that the path has
    not jumped to another.
    """
    k, weight, stride = len(h.scales), 0.0, 1.0
    for n in range(len(h.terms)):
        weight = max(weight, 1e3 * norm(h.target[n]))  # the target starts as a change well within the tolerance
    for j in range(k):
        h.accepted[j], h.tangent[j] = x[j], 0.0
    for _ in range(2000):
        trial = weight * exp(-stride)
        for j in range(k):
            z = stride * h.tangent[j]
            x[j] = h.accepted[j] * (1 + z * (1 + z * (0.5 + z * (1 / 6))))  # exp(z), well enough for a predictor
        first = _correct(h, trial, x)
        if not (first < tolerance and _correct(h, trial, x) < 0.2 * first + _CONVERGED):
            stride *= 0.5
            if stride < 1e-7:  # at a singular point
                return False
            continue
        weight, speed = trial, 0.0
        for j in range(k):
            h.accepted[j], h.tangent[j] = x[j], h.matrix[j, k + 1]
            speed = max(speed, norm(h.tangent[j]))
        stride = min(stride * min(2.0, sqrt(0.4 * tolerance / first)), 4.0, 0.7 / speed)
        if speed < 0.3 * tolerance and weight < 1 and _converges_on_target(h, x, tolerance):
            return True
        if weight < 1e-40:  # bound for zero or infinity
            break
    return False


@kernel
def _converges_on_target(h: Homotopy, x: Complexes, radius: float) -> bool:
    """Whether Newton's method reaches a simple root of the target. Its condition then follows it in `x`."""
    k = len(h.scales)
    for _ in range(8):
        step = _correct(h, 0.0, x)
        if step < _CONVERGED:
            _linearise(h, 0.0, x)
            x[k] = solve_and_invert(h.matrix, k)
            return x[k].real < _MAX_CONDITION
        if not step < radius:
            break
        radius = 0.3 * step  # Newton's method only halves its steps at a multiple root
    return False


@kernel
def _correct(h: Homotopy, weight: float, x: Complexes) -> float:
    """One Newton step; returns its relative length and leaves the path's tangent in column k + 1."""
    k, length = len(h.scales), 0.0
    _linearise(h, weight, x)
    gauss_solve(h.matrix, k, k + 2)
    for j in range(k):
        x[j] *= 1 - h.matrix[j, k]
        length += norm(h.matrix[j, k])
    return length


@kernel
def _linearise(h: Homotopy, weight: float, x: Complexes) -> None:
    k, m, terms = len(h.scales), h.matrix, h.terms
    for i in range(k):
        h.scales[i] = 0.0
        for j in range(k + 2):
            m[i, j] = 0.0
    for n in range(len(terms)):
        i, monomial = terms[n, 0], 1.0 + 0.0j
        for j in range(k):
            for _ in range(terms[n, 1 + j]):
                monomial *= x[j]
        fading = weight * h.start[n] * monomial
        term = h.target[n] * monomial + fading
        h.scales[i] += norm(term)
        m[i, k] += term
        m[i, k + 1] += fading
        for j in range(k):
            m[i, j] += terms[n, 1 + j] * term
    for i in range(k):
        for j in range(k + 2):
            m[i, j] *= 1 / h.scales[i]
