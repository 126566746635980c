"""Follow a branch of equilibria along a parameter, round folds and round the corners that min and max make.

Predictor-corrector continuation (Allgower and Georg, Numerical Continuation Methods, 1990): a step along the tangent,
then Newton's method with the fastest-moving coordinate held.

Steps shorten wherever a growth rate bends towards 0, so two special points cannot hide in one step. A branch
ends where it leaves the domain, or meets a switch across which it does not go on.
"""

from math import copysign, inf, isfinite, nan

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.bifurcations.kernels import events, point
from sweep.analyses.bifurcations.kernels.events import MIN_STEP, Branch, Workspace, copy_point, growth_sign, write_row
from sweep.analyses.bifurcations.kernels.point import Curve, Point, correct, fill_growth, scale_of, scaled_tangent
from sweep.analyses.dynamics.kernels.integrate import Samples, load_parameters
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel
from sweep.status import Status

ENDED, CLOSED, LOST = 0, 1, 2  # how a trace stops

_OK, _FAILED = int(Status.OK), int(Status.SOLVER_FAILED)
_MAX_STEPS = 20_000
_NEWTON_STEPS = 6  # a prediction that needs more is better made again, from a shorter step
_SAFETY = 0.7  # the next step aims at this fraction of the error allowed
_STALLED = 1e-10  # the parameter's fraction of the tangent, once a state runs to 0 or to infinity


@kernel
def tipping_block(
    curve: Curve,
    work: Workspace,
    branch: Branch,
    samples: Samples,
    starts: Floats,
    limits: Floats,
    at: Floats,
    kinds: NDArray[np.int8],
) -> None:
    """The first tipping point down and up from each of `starts`, which is (sample, state and parameter).

    `limits`, `at` and `kinds` are (down and up, sample).
    """
    for sample in range(len(samples.status)):
        if samples.status[sample] == _OK:
            load_parameters(samples, sample, curve.p)
            low, high = limits[0, sample], limits[1, sample]
            for way in range(2):
                count, stop = trace(curve, work, branch, starts[sample], 2.0 * way - 1, low, high)
                if stop == LOST:
                    samples.status[sample] = _FAILED
                elif count:
                    at[way, sample], kinds[way, sample] = branch.parameter[0], branch.kind[0]
                else:
                    kinds[way, sample] = events.ORDINARY


@kernel
def trace(
    curve: Curve, work: Workspace, branch: Branch, start: Floats, direction: float, low: float, high: float
) -> tuple[int, int]:
    """Fill `branch` from `start` on, and return its number of rows and how the trace stopped."""
    n, here, there = curve.n, work.here, work.there
    for j in range(n + 1):
        here.u[j] = start[j]
    if not correct(curve, here, n, direction, _NEWTON_STEPS):
        return 0, LOST
    fill_growth(curve, here)
    for i in range(n):
        work.signs[i] = growth_sign(here, i)
    copy_point(here, work.first)
    copy_point(here, work.before)
    # The first step is tiny, as the growth rates have no trend yet to be checked against.
    count, h = 0 if branch.first_tip_only else write_row(curve, branch, 0, here, events.ORDINARY, nan), 1e-6
    for step in range(_MAX_STEPS):
        end = high if here.tangent[n] > 0 else low
        left = (high - here.u[n] if end == high else here.u[n] - low) / scale_of(curve, here.u, n)
        if left <= 1e-12:  # at the end, but for rounding
            return _write_last_fold(curve, work, branch, count) if step else count, ENDED
        h, fixed = _predict(curve, here, there, h, end)
        at_end, error = there.u[n] == end, _correct_step(curve, here, there, fixed, h)
        if error <= 1 and not _same_region(curve, here.u, there.u):
            error = 2.0
        if error > 1 and h <= MIN_STEP:
            barrier = _barrier(curve, work)
            if not (_round_corner(curve, work) and _goes_on(curve, here, there)):
                if barrier == events.ORDINARY:
                    return count, LOST if left > 1e-8 else ENDED  # no point is located more closely
                return (count if at_end else write_row(curve, branch, count, here, barrier, nan)), ENDED
            error = 0.0
        elif not low <= there.u[n] <= high:
            error = max(error, 2.0)
        if error <= 1:
            fill_growth(curve, there)
            error = max(error, _growth_error(curve, work, fixed)) if h > MIN_STEP else 0.1
        written = events.write_events(curve, work, branch, count, fixed, h, at_end) if error <= 1 else -1
        if written > count and not low <= branch.parameter[count] <= high and h > 1e-7:  # a fold just past the end
            written = -1
        if written < 0:
            if h < 1e-3 * MIN_STEP:
                return count, LOST
            h *= max(min(_SAFETY / error, 0.5), 0.2)
            continue
        count = written if branch.first_tip_only else write_row(curve, branch, written, there, events.ORDINARY, nan)
        if branch.first_tip_only and count:
            return count, ENDED
        if _has_stalled(curve, here, there, fixed):
            return _write_end(curve, work, branch, count, end), ENDED
        if count + n + 3 > len(branch.kind):
            break
        if step > 10 and _has_closed(curve, work, fixed, h):
            return count, CLOSED
        for i in range(n):
            work.signs[i] = growth_sign(there, i) if growth_sign(there, i) else work.signs[i]
        copy_point(here, work.before)
        copy_point(there, here)
        h *= min(_SAFETY / error, 8.0)
    return count, LOST


@inlined
def _predict(curve: Curve, here: Point, there: Point, h: float, end: float) -> tuple[float, int]:
    """Step along the tangent. Returns the step taken, and the coordinate to keep fixed."""
    n, fixed = curve.n, point.steepest(curve, here)
    h = min(h, 0.9, curve.max_step / abs(scaled_tangent(curve, here, n)))  # a step of 1 takes a state to 0
    to_end = abs((end - here.u[n]) / here.tangent[n])
    for j in range(n + 1):
        there.u[j] = here.u[j] + min(h, to_end) * here.tangent[j]
    if to_end > h:
        return h, fixed
    there.u[n] = end
    return to_end, n


@inlined
def _correct_step(curve: Curve, here: Point, there: Point, fixed: int, h: float) -> float:
    """How far the step and its tangent have turned, as a multiple of what is allowed."""
    if not correct(curve, there, fixed, here.tangent[fixed], _NEWTON_STEPS):
        return inf
    error, ratio = 1e-3, here.tangent[fixed] / there.tangent[fixed]
    for j in range(curve.n + 1):
        if j == curve.n or here.u[j] > 0:
            miss = abs(there.u[j] - here.u[j] - h * here.tangent[j]) / (h + 1e-10)
            turn = abs(there.tangent[j] * ratio - here.tangent[j]) / 2
            error = max(error, max(miss, turn) / (curve.max_bend * scale_of(curve, here.u, j)))
    return error


@inlined
def _growth_error(curve: Curve, work: Workspace, fixed: int) -> float:
    """How far the growth rates have left their trend, as a multiple of a quarter of their distance from 0."""
    before, here, there = work.before, work.here, work.there
    if here.u[fixed] == before.u[fixed]:
        return 0.0
    ratio, worst = (there.u[fixed] - here.u[fixed]) / (here.u[fixed] - before.u[fixed]), 0.0
    noise = (2 + abs(ratio)) * point.rounding(there) + 1e-300
    for i in range(curve.n):
        miss = abs(there.growth[i] - here.growth[i] - ratio * (here.growth[i] - before.growth[i]))
        surprise = miss / (0.25 * max(abs(here.growth[i]), abs(there.growth[i])) + noise)
        worst = surprise if surprise > worst else worst
    return worst


@inlined
def _same_region(curve: Curve, first: Floats, second: Floats) -> bool:
    a, b = point.region_of(curve, first), point.region_of(curve, second)
    return a.inside == b.inside and a.holds == b.holds and a.attracts == b.attracts and a.levels == b.levels


@inlined
def _barrier(curve: Curve, work: Workspace) -> int:
    """What lies just ahead: the BOUNDARY of the domain, a SWITCH, or neither."""
    here, probe = work.here, work.middle
    for j in range(curve.n + 1):
        probe.u[j] = here.u[j] + 100 * MIN_STEP * here.tangent[j]
    if not point.region_of(curve, probe.u).inside:
        return events.BOUNDARY
    return events.ORDINARY if _same_region(curve, here.u, probe.u) else events.SWITCH


@inlined
def _goes_on(curve: Curve, here: Point, there: Point) -> bool:
    """Whether a point beyond a corner is a rest of the model, and not one of another branch beyond a jump."""
    before, after = point.region_of(curve, here.u), point.region_of(curve, there.u)
    for j in range(curve.n + 1):
        if abs(there.u[j] - here.u[j]) > 1e3 * MIN_STEP * scale_of(curve, here.u, j) and curve.regions:
            return False
    return bool(after.inside and after.holds and after.attracts == before.attracts)


@inlined
def _round_corner(curve: Curve, work: Workspace) -> bool:
    """Look past the corner, a few MIN_STEP away, for the tangent of the next smooth piece, and step onto that."""
    n, here, there, probe = curve.n, work.here, work.there, work.middle
    for j in range(n + 1):
        probe.u[j] = here.u[j] + 100 * MIN_STEP * here.tangent[j]
    for fixed in range(n, -1, -1):
        if correct(curve, probe, fixed, 1.0, 0):
            break
    fixed, along, across = point.steepest(curve, probe), 0.0, 0.0
    for j in range(n + 1):
        along += scaled_tangent(curve, probe, j) * scaled_tangent(curve, here, j)
    for j in range(n + 1):
        across += abs(scaled_tangent(curve, probe, j) * copysign(1.0, along) - scaled_tangent(curve, here, j))
    for attempt in range(2 if across > 1e-3 else 1):  # without a corner, turning back would retrace the branch
        way, turn = copysign(1.0, along) * (1 - 2 * attempt), 0.0
        for j in range(n + 1):
            there.u[j] = here.u[j] + way * 30 * MIN_STEP * probe.tangent[j]
        if correct(curve, there, fixed, way * probe.tangent[fixed], _NEWTON_STEPS):
            for j in range(n + 1):
                turn += abs(scaled_tangent(curve, there, j) - way * scaled_tangent(curve, probe, j))
            if turn < max(0.1 * across, 1e-3):
                return True
    return False


@inlined
def _has_stalled(curve: Curve, here: Point, there: Point, fixed: int) -> bool:
    """Whether a state keeps changing, by 5% in a step, while the parameter has stopped. At a fold steps are short.

    A rate such as 1 - exp(-x) is all rounding as x vanishes, and the parameter would seem to turn. So it counts as
    stopped while its change is still well above that rounding.
    """
    slope = abs(scaled_tangent(curve, here, curve.n))
    if not (abs(scaled_tangent(curve, there, curve.n)) <= slope and abs(there.u[fixed] / here.u[fixed] - 1) > 0.05):
        return False
    return bool(slope < _STALLED or (slope < 1e-3 and slope < point.NOISE * point.cancellation(curve, there.u)))


@inlined
def _write_end(curve: Curve, work: Workspace, branch: Branch, count: int, end: float) -> int:
    """The branch runs to infinity, or leaves the orthant: through another branch if the face there is invariant and
    a growth rate vanishes.

    The states that run off are those with more than 5% of the tangent. The face is tested a little way back.
    """
    n, there, last = curve.n, work.there, work.middle
    copy_point(work.there, work.middle)
    kind, scale = events.BOUNDARY, scale_of(curve, there.u, n)
    for i in range(n):
        fading = abs(there.growth[i]) < 0.999 * abs(work.here.growth[i]) or abs(there.growth[i]) <= point.rounding(
            there
        )
        kind = events.TRANSCRITICAL if fading else kind
    for j in range(n):
        kind = events.UNBOUNDED if scaled_tangent(curve, there, j) > 0.05 else kind
    for j in range(n if kind != events.UNBOUNDED else 0):
        last.u[j] = 0.0 if scaled_tangent(curve, there, j) < -0.05 else there.u[j] + there.tangent[j]
    last.u[n] -= copysign(1e-3 * scale, there.tangent[n])
    call(curve.system, (last.u, curve.p, curve.out))
    rates = point.columns(curve)[0]
    for i in range(n):
        stays_absent = isfinite(rates[i]) if curve.per_capita[i] else rates[i] == 0
        if last.u[i] == 0 < there.u[i] and not stays_absent:
            kind = events.BOUNDARY
    last.u[n] = there.u[n] + there.tangent[n]
    if kind != events.TRANSCRITICAL and abs(last.u[n] - end) < 1e-8 * scale:
        return count
    return int(write_row(curve, branch, count, work.middle, kind, nan))


@inlined
def _write_last_fold(curve: Curve, work: Workspace, branch: Branch, count: int) -> int:
    """A branch that is all but vertical at the end of the range folds exactly there.

    The slope is linear in the distance from a fold, and the parameter quadratic: a slope of 1e-5 is within MIN_STEP.
    """
    before, here, fold = work.before, work.here, work.middle
    earlier, slope = abs(scaled_tangent(curve, before, curve.n)), abs(scaled_tangent(curve, here, curve.n))
    if not 1e-9 < slope < min(1e-5, 0.9 * earlier):
        return count
    copy_point(work.here, work.middle)
    for j in range(curve.n):
        fold.u[j] += (here.u[j] - before.u[j]) * slope / (earlier - slope)
        if abs(fold.u[j] - here.u[j]) > 1e-3 * here.u[j]:  # steep only as a state nears 0 or infinity
            return count
    return int(write_row(curve, branch, count, work.middle, events.FOLD, nan))


@inlined
def _has_closed(curve: Curve, work: Workspace, fixed: int, h: float) -> bool:
    first, here, there = work.first, work.here, work.there
    passed = (first.u[fixed] - here.u[fixed]) * (there.u[fixed] - first.u[fixed]) > 0
    same_way = first.tangent[fixed] * here.tangent[fixed] > 0
    return bool(
        passed and same_way and events.distance_from_chord(curve, here, there, first.u, fixed) < curve.max_bend * h
    )
