"""Adaptive steps: their size, the choice of method, and what happens at 0 and at infinity."""

from math import inf, isfinite, log, nan

from sweep.analyses.dynamics.kernels.corners import share_before_corner
from sweep.analyses.dynamics.kernels.dense import crossing, extreme, value_at
from sweep.analyses.dynamics.kernels.explicit import explicit_step, held_back_by_stability
from sweep.analyses.dynamics.kernels.stiff import stiff_step
from sweep.analyses.dynamics.kernels.workspace import (
    ABSENT,
    BEND,
    CLOCK,
    DRIFT,
    END,
    ERROR,
    K1,
    K7,
    LARGEST,
    MAX_STEP,
    NEW,
    NEXT_STEP,
    OLD,
    SPAN,
    STAGE,
    START,
    STEPS,
    STIFF,
    VOTES,
    System,
    evaluate,
    to_state,
)
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel
from sweep.status import Status

OK, BLOW_UP, STEP_BUDGET = int(Status.OK), int(Status.BLOW_UP), int(Status.STEP_BUDGET)
_UNDEFINED, _FAILED = int(Status.UNDEFINED), int(Status.SOLVER_FAILED)

HUGE, TINY = 1e150, 1e-280
LOG_HUGE = log(HUGE)
VOTES_TO_SWITCH = 12


@kernel
def begin(system: System, p: Floats, w: Floats, t: float, span: float) -> int:
    """Start at time `t` from the states in NEW. `span` is about how long the run will be."""
    call(system.pace, (p, w[DRIFT]))
    w[CLOCK, MAX_STEP] = system.max_step if system.max_step > 0 else min(w[DRIFT, 0], w[DRIFT, 1] * span)
    w[CLOCK, START], w[CLOCK, END], w[CLOCK, SPAN] = t, t, span
    w[CLOCK, STEPS], w[CLOCK, STIFF], w[CLOCK, VOTES] = 0.0, 0.0, 0.0
    for i in range(system.m):
        w[NEW, i] = w[NEW, i] if i < system.n else 0.0
        w[OLD, i], w[BEND, i], w[BEND + 1, i], w[BEND + 2, i] = w[NEW, i], 0.0, 0.0, 0.0
    _refresh(system, p, w, t, NEW, K7)
    fastest = 0.0
    for i in range(system.n):
        w[LARGEST, i] = to_state(system, i, w[NEW, i])
        if not isfinite(w[K7, i]):
            return _UNDEFINED
        fastest = max(fastest, abs(_relative_rate(system, w, i, NEW, K7)))
    w[CLOCK, NEXT_STEP] = min(max(0.05 / fastest, 1e-12), 0.01 * span)
    return OK


@kernel
def advance(system: System, p: Floats, w: Floats, until: float) -> int:
    """Take one step, which ends no later than `until`, and return a status."""
    t, h, growth, landing = w[CLOCK, END], min(w[CLOCK, NEXT_STEP], w[CLOCK, MAX_STEP]), 8.0, -1
    for i in range(2 * system.m - system.n):
        w[OLD, i], w[K1, i] = w[NEW, i], w[K7, i]
    shortest, stiff = 4e-15 * abs(t) + 1e-100, w[CLOCK, STIFF] > 0
    h, uncut, other_is_better = max(h, shortest), 0.0, False
    while True:
        if w[CLOCK, STEPS] >= system.max_steps:
            return STEP_BUDGET
        w[CLOCK, STEPS] += 1
        if h < shortest:
            status = _unstick(system, p, w, t, shortest)
            if status != OK:
                return status
            h, landing = 1e6 * shortest, -1
        last = t + 1.01 * h >= until
        end = until if last else t + h
        step = end - t
        if stiff:
            vote = stiff_step(system, p, w, t, step) * step < 1.0
        else:
            explicit_step(system, p, w, t, step)
            vote = held_back_by_stability(system, w, step)
        # A corner says nothing of the method or of the next step, so these follow the step that it cut short.
        other_is_better = other_is_better if uncut else vote
        error = _error(system, w, step)
        factor = 0.9 * (error + 1e-10) ** (-0.25 if stiff else -0.2)
        if error > 1:
            h, growth, landing = min(h, step) * max(factor, 0.1), 1.0, -1
            continue
        share = share_before_corner(system, p, w, t, step)
        if share < 1 and share * step > shortest:
            h, uncut, landing = min(h, step) * (min(share, 0.99) if last else share), max(uncut, step), -1
            continue
        if system.logs + 1 != 1 << system.n:
            share, landing = _stay_non_negative(system, p, w, t, step, landing)
            if share < 1:
                h = min(h, step) * min(share, 0.99)
                continue
        w[CLOCK, START], w[CLOCK, END], w[CLOCK, NEXT_STEP] = t, end, max(step * min(factor, growth), uncut)
        w[CLOCK, VOTES] = w[CLOCK, VOTES] + 1 if other_is_better else max(w[CLOCK, VOTES] - 0.5, 0.0)
        if w[CLOCK, VOTES] >= VOTES_TO_SWITCH:
            w[CLOCK, STIFF], w[CLOCK, VOTES] = not stiff, 0.0
        for i in range(system.n):
            if w[NEW, i] > (LOG_HUGE if system.logs >> i & 1 else HUGE):
                return BLOW_UP
        return OK


@inlined
def _error(system: System, w: Floats, h: float) -> float:
    """The largest error, as a multiple of what is allowed. It is relative, however small a state has become."""
    worst = 0.0
    for i in range(system.m):
        if i >= system.n:
            if w[OLD, i] != w[OLD, i]:
                continue
            size = i + system.m - system.n
            scale = abs(w[OLD, i]) + max(h, 1e-3 * w[CLOCK, SPAN]) * max(w[K1, size], w[K7, size])
        elif system.logs >> i & 1:
            scale = 1 + 1e-4 * abs(w[OLD, i])
        elif w[OLD, i] == 0:  # nothing has relative accuracy at the moment that it leaves 0
            scale = abs(w[NEW, i]) + 1e-6 * (w[LARGEST, i] if w[LARGEST, i] > 0 else 1e-6)
        else:
            scale = max(w[OLD, i], abs(w[NEW, i]))
        ratio = abs(w[ERROR, i]) / (scale + TINY)
        if not isfinite(ratio + w[NEW, i] + w[K7, i]):
            return inf
        worst = max(worst, ratio)
    return worst / system.rtol


@kernel
def _stay_non_negative(system: System, p: Floats, w: Floats, t: float, h: float, landing: int) -> tuple[float, int]:
    """The share of the step that may stand, and the state that reaches 0 there. A whole step is tidied up.

    `landing` is the state for whose sake this step was already cut short.
    """
    share, first, changed = 1.0, -1, False
    for i in range(system.n):
        if not system.logs >> i & 1 and i != landing and w[OLD, i] > TINY:
            where, lowest = extreme(w, i, -1.0)
            s = crossing(w, i, 0.0, where) if lowest <= 0 else inf
            if s <= share:
                share, first = s, i
    if first >= 0 and not _is_drained(system, p, w, t + share * h, first, share):
        return 0.5 * share, -1
    if share < 1 - 1e-12:
        return share, first
    for i in range(system.n):
        if not system.logs >> i & 1:
            if i == landing and w[NEW, i] < -100 * system.rtol * w[OLD, i]:
                return crossing(w, i, 0.0, 1.0), i
            if w[NEW, i] < (100 * system.rtol * w[OLD, i] if i == landing else 0.0):
                w[NEW, i], changed = 0.0, True
            changed |= (w[NEW, i] == 0) != (w[OLD, i] == 0)
            w[LARGEST, i] = max(w[LARGEST, i], w[NEW, i])
    if changed:
        _refresh(system, p, w, t + h, NEW, K7)
    return 1.0, -1


@inlined
def _is_drained(system: System, p: Floats, w: Floats, t: float, state: int, s: float) -> bool:
    """Whether something still takes from a state at 0, as a quota does. If not, only the method overshot."""
    for i in range(system.n):
        w[STAGE, i] = 1e-300 if i == state else value_at(w, i, s)
    evaluate(system, p, w, t, STAGE, DRIFT)
    return bool(w[DRIFT, state] < -1e-290)


@kernel
def _unstick(system: System, p: Floats, w: Floats, t: float, shortest: float) -> int:
    """Steps have shrunk to nothing: a state is running to 0 or to infinity, or an integral diverges."""
    mended, undefined, resolved = False, False, True
    for i in range(system.n):
        change = _relative_rate(system, w, i, OLD, K1) * shortest
        if change > 1e-5:
            return BLOW_UP
        if change < -1e-5:
            w[OLD, i], mended = ABSENT if system.logs >> i & 1 else 0.0, True
        undefined |= not isfinite(w[NEW, i] + w[K7, i])
        resolved &= abs(w[ERROR, i]) <= system.rtol * (1.0 if system.logs >> i & 1 else w[OLD, i])
    if not mended and resolved and not undefined:
        for i in range(system.n, system.m):
            if w[OLD, i] == w[OLD, i] and not abs(w[ERROR, i]) <= system.rtol * abs(w[OLD, i]):
                w[OLD, i], mended = nan, True
    _refresh(system, p, w, t, OLD, K1)
    return OK if mended else _UNDEFINED if undefined else _FAILED


@inlined
def _relative_rate(system: System, w: Floats, i: int, point: int, slopes: int) -> float:
    if system.logs >> i & 1:
        return float(w[slopes, i])
    return w[slopes, i] / w[point, i] if w[point, i] > 0 else 0.0


@kernel
def _refresh(system: System, p: Floats, w: Floats, t: float, point: int, slopes: int) -> None:
    """Note which states are held at 0, evaluate the slopes, and give up the integrals of undefined outputs."""
    for i in range(system.n):
        p[1 + i] = w[point, i] == 0
    evaluate(system, p, w, t, point, slopes)
    for i in range(system.n, system.m):
        if not isfinite(w[slopes, i]):
            w[point, i] = nan
