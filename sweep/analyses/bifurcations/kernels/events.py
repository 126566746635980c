"""The special points inside one step along a branch."""

from math import nan
from typing import NamedTuple

from sweep.analyses.bifurcations.kernels.point import (
    GROWTH,
    NOISE,
    PLACE,
    TANGENT,
    Curve,
    correct,
    frequency_of,
    invades,
    measure_growth,
    unit,
)
from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel

# Kinds of point. They are also the codes of a threshold's kind in a store: add to them, never renumber.
ORDINARY, HOPF, FOLD, TRANSCRITICAL, SWITCH, BOUNDARY, UNBOUNDED = range(7)

KIND, FREQUENCY, MAX_REAL = 1, 2, 3  # the columns of a row that follow the states and the parameter, from n on
BEFORE, HERE, NEXT, FIRST, LEFT, RIGHT, MIDDLE = range(7)  # the points in `Trail.points`
SHORTEST = 1e-10  # step

_BRACKET = 1e-6  # interpolation does the rest, as Newton's method fails where two branches cross


class Trail(NamedTuple):
    points: Floats
    sides: Floats  # the last clear sign of each growth rate
    rows: Floats  # the result
    tipping: bool  # keep only the first point at which the equilibrium is lost or changes stability


@inlined
def copy_point(points: Floats, source: int, target: int) -> None:
    for row in range(3):
        for j in range(points.shape[2]):
            points[target, row, j] = points[source, row, j]


@inlined
def side(point: Floats, i: int) -> float:
    growth, noise = point[GROWTH, i], point[GROWTH, point.shape[1] - 1]
    return 1.0 if growth > noise else -1.0 if growth < -noise else 0.0


@kernel
def write_row(trail: Trail, row: int, slot: int, kind: int, frequency: float) -> int:
    point, n = trail.points[slot], len(trail.sides)
    highest = nan
    for i in range(n):
        growth = point[GROWTH, i] * abs(side(point, i))
        highest = growth if growth > highest or highest != highest else highest
    for j in range(n + 1):
        trail.rows[row, j] = point[PLACE, j]
    trail.rows[row, n + KIND], trail.rows[row, n + FREQUENCY], trail.rows[row, n + MAX_REAL] = kind, frequency, highest
    return row + 1


@kernel
def write_events(curve: Curve, trail: Trail, count: int, pin: int, h: float, at_end: bool) -> int:
    """Add the points between HERE and NEXT to the first `count` rows. Returns the new count, or -1 to step shorter."""
    n, here, there = curve.n, trail.points[HERE], trail.points[NEXT]
    turned, last, leading = here[TANGENT, n] * there[TANGENT, n] < 0, -1, True
    for i in range(n):
        crossed = trail.sides[i] * side(there, i) < 0 or (at_end and trail.sides[i] != 0 and side(there, i) == 0)
        if crossed and there[GROWTH, i] == there[GROWTH, i] and not (last >= 0 and _are_twins(here, there, i, last)):
            if (last >= 0 and h > 1e-7) or not _locate(curve, trail.points, i, pin):
                return -1
            frequency, last = frequency_of(curve, trail.points[MIDDLE], i), i
            jumped = h <= SHORTEST and abs(there[GROWTH, i] - here[GROWTH, i]) > 1e-4 * there[GROWTH, n] / NOISE
            if jumped:
                kind = FOLD if turned else SWITCH
            else:
                kind = (
                    HOPF if frequency > 0 else FOLD if turned and not invades(curve, here[PLACE], i) else TRANSCRITICAL
                )
            if leading or not trail.tipping or kind in (FOLD, TRANSCRITICAL) or invades(curve, here[PLACE], i):
                count = write_row(trail, count, MIDDLE, kind, frequency if kind == HOPF else nan)
        leading &= invades(curve, here[PLACE], i)
    if turned and last < 0:  # the tip of a pitchfork, where an eigenvalue only touches 0
        return -1 if h > 1e-5 else write_row(trail, count, HERE, TRANSCRITICAL, nan)
    return count


@inlined
def _are_twins(here: Floats, there: Floats, i: int, j: int) -> bool:
    """As the two eigenvalues of a complex pair are."""
    apart = abs(here[GROWTH, i] - here[GROWTH, j]) + abs(there[GROWTH, i] - there[GROWTH, j])
    return bool(apart <= 1e-6 * abs(there[GROWTH, i] - here[GROWTH, i]) + there[GROWTH, there.shape[1] - 1])


@inlined
def _locate(curve: Curve, points: Floats, i: int, pin: int) -> bool:
    """Put in MIDDLE the zero of growth rate i. Fails if the step has jumped from one branch to another."""
    left, right, middle = points[LEFT], points[RIGHT], points[MIDDLE]
    copy_point(points, HERE, LEFT)
    copy_point(points, NEXT, RIGHT)
    width = abs(right[PLACE, pin] - left[PLACE, pin]) / unit(curve, left[PLACE], pin)
    narrow = max(min(_BRACKET, 1e-2 * width), 1e-8)
    while width > narrow and left[GROWTH, i] * right[GROWTH, i] < 0:
        _between(curve, left, right, 0.4871, middle)  # not a half, which would meet round numbers exactly
        solved = correct(curve, middle, pin, left[TANGENT, pin], 6)
        if not (solved and off_chord(curve, left, right, middle[PLACE], pin) < 0.3 * width):
            if width > 10 * _BRACKET:
                return False
            break
        measure_growth(curve, middle)
        copy_point(points, MIDDLE, LEFT if middle[GROWTH, i] * left[GROWTH, i] > 0 else RIGHT)
        width = abs(right[PLACE, pin] - left[PLACE, pin]) / unit(curve, left[PLACE], pin)
    share = left[GROWTH, i] / (left[GROWTH, i] - right[GROWTH, i])
    _between(curve, left, right, min(max(share, -0.1), 1.0) if share == share else 0.0, middle)
    middle[GROWTH, i] = 0.0
    return True


@inlined
def _between(curve: Curve, left: Floats, right: Floats, share: float, into: Floats) -> None:
    for row in range(3):
        for j in range(curve.n + 1):
            into[row, j] = left[row, j] + share * (right[row, j] - left[row, j])


@kernel
def off_chord(curve: Curve, left: Floats, right: Floats, place: Floats, pin: int) -> float:
    """How far a place is from the line through two points, at the same value of coordinate `pin`."""
    share, distance = (place[pin] - left[PLACE, pin]) / (right[PLACE, pin] - left[PLACE, pin]), 0.0
    for j in range(curve.n + 1):
        gap = abs(left[PLACE, j] + share * (right[PLACE, j] - left[PLACE, j]) - place[j])
        distance = max(distance, gap / unit(curve, left[PLACE], j) if gap else 0.0)
    return distance
