"""Whether orbits from inside reach a boundary point that has no Jacobian, and how fast.

Near such a point the growth per head of the absent states depends on their ratios. So the point is blown up: the
largest of them is held at a tiny size while their logarithms follow the equations, until the ratios settle. What the
largest then grows at is the exponent of every orbit from that direction (Berezovskaya, Karev and Arditi 2001,
J. Math. Biol. 43: 221-246, do this by hand for a predator and its prey).
"""

from math import exp, inf, isfinite, log, log1p, nan
from typing import NamedTuple

import numpy as np

from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, copy, inlined, kernel
from sweep.numerics.linear import gauss_solve

# These four are natural logarithms.
_DEPTH = -46.0  # the largest absent state is 1e-20, which is nothing beside any stock
_GAP = 36.0  # a state 2e-16 times the next larger is nothing beside it, and is let fall no further
_SPAN = 250.0  # of all the gaps together, so that a product of two states does not underflow
_FAR = 18.0  # orbits start from ratios of up to 1e8, since states may be in unlike units

_SINGLED_OUT = 4  # so many of the absent states each start once far above the others, and once far below
_STEPS = 400  # ratios that have not settled by then are cycling, and the mean over the second half is taken
_LONGEST = 3.0  # step in a logarithm: a saturating term takes about twice that to rise, so none is stepped over
_NUDGE = 1e-6  # for a difference quotient, which only steers the steps


class Space(NamedTuple):
    """Scratch space. All but the first two are indexed by absent state."""

    x: Floats
    out: Floats
    absent: Integers  # its index among all states
    logs: Floats  # relative to the largest
    rates: Floats
    next_logs: Floats
    next_rates: Floats
    spare: Floats
    slopes: Floats
    matrix: Floats

    @classmethod
    def allocate(cls, n: int) -> "Space":
        x, out, *vectors = np.zeros((7, n))
        return cls(x, out, np.zeros(n, np.int64), *vectors, np.zeros((n, n)), np.zeros((n, n + 1)))  # type: ignore


@kernel
def at_points(function: int, points: Floats, p: Floats, out: Floats) -> None:
    """A generated function for each row."""
    for row in range(len(points)):
        call(function, (points[row], p[row], out[row]))


@kernel
def approach_rates(growth: int, discrete: bool, points: Floats, p: Floats, space: Space, into: Floats) -> None:
    """For each row, the least exponent of orbits from inside: negative if some arrive. `growth` is per head."""
    for row in range(len(points)):
        k = 0
        for i in range(len(space.x)):
            space.x[i], space.absent[k] = points[row, i], i
            k += points[row, i] == 0
        sure = _sure_growth(growth, p[row], k, space)
        if sure > 0:
            into[row] = log1p(sure) if discrete else sure
            continue
        least = inf
        for start in range(_count_starts(k)):
            _start(start, k, space)
            rate = _exponent(growth, discrete, p[row], k, space)
            least = rate if rate < least or rate != rate else least
        into[row] = least


@inlined
def _count_starts(k: int) -> int:
    return 1 + 2 * (min(k, _SINGLED_OUT) if k > 2 else k - 1)


@kernel
def _start(start: int, k: int, space: Space) -> None:
    for i in range(k):
        space.logs[i] = 0.37 * (i * (start + 1) * 0.618034 % 1)  # off any line of symmetry
    if start > 0:
        space.logs[(start - 1) // 2 * k // (_count_starts(k) // 2)] += _FAR if start % 2 else -_FAR
    _close_up(space.logs, k, space.spare)


@kernel
def _sure_growth(growth: int, p: Floats, k: int, space: Space) -> float:
    """The largest rate that is the same whatever the ratios and the depth, or 0. If positive, no orbit arrives."""
    sure, largest = space.next_rates, 0.0
    _start(0, k, space)
    _rates_at(growth, p, k, _DEPTH, space.logs, sure, space)
    for start in range(_count_starts(k)):
        _start(start, k, space)
        _rates_at(growth, p, k, 2 * _DEPTH, space.logs, space.rates, space)
        for i in range(k):
            sure[i] = sure[i] if abs(space.rates[i] - sure[i]) < 1e-12 * sure[i] else 0.0
    for i in range(k):
        largest = max(largest, sure[i])
    return largest


@kernel
def _exponent(growth: int, discrete: bool, p: Floats, k: int, space: Space) -> float:
    """One that changes with the depth tends to 0 or to infinity, as do those of x^2 and of sqrt(x)."""
    if discrete:
        near, nearer = _iterate(growth, p, k, _DEPTH, space), _iterate(growth, p, k, 2 * _DEPTH, space)
    else:
        near, nearer = _follow(growth, p, k, _DEPTH, space), _follow(growth, p, k, 2 * _DEPTH, space)
    if abs(nearer) > 1.3 * abs(near):
        return nearer * inf
    return 0.0 if abs(nearer) < 1e-3 * abs(near) else nearer


@kernel
def _follow(growth: int, p: Floats, k: int, depth: float, space: Space) -> float:
    """Linearly implicit Euler steps, which turn into Newton's as the ratios settle."""
    logs, rates, step, elapsed, gained = space.logs, space.rates, 0.0, 0.0, 0.0
    _rates_at(growth, p, k, depth, logs, rates, space)
    for count in range(_STEPS):
        lead, pace = 0, 0.0
        for i in range(k):
            lead = i if logs[i] == 0 else lead
            pace = max(pace, abs(rates[i])) if logs[i] > -_FAR - 2 else pace
        if k == 1 or pace == 0 or not isfinite(pace + rates[lead]):
            return rates[lead]
        step = min(step if count else 1 / pace, 1e4 / pace, _differentiate(growth, p, k, depth, lead, space))
        moved = _try_step(growth, p, k, depth, lead, step, space)
        for _ in range(60):
            if moved >= 0:
                break
            step /= 3
            moved = _try_step(growth, p, k, depth, lead, step, space)
        if moved < 0:
            return nan
        if 2 * count >= _STEPS:
            elapsed, gained = elapsed + step, gained + step * rates[lead]
        copy(space.next_logs, logs, k)
        copy(space.next_rates, rates, k)
        if moved <= 1e-11 * min(step * pace, 100.0):
            return rates[lead] if abs(rates[lead]) > 1e-12 * pace else 0.0
        step *= min(4.0, 0.8 * _LONGEST / moved)
    return gained / elapsed


@kernel
def _differentiate(growth: int, p: Floats, k: int, depth: float, lead: int, space: Space) -> float:
    """Fill in the slopes of the ratios' rates. Returns the longest step that does not make a repeller attract."""
    longest, beside = inf, space.next_rates
    for j in range(k):
        if j != lead:
            copy(space.logs, space.next_logs, k)
            space.next_logs[j] += _NUDGE
            _rates_at(growth, p, k, depth, space.next_logs, beside, space)
        for i in range(k):
            change = (beside[i] - space.rates[i]) - (beside[lead] - space.rates[lead])
            space.slopes[i, j] = 0.0 if j == lead else change / _NUDGE
        if space.slopes[j, j] > 0:
            longest = min(longest, 0.5 / space.slopes[j, j])
    return longest


@kernel
def _try_step(growth: int, p: Floats, k: int, depth: float, lead: int, step: float, space: Space) -> float:
    """How far the logarithms move, or -1 if the rates there are not much as the slopes foretold."""
    matrix, rates, moved = space.matrix, space.rates, 0.0
    for i in range(k):
        for j in range(k):
            matrix[i, j] = (1.0 if i == j else 0.0) - step * space.slopes[i, j]
        matrix[i, k] = step * (rates[i] - rates[lead])
    gauss_solve(matrix, k, k + 1)
    for i in range(k):
        space.next_logs[i] = space.logs[i] + matrix[i, k]
        if not isfinite(matrix[i, k]):
            return -1.0
    _close_up(space.next_logs, k, space.spare)
    for i in range(k):
        moved = max(moved, abs(space.next_logs[i] - space.logs[i]))
    if moved > _LONGEST:
        return -1.0
    _rates_at(growth, p, k, depth, space.next_logs, space.next_rates, space)
    for i in range(k if moved > 0.01 else 0):  # a short step is always taken, so that a switch can be crossed
        before, after = rates[i] - rates[lead], space.next_rates[i] - space.next_rates[lead]
        if not abs(after - matrix[i, k] / step) <= 0.3 * max(abs(before), abs(after)) + 1e-3 / step:
            return -1.0
    return moved


@kernel
def _iterate(growth: int, p: Floats, k: int, depth: float, space: Space) -> float:
    """The same for a map, as the logarithm of a multiplier."""
    logs, gained = space.logs, 0.0
    for count in range(_STEPS):
        _rates_at(growth, p, k, depth, logs, space.rates, space)
        copy(logs, space.next_logs, k)
        for i in range(k):
            logs[i] += log(max(1 + space.rates[i], 1e-300))
        rise, moved = _close_up(logs, k, space.spare), 0.0
        for i in range(k):
            moved += abs(logs[i] - space.next_logs[i])
        if moved < 1e-12:
            return rise
        gained += rise if 2 * count >= _STEPS else 0.0
    return 2 * gained / _STEPS


@kernel
def _rates_at(growth: int, p: Floats, k: int, depth: float, logs: Floats, rates: Floats, space: Space) -> None:
    for i in range(k):
        space.x[space.absent[i]] = exp(depth + logs[i])
    call(growth, (space.x, p, space.out))
    for i in range(k):
        rates[i] = space.out[space.absent[i]]


@kernel
def _close_up(logs: Floats, k: int, given: Floats) -> float:
    """Shift the largest to 0 and narrow the widest gaps, keeping the order. Returns the shift."""
    copy(logs, given, k)
    gap, above, level, shift = min(_GAP, _SPAN / k), inf, 0.0, 0.0
    for rank in range(k):
        largest = 0
        for i in range(k):
            largest = i if given[i] > given[largest] else largest
        if rank == 0:
            shift = given[largest]
        else:
            level -= min(gap, above - given[largest])
        above, logs[largest] = given[largest], level
        given[largest] = -inf
    return shift
