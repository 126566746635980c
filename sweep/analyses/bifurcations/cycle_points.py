"""Where the stable cycles of a map double their period, start to wobble, or vanish.

A cycle of period p is a fixed point of p steps. Wherever runs find one at a value of the parameter and not at the next,
a root finder looks between the two for the point at which its largest multiplier has modulus 1.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.bifurcations.continuation import Continuation, Rows
from sweep.analyses.bifurcations.criticality import Complexes, criticality
from sweep.analyses.bifurcations.kernels.events import FLIP, FOLD, NEIMARK_SACKER
from sweep.analyses.dynamics.attractors import Attractors
from sweep.analyses.dynamics.kernels.settle import CYCLE
from sweep.arrays import Floats

MAX_PERIOD = 8  # longer cycles live in windows that the values of a diagram meet only by chance
_SOLVED = 1e-9  # the largest residual of the conditions
_DISTINCT = 1e-3  # relative: where a cycle shrinks onto one of half its period, its points are found only to 1e-5

# Of the multipliers, each is 0 at one kind of point: a fold, a flip, and any.
Test = Callable[[Complexes], float]
_TESTS: tuple[Test, ...] = (lambda m: m.real.max() - 1, lambda m: m.real.min() + 1, lambda m: float(abs(m).max()) - 1)


class CyclePoints(NamedTuple):
    rows: Rows  # each with the point of its cycle that has the largest sum of states
    periods: NDArray[np.int64]
    criticality: list[str | None]


def cycle_points(continuation: Continuation, values: Floats, found: Attractors) -> CyclePoints:
    points: list[tuple[Floats, int]] = []
    for (start, period, reach), test in product(_last_seen(values, found), _TESTS):
        u = _critical_point(continuation, start, period, test)
        if u is not None and abs(u[-1] - start[-1]) <= reach and continuation.low <= u[-1] <= continuation.high:
            known = (same == period and np.allclose(u, other, rtol=1e-6, atol=0) for other, same in points)
            points += [(u, period)] * (not any(known))
    rows, verdicts = continuation.rows(len(points)), list[str | None]()
    for k, (u, period) in enumerate(points):
        jacobian = partial(_jacobian_of_change, continuation, period)
        angle = abs(float(np.angle(_multipliers(_lap(continuation, u, period)[1])[0])))
        kind = FOLD if angle == 0 else FLIP if angle == np.pi else NEIMARK_SACKER
        rows[k] = u[:-1], u[-1], kind, angle or np.nan, 0.0
        verdicts.append(criticality(jacobian, u, angle, True) if angle else None)
    return CyclePoints(rows, np.array([period for _, period in points], np.int64), verdicts)


def _last_seen(values: Floats, found: Attractors) -> Iterator[tuple[Floats, int, float]]:
    """A point of each cycle whose period is not seen at a neighbouring value, that period, and how far to look."""
    grid, place = np.unique(values, return_inverse=True)
    runs = np.flatnonzero((found.kind == CYCLE) & (found.period <= MAX_PERIOD))
    seen = {(int(place[run]), int(found.period[run])): run for run in runs}
    for (index, period), run in sorted(seen.items()):
        if any(0 <= other < len(grid) and (other, period) not in seen for other in (index - 1, index + 1)):
            yield np.append(found.points[:, run, 0], values[run]), period, 10 * np.diff(grid).max()


def _critical_point(continuation: Continuation, start: Floats, period: int, test: Test) -> Floats | None:
    """None unless the conditions hold there, and the period is still the least one."""
    from scipy.optimize import root  # takes long to import

    moving = np.append(start[:-1] > 0, True)
    scales = np.append(start[:-1], continuation.high - continuation.low)[moving]

    def point(shifts: Floats) -> Floats:
        u = start.copy()
        u[moving] += scales * (shifts - 1)
        return u

    def residuals(shifts: Floats) -> Floats:
        orbit, jacobian = _lap(continuation, point(shifts), period)
        return np.append((orbit[-1] - orbit[0])[moving[:-1]] / scales[:-1], test(_multipliers(jacobian)))

    with np.errstate(all="ignore"):  # a trial point may leave the model's range
        solved = root(residuals, np.ones(len(scales)), options={"xtol": 1e-13, "factor": 0.01, "maxfev": 400})
        orbit, jacobian = _lap(continuation, point(solved.x), period)
    distinct = (abs(orbit[1:-1] - orbit[0]) > _DISTINCT * orbit[0]).any(axis=1).all()
    if not (
        abs(np.append(solved.fun, abs(_multipliers(jacobian)[0]) - 1)).max() < _SOLVED
        and distinct
        and (orbit >= 0).all()
    ):
        return None
    return np.append(orbit[orbit.sum(axis=1).argmax()], point(solved.x)[-1])


def _lap(continuation: Continuation, u: Floats, period: int) -> tuple[Floats, Floats]:
    """The states before and after each of some steps, and the Jacobian of the last in the first."""
    orbit, whole = [u[:-1]], np.eye(len(u) - 1)
    for _ in range(period):
        change, jacobian = continuation.linearised(np.append(orbit[-1], u[-1]))
        orbit.append(orbit[-1] + change)
        whole = whole + jacobian @ whole
    return np.array(orbit), whole


def _jacobian_of_change(continuation: Continuation, period: int, u: Floats) -> Floats:
    return _lap(continuation, u, period)[1] - np.eye(len(u) - 1)


def _multipliers(jacobian: Floats) -> Complexes:
    """From the largest down."""
    values = np.linalg.eigvals(jacobian) if np.isfinite(jacobian).all() else np.array([np.nan])
    return np.asarray(values[np.argsort(-abs(values))], np.complex128)
