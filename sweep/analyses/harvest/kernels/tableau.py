"""One face of the surface as a nonlinear programme: its variables, its tableau, and feasibility restoration.

The rates are equality constraints, and all else is a bound. In `z`, an absent state is replaced by a slack, minus its
growth rate when rare, so "cannot invade" is a bound like any other. A watched eigenvalue adds one more row and slack.
Any variable may be basic, a control as well as a state, which is why a fold is no obstacle.
"""

from math import inf, nan
from typing import Annotated

from sweep.analyses.harvest.kernels.records import CONTROLS, POINT, ROW, STATES, Record, layout
from sweep.analyses.harvest.kernels.surface import (
    SURFACE,
    TINY,
    Surface,
    abscissa,
    absent_group,
    evaluate,
    max_turnover,
)
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, entry, inlined, kernel, record_at

OBJECTIVE = -1  # a goal; any other is the index of a variable
# A tie-break: far above the tolerance on gradients, and too small to move any other control.
_IDLE_COST = 1e-7  # of the objective, for the whole range of a control that changes nothing else


class Iterate(Record):
    """The state of the reduced gradient method."""

    linearise: int  # the address of `linearise_entry`, and so on
    restore: int
    line_search: int
    optimise: int
    present: int  # bits
    rows: int  # the states, and one more if an eigenvalue is watched
    stable: int  # watch the eigenvalues of the states present too
    goal: int
    sense: float  # 1 to raise a variable that is the goal, -1 to lower it
    idle: int  # bits of the controls that only keep absent states out; the least that will do is chosen
    goal_scale: float
    value: float  # of the goal at `z`
    moved: float  # by the last line search
    z: Annotated[Floats, POINT + 1]
    low: Annotated[Floats, POINT + 1]
    high: Annotated[Floats, POINT + 1]
    active: Annotated[Integers, POINT + 1]  # the active set: -1 on the lower bound, 1 on the upper, else 0
    scale: Annotated[Floats, POINT + 1]
    # The rows, then the goal; by the variables, the residual, and room for an identity.
    tableau: Annotated[Floats, STATES + 2, ROW]
    error_scale: Annotated[Floats, STATES + 2]  # of each row
    basis: Annotated[Integers, STATES + 1]  # the variable that each row is solved for
    d: int  # the number of free variables
    free: Annotated[Integers, CONTROLS]  # the superbasic ones: neither on a bound nor in the basis
    tangent: Annotated[Floats, CONTROLS, POINT + 1]
    hessian: Annotated[Floats, 2 * CONTROLS, CONTROLS]  # reduced; then its Cholesky factor
    gradient: Annotated[Floats, CONTROLS]  # reduced
    step: Annotated[Floats, CONTROLS]  # in the free variables
    direction: Annotated[Floats, POINT + 1]
    base: Annotated[Floats, POINT + 1]  # where a trial step began
    base_active: Annotated[Integers, POINT + 1]
    target_low: Annotated[Floats, POINT + 1]  # the lower bounds, while phase one relaxes some


ITERATE = layout(Iterate)


@kernel
def watched_abscissa(s: Surface, it: Iterate) -> float:
    """The largest real part among the eigenvalues that must not be positive."""
    evaluate(s, it.z, it.present)
    group = absent_group(s, it.present)
    rate = abscissa(s, group) if group else -inf
    return max(rate, abscissa(s, it.present)) if it.stable else rate


@inlined
def _abscissa_row(s: Surface, it: Iterate) -> None:
    """By central differences, whose error is least for a step near the cube root of the unit roundoff."""
    n, inner, z = s.n, s.n + s.m, it.z
    for j in range(inner):
        at, h = z[j], 1e-5 * it.scale[j]
        z[j] = at + h
        above = watched_abscissa(s, it)
        z[j] = at - h
        it.tableau[n, j], z[j] = (above - watched_abscissa(s, it)) / (2 * h), at
    it.tableau[n, inner], it.tableau[n, inner + 1] = 1.0, watched_abscissa(s, it) + z[inner]
    it.error_scale[n] = max_turnover(s)


@inlined
def linearise(s: Surface, it: Iterate) -> float:
    """Fill the tableau at `z`, and return the goal's value."""
    call(it.linearise, (s.start, it.start))
    return it.value


@entry
def linearise_entry(surface_ptr: Floats, iterate_ptr: Floats) -> int:
    s, it = record_at(surface_ptr, SURFACE), record_at(iterate_ptr, ITERATE)
    n, inner, k, t, z = s.n, s.n + s.m, it.rows, it.tableau, it.z
    width = k + s.m
    if k > n:
        _abscissa_row(s, it)
    else:
        evaluate(s, z, it.present)
    for i in range(n):
        live = (it.present | s.per_capita) >> i & 1
        for j in range(width):
            t[i, j] = s.jacobian[i, j] if live and j < inner else 0.0
        t[i, width], it.error_scale[i] = s.value[i] if live else 0.0, s.error_scale[i] + TINY
    for j in range(width + 1):
        t[k, j] = s.jacobian[n, j] if it.goal == OBJECTIVE and j < inner else 0.0
    for j in range(n):
        if not it.present >> j & 1:
            for i in range(k + 1):
                t[i, j] = 0.0
            t[j, j], t[j, width] = 1.0, t[j, width] + z[j]
    if it.goal != OBJECTIVE:
        t[k, it.goal], it.error_scale[k], it.value = it.sense, it.goal_scale, it.sense * z[it.goal]
        return 0
    it.value, it.error_scale[k] = s.value[n], s.error_scale[n] + TINY
    for j in range(n, inner):
        if it.idle >> j & 1:
            price = _IDLE_COST * it.goal_scale / (s.high[j] - s.low[j])
            t[k, j], it.value = t[k, j] - price, it.value - price * (z[j] - s.low[j])
    return 0


@kernel
def rescale(s: Surface, it: Iterate) -> None:
    """A variable's scale is the change in it that upsets a rate by that rate's own size. It needs no units."""
    for j in range(s.n + s.m):
        if j < s.n and not it.present >> j & 1:
            it.scale[j] = s.error_scale[j] + TINY
            continue
        scale = max(s.typical[j], abs(it.z[j])) if j < s.n else s.typical[j]
        for i in range(s.n):
            if it.present >> i & 1 and abs(s.jacobian[i, j]) * scale > s.error_scale[i]:
                scale = s.error_scale[i] / abs(s.jacobian[i, j])
        it.scale[j] = max(scale, 1e-12 * s.typical[j])  # never 0, since steps are divided by it
    if it.rows > s.n:
        it.scale[s.n + s.m] = max_turnover(s)


@kernel
def pivot(it: Iterate, k: int, width: int, columns: int, choose: bool) -> bool:
    """Gauss-Jordan elimination of the basic variables, which leaves the reduced gradient in row k.

    With `choose`, each row is solved for the variable that moves it most; else the basis stays. `gauss_solve` cannot do
    this: the matrix is wide, and which columns to solve for is the question.
    """
    t = it.tableau
    for i in range(k):
        if choose:
            most = 0.0
            for j in range(width):
                if it.active[j] == 0 and abs(t[i, j]) * it.scale[j] > most:
                    most, it.basis[i] = abs(t[i, j]) * it.scale[j], j
            if not most > 1e-12 * it.error_scale[i]:  # a smaller pivot is rounding: the rows are dependent
                return False
        basic = it.basis[i]
        inverse = 1.0 / t[i, basic]
        for j in range(columns):
            t[i, j] *= inverse
        t[i, basic] = 1.0
        for other in range(k + 1):
            factor = t[other, basic]
            if other != i and factor != 0:
                for j in range(columns):
                    t[other, j] -= factor * t[i, j]
    return True


@inlined
def restore(s: Surface, it: Iterate) -> float:
    """Feasibility restoration: Newton's method back onto the surface. Returns the goal's value there, or NaN.

    It is not `numerics.newton`, since there are more variables than equations and each iteration chooses its basis
    anew.
    """
    if not call(it.restore, (s.start, it.start)):
        it.value = nan
    return it.value


@entry
def restore_entry(surface_ptr: Floats, iterate_ptr: Floats) -> int:
    s, it = record_at(surface_ptr, SURFACE), record_at(iterate_ptr, ITERATE)
    k, width = it.rows, it.rows + s.m
    for _ in range(12):  # convergence is quadratic, so a start that needs more is better shortened
        value, error = linearise(s, it), 0.0
        for i in range(k):
            error += abs(it.tableau[i, width]) / it.error_scale[i]
        if not error < inf or not pivot(it, k, width, width + 1, True):
            return 0
        for i in range(k):
            it.z[it.basis[i]] -= it.tableau[i, width]
        if error < 1e-11:  # the step just taken squares it, down to rounding
            it.value = value + it.tableau[k, width]
            return 1
    return 0


@kernel
def shadow_prices(s: Surface, it: Iterate, prices: Floats) -> None:
    """The Lagrange multipliers: what a steady inflow of one unit of each stock would add to the objective.

    NaN for an absent stock.
    """
    k, width = it.rows, it.rows + s.m
    linearise(s, it)
    for i in range(k + 1):
        for j in range(s.n):
            it.tableau[i, width + 1 + j] = 1.0 if i == j else 0.0
    solved = pivot(it, k, width, width + 1 + s.n, True)
    for j in range(s.n):
        price = it.tableau[k, width + 1 + j] / (it.z[j] if s.per_capita >> j & 1 else 1.0)
        prices[j] = price + 0.0 if solved and it.present >> j & 1 and it.z[j] > 0 else nan
