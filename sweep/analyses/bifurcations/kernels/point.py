"""A point on a branch of equilibria: Newton's method onto the branch, its tangent, and its growth rates.

The unknowns `u` are the states and then the parameter. Distances are relative: a state is its own scale, so absent
states never move and present ones never reach 0.

The growth rates are the real parts of the eigenvalues. An absent state with a per-capita rate has its own eigenvalue
in its own cell; the others fill the remaining cells from the highest down. These are the test functions: a bifurcation
is a zero of one of them, so a neutral saddle is never taken for a Hopf point. In a map they are the moduli of
the multipliers less 1, which has the sign of their logarithm and stays finite.
"""

from math import atan2, hypot, inf, isfinite, nan, pi, sqrt
from typing import NamedTuple

from sweep.analyses.equilibria.kernels.stability import take_limits
from sweep.arrays import Floats, Integers
from sweep.numerics.eigen import abscissa_by_formula
from sweep.numerics.jit import call, inlined, kernel
from sweep.numerics.lapack import spectrum
from sweep.numerics.linear import gauss_solve

NOISE = 1e-13  # of the fastest rate: the rounding of a few hundred operations
PULL = 1  # the rate of the pull onto a switch or a total (see `write_curve`); in a map it gives a multiplier of 0


class Curve(NamedTuple):
    """The equations of a branch, the limits on a step along it, and room to solve them."""

    system: int  # the address of the function from `write_curve`, which fills `out`
    regions: int  # the same for a `Region`, or 0 if there is only one
    per_capita: Integers  # 1 for each row whose rate is per capita
    per_capita_bits: int  # the same, or 0 if there are more rows than bits
    n: int
    pulled: int  # eigenvalues that are only the pull
    discrete: bool
    min_scale: float  # the parameter is its own scale, within these bounds
    max_scale: float
    max_step: float  # of the parameter, relative to its scale
    max_bend: float  # how far a step may leave the tangent, as a fraction of its length
    p: Floats
    out: Floats  # (n, n + 3): the Jacobian, and then the `columns`
    scratch: Floats  # like `out`
    matrix: Floats  # (n + 1, n + 3)
    region: Floats


class Region(NamedTuple):
    """Where a point lies among the domain and the switches."""

    inside: float  # the domain: 1 or 0
    holds: float  # 1 if a mix of the sides, and not one beyond them, holds it on its switches
    attracts: float  # 1 if both sides of each of those push towards it
    levels: float  # a number that differs with the sides of the other switches


class Point(NamedTuple):
    u: Floats
    tangent: Floats
    growth: Floats  # and after the growth rates, their `rounding`


@inlined
def columns(curve: Curve) -> tuple[Floats, Floats, Floats]:
    """The rates, their error scales (see `numerics.rounding`), and their derivatives in the parameter.

    As fields of `Curve` these views would be copied in every call.
    """
    return curve.out[:, curve.n], curve.out[:, curve.n + 1], curve.out[:, curve.n + 2]


@inlined
def rounding(point: Point) -> float:
    """The size below which a growth rate has no sign."""
    return point.growth[len(point.growth) - 1]


@inlined
def scale_of(curve: Curve, u: Floats, j: int) -> float:
    return u[j] if j < curve.n else min(max(abs(u[j]), curve.min_scale), curve.max_scale)


@inlined
def scaled_tangent(curve: Curve, point: Point, j: int) -> float:
    """A component of the tangent in relative terms. The largest is 1 or -1."""
    return point.tangent[j] / scale_of(curve, point.u, j) if point.tangent[j] != 0 else 0.0


@inlined
def steepest(curve: Curve, point: Point) -> int:
    best = curve.n
    for j in range(curve.n):
        if abs(scaled_tangent(curve, point, j)) > abs(scaled_tangent(curve, point, best)):
            best = j
    return best


@inlined
def is_invader(curve: Curve, u: Floats, i: int) -> bool:
    """Whether cell i of the growth rates belongs to an absent state."""
    return u[i] == 0 and curve.per_capita[i] == 1


@inlined
def region_of(curve: Curve, u: Floats) -> Region:
    if not curve.regions:
        return Region(1.0, 1.0, 1.0, 0.0)
    call(curve.regions, (u, curve.p, curve.region))
    return Region(curve.region[0], curve.region[1], curve.region[2], curve.region[3])


@inlined
def cancellation(curve: Curve, u: Floats) -> float:
    """How many times the rounding of a rate exceeds all its slopes, at worst. Use it just after `correct`."""
    worst, error_scales, d_parameter = 1.0, columns(curve)[1], columns(curve)[2]
    for i in range(curve.n):
        steepest = abs(d_parameter[i]) * scale_of(curve, u, curve.n)
        for j in range(curve.n):
            steepest = max(steepest, abs(curve.out[i, j]) * u[j]) if u[j] > 0 else steepest
        worst = max(worst, error_scales[i] / steepest) if u[i] > 0 else worst
    return worst


@kernel
def correct(curve: Curve, point: Point, fixed: int, direction: float, iterations: int) -> bool:
    """Move onto the branch with coordinate `fixed` held, and fill the tangent, along which that has `direction`.

    Newton's method under a local parametrisation (Rheinboldt, 1980). Unlike `numerics.newton` it has the parameter
    among the unknowns, and solves for the tangent with the same factorisation. Convergence is quadratic, so after a
    step of 1e-10 only rounding is left. With no iterations the point stays where it is.
    """
    n, m, u, moved = curve.n, curve.matrix, point.u, 1.0 if iterations else 0.0
    step, tangent = m[:, n + 1], m[:, n + 2]
    for _ in range(iterations + 1):
        residual = _linearise(curve, u, fixed)
        gauss_solve(m, n + 1, n + 3)
        if residual < 1e-15 or moved < 1e-10:
            longest, total = 0.0, residual
            for j in range(n + 1):
                longest, total = max(longest, abs(tangent[j])), total + tangent[j]
            for j in range(n + 1):
                point.tangent[j] = tangent[j] * scale_of(curve, u, j) / (longest if direction > 0 else -longest)
            return isfinite(total)
        moved = 0.0
        for j in range(n + 1):
            if not abs(step[j]) < 0.9:  # a whole relative step would take a state to 0
                return False
            if j != fixed:
                u[j], moved = u[j] - step[j] * scale_of(curve, u, j), max(moved, abs(step[j]))
    return False


@inlined
def _linearise(curve: Curve, u: Floats, fixed: int) -> float:
    """Two systems in one matrix, for Newton's step and for the tangent. Returns the largest relative residual."""
    n, m, out, residual = curve.n, curve.matrix, curve.out, 0.0
    rates, error_scales, d_parameter = columns(curve)
    call(curve.system, (u, curve.p, out))
    for i in range(n + 1):
        for j in range(n + 3):
            m[i, j] = j == (fixed if i == n else i)
        if i < n and u[i] > 0:
            weight = 1 / (error_scales[i] + 1e-300)
            for j in range(n):
                m[i, j] = out[i, j] * u[j] * weight if u[j] > 0 else 0.0
            m[i, n], m[i, n + 1] = d_parameter[i] * scale_of(curve, u, n) * weight, rates[i] * weight
            residual += abs(m[i, n + 1])
    m[n, n + 2] = 1.0
    return residual


@kernel
def fill_growth(curve: Curve, point: Point) -> None:
    """Fill `growth`, just after `correct`."""
    n, a, growth, rates = curve.n, curve.matrix, point.growth, columns(curve)[0]
    k, fastest = _reduced_jacobian(curve, point.u)
    top, bottom, trace = nan if curve.discrete or curve.pulled else abscissa_by_formula(a, k), nan, 0.0
    if top == top:  # up to three eigenvalues: the highest, the lowest, and what the trace leaves
        for i in range(k):
            trace += a[i, i]
            for j in range(k):
                a[i, j] = -a[i, j]
        bottom = -abscissa_by_formula(a, k)
    if bottom == bottom:
        a[n, 0], a[n, 1], a[n, 2] = top, trace - top - bottom if k == 3 else bottom, bottom
    else:
        _fill_spectrum(curve, point.u)
    rank = 0
    for i in range(n):
        invasion = -2 - rates[i] if curve.discrete and rates[i] < -1 else rates[i]
        growth[i] = invasion if is_invader(curve, point.u, i) else a[n, rank]
        rank += not is_invader(curve, point.u, i)
    growth[n] = NOISE * fastest
    if not region_of(curve, point.u).attracts:  # orbits leave at once, whatever happens along the switch
        for i in range(n):
            growth[i] = growth[i] if is_invader(curve, point.u, i) or growth[i] == growth[i] else inf


@kernel
def frequency_of(curve: Curve, point: Point, cell: int) -> float:
    """The size of the imaginary part of the eigenvalue in a cell of `growth`, or in a map its multiplier's angle."""
    u, rank = point.u, 0
    call(curve.system, (u, curve.p, curve.out))
    if is_invader(curve, u, cell):
        return pi if curve.discrete and columns(curve)[0][cell] < -1 else 0.0
    _fill_spectrum(curve, u)
    for i in range(cell):
        rank += not is_invader(curve, u, i)
    return float(curve.scratch[0, rank])


@kernel
def _fill_spectrum(curve: Curve, u: Floats) -> None:
    """Put the growth rates in the last row of the matrix, from the highest down, and their frequencies in `scratch`.

    Those of the pull come last, as NaN.
    """
    k, fastest = _reduced_jacobian(curve, u)
    rates, turns = curve.matrix[curve.n], curve.scratch[0]
    spectrum(curve.matrix, k, rates, turns)
    for _ in range(min(curve.pulled, k)):
        nearest, least = 0, inf
        for i in range(k):
            if hypot(rates[i] + PULL, turns[i]) < least:
                nearest, least = i, hypot(rates[i] + PULL, turns[i])
        rates[nearest] = nan
    for i in range(k):
        # Rounding can split a double real eigenvalue into a complex pair, so this asks for a wide margin.
        real, imaginary = rates[i], abs(turns[i]) if abs(turns[i]) > 1e3 * NOISE * fastest else 0.0
        if curve.discrete:
            excess = (real * (2 + real) + imaginary * imaginary) / (1 + hypot(1 + real, imaginary))
            real, imaginary = excess, atan2(imaginary, 1 + real)
        place = i  # insertion sort
        while place > 0 and real == real and not rates[place - 1] >= real:
            rates[place], turns[place], place = rates[place - 1], turns[place - 1], place - 1
        rates[place], turns[place] = real, imaginary


@inlined
def _reduced_jacobian(curve: Curve, u: Floats) -> tuple[int, float]:
    """Put the Jacobian, less the invaders, in the matrix. Returns its order and the fastest rate."""
    n, a, out, k, fastest = curve.n, curve.matrix, curve.out, 0, 0.0
    error_scales = columns(curve)[1]
    take_limits(curve.system, curve.p, u, out, curve.per_capita_bits, curve.scratch)
    for i in range(n):
        per_capita = curve.per_capita[i]
        if per_capita and error_scales[i] < 1e50:  # a greater one is a pole at an absent state
            fastest = max(fastest, error_scales[i])
        if not is_invader(curve, u, i):
            column = 0
            for j in range(n):
                a[k, column] = out[i, j] * (u[i] if per_capita else 1.0)
                column += not is_invader(curve, u, j)
            k += 1
    for i in range(k):
        for j in range(i + 1):
            fastest = max(fastest, sqrt(abs(a[i, j] * a[j, i])))
    return k, fastest
