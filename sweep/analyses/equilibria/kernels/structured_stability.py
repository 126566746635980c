"""`growth` for a plan by structure: what `stability` computes, from a sparse Jacobian of any size."""

from math import copysign, inf, isfinite, nan
from typing import NamedTuple

from sweep.analyses.equilibria.kernels.structure import COEFFICIENTS, DETAILED, STABILITY, matrix, opened, vectors
from sweep.arrays import Floats
from sweep.numerics.bundle import number, part
from sweep.numerics.concave import RARE
from sweep.numerics.eigen import growth_rate, log_modulus
from sweep.numerics.jit import entry, inlined, kernel, view_into
from sweep.numerics.lapack import spectrum
from sweep.numerics.leslie import ROWS, has_leslie_form, leslie_growth
from sweep.numerics.newton import rate_of, scale_of
from sweep.numerics.rounding import SIGN_TOLERANCE, chop
from sweep.numerics.sparse import Pattern, clear, factor, next_block, others, pattern_of, perron_bounds, perron_root
from sweep.numerics.tape import CELLS, linearise, load
from sweep.status import Status

# The parts of STABILITY. They have the states in the ORDER of elimination.
RATES = 0  # a tape, with rates per head where there are such
PER_CAPITA = 1
PATTERN = 2
ORDER = 3
DISCRETE = 4

_OK, _UNDEFINED = int(Status.OK), int(Status.UNDEFINED)
_RARER = 1e-130  # than RARE; its square does not underflow
_FORMULA = 3  # a block up to this size has a closed form
_LAPACK = 14  # and from this size on, LAPACK is quicker than our own QR


class _Jacobian(NamedTuple):
    x: Floats
    out: Floats  # as from a `system` (see `newton`), until `_whole_rates` makes it the Jacobian
    pattern: Pattern
    per_capita: Floats
    discrete: bool


@entry
def growth(root: Floats, pointer: Floats, rates: Floats) -> int:
    """Puts the growth rate of all states in `rates`, then that of the absent ones alone, and returns a status."""
    work = opened(pointer)
    plan = part(work, STABILITY)
    tape, order = part(plan, RATES), part(plan, ORDER)
    n = len(order)
    x, out, pattern = vectors(work, n)[0], matrix(work, 0, n, n + 2), pattern_of(part(plan, PATTERN))
    jacobian = _Jacobian(x, out, pattern, part(plan, PER_CAPITA), number(plan, DISCRETE) != 0)
    for i in range(n):
        x[i] = root[int(order[i])]
    load(tape, part(work, COEFFICIENTS))
    limits, detailed = _differentiate(work, tape, jacobian, RARE), number(work, DETAILED) != 0
    invasion = _growth_by_blocks(work, jacobian, True, detailed)
    if limits and isfinite(invasion):  # a rate that goes on changing as the stocks get rarer has no finite limit
        _differentiate(work, tape, jacobian, _RARER)
        change = _growth_by_blocks(work, jacobian, True, detailed) - invasion
        invasion = copysign(inf, change) if abs(change) > 0.01 * abs(invasion) and change * invasion > 0 else invasion
    own = _growth_by_blocks(work, jacobian, False, True) if detailed or not invasion > 0 else -inf
    rates[0], rates[1] = _maximum(own, invasion), invasion
    # Limits along several axes can show that a point repels, but not that it attracts.
    return _OK if rates[0] == rates[0] and (limits < 2 or invasion > 0) else _UNDEFINED


@kernel
def _differentiate(work: Floats, tape: Floats, jacobian: _Jacobian, rare: float) -> int:
    """Fill in the Jacobian. Returns how many states needed a limit, for which they stand at `rare`."""
    n = len(jacobian.x)
    _linearise(tape, jacobian.x, jacobian.pattern, jacobian.out)
    limits = 0 if _is_finite(tape) else _take_limits(tape, jacobian, rare, matrix(work, 1, n, n + 2))
    _whole_rates(jacobian)
    return limits


@inlined
def _maximum(a: float, b: float) -> float:
    return a if a > b or a != a else b


@inlined
def _is_finite(tape: Floats) -> bool:
    finite = True
    for cell in part(tape, CELLS):
        finite &= abs(cell) < inf
    return finite


@kernel
def _linearise(tape: Floats, x: Floats, pattern: Pattern, out: Floats) -> None:
    clear(out, pattern)
    linearise(tape, x, out)


@kernel
def _take_limits(tape: Floats, jacobian: _Jacobian, rare: float, near: Floats) -> int:
    """Replace what has no value, for want of an absent state, by its limit along that state's axis.

    Returns how many states needed that. What concerns only the states present is taken where all absent ones are rare.
    """
    x, out, pattern, n, count = jacobian.x, jacobian.out, jacobian.pattern, len(jacobian.x), 0
    for j in range(n):
        if x[j] == 0 and not _is_defined(jacobian, j):
            x[j] = rare
            _linearise(tape, x, pattern, near)
            x[j], count = 0.0, count + 1
            out[j, j], out[j, n], out[j, n + 1] = near[j, j], rate_of(near, j), scale_of(near, j)
            for row in others(pattern, j):
                out[int(row), j] = near[int(row), j] if abs(near[int(row), j]) > 1e-50 else 0.0  # tends to 0
    defined = True
    for j in range(n):
        defined &= x[j] == 0 or _is_defined(jacobian, j)
    if not defined:
        for j in range(n):
            x[j] = x[j] if x[j] != 0 else rare
        _linearise(tape, x, pattern, near)
        for j in range(n):
            x[j] = x[j] if x[j] != rare else 0.0
            out[j, j] = near[j, j] if x[j] != 0 else out[j, j]
            for row in others(pattern, j):
                out[int(row), j] = near[int(row), j] if x[j] != 0 else out[int(row), j]
    return count


@inlined
def _is_defined(jacobian: _Jacobian, j: int) -> bool:
    """Whether all that matters of a state's column has a value."""
    x, out, absent = jacobian.x, jacobian.out, jacobian.x[j] == 0
    if absent and jacobian.per_capita[j] != 0:
        return bool(rate_of(out, j) == rate_of(out, j))
    defined = isfinite(out[j, j])
    for row in others(jacobian.pattern, j):
        i = int(row)
        defined &= isfinite(out[i, j]) or (x[i] == 0) != absent or (absent and jacobian.per_capita[i] != 0)
    return bool(defined)


@inlined
def _whole_rates(jacobian: _Jacobian) -> None:
    x, out = jacobian.x, jacobian.out
    for i in range(len(x)):
        if jacobian.per_capita[i] != 0:
            out[i, i] = x[i] * out[i, i] if x[i] != 0 else chop(rate_of(out, i), min(scale_of(out, i), 1e300))
            for column in others(jacobian.pattern, i):
                out[i, int(column)] = x[i] * out[i, int(column)] if x[i] != 0 else 0.0


@kernel
def _growth_by_blocks(work: Floats, jacobian: _Jacobian, absent: bool, exactly: bool) -> float:
    """Of the absent states, or of those present; neither group's rates depend on the other's at an equilibrium.

    Unless `exactly`, a rate that is clearly positive may come back as infinity.
    """
    x, a, pattern, n = jacobian.x, jacobian.out, jacobian.pattern, len(jacobian.x)
    v = vectors(work, n)
    waiting, member, largest = v[1], v[2], -inf
    for i in range(n):
        waiting[i] = (x[i] == 0) == absent
        if absent and x[i] == 0 and jacobian.per_capita[i] != 0:
            waiting[i], largest = 0.0, _maximum(largest, log_modulus(a[i, i], 0.0) if jacobian.discrete else a[i, i])
    for first in range(n):
        if waiting[first] != 0 and (exactly or not largest > 0):
            size = next_block(a, first, waiting, pattern, member, v[3])
            if size > _FORMULA and _is_metzler(jacobian, member):
                largest = _maximum(largest, _perron_growth(work, jacobian, member, exactly))
            else:
                largest = _maximum(largest, _dense_growth(work, jacobian, member, size))
    return largest


@inlined
def _is_metzler(jacobian: _Jacobian, member: Floats) -> bool:
    """For a map, its own Jacobian must have no negative entry at all."""
    a, metzler = jacobian.out, True
    for i in range(len(member)):
        if member[i] != 0:
            metzler &= isfinite(a[i, i]) and not (jacobian.discrete and a[i, i] < -1)
            for column in others(jacobian.pattern, i):
                metzler &= member[int(column)] == 0 or a[i, int(column)] >= 0
    return bool(metzler)


@inlined
def _perron_growth(work: Floats, jacobian: _Jacobian, member: Floats, exactly: bool) -> float:
    a, n = jacobian.out, len(member)
    v, lu = vectors(work, n), matrix(work, 1, n, n)
    for i in range(n):
        v[3, i] = max(jacobian.x[i], RARE) if jacobian.x[i] > 0 else 1.0
    if not exactly:
        low, _, diagonal = perron_bounds(a, member, jacobian.pattern, v[3])
        if low > SIGN_TOLERANCE * diagonal or not factor(a, SIGN_TOLERANCE * diagonal, member, jacobian.pattern, lu):
            return inf
    root = perron_root(a, member, jacobian.pattern, lu, v[3], v[4])
    return log_modulus(root, 0.0) if jacobian.discrete else root


@kernel
def _dense_growth(work: Floats, jacobian: _Jacobian, member: Floats, size: int) -> float:
    """The block is gathered in the model's own order of states."""
    n, a = len(member), jacobian.out
    v, order, block = vectors(work, n), part(part(work, STABILITY), ORDER), matrix(work, 1, size, size)
    place, k = v[3], 0
    for i in range(n):
        place[int(order[i])] = member[i]
    for i in range(n):
        place[i], k = k, k + int(place[i])
    flat = view_into(block, 0, (size * size,))
    for cell in range(size * size):
        flat[cell] = 0.0
    for i in range(n):
        if member[i] != 0:
            row = block[int(place[int(order[i])])]
            row[int(place[int(order[i])])] = a[i, i]
            for column in others(jacobian.pattern, i):
                if member[int(column)] != 0:
                    row[int(place[int(order[int(column)])])] = a[i, int(column)]
    return _growth_of_block(block, jacobian.discrete, matrix(work, 2, ROWS, size))


@inlined
def _growth_of_block(a: Floats, discrete: bool, w: Floats) -> float:
    k = len(a)
    rate = leslie_growth(a, k, discrete, w) if k > _FORMULA and has_leslie_form(a, k) else nan
    if rate == rate:
        return rate
    if k < _LAPACK:
        return growth_rate(a, k, w[0], discrete)
    spectrum(a, k, w[0], w[1])
    rate, size = -inf, 0.0
    for i in range(k):
        rate = _maximum(rate, log_modulus(w[0, i], w[1, i]) if discrete else w[0, i])
        size = max(size, abs(w[0, i]) + abs(w[1, i]))
    return chop(rate, 0.1 * size)
