"""Systems whose rates per head are linear, as Lotka and Volterra's: one small linear system for each face.

`a` has the rows [A | b] of the rates A x + b, and `scales` their scales (see `rounding`).
"""

from math import inf

from sweep.arrays import Floats
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.rounding import CONTINUUM, SIGN_TOLERANCE, UNRESOLVED, ZERO_TOLERANCE

NO_ROOT, INVADED = 0, 1
_CLEAR = 1e-4  # with pivots and stocks above this share of their scales, rounding cannot have changed a sign


@kernel
def equilibrate(a: Floats, scales: Floats, units: Floats) -> None:
    """Undo the units of the stocks and of time, so that a column's largest entry is near 1. x is `units` times y."""
    n = len(a)
    for j in range(n):
        units[j] = 1.0
    for _ in range(2):
        for i in range(n):
            weight = scales[i, n]
            for j in range(n if weight == 0 else 0):
                weight = max(weight, scales[i, j])
            for j in range(n + 1 if weight > 0 else 0):
                a[i, j], scales[i, j] = a[i, j] / weight, scales[i, j] / weight
        for j in range(n):
            weight = 0.0
            for i in range(n):
                weight = max(weight, scales[i, j])
            for i in range(n if weight > 0 else 0):
                a[i, j], scales[i, j] = a[i, j] / weight, scales[i, j] / weight
            units[j] /= weight if weight > 0 else 1.0


@kernel
def face_root(a: Floats, scales: Floats, present: Floats, m: Floats, s: Floats, y: Floats) -> int:
    """The positive root of the rows and columns `present`, in `y`. Returns 1, 0, CONTINUUM or UNRESOLVED.

    `m` and `s` are scratch space. A stock that is 0 but for rounding is absent, so that root is another face's.
    """
    k = len(present)
    _gather(a, present, m)
    if _eliminate(m, k):
        largest, least = 0.0, 1e300
        for i in range(k - 1, -1, -1):
            total = -m[i, k]
            for j in range(i + 1, k):
                total -= m[i, j] * y[j]
            y[i] = total * m[i, i]
            largest, least = max(largest, abs(y[i])), min(least, y[i])
        if abs(least) > _CLEAR * max(largest, 1.0):
            return int(least > 0)
    _gather(a, present, m)
    _gather(scales, present, s)
    return _with_scales(m, s, k, y)


@inlined
def _gather(a: Floats, present: Floats, m: Floats) -> None:
    k = len(present)
    for i in range(k):
        row = a[int(present[i])]
        for j in range(k):
            m[i, j] = row[int(present[j])]
        m[i, k] = row[len(a)]


@inlined
def _eliminate(m: Floats, k: int) -> bool:
    """Gaussian elimination with partial pivoting, which leaves reciprocals on the diagonal. False at a small pivot."""
    for column in range(k):
        pivot = _largest_in_column(m, column, column, k)
        if not abs(m[pivot, column]) > _CLEAR:
            return False
        _swap(m, pivot, column, k)
        m[column, column] = 1 / m[column, column]
        for row in range(column + 1, k):
            multiple = m[row, column] * m[column, column]
            for j in range(column + 1, k + 1 if multiple != 0 else 0):
                m[row, j] -= multiple * m[column, j]
    return True


@inlined
def _largest_in_column(m: Floats, column: int, first: int, k: int) -> int:
    pivot = first
    for row in range(first + 1, k):
        if abs(m[row, column]) > abs(m[pivot, column]):
            pivot = row
    return pivot


@inlined
def _swap(m: Floats, one: int, other: int, k: int) -> None:
    for j in range(k + 1 if one != other else 0):
        m[one, j], m[other, j] = m[other, j], m[one, j]


@kernel
def _with_scales(m: Floats, s: Floats, k: int, y: Floats) -> int:
    """The same with a running error bound, which tells a singular system, and a stock of 0, from a small one."""
    rank = 0
    for column in range(k):
        for row in range(rank, k):
            m[row, column] *= abs(m[row, column]) > ZERO_TOLERANCE * s[row, column]
        pivot = _largest_in_column(m, column, rank, k)
        if m[pivot, column] == 0:
            continue
        _swap(m, pivot, rank, k)
        _swap(s, pivot, rank, k)
        for row in range(rank + 1, k):
            multiple = m[row, column] / m[rank, column]
            error = (s[row, column] + abs(multiple) * s[rank, column]) / abs(m[rank, column])
            for j in range(column + 1, k + 1 if multiple != 0 else 0):
                m[row, j] -= multiple * m[rank, j]
                s[row, j] += abs(multiple) * s[rank, j] + error * abs(m[rank, j])
        rank += 1
    for row in range(rank, k):
        if abs(m[row, k]) > SIGN_TOLERANCE * s[row, k]:  # the equations contradict each other
            return 0
    if rank < k:
        return CONTINUUM if rank == 0 or (rank == 1 and _balances(m, k)) else 0 if rank == 1 else UNRESOLVED
    for i in range(k - 1, -1, -1):
        total, scale = -m[i, k], s[i, k]
        for j in range(i + 1, k):
            total, scale = total - m[i, j] * y[j], scale + s[i, j] * y[j] + abs(m[i, j]) * s[j, k]
        y[i] = total / m[i, i]
        if not (y[i] > 0 and abs(total) > ZERO_TOLERANCE * scale):
            return 0 if total == total else UNRESOLVED
        s[i, k] = (scale + s[i, i] * y[i]) / abs(m[i, i])  # now the scale of y[i]
    return 1


@inlined
def _balances(m: Floats, k: int) -> bool:
    """Whether the first equation has terms of both signs, and so positive solutions."""
    gains, losses = False, False
    for j in range(k + 1):
        gains, losses = gains or m[0, j] > 0, losses or m[0, j] < 0
    return gains and losses


@kernel
def pivot_on(tableaux: Floats, depth: int, j: int) -> None:
    """Add stock j to the `depth` stocks of a face, all before it, by one step of Gauss and Jordan.

    Faces in lexical order share their first steps, so each costs about 4 n operations (Tsatsomeros and Li 2000).
    A tableau has the columns of [A | b] as rows. Its last row holds the stocks present and the rates of the others,
    and each row ends with the scale of its entries.
    """
    old, new, n = tableaux[depth], tableaux[depth + 1], tableaux.shape[1] - 1
    column, inverse, largest = old[j], 1 / old[j, j], 0.0
    for i in range(n):
        largest = max(largest, abs(column[i]) if i != j else 1.0)
    for row in range(j + 1, n + 1):
        source, target, stock = old[row], new[row], -old[row, j] * inverse
        for i in range(n):
            target[i] = source[i] + column[i] * stock
        target[j], target[n] = stock, source[n] + (source[n] + column[n] * abs(stock)) * largest * abs(inverse)


@inlined
def read_tableau(last: Floats, present: Floats, y: Floats) -> int:
    """From the last row of a face's tableau: NO_ROOT, INVADED with the root in `y`, or else UNRESOLVED."""
    n, least, greatest, k = len(last) - 1, inf, -inf, 0
    for i in range(n):
        if k < len(present) and present[k] == i:
            y[k], least, k = last[i], min(least, last[i]), k + 1
        else:
            greatest = max(greatest, last[i])
    doubt = SIGN_TOLERANCE * last[n]
    if not doubt < _CLEAR:
        return UNRESOLVED
    return NO_ROOT if least < -doubt else INVADED if min(least, greatest) > doubt else UNRESOLVED


@inlined
def is_invaded(a: Floats, scales: Floats, present: Floats, y: Floats) -> bool:
    """Whether some stock clearly grows at a root."""
    n = len(a)
    for i in range(n):
        rate, scale = a[i, n], scales[i, n]
        for j in range(len(present)):
            rate, scale = rate + a[i, int(present[j])] * y[j], scale + scales[i, int(present[j])] * y[j]
        if rate > _CLEAR * scale:
            return True
    return False
