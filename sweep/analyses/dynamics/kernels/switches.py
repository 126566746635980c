"""Where the equations jump: at an `if`, a comparison or a `floor`, and at each new row of a series.

Within a step every switch keeps its level, so the slopes are smooth and the error estimate holds. A step is cut where
a test leaves the range of its level, and the next one starts by choosing the levels anew: the motion crosses, turns
back, or slides (Piiroinen and Kuznetsov, ACM Transactions on Mathematical Software 34, 2008). A switch that is linear
in time is scheduled, as the rows of a series are, and needs no search.
"""

from math import inf, isnan, nan

import numpy as np

from sweep.analyses.dynamics.kernels.dense import ROUNDING, value_at
from sweep.analyses.dynamics.kernels.sliding import approach, evaluate, mix_slopes, take_side
from sweep.analyses.dynamics.kernels.workspace import FLOOR, SCHEDULED, Switches, System, Workspace
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel

_WEIGHT_NOISE = 1e-9  # the motion leaves a switch at a tangent, so an error in where it does counts only squared
_DRIFT = 1e3  # times the tolerance: a test that is further from the boundary that it slid along has jumped
_PARALLEL = 1e-12  # the squared sine of the angle below which two switches that meet are one


@inlined
def load_series(work: Workspace, t: float) -> float:
    """Move on to the row that holds at `t`, and return the time of the next."""
    series, row = work.series, int(work.clock.row)
    while series.times[row + 1] <= t:
        row += 1
    work.clock.row = row
    for column in range(len(series.now)):
        series.now[column] = series.values[row, column]
    return float(series.times[row + 1])


@inlined
def reset_switches(work: Workspace) -> None:
    switches = work.switches
    work.clock.row, work.clock.sliding = 0.0, 0.0
    for k in range(len(switches.level)):
        switches.level[k], switches.slack[k], switches.pull[k], switches.leader[k] = nan, 0.0, 0.0, -1


@kernel
def choose_levels(system: System, work: Workspace, t: float, y: Floats) -> None:
    """Set the series, the levels, and the time `t_change` at which they are next due to change."""
    switches, clock = work.switches, work.clock
    work.p[0], clock.t_change = t, load_series(work, t)
    stale = True
    for k in range(len(switches.level)):  # a test may hold the levels of those before it
        if stale:
            call(system.switch_tests, (y, work.p, switches.tests))
            call(system.switch_gradients, (y, work.p, switches.gradients))
        before = switches.level[k]
        _choose_level(system, work, y, k)
        stale = switches.level[k] != before
    for _ in range(2 * int(clock.sliding)):
        k = _spent_switch(system, work, y)
        if k < 0:
            break
        _choose_side(system, work, y, k)
    for k in range(len(switches.level)):
        if switches.kind[k] & SCHEDULED and switches.gradients[k, system.n] != 0:
            rate = switches.gradients[k, system.n]
            low, high = _range_of(switches, k)
            due = t + ((high if rate > 0 else low) - switches.tests[k, 0]) / rate
            clock.t_change = min(clock.t_change, due) if due > t else clock.t_change


@kernel
def slopes_at(system: System, work: Workspace, points: Floats, out: Floats) -> None:
    """The slopes at the start of time, for each row of `points`."""
    for row in range(len(points)):
        reset_switches(work)
        choose_levels(system, work, system.start, points[row])
        evaluate(system, work, system.start, points[row], out[row])


@inlined
def _choose_level(system: System, work: Workspace, y: Floats, k: int) -> None:
    switches = work.switches
    value, scale, whole = switches.tests[k, 0], switches.tests[k, 1], switches.kind[k] & FLOOR != 0
    if _place(work, k) >= 0 or switches.leader[k] >= 0:
        if abs(value - switches.boundary[k]) <= _DRIFT * system.rtol * scale:
            return
        _release(work, k)
    switches.boundary[k] = np.floor(value + 0.5) if whole else 0.0
    on_boundary = abs(value - switches.boundary[k]) <= switches.slack[k] + ROUNDING * scale
    if not on_boundary or isnan(switches.level[k]):
        switches.level[k] = np.floor(value) if whole else np.sign(value)
    if on_boundary and not switches.kind[k] & SCHEDULED:
        _choose_side(system, work, y, k)
    elif on_boundary:
        rate = switches.gradients[k, system.n]
        take_side(switches, k, np.sign(rate if rate != 0 else value - switches.boundary[k]))


@kernel
def _choose_side(system: System, work: Workspace, y: Floats, k: int) -> None:
    """On a boundary, go where the two sides lead. If they lead apart, the present level decides."""
    switches, pull = work.switches, work.switches.pull[k]
    _release(work, k)
    switches.pull[k], level = pull, switches.level[k]
    present = _rate_of_test(system, work, y, k)
    _gather_followers(system, work, k)
    take_side(switches, k, -1.0)
    below = _rate_of_test(system, work, y, k)
    take_side(switches, k, 1.0)
    above = _rate_of_test(system, work, y, k)
    if above < 0 < below:
        switches.sliding[int(work.clock.sliding)] = k
        work.clock.sliding += 1
        switches.pull[k] = min(below, -above) / switches.tests[k, 1] if switches.tests[k, 1] > 0 else 0.0
        return
    heading = present if below < 0 < above else above + below
    take_side(switches, k, np.sign(heading if heading != 0 else switches.tests[k, 0] - switches.boundary[k]))
    switches.level[k] = level if isnan(heading) else switches.level[k]
    _release(work, k)


@inlined
def _rate_of_test(system: System, work: Workspace, y: Floats, k: int) -> float:
    if work.clock.sliding:
        mix_slopes(system, work, y, work.scratch, True)
    else:
        call(system.slopes, (y, work.p, work.scratch))
    return float(approach(system, work.switches, k, work.scratch))


@inlined
def _gather_followers(system: System, work: Workspace, k: int) -> None:
    """Switches that are written differently, as `x > K/2` and `x/K > 0.5` are, must still change as one."""
    switches = work.switches
    for j in range(len(switches.level)):
        boundary = np.floor(switches.tests[j, 0] + 0.5) if switches.kind[j] & FLOOR else 0.0
        near = abs(switches.tests[j, 0] - boundary) <= switches.slack[j] + ROUNDING * switches.tests[j, 1]
        if j != k and near and not switches.kind[j] & SCHEDULED and switches.leader[j] < 0 and _place(work, j) < 0:
            product, own, other = 0.0, 0.0, 0.0
            for i in range(system.n + 1):
                a, b = switches.gradients[k, i], switches.gradients[j, i]
                product, own, other = product + a * b, own + a * a, other + b * b
            if product * product > (1 - _PARALLEL) * own * other:
                switches.leader[j], switches.orientation[j], switches.boundary[j] = k, np.sign(product), boundary


@inlined
def _spent_switch(system: System, work: Workspace, y: Floats) -> int:
    """A sliding switch that one side no longer pushes towards, or -1. The earliest comes first."""
    if work.clock.sliding:
        mix_slopes(system, work, y, work.scratch, False)
    for a in range(int(work.clock.sliding)):
        if not 0 < work.switches.weight[work.switches.sliding[a]] < 1:
            return int(work.switches.sliding[a])
    return -1


@inlined
def _place(work: Workspace, k: int) -> int:
    """Of a switch among those that slide, or -1."""
    for a in range(int(work.clock.sliding)):
        if work.switches.sliding[a] == k:
            return a
    return -1


@inlined
def _release(work: Workspace, k: int) -> None:
    """Let a switch neither slide, lead nor follow."""
    switches, place = work.switches, _place(work, k)
    if place >= 0:
        work.clock.sliding -= 1
        for a in range(place, int(work.clock.sliding)):
            switches.sliding[a] = switches.sliding[a + 1]
    switches.pull[k] = 0.0
    for j in range(len(switches.level)):
        if j == k or switches.leader[j] == k:
            switches.leader[j] = -1


@inlined
def _range_of(switches: Switches, k: int) -> tuple[float, float]:
    """The values of its test for which a switch's level is right."""
    level = switches.level[k]
    if switches.kind[k] & FLOOR:
        return level, level + 1
    return -inf if level < 0 else 0.0, inf if level > 0 else 0.0


@kernel
def first_switch(system: System, work: Workspace, t: float, h: float) -> tuple[float, bool]:
    """The fraction of the step before a level goes wrong, or 1; and whether the whole step ends on a boundary.

    A step may start a little beyond a boundary, so a margin counts from its first value if that is negative.
    """
    switches, margins = work.switches, work.switches.margins
    for row in range(3):
        _fill_margins(system, work, t, h, 0.5 * row, row)
    for k in range(len(switches.level)):
        switches.slack[k] = system.rtol * abs(margins[2, k] - margins[0, k]) if margins[0, k] < inf else 0.0
    theta, touches = 1.0, False
    for k in range(len(switches.level)):
        first, middle, last, noise = margins[0, k], margins[1, k], margins[2, k], switches.noise[k]
        start, allowed = min(first, 0.0), switches.slack[k] + noise
        touches |= last <= allowed
        beyond = 0.5 if middle < start - allowed else 1.0 if last < start - allowed else nan
        # A margin that dips and recovers does so round its turning point, here that of the parabola through these.
        bend = first - 2 * middle + last
        turn = 0.5 + 0.25 * (first - last) / bend
        if isnan(beyond) and 0 < turn < 1 and min(first, middle, last) < bend:
            _fill_margins(system, work, t, h, turn, 3)
            beyond = turn if margins[3, k] < start - allowed else nan
        if not isnan(beyond):
            theta = min(theta, _locate(system, work, t, h, k, beyond))
    return theta, touches


@inlined
def _locate(system: System, work: Workspace, t: float, h: float, k: int, b: float) -> float:
    """Where a margin is just spent, within its rounding error, by the Illinois variant of regula falsi."""
    switches, a = work.switches, 0.0
    _fill_margins(system, work, t, h, b, 3)
    start = min(switches.margins[0, k], 0.0)
    fa, fb = switches.margins[0, k] - start + 0.5 * switches.noise[k], switches.margins[3, k] - start
    for _ in range(100):
        theta = b - (b - a) * (fb / (fb - fa))
        theta = theta if min(a, b) < theta < max(a, b) else 0.5 * (a + b)
        _fill_margins(system, work, t, h, theta, 3)
        f = switches.margins[3, k] - start + 0.5 * switches.noise[k]
        if abs(f) < 0.4 * switches.noise[k] or abs(b - a) < 1e-15:
            return theta
        a, fa = (a, 0.5 * fa) if (f >= 0) == (fb >= 0) else (b, fb)
        b, fb = theta, f
    return b


@kernel
def _fill_margins(system: System, work: Workspace, t: float, h: float, theta: float, row: int) -> None:
    """How far each test is inside the range of its level, or each weight inside 0 to 1, at a point of the step."""
    switches = work.switches
    for i in range(system.n):
        work.y_stage[i] = value_at(work, i, theta) if theta < 1 else work.y_new[i]
    work.p[0] = t + theta * h
    if work.clock.sliding:
        mix_slopes(system, work, work.y_stage, work.scratch, False)
    else:
        call(system.switch_tests, (work.y_stage, work.p, switches.tests))
    for k in range(len(switches.level)):
        low, high = _range_of(switches, k)
        searched = not switches.kind[k] & SCHEDULED and switches.leader[k] < 0
        switches.margins[row, k] = min(switches.tests[k, 0] - low, high - switches.tests[k, 0]) if searched else inf
        switches.noise[k] = ROUNDING * switches.tests[k, 1]
    for a in range(int(work.clock.sliding)):
        k = switches.sliding[a]
        switches.margins[row, k], switches.noise[k] = min(switches.weight[k], 1 - switches.weight[k]), _WEIGHT_NOISE
