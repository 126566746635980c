"""A step along the surface that stays within the bounds and goes uphill."""

from math import inf, nan

from sweep.analyses.harvest.kernels.records import record_at
from sweep.analyses.harvest.kernels.surface import SURFACE, Surface
from sweep.analyses.harvest.kernels.tableau import WORK, Work, restore
from sweep.arrays import Floats
from sweep.numerics.jit import call, entry, inlined

_LONGEST = 0.5  # in scaled variables


@inlined
def advance(s: Surface, w: Work, d: int, value: float) -> tuple[float, float]:
    """Search along `step`. Returns the new value and the distance moved, which is inf if a bound was met."""
    w.d, w.value = d, value
    call(w.advance, (s.start, w.start))
    return w.value, w.moved


@inlined
def aim(w: Work, d: int, width: int) -> float:
    """Turn `step` into a direction for all the variables, and return its scaled length."""
    length = 0.0
    for j in range(width):
        w.direction[j] = 0.0
        for a in range(d):
            w.direction[j] += w.step[a] * w.tangent[a, j]
        length = max(length, abs(w.direction[j]) / w.scale[j])
    return length


@inlined
def _hold(w: Work, j: int, side: int) -> None:
    w.z[j], w.held[j] = w.high[j] if side > 0 else w.low[j], side


@inlined
def _restore_within_bounds(s: Surface, w: Work) -> float:
    """The surface curves, so a step can cross a bound that its tangent does not."""
    for _ in range(s.m + 1):
        value, worst, excess = restore(s, w), -1, 1e-12
        for j in range(w.rows + s.m):
            beyond = max(w.low[j] - w.z[j], w.z[j] - w.high[j]) / w.scale[j]
            if beyond > excess:
                worst, excess = j, beyond
        if worst < 0 or value != value:
            return value
        _hold(w, worst, 1 if w.z[worst] > w.high[worst] else -1)
    return nan


@entry
def advance_entry(surface: Floats, work: Floats) -> int:
    s, w = record_at(surface, SURFACE), record_at(work, WORK)
    d, value = w.d, w.value
    width, noise = w.rows + s.m, 1e-14 * w.sizes[w.rows]
    length, reach, blocker = aim(w, d, width), inf, -1
    for j in range(width):
        w.home[j], w.held_at_home[j] = w.z[j], w.held[j]
        if abs(w.direction[j]) > 1e-11 * length * w.scale[j]:
            room = max(((w.high[j] if w.direction[j] > 0 else w.low[j]) - w.z[j]) / w.direction[j], 0.0)
            if room < reach:
                reach, blocker = room, j
    share, first = min(1.0, _LONGEST / length, reach), True
    while first or share * length > 1e-14:
        for j in range(width):
            w.z[j], w.held[j] = w.home[j] + share * w.direction[j], w.held_at_home[j]
        if share == reach:
            _hold(w, blocker, 1 if w.direction[blocker] > 0 else -1)
        new = _restore_within_bounds(s, w)
        if new > value + (-noise if first else noise):
            w.moved = inf if share == reach else share * length if share * length > 1e-9 else 0.0
            return 1
        share, first = 0.3 * share, False
    for j in range(width):
        w.z[j], w.held[j] = w.home[j], w.held_at_home[j]
    restore(s, w)
    w.moved = 0.0
    return 0
