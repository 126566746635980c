"""The special points inside one step along a branch: the zeros of its growth rates, found by bisection.

See Kuznetsov, Elements of Applied Bifurcation Theory, section 10.2.
"""

from math import inf, isfinite, log1p, nan, pi
from typing import NamedTuple

from sweep.analyses.bifurcations.kernels.point import (
    NOISE,
    Curve,
    Point,
    correct,
    fill_growth,
    frequency_of,
    is_invader,
    rounding,
    scale_of,
)
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import inlined, kernel

# Kinds of point. They are also the codes of a threshold's kind in a store: add to them, never renumber.
ORDINARY, HOPF, FOLD, TRANSCRITICAL, SWITCH, BOUNDARY, UNBOUNDED, FLIP, NEIMARK_SACKER = range(9)

MIN_STEP = 1e-10  # the corrector's tolerance: what has not smoothed out by then is a corner
_BRACKET = 1e-6  # interpolation does the rest, to its square, as Newton's method fails where two branches cross


class Workspace(NamedTuple):
    first: Point  # of the branch
    before: Point
    here: Point  # the ends of the step
    there: Point
    left: Point  # the bracket round a special point
    middle: Point
    right: Point
    signs: Floats  # the last clear sign of each growth rate


class Branch(NamedTuple):
    """The result, with a row for each point."""

    states: Floats
    parameter: Floats
    kind: Integers
    frequency: Floats
    max_real: Floats
    first_tip_only: bool  # keep only the first point at which the equilibrium is lost or changes stability


@inlined
def copy_point(source: Point, target: Point) -> None:
    for j in range(len(source.u)):
        target.u[j], target.tangent[j], target.growth[j] = source.u[j], source.tangent[j], source.growth[j]


@inlined
def growth_sign(point: Point, i: int) -> float:
    return 1.0 if point.growth[i] > rounding(point) else -1.0 if point.growth[i] < -rounding(point) else 0.0


@kernel
def write_row(curve: Curve, branch: Branch, row: int, point: Point, kind: int, frequency: float) -> int:
    n, highest = curve.n, -inf if curve.pulled else nan
    for i in range(n):
        growth = point.growth[i] * abs(growth_sign(point, i))
        highest = growth if growth > highest or highest != highest else highest
        branch.states[row, i] = point.u[i]
    branch.parameter[row], branch.kind[row] = point.u[n], kind
    branch.frequency[row], branch.max_real[row] = frequency, log1p(highest) if curve.discrete else highest
    return row + 1


@inlined
def write_events(curve: Curve, work: Workspace, branch: Branch, count: int, fixed: int, h: float, at_end: bool) -> int:
    """Add the points inside the step to the first `count` rows. Returns the new count, or -1 to step shorter.

    Two zeros are given a step each, unless they are within 1e-7, about what the bracket can tell apart.
    """
    n, here, there = curve.n, work.here, work.there
    turned, last, leading = here.tangent[n] * there.tangent[n] < 0, -1, True
    for i in range(n):
        sign = growth_sign(there, i)
        crossed = work.signs[i] * sign < 0 or (at_end and work.signs[i] != 0 and sign == 0)
        crossed &= there.growth[i] == there.growth[i]
        if crossed and not (last >= 0 and _are_conjugate(here, there, i, last)):
            if (last >= 0 and h > 1e-7) or not _locate(curve, work, i, fixed):
                return -1
            frequency, last = frequency_of(curve, work.middle, i), i
            invader, jumped = is_invader(curve, here.u, i), _jumps(work, i, h)
            if jumped and h > MIN_STEP:
                return -1
            if jumped and at_end:  # the end of the range is singular, as where an effort of 0 removes a pole
                continue
            kind = (FOLD if turned else SWITCH) if jumped else _kind_of(curve, frequency, turned and not invader)
            if leading or not branch.first_tip_only or kind in (FOLD, TRANSCRITICAL) or invader:
                frequency = frequency if kind in (HOPF, FLIP, NEIMARK_SACKER) else nan
                count = write_row(curve, branch, count, work.middle, kind, frequency)
        leading &= is_invader(curve, here.u, i)
    if turned and last < 0:  # the tip of a pitchfork, where an eigenvalue only touches 0; the parameter errs by h^2
        if h > 1e-5:
            return -1
        kind = TRANSCRITICAL if h > MIN_STEP or _touches_zero(curve, here) else FOLD  # else it turns at a corner
        return int(write_row(curve, branch, count, work.here, kind, nan))
    return count


@inlined
def _kind_of(curve: Curve, frequency: float, turned: bool) -> int:
    if frequency > 0:
        return HOPF if not curve.discrete else FLIP if frequency == pi else NEIMARK_SACKER
    return FOLD if turned else TRANSCRITICAL


@inlined
def _jumps(work: Workspace, i: int, h: float) -> bool:
    """Whether a growth rate changes sign without passing 0, at a corner or through a pole.

    A smooth one changes far less across the bracket that `_locate` leaves than across a step, and over the shortest
    step by far less than 1e-4 of the fastest rate.
    """
    left, right, change = work.left.growth[i], work.right.growth[i], abs(work.there.growth[i] - work.here.growth[i])
    if h <= MIN_STEP or not isfinite(change):
        return not change <= 1e-4 * min(rounding(work.here), rounding(work.there)) / NOISE
    return bool(h > _BRACKET and left * right < 0 and abs(right - left) > 0.5 * change)


@inlined
def _touches_zero(curve: Curve, point: Point) -> bool:
    for i in range(curve.n):
        if abs(point.growth[i]) < 1e-4 * rounding(point) / NOISE:
            return True
    return False


@inlined
def _are_conjugate(here: Point, there: Point, i: int, j: int) -> bool:
    """Whether two growth rates move as one, to within the bracket, as those of a complex pair do."""
    apart = abs(here.growth[i] - here.growth[j]) + abs(there.growth[i] - there.growth[j])
    return bool(apart <= _BRACKET * abs(there.growth[i] - here.growth[i]) + rounding(there))


@kernel
def _locate(curve: Curve, work: Workspace, i: int, fixed: int) -> bool:
    """Put in `middle` the zero of growth rate i. Fails if the step has jumped from one branch to another."""
    left, right, middle = work.left, work.right, work.middle
    copy_point(work.here, left)
    copy_point(work.there, right)
    width = abs(right.u[fixed] - left.u[fixed]) / scale_of(curve, left.u, fixed)
    narrow = max(min(_BRACKET, 1e-2 * width), 1e-8)  # below the root of the rounding error, branches merge
    while width > narrow and left.growth[i] * right.growth[i] < 0:
        _interpolate(left, right, 0.4871, middle)  # not a half, which would meet round numbers exactly
        solved = correct(curve, middle, fixed, left.tangent[fixed], 6)
        if not (solved and distance_from_chord(curve, left, right, middle.u, fixed) < 0.3 * width):
            if width > 10 * _BRACKET:
                return False
            break
        fill_growth(curve, middle)
        copy_point(middle, left if middle.growth[i] * left.growth[i] > 0 else right)
        width = abs(right.u[fixed] - left.u[fixed]) / scale_of(curve, left.u, fixed)
    fraction = left.growth[i] / (left.growth[i] - right.growth[i])
    _interpolate(left, right, min(max(fraction, -0.1), 1.0) if fraction == fraction else 0.0, middle)
    middle.growth[i] = 0.0
    return True


@inlined
def _interpolate(left: Point, right: Point, fraction: float, out: Point) -> None:
    for j in range(len(out.u)):
        out.u[j] = left.u[j] + fraction * (right.u[j] - left.u[j])
        out.tangent[j] = left.tangent[j] + fraction * (right.tangent[j] - left.tangent[j])
        out.growth[j] = left.growth[j] + fraction * (right.growth[j] - left.growth[j])


@kernel
def distance_from_chord(curve: Curve, left: Point, right: Point, u: Floats, fixed: int) -> float:
    """How far `u` is from the line through two points, at the same value of coordinate `fixed`."""
    fraction, distance = (u[fixed] - left.u[fixed]) / (right.u[fixed] - left.u[fixed]), 0.0
    for j in range(curve.n + 1):
        gap = abs(left.u[j] + fraction * (right.u[j] - left.u[j]) - u[j])
        distance = max(distance, gap / scale_of(curve, left.u, j) if gap else 0.0)
    return distance
