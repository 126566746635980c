"""Dense output, and the events that are located on it: extremes, crossings of a level, and corners.

Both methods leave a polynomial of the same form in `theta`, the fraction of the last step (Hairer, Norsett and
Wanner, Solving ODEs I, II.6).

A step must end at a corner of the equations. The error estimate assumes smooth slopes, and is far too small across
one; a season that falls between the stages is not seen at all. Each corner has a switching function, whose sign says
which side holds (see `write_flow`).
"""

from sweep.analyses.dynamics.kernels.workspace import Clock, System, Workspace, is_log
from sweep.numerics.jit import call, inlined, kernel

ROUNDING = 1e-14  # of a switching function's error scale: some fifty units in the last place


@inlined
def value_at(work: Workspace, i: int, theta: float) -> float:
    bend = work.dense[0, i] + theta * (work.dense[1, i] + (1 - theta) * work.dense[2, i])
    return work.y_old[i] + theta * (work.y_new[i] - work.y_old[i] + (1 - theta) * bend)


@inlined
def slope_at(work: Workspace, i: int, theta: float) -> float:
    a, b, c = work.dense[0, i], work.dense[1, i], work.dense[2, i]
    bend = a * (1 - 2 * theta) + theta * (b * (2 - 3 * theta) + c * 2 * (1 - theta) * (1 - 2 * theta))
    return work.y_new[i] - work.y_old[i] + bend


@inlined
def time_at(clock: Clock, theta: float) -> float:
    return clock.t_old + theta * (clock.t_new - clock.t_old)


@inlined
def extreme(work: Workspace, i: int, sign: float) -> tuple[float, float]:
    """Where and what the highest value is, or with a negative `sign` the lowest. The step's start is left out."""
    if sign * slope_at(work, i, 0.0) > 0 > sign * slope_at(work, i, 1.0):
        theta = _illinois(work, i, 0.0, 1.0, True)
        return theta, value_at(work, i, theta)
    return 1.0, work.y_new[i]


@inlined
def crossing(work: Workspace, i: int, level: float, before: float) -> float:
    """Where a state passes `level`, given that it has done so by `before`."""
    return _illinois(work, i, level, before, False)


@kernel
def _illinois(work: Workspace, i: int, level: float, b: float, of_slope: bool) -> float:
    """A root between 0 and `b`, by the Illinois variant of regula falsi (Dowell and Jarratt, 1971).

    A crossing is found to rounding. A turning point needs five digits, as the value there errs by their square.
    """
    a = 0.0
    fa = slope_at(work, i, a) if of_slope else work.y_old[i] - level
    fb = slope_at(work, i, b) if of_slope else value_at(work, i, b) - level
    for _ in range(60):
        if fa == fb:
            break
        theta = b - (b - a) * (fb / (fb - fa))
        if abs(theta - b) <= (1e-5 if of_slope else 1e-14 * theta):
            return theta
        f = slope_at(work, i, theta) if of_slope else value_at(work, i, theta) - level
        a, fa = (a, 0.5 * fa) if (f > 0) == (fb > 0) else (b, fb)
        b, fb = theta, f
    return b


@inlined
def first_corner(system: System, work: Workspace, t: float, h: float) -> float:
    """The fraction of the step from `t`, of length `h`, that comes before its first corner; 1 if it has none."""
    theta = 1.0
    for corner in range(system.n + system.corners):
        if corner >= system.n or (work.p[1 + corner] != 0 and not is_log(system, corner)):
            theta = min(theta, _first_sign_change(system, work, t, h, corner))
    return theta


@kernel
def _first_sign_change(system: System, work: Workspace, t: float, h: float, corner: int) -> float:
    """A value within `slack` of 0 is on neither side, which lets a step start from the corner that ended the last."""
    first, last = _switching(system, work, t, h, corner, 0.0)[0], _switching(system, work, t, h, corner, 1.0)[0]
    middle, noise = _switching(system, work, t, h, corner, 0.5)
    slack = system.rtol * max(abs(first), abs(middle), abs(last)) + noise
    # A function that changes sign twice does so round its turning point, here that of the parabola through these.
    turn = 0.5 + 0.25 * (first - last) / (first - 2 * middle + last)
    turn, turned = (turn, _switching(system, work, t, h, corner, turn)[0]) if 0 < turn < 1 else (0.5, middle)
    inside = ((turn, turned), (0.5, middle)) if turn < 0.5 else ((0.5, middle), (turn, turned))
    side, before = 0.0, 0.0
    for theta, value in ((0.0, first), inside[0], inside[1], (1.0, last)):
        if side * value < -slack:
            return _bisect(system, work, t, h, corner, side, before, theta)
        if abs(value) > slack:
            side, before = 1.0 if value > 0 else -1.0, theta
    return 1.0


@inlined
def _bisect(system: System, work: Workspace, t: float, h: float, corner: int, side: float, a: float, b: float) -> float:
    """Bisection to rounding, one halving for each bit. It stays on the `side` where `a` is."""
    for _ in range(52):
        theta = 0.5 * (a + b)
        value, noise = _switching(system, work, t, h, corner, theta)
        if 0 < side * value < 0.5 * noise:
            return theta
        a, b = (theta, b) if side * value > 0 else (a, theta)
    return a


@inlined
def _switching(system: System, work: Workspace, t: float, h: float, corner: int, theta: float) -> tuple[float, float]:
    """A corner's switching function inside the step, and its rounding error."""
    for i in range(system.n):
        work.y_stage[i] = value_at(work, i, theta)
    work.p[0], work.scratch[0] = t + theta * h, corner
    if corner < system.n and not system.jacobian:  # of a large model only the slopes are generated
        work.p[1 + corner] = 0.0
        call(system.slopes, (work.y_stage, work.p, work.scratch))
        work.p[1 + corner] = 1.0
        return work.scratch[corner], 0.0
    call(system.switching, (work.y_stage, work.p, work.scratch))
    return work.scratch[0], ROUNDING * work.scratch[1]
