"""Telling a cycle from the points at which a trajectory returns to a section.

`memory` has a column for each state, as the integrator carries it, and a last one for time.
"""

from math import inf, log

from sweep.analyses.dynamics.kernels.workspace import ABSENT, System, to_state
from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel

MOST_LOOPS = 16  # returns in one period

# Rows of `memory`: ranges since the last return and since the section was chosen, each state's highest value so
# far, whether it is dying out, and the returns, latest first.
LAP_LOW, LAP_HIGH, WINDOW_LOW, WINDOW_HIGH, PEAK, DYING, RETURNS = range(7)
ROWS = RETURNS + 2 * MOST_LOOPS + 1

NEGLIGIBLE = 1e-9  # of a state's peak


@kernel
def repeating_lag(system: System, memory: Floats, count: int, least_swing: float) -> int:
    """After how many of its `count` returns the trajectory repeats itself, or 0 if it does not yet.

    Gaps are measured against the swing, so a spiral that shrinks to a point never passes.
    """
    for lag in range(1, min((count - 1) // 2, MOST_LOOPS) + 1):
        _mark_dying(system, memory, lag)
        gap, size = _gap(system, memory, 0, lag), max(swing(system, memory), least_swing)
        if gap < 1e-3 * size:  # the first near miss decides: a multiple of the period can converge sooner
            earlier, allowed = _gap(system, memory, lag, 2 * lag), 1e3 * system.rtol * size
            converged = gap < 100 * system.rtol or gap * gap < allowed * (earlier - gap)
            return lag if gap < allowed and converged else 0
    return 0


@inlined
def swing(system: System, memory: Floats) -> float:
    """The largest relative range of a state in the last lap, up to 1."""
    largest = 0.0
    for i in range(system.n):
        if not memory[DYING, i]:
            largest = max(largest, (memory[LAP_HIGH, i] - memory[LAP_LOW, i]) / _unit(system, memory, i))
    return min(largest, 1.0)


@inlined
def _unit(system: System, memory: Floats, i: int) -> float:
    return 1.0 if system.logs >> i & 1 else memory[LAP_HIGH, i]


@inlined
def _gap(system: System, memory: Floats, a: int, b: int) -> float:
    largest = 0.0
    for i in range(system.n):
        if not memory[DYING, i]:
            largest = max(largest, abs(memory[RETURNS + a, i] - memory[RETURNS + b, i]) / _unit(system, memory, i))
    return largest


@inlined
def _mark_dying(system: System, memory: Floats, lag: int) -> None:
    """A state is dying out if it is negligible all through a lap, and falls by the same factor each period."""
    for i in range(system.n):
        high = memory[LAP_HIGH, i]
        now, before, first = memory[RETURNS, i], memory[RETURNS + lag, i], memory[RETURNS + 2 * lag, i]
        if system.logs >> i & 1:
            gone, fall, earlier = high == ABSENT, before - now, first - before
        else:
            gone, fall, earlier = high < 1e-250, log(before / now) if now > 0 else inf, log(first / before)
        steady = fall > 1e-5 and abs(fall - earlier) < 1e-3 * earlier
        memory[DYING, i] = gone or (steady and to_state(system, i, high) < NEGLIGIBLE * memory[PEAK, i])
