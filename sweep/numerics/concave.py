"""The one positive root of a system in which stocks help one another and crowding never does.

Let no rate fall as another stock rises (the system is *cooperative*), and let no rate per head rise as all stocks
rise in proportion (it is *subhomogeneous*). Then there is at most one isolated positive root, and there is none if
some group of stocks that nothing else feeds declines when rare (Hirsch and Smith 2005, Monotone dynamical systems,
section 5.6). Each routine takes a `tape` and a start in `x`, and returns 1, 0 or UNRESOLVED.
"""

from math import inf, sqrt

from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.newton import rate_of, scale_of
from sweep.numerics.rounding import RESIDUAL_TOLERANCE, UNRESOLVED, ZERO_TOLERANCE, clearly_positive
from sweep.numerics.sparse import Pattern, clear, factor, is_dense, others, substitute
from sweep.numerics.tape import evaluate, linearise, result

RARE = 1e-100  # stands in for 0: far below any stock, and its cube does not underflow
_ENDLESS = 1e100  # a stock that still grows here grows without bound
_CLOSE = 1e-2  # after a step this short, a dense Jacobian is not worth renewing
_CONVERGED = 1e-9  # a relative Newton step this short leaves an error of its square
_STEPS = 300  # beside a threshold the steps only halve, and a start may be many decades out


@kernel
def falling_root(tape: Floats, x: Floats, out: Floats) -> int:
    """For one stock, whose rate per head is on the tape: Newton's method inside a bracket."""
    z, low, high, stride = x[0], 0.0, inf, 4.0
    x[0] = RARE
    linearise(tape, x, out)
    if rate_of(out, 0) <= ZERO_TOLERANCE * scale_of(out, 0):
        flat = out[0, 0] == 0 and rate_of(out, 0) >= -ZERO_TOLERANCE * scale_of(out, 0)  # a continuum
        return UNRESOLVED if flat else 0
    for _ in range(_STEPS):
        x[0] = z
        linearise(tape, x, out)
        value, step = rate_of(out, 0), rate_of(out, 0) / out[0, 0]
        if value != value:
            return UNRESOLVED
        if abs(step) < _CONVERGED * z or (abs(value) <= RESIDUAL_TOLERANCE * scale_of(out, 0) and abs(step) < z):
            x[0] = z - step
            return 1
        low, high = (z, high) if value > 0 else (low, z)
        if low > _ENDLESS:
            return 0
        if not (max(low, z / stride) < z - step < min(high, z * stride) and abs(step) < 0.5 * z):
            z = low * stride if high == inf else high / stride if low == 0 else sqrt(low) * sqrt(high)
            stride = min(stride * 4, 1e10)
        else:
            z -= step
    return UNRESOLVED


@kernel
def concave_root(tape: Floats, pattern: Pattern, groups: Floats, x: Floats, out: Floats, lu: Floats, v: Floats) -> int:
    """For several stocks, whose whole rates are on the tape. `v` has three rows of scratch space.

    `groups` numbers the groups that nothing else feeds, from 0, and is -1 for other stocks. Where the Jacobian is
    stable, a Newton step on a concave system lands above the root, and from there the steps descend to it (Ortega and
    Rheinboldt 1970, section 13.3). Where it is not, the stocks are too low.
    """
    n, every, step = len(out), v[0], v[1]
    for i in range(n):
        every[i] = 1.0
    clear(out, pattern)
    if not _all_grow(tape, x, step) and _dies_out(tape, pattern, groups, out, lu, v):
        return 0
    reach, rising, length, renew = 8.0, True, inf, True
    for _ in range(_STEPS):
        linearise(tape, x, out) if renew else evaluate(tape, x)
        before, balanced = length, False
        if renew and not factor(out, 0.0, every, pattern, lu):
            if x[0] > _ENDLESS:
                return 0 if rate_of(out, 0) == rate_of(out, 0) else UNRESOLVED
            step[:] = inf
        else:
            balanced = _newton_step(tape, lu, pattern, step)
        length, total = 0.0, 0.0
        for i in range(n):
            length, total = max(length, abs(step[i]) / x[i]), total + step[i] / x[i]
        if total != total:
            return UNRESOLVED
        if length > 0.1:  # where the rates are not concave, steps can overshoot to and fro
            reach = min(reach**1.2, 1e10) if rising == (total > 0) else max(sqrt(reach), 1.1)
            rising = total > 0
        for i in range(n):
            x[i] = min(max(x[i] + step[i], x[i] / reach), x[i] * reach)
        if (renew and length < _CONVERGED) or (balanced and length < 1):
            return 1
        renew = not (is_dense(pattern) and length < min(_CLOSE, 0.2 * before))
    return UNRESOLVED


@inlined
def _newton_step(tape: Floats, lu: Floats, pattern: Pattern, step: Floats) -> bool:
    """Returns whether the rates are all rounding already."""
    balanced = True
    for i in range(len(lu)):
        step[i], scale = result(tape, i)
        balanced &= abs(step[i]) <= RESIDUAL_TOLERANCE * scale
    substitute(lu, pattern, step)
    return balanced


@inlined
def _all_grow(tape: Floats, x: Floats, rare: Floats) -> bool:
    """Whether every stock grows when all are rare, in the proportions of `x`. That shows cheaply that none dies out."""
    for i in range(len(x)):
        rare[i] = RARE * x[i]
    evaluate(tape, rare)
    grow = True
    for i in range(len(x)):
        rate, scale = result(tape, i)
        grow &= clearly_positive(rate, scale)
    return grow


@inlined
def _dies_out(tape: Floats, pattern: Pattern, groups: Floats, out: Floats, lu: Floats, v: Floats) -> bool:
    """A group grows when rare if it has immigrants, or if one of its pivots is not positive."""
    n, every, rare, grows = len(out), v[0], v[1], v[2]
    for i in range(n):
        rare[i], grows[i] = RARE, 0.0
    linearise(tape, rare, out)
    for i in range(n):
        if groups[i] >= 0 and rate_of(out, i) > sqrt(RARE):
            grows[int(groups[i])] = 1.0
        out[i, i] -= ZERO_TOLERANCE * abs(out[i, i])  # a group on its threshold dies out
        for column in others(pattern, i):
            if groups[int(column)] != groups[i]:
                out[i, int(column)] = 0.0
    factor(out, 0.0, every, pattern, lu)
    for i in range(n):
        if groups[i] >= 0 and (lu[i, i] == 0 and (out[i, i] != 0 or _is_linked(out, pattern, i))):
            grows[int(groups[i])] = 1.0
    dies = False
    for i in range(n):
        dies |= groups[i] >= 0 and grows[int(groups[i])] == 0
    return dies


@inlined
def _is_linked(out: Floats, pattern: Pattern, i: int) -> bool:
    linked = False
    for column in others(pattern, i):
        linked |= out[i, int(column)] != 0
    return linked
