"""Adaptive steps: their size, the choice of method, and what happens at 0 and at infinity.

The step size follows the elementary controller of Hairer, Norsett and Wanner (Solving ODEs I, II.4). Each accepted
step votes on whether the other method would do better, which switches between them much as LSODA does (Petzold, 1983).
"""

from math import inf, isfinite, log, nan

from sweep.analyses.dynamics.kernels.dense import crossing, extreme, first_corner, value_at
from sweep.analyses.dynamics.kernels.rodas import rodas_step
from sweep.analyses.dynamics.kernels.sliding import evaluate
from sweep.analyses.dynamics.kernels.switches import choose_levels, first_switch, reset_switches
from sweep.analyses.dynamics.kernels.tsit5 import seems_stiff, tsit5_step
from sweep.analyses.dynamics.kernels.workspace import ABSENT, System, Workspace, is_log, to_state
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel
from sweep.status import Status

OK, BLOW_UP, STEP_BUDGET = int(Status.OK), int(Status.BLOW_UP), int(Status.STEP_BUDGET)
_UNDEFINED, _FAILED = int(Status.UNDEFINED), int(Status.SOLVER_FAILED)

HUGE = 1e150  # a state has blown up; the product of two such is still a float
LOG_HUGE = log(HUGE)
TINY = 1e-280  # relative accuracy ends here, where a state's rounding error is still a normal float
SAFETY, MIN_FACTOR, MAX_FACTOR = 0.9, 0.1, 8.0  # the controller's usual margin, and its limits on one change
STRETCH = 1.01  # a step may grow by this to reach the end, rather than leave a sliver
VOTES_TO_SWITCH = 12  # so that a brief transient does not change the method
LOG_RTOL = 1e-4  # the error allowed in a logarithm grows with its depth, as its rounding does; 7% more at DEEPEST
MIN_SPAN = 1e-3  # an integral that starts from 0 is measured against what it gains in this fraction of the run


@kernel
def begin(system: System, work: Workspace, t: float, span: float) -> int:
    """Start at time `t` from the states in `y_new`. `span` is about how long the run will be."""
    clock = work.clock
    call(system.step_limits, (work.p, work.scratch))
    clock.max_step = system.max_step if system.max_step > 0 else min(work.scratch[0], work.scratch[1] * span)
    clock.t_old, clock.t_new, clock.span = t, t, span
    clock.n_steps, clock.stiff, clock.votes = 0.0, 0.0, 0.0
    for i in range(system.m):
        work.y_old[i] = work.y_new[i] = work.y_new[i] if i < system.n else 0.0
        work.dense[0, i] = work.dense[1, i] = work.dense[2, i] = 0.0
    reset_switches(work)
    pass_switches(system, work)
    fastest = 0.0
    for i in range(system.n):
        work.peak[i] = to_state(system, i, work.y_new[i])
        if not isfinite(work.f_new[i]):
            return _UNDEFINED
        fastest = max(fastest, abs(_relative_rate(system, i, work.y_new, work.f_new)))
    clock.next_step = min(max(0.05 / fastest, 1e-12), 0.01 * span)  # a guess: no state changes by more than 5%
    return OK


@kernel
def pass_switches(system: System, work: Workspace) -> None:
    """Take the slopes that hold from the end of the last step on."""
    for i in range(system.n):
        work.p[1 + i] = work.y_new[i] == 0
    choose_levels(system, work, work.clock.t_new, work.y_new)
    _restart(system, work, work.clock.t_new, work.y_new, work.f_new)


@kernel
def advance(system: System, work: Workspace, until: float) -> int:
    """Take one step, which ends no later than `until`, and return a status."""
    clock = work.clock
    if clock.t_new >= clock.t_change:
        pass_switches(system, work)
    until, on_switch = min(until, clock.t_change), False
    t, h, max_factor, landing = clock.t_new, min(clock.next_step, clock.max_step), MAX_FACTOR, -1
    for i in range(2 * system.m - system.n):
        work.y_old[i], work.f_old[i] = work.y_new[i], work.f_new[i]
    min_step, stiff = 4e-15 * abs(t) + 1e-100, clock.stiff > 0  # some twenty units in the last place of t
    h, uncut, other_is_better = max(h, min_step), 0.0, False
    while True:
        if clock.n_steps >= system.max_steps:
            return STEP_BUDGET
        clock.n_steps += 1
        if h < min_step:
            status = _recover_from_underflow(system, work, t, min_step)
            if status != OK:
                return status
            h, landing = 1e6 * min_step, -1
        last = t + STRETCH * h >= until
        end = until if last else t + h
        step = end - t
        if stiff:
            vote = rodas_step(system, work, t, step) * step < 1.0  # well inside the explicit method's limit
        else:
            tsit5_step(system, work, t, step)
            vote = seems_stiff(system, work, step)
        # A corner says nothing of the method or of the next step, so these follow the step that it cut short.
        other_is_better = other_is_better if uncut else vote
        error = _error_norm(system, work, step)
        factor = SAFETY * (error + 1e-10) ** (-0.25 if stiff else -0.2)  # finite even if the step was exact
        if error > 1:
            h, max_factor, landing = min(h, step) * max(factor, MIN_FACTOR), 1.0, -1
            continue
        theta = first_corner(system, work, t, step)
        if theta < 1 and theta * step > min_step:  # 0.99, or STRETCH would undo the cut
            h, uncut, landing = min(h, step) * (min(theta, 0.99) if last else theta), max(uncut, step), -1
            continue
        if system.searched:
            theta, on_switch = first_switch(system, work, t, step)
            if theta < 1 and step > 3 * min_step:
                h, uncut, landing = max(min(h, step) * theta, 2 * min_step), max(uncut, step), -1
                until = min(until, t + h)
                continue
        if not system.all_logs:
            theta, landing = _stay_non_negative(system, work, t, step, landing)
            if theta < 1:
                h = min(h, step) * min(theta, 0.99)
                continue
        uncut = max(uncut, h) if end == clock.t_change else uncut
        clock.t_old, clock.t_new, clock.next_step = t, end, max(step * min(factor, max_factor), uncut)
        clock.t_change = end if on_switch or (system.searched and landing >= 0) else clock.t_change
        clock.votes = clock.votes + 1 if other_is_better else max(clock.votes - 0.5, 0.0)
        if clock.votes >= VOTES_TO_SWITCH:
            clock.stiff, clock.votes = not stiff, 0.0
        for i in range(system.n):
            if work.y_new[i] > (LOG_HUGE if is_log(system, i) else HUGE):
                return BLOW_UP
        return OK


@inlined
def _error_norm(system: System, work: Workspace, h: float) -> float:
    """The largest error, as a multiple of what is allowed. It is relative, however small a state has become."""
    worst = 0.0
    for i in range(system.m):
        old, new = work.y_old[i], work.y_new[i]
        if i >= system.n:
            if old != old:
                continue
            j = i + system.m - system.n  # the integrand's error scale
            scale = abs(old) + max(h, MIN_SPAN * work.clock.span) * max(work.f_old[j], work.f_new[j])
        elif is_log(system, i):
            scale = 1 + LOG_RTOL * abs(old)
        elif old == 0:  # nothing has relative accuracy as it leaves 0, so a millionth of its peak stands in
            scale = abs(new) + 1e-6 * (work.peak[i] if work.peak[i] > 0 else 1e-6)
        else:
            scale = max(old, abs(new))
        ratio = abs(work.error_estimate[i]) / (scale + TINY)
        if not isfinite(ratio + new + work.f_new[i]):
            return inf
        worst = max(worst, ratio)
    return worst / system.rtol


@kernel
def _stay_non_negative(system: System, work: Workspace, t: float, h: float, landing: int) -> tuple[float, int]:
    """The fraction of the step that may stand, and the state that reaches 0 there. A whole step is tidied up.

    `landing` is the state for whose sake this step was already cut short.
    """
    theta, first, changed, y_old, y_new = 1.0, -1, False, work.y_old, work.y_new
    for i in range(system.n):
        if not is_log(system, i) and i != landing and y_old[i] > TINY:
            where, lowest = extreme(work, i, -1.0)
            emptied = crossing(work, i, 0.0, where) if lowest <= 0 else inf
            if emptied <= theta:
                theta, first = emptied, i
    if first >= 0 and not _is_drained(system, work, t + theta * h, first, theta):
        return 0.5 * theta, -1
    if theta < 1 - 1e-12:  # nearer than that is the end, to the accuracy of `crossing`
        return theta, first
    for i in range(system.n):
        if not is_log(system, i):
            atol = 100 * system.rtol * y_old[i]  # the cut came from the interpolant, which is an order less exact
            if i == landing and y_new[i] < -atol:
                return crossing(work, i, 0.0, 1.0), i
            if y_new[i] < (atol if i == landing else 0.0):
                y_new[i], changed = 0.0, True
            changed |= (y_new[i] == 0) != (y_old[i] == 0)
            work.peak[i] = max(work.peak[i], y_new[i])
    if changed:
        _restart(system, work, t + h, y_new, work.f_new)
    return 1.0, -1


@inlined
def _is_drained(system: System, work: Workspace, t: float, state: int, theta: float) -> bool:
    """Whether something still takes from a state at 0, as a quota does. If not, only the method overshot."""
    for i in range(system.n):
        work.y_stage[i] = 1e-300 if i == state else value_at(work, i, theta)
    evaluate(system, work, t, work.y_stage, work.scratch)
    return bool(work.scratch[state] < -1e-290)  # more than any loss in proportion to the state


@kernel
def _recover_from_underflow(system: System, work: Workspace, t: float, min_step: float) -> int:
    """The step size has underflowed: a state is running to 0 or to infinity, or an integral diverges."""
    mended, undefined, resolved, y_old = False, False, True, work.y_old
    for i in range(system.n):
        change = _relative_rate(system, i, y_old, work.f_old) * min_step
        if change > 1e-5:  # at this rate the singularity is within 1e5 of the shortest steps: 4e-10 of t
            return BLOW_UP
        if change < -1e-5:
            y_old[i], mended = ABSENT if is_log(system, i) else 0.0, True
        undefined |= not isfinite(work.y_new[i] + work.f_new[i])
        resolved &= abs(work.error_estimate[i]) <= system.rtol * (1.0 if is_log(system, i) else y_old[i])
    if not mended and resolved and not undefined:
        for i in range(system.n, system.m):
            if y_old[i] == y_old[i] and not abs(work.error_estimate[i]) <= system.rtol * abs(y_old[i]):
                y_old[i], mended = nan, True
    _restart(system, work, t, y_old, work.f_old)
    return OK if mended else _UNDEFINED if undefined else _FAILED


@inlined
def _relative_rate(system: System, i: int, y: Floats, slopes: Floats) -> float:
    return slopes[i] if is_log(system, i) else slopes[i] / y[i] if y[i] > 0 else 0.0


@kernel
def _restart(system: System, work: Workspace, t: float, y: Floats, slopes: Floats) -> None:
    """Note which states are held at 0, evaluate the slopes, and give up the integrals of undefined outputs."""
    for i in range(system.n):
        work.p[1 + i] = y[i] == 0
    evaluate(system, work, t, y, slopes)
    for i in range(system.n, system.m):
        if not isfinite(slopes[i]):
            y[i] = nan
