"""The positive roots of one polynomial.

Coefficients `c` rise in degree and come with their scales `s`. Each routine fills `roots[0]` with the
roots and `roots[1]` with their conditions, and returns how many there are, or UNRESOLVED.
"""

from math import copysign, inf, sqrt

from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.rounding import UNRESOLVED, sign_unknown

Root = tuple[float, float]


@inlined
def quadratic_roots(c: Floats, s: Floats, roots: Floats) -> int:
    count = 0
    for x, condition in quadratic_pair(c[0], c[1], c[2], s[0], s[1], s[2]):
        if condition == inf:
            return UNRESOLVED
        if x > 0:
            roots[0, count], roots[1, count] = x, condition
            count += 1
    return count


@inlined
def quadratic_pair(c0: float, c1: float, c2: float, s0: float, s1: float, s2: float) -> tuple[Root, Root]:
    """The lower and the higher root, each with its condition: infinite where unresolved. Complex ones are NaN.

    The formula is the one without cancellation (Higham, Accuracy and Stability, section 1.8).
    """
    discriminant, scale = c1 * c1 - 4 * c0 * c2, 2 * s1 * abs(c1) + 4 * (s0 * abs(c2) + abs(c0) * s2)
    both_negative = (c0 * c2 > 0) & (c1 * c2 > 0) & (not sign_unknown(c1, s1))
    unresolved = sign_unknown(c0, s0) | sign_unknown(c2, s2) | (sign_unknown(discriminant, scale) & (not both_negative))
    slope = sqrt(discriminant)
    q = -0.5 * (c1 + copysign(slope, c1))
    low, high = min(c0 / q, q / c2), max(c0 / q, q / c2)
    low_condition = (s0 + low * (s1 + low * s2)) / (low * slope) if low > 0 else 1.0
    high_condition = (s0 + high * (s1 + high * s2)) / (high * slope) if high > 0 else 1.0
    return (low, inf if unresolved else low_condition), (high, inf if unresolved else high_condition)


@kernel
def polynomial_roots(c: Floats, s: Floats, degree: int, roots: Floats) -> int:
    """Between neighbouring roots of its derivative a polynomial is monotone (Rolle), so none can be missed.

    `roots` needs four rows; the last two are scratch space.
    """
    if sign_unknown(c[0], s[0]) or sign_unknown(c[degree], s[degree]):
        return UNRESOLVED
    changes, largest, last = 0, 0.0, c[0]
    for k in range(degree + 1):
        if c[k] != c[k]:
            return UNRESOLVED
        largest = max(largest, abs(c[k]))
        if c[k] != 0 and (c[k] > 0) != (last > 0):
            changes, last = changes + 1, c[k]
    if changes == 0:
        return 0
    low, high = 0.5 / (1 + largest / abs(c[0])), 2 * (1 + largest / abs(c[degree]))  # Cauchy's bounds
    found, turns, derived = roots[0], roots[2], roots[3]
    count = 0
    # One change of sign means one root (Descartes), and no need of derivatives.
    for order in range(0 if changes == 1 else degree - 1, -1, -1):
        _differentiate(c, degree, order, derived)
        pieces = count + 1
        for k in range(count):
            turns[k] = found[k]
            if order == 0 and sign_unknown(_horner(c, degree, turns[k])[0], _horner(s, degree, turns[k])[0]):
                return UNRESOLVED
        turns[count] = high
        count, left = 0, low
        for k in range(pieces):
            at_left = _horner(derived, degree - order, left)[0]
            at_right = _horner(derived, degree - order, turns[k])[0]
            if at_left != at_left or at_right != at_right:
                return UNRESOLVED
            if (at_left > 0) != (at_right > 0):
                found[count] = _safeguarded_newton(derived, degree - order, left, turns[k], at_left > 0)
                count += 1
            left = turns[k]
    for k in range(count):
        roots[1, k] = _horner(s, degree, found[k])[0] / abs(found[k] * _horner(c, degree, found[k])[1])
    return count


@inlined
def _differentiate(c: Floats, degree: int, order: int, out: Floats) -> None:
    binomial = 1.0
    for k in range(degree - order + 1):
        out[k] = c[k + order] * binomial
        binomial *= (k + order + 1) / (k + 1)


@inlined
def _horner(c: Floats, degree: int, x: float) -> tuple[float, float]:
    value, slope = c[degree], 0.0
    for k in range(degree - 1, -1, -1):
        value, slope = value * x + c[k], slope * x + value
    return value, slope


@kernel
def _safeguarded_newton(c: Floats, degree: int, low: float, high: float, falling: bool) -> float:
    """Newton's method inside a bracket that is halved on a log scale, since it may span many decades.

    The bracket guarantees the root, which `newton` in several unknowns cannot. It stops at two machine epsilons.
    """
    x = sqrt(low) * sqrt(high)
    for _ in range(200):
        value, slope = _horner(c, degree, x)
        if (value > 0) == falling:
            low = x
        else:
            high = x
        step = value / slope
        if abs(step) <= 4e-16 * x or high - low <= 4e-16 * x:
            break
        x -= step
        if not low < x < high or high > 4 * low:
            x = sqrt(low) * sqrt(high)
    return x
