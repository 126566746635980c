"""Follow a branch of equilibria along a parameter, round folds and round the corners that min and max make.

Steps shorten wherever a growth rate bends towards 0, so two special points cannot hide in one step.
"""

from math import copysign, inf, isfinite, nan

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.bifurcations.kernels.events import (
    BEFORE,
    BOUNDARY,
    FIRST,
    FOLD,
    HERE,
    KIND,
    MIDDLE,
    NEXT,
    ORDINARY,
    SHORTEST,
    TRANSCRITICAL,
    UNBOUNDED,
    Trail,
    copy_point,
    off_chord,
    side,
    write_events,
    write_row,
)
from sweep.analyses.bifurcations.kernels.point import (
    GROWTH,
    PLACE,
    TANGENT,
    Curve,
    correct,
    heading,
    measure_growth,
    steepest,
    unit,
)
from sweep.analyses.dynamics.kernels.follow import Samples, load
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel
from sweep.status import Status

ENDED, CLOSED, LOST = 0, 1, 2  # how a trace stops

_OK, _FAILED = int(Status.OK), int(Status.SOLVER_FAILED)
_MOST_STEPS = 20_000
_STALLED = 1e-10  # the parameter's share of the tangent, once a state runs to 0 or to infinity


@kernel
def tipping_block(
    curve: Curve, trail: Trail, samples: Samples, starts: Floats, limits: Floats, at: Floats, kinds: NDArray[np.int8]
) -> None:
    """The first tipping point down and up from each of `starts`, which is (sample, state and parameter).

    `limits`, `at` and `kinds` are (down and up, sample). `samples.p` must be `curve.p`.
    """
    for sample in range(len(samples.status)):
        if samples.status[sample] == _OK:
            load(samples, sample)
            for way in range(2):
                count, stop = trace(curve, trail, starts[sample], 2.0 * way - 1, limits[0, sample], limits[1, sample])
                if stop == LOST:
                    samples.status[sample] = _FAILED
                elif count:
                    at[way, sample], kinds[way, sample] = trail.rows[0, curve.n], int(trail.rows[0, curve.n + KIND])
                else:
                    kinds[way, sample] = ORDINARY


@kernel
def trace(curve: Curve, trail: Trail, start: Floats, direction: float, low: float, high: float) -> tuple[int, int]:
    """Fill `trail.rows` from `start` on, and return their count and how the trace stopped."""
    n, points = curve.n, trail.points
    here, there = points[HERE], points[NEXT]
    for j in range(n + 1):
        here[PLACE, j] = start[j]
    if not correct(curve, here, n, direction, 6):
        return 0, LOST
    measure_growth(curve, here)
    for i in range(n):
        trail.sides[i] = side(here, i)
    copy_point(points, HERE, FIRST)
    copy_point(points, HERE, BEFORE)
    count, h = 0 if trail.tipping else write_row(trail, 0, HERE, ORDINARY, nan), 1e-6
    for step in range(_MOST_STEPS):
        end = high if here[TANGENT, n] > 0 else low
        if abs(end - here[PLACE, n]) <= 1e-12 * unit(curve, here[PLACE], n):
            return _write_last_fold(curve, trail, count) if step else count, ENDED
        h, pin = _predict(curve, here, there, h, end)
        at_end, error = there[PLACE, n] == end, _correct_step(curve, here, there, pin, h)
        if error > 1 and h <= SHORTEST:
            if not _round_corner(curve, points):
                return count, LOST
            error = 0.0
        elif not low <= there[PLACE, n] <= high:
            error = max(error, 2.0)
        if error <= 1:
            measure_growth(curve, there)
            error = max(error, _surprise(curve, points, pin)) if h > SHORTEST else 0.1
        written = write_events(curve, trail, count, pin, h, at_end) if error <= 1 else -1
        if written > count and not low <= trail.rows[count, n] <= high and h > 1e-7:  # a fold just past the end
            written = -1
        if written < 0:
            h *= max(min(0.7 / error, 0.5), 0.2)
            continue
        count = written if trail.tipping else write_row(trail, written, NEXT, ORDINARY, nan)
        if trail.tipping and count:
            return count, ENDED
        if _has_stalled(curve, here, there, pin):
            return _write_end(curve, trail, count, end), ENDED
        if count + n + 3 > len(trail.rows):
            break
        if step > 10 and _has_closed(curve, points, pin, h):
            return count, CLOSED
        for i in range(n):
            trail.sides[i] = side(there, i) if side(there, i) else trail.sides[i]
        copy_point(points, HERE, BEFORE)
        copy_point(points, NEXT, HERE)
        h *= min(0.7 / error, 8.0)
    return count, LOST


@inlined
def _predict(curve: Curve, here: Floats, there: Floats, h: float, end: float) -> tuple[float, int]:
    """Step along the tangent. Returns the step taken, and the coordinate to keep fixed."""
    n, pin = curve.n, steepest(curve, here)
    h = min(h, 0.9, curve.longest / abs(heading(curve, here, n)))
    to_end = abs((end - here[PLACE, n]) / here[TANGENT, n])
    for j in range(n + 1):
        there[PLACE, j] = here[PLACE, j] + min(h, to_end) * here[TANGENT, j]
    if to_end > h:
        return h, pin
    there[PLACE, n] = end
    return to_end, n


@inlined
def _correct_step(curve: Curve, here: Floats, there: Floats, pin: int, h: float) -> float:
    """How far the step and its tangent have turned, as a multiple of what is allowed."""
    if not correct(curve, there, pin, here[TANGENT, pin], 6):
        return inf
    error, ratio = 1e-3, here[TANGENT, pin] / there[TANGENT, pin]
    for j in range(curve.n + 1):
        if j == curve.n or here[PLACE, j] > 0:
            miss = abs(there[PLACE, j] - here[PLACE, j] - h * here[TANGENT, j]) / (h + 1e-10)
            turn = abs(there[TANGENT, j] * ratio - here[TANGENT, j]) / 2
            error = max(error, max(miss, turn) / (curve.bend * unit(curve, here[PLACE], j)))
    return error


@inlined
def _surprise(curve: Curve, points: Floats, pin: int) -> float:
    """How far the growth rates have left their trend, as a multiple of a quarter of their distance from 0."""
    before, here, there = points[BEFORE], points[HERE], points[NEXT]
    if here[PLACE, pin] == before[PLACE, pin]:
        return 0.0
    ratio, worst = (there[PLACE, pin] - here[PLACE, pin]) / (here[PLACE, pin] - before[PLACE, pin]), 0.0
    noise = (2 + abs(ratio)) * there[GROWTH, curve.n] + 1e-300
    for i in range(curve.n):
        miss = abs(there[GROWTH, i] - here[GROWTH, i] - ratio * (here[GROWTH, i] - before[GROWTH, i]))
        surprise = miss / (0.25 * max(abs(here[GROWTH, i]), abs(there[GROWTH, i])) + noise)
        worst = surprise if surprise > worst else worst
    return worst


@inlined
def _round_corner(curve: Curve, points: Floats) -> bool:
    """Look just past HERE for the tangent of the next smooth piece, and step onto that piece."""
    n, here, there, probe = curve.n, points[HERE], points[NEXT], points[MIDDLE]
    for j in range(n + 1):
        probe[PLACE, j] = here[PLACE, j] + 100 * SHORTEST * here[TANGENT, j]
    for pin in range(n, -1, -1):
        if correct(curve, probe, pin, 1.0, 0):
            break
    pin, along, across = steepest(curve, probe), 0.0, 0.0
    for j in range(n + 1):
        along += heading(curve, probe, j) * heading(curve, here, j)
    for j in range(n + 1):
        across += abs(heading(curve, probe, j) * copysign(1.0, along) - heading(curve, here, j))
    for attempt in range(2 if across > 1e-3 else 1):  # without a corner, turning back would retrace the branch
        way, turn = copysign(1.0, along) * (1 - 2 * attempt), 0.0
        for j in range(n + 1):
            there[PLACE, j] = here[PLACE, j] + way * 30 * SHORTEST * probe[TANGENT, j]
        if correct(curve, there, pin, way * probe[TANGENT, pin], 6):
            for j in range(n + 1):
                turn += abs(heading(curve, there, j) - way * heading(curve, probe, j))
            if turn < max(0.1 * across, 1e-3):
                return True
    return False


@inlined
def _has_stalled(curve: Curve, here: Floats, there: Floats, pin: int) -> bool:
    slowing = abs(heading(curve, there, curve.n)) <= abs(heading(curve, here, curve.n)) < _STALLED
    return slowing and abs(there[PLACE, pin] / here[PLACE, pin] - 1) > 0.05


@inlined
def _write_end(curve: Curve, trail: Trail, count: int, end: float) -> int:
    """The branch runs to infinity, or leaves the orthant: through another branch if the face there is invariant."""
    n, there, last = curve.n, trail.points[NEXT], trail.points[MIDDLE]
    copy_point(trail.points, NEXT, MIDDLE)
    kind, scale = TRANSCRITICAL, unit(curve, there[PLACE], n)
    for j in range(n):
        kind = UNBOUNDED if heading(curve, there, j) > 0.05 else kind
    for j in range(n if kind != UNBOUNDED else 0):
        last[PLACE, j] = 0.0 if heading(curve, there, j) < -0.05 else there[PLACE, j] + there[TANGENT, j]
    last[PLACE, n] -= copysign(1e-3 * scale, there[TANGENT, n])
    call(curve.system, (last[PLACE], curve.p, curve.out))
    for i in range(n):
        stays_absent = isfinite(curve.out[i, n]) if curve.per_capita >> i & 1 else curve.out[i, n] == 0
        if last[PLACE, i] == 0 < there[PLACE, i] and not stays_absent:
            kind = BOUNDARY
    last[PLACE, n] = there[PLACE, n] + there[TANGENT, n]
    if kind != TRANSCRITICAL and abs(last[PLACE, n] - end) < 1e-8 * scale:
        return count
    return int(write_row(trail, count, MIDDLE, kind, nan))


@inlined
def _write_last_fold(curve: Curve, trail: Trail, count: int) -> int:
    """A branch that is all but vertical at the end of the range folds exactly there."""
    before, here, fold = trail.points[BEFORE], trail.points[HERE], trail.points[MIDDLE]
    earlier, slope = abs(heading(curve, before, curve.n)), abs(heading(curve, here, curve.n))
    if not 1e-9 < slope < min(1e-5, 0.9 * earlier):
        return count
    copy_point(trail.points, HERE, MIDDLE)
    for j in range(curve.n):
        fold[PLACE, j] += (here[PLACE, j] - before[PLACE, j]) * slope / (earlier - slope)
        if abs(fold[PLACE, j] - here[PLACE, j]) > 1e-3 * here[PLACE, j]:  # steep only as a state nears 0 or infinity
            return count
    return int(write_row(trail, count, MIDDLE, FOLD, nan))


@inlined
def _has_closed(curve: Curve, points: Floats, pin: int, h: float) -> bool:
    first, here, there = points[FIRST], points[HERE], points[NEXT]
    passed = (first[PLACE, pin] - here[PLACE, pin]) * (there[PLACE, pin] - first[PLACE, pin]) > 0
    same_way = first[TANGENT, pin] * here[TANGENT, pin] > 0
    return bool(passed and same_way and off_chord(curve, here, there, first[PLACE], pin) < curve.bend * h)
