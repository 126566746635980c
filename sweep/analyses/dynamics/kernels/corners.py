"""Find where a step runs over a corner of the equations, so that it can end there.

The error estimate assumes smooth slopes, and is far too small across a corner. A season that falls between the
stages is not seen at all. Each corner has a test, whose sign says which side holds (see `Along.corners`).
"""

from sweep.analyses.dynamics.kernels.dense import value_at
from sweep.analyses.dynamics.kernels.workspace import DRIFT, STAGE, System
from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel

_NOISE = 1e-14  # of a test's size


@kernel
def share_before_corner(system: System, p: Floats, w: Floats, t: float, h: float) -> float:
    """The share of the step from `t`, of length `h`, that comes before its first corner; 1 if it has none."""
    share = 1.0
    for corner in range(system.n + system.corners):
        if corner >= system.n or (p[1 + corner] != 0 and not system.logs >> corner & 1):
            share = min(share, _first_change(system, p, w, t, h, corner))
    return share


@inlined
def _first_change(system: System, p: Floats, w: Floats, t: float, h: float, corner: int) -> float:
    """A test within `slack` of 0 is on neither side, which lets a step start from the corner that ended the last."""
    first, last = _test(system, p, w, t, h, corner, 0.0), _test(system, p, w, t, h, corner, 1.0)
    middle = _test(system, p, w, t, h, corner, 0.5)
    slack = system.rtol * max(abs(first), abs(middle), abs(last)) + _NOISE * w[DRIFT, 1]
    # A test that changes sign twice does so round its turning point.
    turn = 0.5 + 0.25 * (first - last) / (first - 2 * middle + last)
    turn, turned = (turn, _test(system, p, w, t, h, corner, turn)) if 0 < turn < 1 else (0.5, middle)
    inside = ((turn, turned), (0.5, middle)) if turn < 0.5 else ((0.5, middle), (turn, turned))
    side, before = 0.0, 0.0
    for s, value in ((0.0, first), inside[0], inside[1], (1.0, last)):
        if side * value < -slack:
            return _just_before(system, p, w, t, h, corner, side, before, s)
        if abs(value) > slack:
            side, before = 1.0 if value > 0 else -1.0, s
    return 1.0


@inlined
def _just_before(
    system: System, p: Floats, w: Floats, t: float, h: float, corner: int, side: float, before: float, after: float
) -> float:
    """Bisect to rounding, and stay on the test's first `side`."""
    for _ in range(52):
        between = 0.5 * (before + after)
        distance = side * _test(system, p, w, t, h, corner, between)
        if 0 < distance < 0.5 * _NOISE * w[DRIFT, 1]:
            return between
        before, after = (between, after) if distance > 0 else (before, between)
    return before


@kernel
def _test(system: System, p: Floats, w: Floats, t: float, h: float, corner: int, s: float) -> float:
    for i in range(system.n):
        w[STAGE, i] = value_at(w, i, s)
    p[0], w[DRIFT, 0] = t + s * h, corner
    call(system.corner, (w[STAGE], p, w[DRIFT]))
    return float(w[DRIFT, 0])
