"""A state inside the last step, at a share `s` of its length. Both methods leave a polynomial of the same form."""

from sweep.analyses.dynamics.kernels.workspace import BEND, CLOCK, END, NEW, OLD, START
from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel


@inlined
def value_at(w: Floats, i: int, s: float) -> float:
    bend = w[BEND, i] + s * (w[BEND + 1, i] + (1 - s) * w[BEND + 2, i])
    return w[OLD, i] + s * (w[NEW, i] - w[OLD, i] + (1 - s) * bend)


@inlined
def slope_at(w: Floats, i: int, s: float) -> float:
    bend = w[BEND, i] * (1 - 2 * s) + s * (w[BEND + 1, i] * (2 - 3 * s) + w[BEND + 2, i] * 2 * (1 - s) * (1 - 2 * s))
    return w[NEW, i] - w[OLD, i] + bend


@inlined
def time_at(w: Floats, s: float) -> float:
    return w[CLOCK, START] + s * (w[CLOCK, END] - w[CLOCK, START])


@inlined
def share_at(w: Floats, t: float) -> float:
    return (t - w[CLOCK, START]) / (w[CLOCK, END] - w[CLOCK, START]) if t < w[CLOCK, END] else 1.0


@inlined
def extreme(w: Floats, i: int, sign: float) -> tuple[float, float]:
    """Where and what the highest value is, or with a negative `sign` the lowest. The step's start is left out."""
    if sign * slope_at(w, i, 0.0) > 0 > sign * slope_at(w, i, 1.0):
        s = _root(w, i, 0.0, 1.0, True)
        return s, value_at(w, i, s)
    return 1.0, w[NEW, i]


@inlined
def crossing(w: Floats, i: int, level: float, before: float) -> float:
    """Where a state passes `level`, given that it has done so by `before`."""
    return _root(w, i, level, before, False)


@kernel
def _root(w: Floats, i: int, level: float, b: float, of_slope: bool) -> float:
    """The Illinois method. A turning point needs few digits, as the value there hardly depends on them."""
    a = 0.0
    fa = slope_at(w, i, a) if of_slope else w[OLD, i] - level
    fb = slope_at(w, i, b) if of_slope else value_at(w, i, b) - level
    for _ in range(60):
        if fa == fb:
            break
        s = b - (b - a) * (fb / (fb - fa))
        if abs(s - b) <= (1e-5 if of_slope else 1e-14 * s):
            return s
        fs = slope_at(w, i, s) if of_slope else value_at(w, i, s) - level
        a, fa = (a, 0.5 * fa) if (fs > 0) == (fb > 0) else (b, fb)
        b, fb = s, fs
    return b
