"""One face of the surface as a smooth problem with bounds, and the linear algebra for moving along it.

In `z`, the place of an absent state holds its *slack*, minus its growth rate when rare, so "cannot invade" is
a bound like any other. A watched eigenvalue adds one more row and slack. Any variable may be solved for, a
control as well as a state, which is why a fold is no obstacle.
"""

from math import inf, nan

from sweep.analyses.harvest.kernels.records import CONTROLS, POINT, ROW, STATES, Record, layout, record_at
from sweep.analyses.harvest.kernels.surface import SURFACE, TINY, Surface, abscissa, absent_group, evaluate, fastest
from sweep.arrays import Floats
from sweep.numerics.jit import call, entry, inlined, kernel

OBJECTIVE = -1  # a goal; any other is the index of a variable
_IDLE_COST = 1e-7  # of the objective, for the whole range of a control that changes nothing else


Work = Record
WORK = layout(
    linearise=int,  # the address of `linearise_entry`, and so on
    restore=int,
    advance=int,
    climb=int,
    present=int,  # bits
    rows=int,  # the states, and one more if an eigenvalue is watched
    stable=int,  # watch the eigenvalues of the states present too
    goal=int,
    sense=float,  # 1 to raise a variable that is the goal, -1 to lower it
    idle=int,  # bits of the controls that only keep absent states out; the least that will do is chosen
    worth=float,  # the size of the goal
    value=float,  # of the goal at `z`
    moved=float,
    z=(float, POINT + 1),
    low=(float, POINT + 1),
    high=(float, POINT + 1),
    held=(int, POINT + 1),  # -1 on the lower bound, 1 on the upper, else 0
    scale=(float, POINT + 1),
    tableau=(float, STATES + 2, ROW),  # the rows, then the goal; the variables, the residual, room for an identity
    sizes=(float, STATES + 2),
    basis=(int, STATES + 1),  # the variable that each row is solved for
    d=int,  # the number of free variables
    free=(int, CONTROLS),  # those neither held nor in the basis
    tangent=(float, CONTROLS, POINT + 1),
    hessian=(float, 2 * CONTROLS, CONTROLS),
    gradient=(float, CONTROLS),
    step=(float, CONTROLS),
    direction=(float, POINT + 1),
    home=(float, POINT + 1),
    held_at_home=(int, POINT + 1),
    wanted=(float, POINT + 1),  # the lower bounds, while some are set aside
)


@kernel
def watched(s: Surface, w: Work) -> float:
    evaluate(s, w.z, w.present)
    group = absent_group(s, w.present)
    rate = abscissa(s, group) if group else -inf
    return max(rate, abscissa(s, w.present)) if w.stable else rate


@inlined
def _watched_row(s: Surface, w: Work) -> None:
    n, inner, z = s.n, s.n + s.m, w.z
    for j in range(inner):
        at, h = z[j], 1e-5 * w.scale[j]
        z[j] = at + h
        above = watched(s, w)
        z[j] = at - h
        w.tableau[n, j], z[j] = (above - watched(s, w)) / (2 * h), at
    w.tableau[n, inner], w.tableau[n, inner + 1] = 1.0, watched(s, w) + z[inner]
    w.sizes[n] = fastest(s)


@inlined
def linearise(s: Surface, w: Work) -> float:
    """Fill the tableau at `z`, and return the goal's value."""
    call(w.linearise, (s.start, w.start))
    return w.value


@entry
def linearise_entry(surface: Floats, work: Floats) -> int:
    s, w = record_at(surface, SURFACE), record_at(work, WORK)
    n, inner, k, t, z = s.n, s.n + s.m, w.rows, w.tableau, w.z
    width = k + s.m
    if k > n:
        _watched_row(s, w)
    else:
        evaluate(s, z, w.present)
    for i in range(n):
        live = (w.present | s.per_capita) >> i & 1
        for j in range(width):
            t[i, j] = s.out[i, j] if live and j < inner else 0.0
        t[i, width], w.sizes[i] = s.out[i, inner] if live else 0.0, s.out[i, inner + 1] + TINY
    for j in range(width + 1):
        t[k, j] = s.out[n, j] if w.goal == OBJECTIVE and j < inner else 0.0
    for j in range(n):
        if not w.present >> j & 1:
            for i in range(k + 1):
                t[i, j] = 0.0
            t[j, j], t[j, width] = 1.0, t[j, width] + z[j]
    if w.goal != OBJECTIVE:
        t[k, w.goal], w.sizes[k], w.value = w.sense, w.worth, w.sense * z[w.goal]
        return 0
    w.value, w.sizes[k] = s.out[n, inner], s.out[n, inner + 1] + TINY
    for j in range(n, inner):
        if w.idle >> j & 1:
            price = _IDLE_COST * w.worth / (s.high[j] - s.low[j])
            t[k, j], w.value = t[k, j] - price, w.value - price * (z[j] - s.low[j])
    return 0


@kernel
def rescale(s: Surface, w: Work) -> None:
    """A variable's scale is the change in it that upsets a rate by that rate's own size. It needs no units."""
    for j in range(s.n + s.m):
        if j < s.n and not w.present >> j & 1:
            w.scale[j] = s.out[j, s.n + s.m + 1] + TINY
            continue
        scale = max(s.typical[j], abs(w.z[j])) if j < s.n else s.typical[j]
        for i in range(s.n):
            if w.present >> i & 1 and abs(s.out[i, j]) * scale > s.out[i, s.n + s.m + 1]:
                scale = s.out[i, s.n + s.m + 1] / abs(s.out[i, j])
        w.scale[j] = max(scale, 1e-12 * s.typical[j])
    if w.rows > s.n:
        w.scale[s.n + s.m] = fastest(s)


@kernel
def reduce(w: Work, k: int, width: int, columns: int, choose: bool) -> bool:
    """Gauss-Jordan elimination, which leaves the goal's slopes along the surface in row k.

    With `choose`, each row is solved for the variable that moves it most; else the basis stays.
    """
    t = w.tableau
    for i in range(k):
        if choose:
            most = 0.0
            for j in range(width):
                if w.held[j] == 0 and abs(t[i, j]) * w.scale[j] > most:
                    most, w.basis[i] = abs(t[i, j]) * w.scale[j], j
            if not most > 1e-12 * w.sizes[i]:
                return False
        pivot = w.basis[i]
        inverse = 1.0 / t[i, pivot]
        for j in range(columns):
            t[i, j] *= inverse
        t[i, pivot] = 1.0
        for other in range(k + 1):
            factor = t[other, pivot]
            if other != i and factor != 0:
                for j in range(columns):
                    t[other, j] -= factor * t[i, j]
    return True


@inlined
def restore(s: Surface, w: Work) -> float:
    """Newton's method back onto the surface. Returns the goal's value there, or NaN."""
    if not call(w.restore, (s.start, w.start)):
        w.value = nan
    return w.value


@entry
def restore_entry(surface: Floats, work: Floats) -> int:
    s, w = record_at(surface, SURFACE), record_at(work, WORK)
    k, width = w.rows, w.rows + s.m
    for _ in range(12):
        value, error = linearise(s, w), 0.0
        for i in range(k):
            error += abs(w.tableau[i, width]) / w.sizes[i]
        if not error < inf or not reduce(w, k, width, width + 1, True):
            return 0
        for i in range(k):
            w.z[w.basis[i]] -= w.tableau[i, width]
        if error < 1e-11:
            w.value = value + w.tableau[k, width]
            return 1
    return 0


@kernel
def shadow_prices(s: Surface, w: Work, prices: Floats) -> None:
    """What a steady inflow of one unit of each stock would add to the objective; NaN for an absent one."""
    k, width = w.rows, w.rows + s.m
    linearise(s, w)
    for i in range(k + 1):
        for j in range(s.n):
            w.tableau[i, width + 1 + j] = 1.0 if i == j else 0.0
    solved = reduce(w, k, width, width + 1 + s.n, True)
    for j in range(s.n):
        price = w.tableau[k, width + 1 + j] / (w.z[j] if s.per_capita >> j & 1 else 1.0)
        prices[j] = price + 0.0 if solved and w.present >> j & 1 and w.z[j] > 0 else nan
