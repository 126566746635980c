"""The positive roots of one arbitrary function, by a scan that looks closer wherever it bends near zero."""

from math import isfinite, nan, sqrt

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.jit import call, copy, inlined, kernel
from sweep.numerics.rounding import MAX_SEARCHED, UNRESOLVED, ZERO_TOLERANCE

# Dense where stocks are usually measured, and off the round numbers at which roots and kinks like to lie.
GRID = 1.0173 * 10.0 ** np.r_[np.arange(-41, -9, 2.0), np.arange(-9, 13, 0.125), np.arange(13, 42, 2.0)]
_DEPTH = 48  # halvings, which bring the widest cell of the grid down to rounding
_BUDGET = 20_000  # evaluations between grid points; a curve that needs more is noise
_NARROWEST = 1e-13  # relative; across a narrower cell, values differ only by rounding

# The columns of a point. SLOPE is the derivative with respect to log(Z).
Z, VALUE, SLOPE, SCALE = 0, 1, 2, 3


@kernel
def scan_roots(curve: int, p: Floats, x: Floats, roots: Floats) -> int:
    """`curve(point, p, x)` fills in a point from its Z, given the states `x` that are known already.

    `roots[0]` gets the roots and `roots[1]` their conditions.
    """
    points, stack = np.empty((len(GRID), 4)), np.empty((_DEPTH + 2, 4))
    for k in range(len(GRID)):
        _evaluate(curve, p, x, GRID[k], points[k])
    # A curve may fade to zero at either end; one that drops to zero and stays there is a continuum.
    first, last = 0, len(GRID) - 1
    while first < last and _is_flat(points[first]):
        first += 1
    while last > first and _is_flat(points[last]):
        last -= 1
    if first == last or (first > 0 and _is_steep(points[first])) or (last < len(GRID) - 1 and _is_steep(points[last])):
        return UNRESOLVED
    count, budget = 0, _BUDGET
    left = stack[_DEPTH + 1]
    copy(points[first], left, 4)
    for k in range(first + 1, last + 1):
        copy(points[k], stack[0], 4)
        top = 0
        while top >= 0:
            right = stack[top]
            if budget == 0 or count == MAX_SEARCHED or (_is_flat(left) and _is_flat(right)):
                return UNRESOLVED
            if top < _DEPTH and right[Z] - left[Z] > _NARROWEST * left[Z] and _may_hide_roots(left, right):
                top, budget = top + 1, budget - 1
                _evaluate(curve, p, x, sqrt(left[Z] * right[Z]), stack[top])
                continue
            if isfinite(left[VALUE] + right[VALUE]) and (left[VALUE] > 0) != (right[VALUE] > 0):
                _safeguarded_newton(curve, p, x, left, right[Z])
                condition = left[SCALE] / abs(left[SLOPE])
                if abs(left[VALUE]) <= 1e-9 * left[SCALE] or left[VALUE] == 0:  # at a pole it is as large as its scale
                    roots[0, count], roots[1, count] = left[Z], max(condition, 1.0)
                    count += 1
            copy(right, left, 4)
            top -= 1
    return count


@inlined
def _evaluate(curve: int, p: Floats, x: Floats, z: float, point: Floats) -> None:
    point[Z] = z
    call(curve, (point, p, x))
    if not isfinite(point[VALUE]) or 0 < point[SCALE] < 1e-290:  # near underflow a sign means nothing
        point[VALUE] = nan


@inlined
def _is_flat(point: Floats) -> bool:
    return abs(point[VALUE]) + abs(point[SLOPE]) <= ZERO_TOLERANCE * point[SCALE]


@inlined
def _is_steep(point: Floats) -> bool:
    """Far above both rounding and underflow, so that a flat neighbour is no gradual fading."""
    return abs(point[VALUE]) > 1e-5 * point[SCALE] > 1e-200


@inlined
def _may_hide_roots(left: Floats, right: Floats) -> bool:
    a, b = left[VALUE], right[VALUE]
    if a != a or b != b:  # the edge of the function's domain
        return a == a or b == b
    width = (right[Z] - left[Z]) / sqrt(left[Z] * right[Z])  # close to, and above, the difference of logs
    rise_left, rise_right = width * left[SLOPE], width * right[SLOPE]
    if (a > 0) == (b > 0):
        if abs(a) > abs(rise_left) and abs(b) > abs(rise_right):
            return False
        if abs(a) > 0.9 * left[SCALE] and abs(b) > 0.9 * right[SCALE]:  # one term rules throughout
            return False
    # The cubic through both ends is monotone when neither slope exceeds three times the secant's (Fritsch and
    # Carlson 1980). The narrower bounds allow for the curve not being that cubic.
    return not (0.3 < rise_left / (b - a) < 2.5 and 0.3 < rise_right / (b - a) < 2.5)


@kernel
def _safeguarded_newton(curve: int, p: Floats, x: Floats, point: Floats, high: float) -> None:
    """Move `point` to the change of sign between it and `high`, to two machine epsilons.

    Unlike its namesake in `polynomial`, it calls compiled code and has a narrow bracket, which it halves linearly.
    """
    low, falling = point[Z], point[VALUE] > 0
    for _ in range(100):
        z = point[Z] * (1 - point[VALUE] / point[SLOPE])
        if abs(z - point[Z]) <= 4e-16 * z or high - low <= 4e-16 * low:
            return
        point[Z] = z if low < z < high else 0.5 * (low + high)
        call(curve, (point, p, x))
        if (point[VALUE] > 0) == falling:
            low = point[Z]
        else:
            high = point[Z]
