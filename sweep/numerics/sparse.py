"""Sparse matrices with no negative entry off the diagonal (Metzler matrices), as of stocks that feed one another.

Such a matrix A has a real rightmost eigenvalue, its Perron root, and s I - A has positive pivots exactly if s lies
above it (Berman and Plemmons, Nonnegative Matrices in the Mathematical Sciences, chapter 6). So elimination needs no
pivoting, and its order can be chosen beforehand to keep the zeros.

Matrices are stored in full, but only the entries in their `Pattern` are touched.
"""

from collections.abc import Sequence
from math import inf, isfinite, nan
from typing import NamedTuple

from sweep.arrays import Floats
from sweep.numerics.bundle import bundle, number, part, table
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.rounding import chop

_DENSE = 8  # entries in a row
_REPEATS = 12  # inverse iterations with one dense factorisation, while they gain
_PRECISION = 4e-15  # of a Perron root, relative to the diagonal: a little above the rounding of a pivot


class Pattern(NamedTuple):
    """The columns that each row can hold, beside the diagonal. It is symmetric, and includes the fill."""

    ranges: Floats  # rows: where a row's columns start, where those after the diagonal start, and where they end
    columns: Floats
    first_full: int  # from this row and column on, every entry is held, and loops need no indices


def elimination_order(rows: Sequence[int]) -> tuple[list[int], Floats]:
    """Minimum degree (Tinney and Walker 1967). `rows` has each row's columns as bits.

    Returns the order, and the pattern of the matrix in that order, for `pattern_of`.
    """
    n = len(rows)
    linked = [(rows[i] | sum((rows[j] >> i & 1) << j for j in range(n))) & ~(1 << i) for i in range(n)]
    order, left = [], (1 << n) - 1
    for _ in range(n):
        pivot = min(bits_of(left), key=lambda i: (linked[i] & left).bit_count())
        order.append(pivot)
        left &= ~(1 << pivot)
        for i in bits_of(linked[pivot] & left):
            linked[i] |= linked[pivot] & left & ~(1 << i)
    place, ranges = {old: new for new, old in enumerate(order)}, []
    columns: list[int] = []
    for new, old in enumerate(order):
        own = sorted(place[j] for j in bits_of(linked[old]))
        ranges.append((len(columns), len(columns) + sum(j < new for j in own), len(columns) + len(own)))
        columns += own
    first_full = next((k for k, (_, later, end) in enumerate(ranges) if end - later == n - k - 1 >= _DENSE), n)
    return order, bundle(ranges, columns, first_full)


def bits_of(bits: int) -> list[int]:
    return [k for k, digit in enumerate(reversed(f"{bits:b}")) if digit == "1"]


@inlined
def pattern_of(packed: Floats) -> Pattern:
    return Pattern(table(packed, 0, 3), part(packed, 1), number(packed, 2))


@inlined
def others(pattern: Pattern, i: int) -> Floats:
    return pattern.columns[int(pattern.ranges[i, 0]) : int(pattern.ranges[i, 2])]


@inlined
def _later(pattern: Pattern, i: int) -> Floats:
    return pattern.columns[int(pattern.ranges[i, 1]) : int(pattern.ranges[i, 2])]


@inlined
def is_dense(pattern: Pattern) -> bool:
    """Whether elimination costs much more than a substitution."""
    return len(pattern.columns) > _DENSE * len(pattern.ranges)


@kernel
def clear(a: Floats, pattern: Pattern) -> None:
    for i in range(len(a)):
        a[i, i] = 0.0
        if pattern.first_full == 0:
            for j in range(len(a)):
                a[i, j] = 0.0
        else:
            for column in others(pattern, i):
                a[i, int(column)] = 0.0


@kernel
def factor(a: Floats, shift: float, member: Floats, pattern: Pattern, lu: Floats) -> bool:
    """LU of shift I - A on the rows and columns where `member` is 1, and of I where it is 0.

    Returns whether every pivot is positive. The diagonal of `lu` gets their reciprocals, and 0 for any that is not.
    """
    n, positive = len(lu), True
    for i in range(n):
        source, target, own = a[i], lu[i], member[i]
        if pattern.first_full == 0:
            for j in range(n):
                entry = source[j]
                target[j] = -entry if own * member[j] != 0 else 0.0
        else:
            for column in others(pattern, i):
                target[int(column)] = -source[int(column)] if own * member[int(column)] != 0 else 0.0
        target[i] = shift - source[i] if own != 0 else 1.0
    for k in range(pattern.first_full):
        later, pivot_row = _later(pattern, k), lu[k]
        positive &= _invert_pivot(lu, k)
        for row in later:
            target = lu[int(row)]
            if target[k] != 0:
                multiple = target[k] = target[k] * pivot_row[k]
                for column in later:
                    target[int(column)] -= multiple * pivot_row[int(column)]
    return _factor_full(lu, pattern.first_full) & positive if pattern.first_full < n else positive


@inlined
def _invert_pivot(lu: Floats, k: int) -> bool:
    positive = lu[k, k] > 0
    lu[k, k] = 1 / lu[k, k] if positive else 0.0
    return bool(positive)


@kernel
def _factor_full(lu: Floats, first: int) -> bool:
    """The block from `first` on, row by row. Four earlier rows go in at a time, which saves loads and stores."""
    n, positive = len(lu), True
    for i in range(first, n):
        row, grouped = lu[i], i - (i - first) % 4
        for k in range(first, grouped, 4):
            a, b, c, d = lu[k], lu[k + 1], lu[k + 2], lu[k + 3]
            p = row[k] = row[k] * a[k]
            q = row[k + 1] = (row[k + 1] - p * a[k + 1]) * b[k + 1]
            r = row[k + 2] = (row[k + 2] - p * a[k + 2] - q * b[k + 2]) * c[k + 2]
            s = row[k + 3] = (row[k + 3] - p * a[k + 3] - q * b[k + 3] - r * c[k + 3]) * d[k + 3]
            for j in range(k + 4, n):
                row[j] -= (p * a[j] + q * b[j]) + (r * c[j] + s * d[j])
        for k in range(grouped, i):
            p = row[k] = row[k] * lu[k, k]
            for j in range(k + 1, n):
                row[j] -= p * lu[k, j]
        positive &= _invert_pivot(lu, i)
    return positive


@kernel
def substitute(lu: Floats, pattern: Pattern, b: Floats) -> None:
    """Overwrite `b` with the solution."""
    n, first = len(lu), pattern.first_full
    for k in range(first):
        for row in _later(pattern, k):
            b[int(row)] -= lu[int(row), k] * b[k]
    for k in range(first, n):
        b[k] -= _dot(lu[k], b, first, k)
    for k in range(n - 1, first - 1, -1):
        b[k] = (b[k] - _dot(lu[k], b, k + 1, n)) * lu[k, k]
    for k in range(first - 1, -1, -1):
        total = b[k]
        for column in _later(pattern, k):
            total -= lu[k, int(column)] * b[int(column)]
        b[k] = total * lu[k, k]


@inlined
def _dot(a: Floats, b: Floats, start: int, stop: int) -> float:
    """In four sums, which the processor works on side by side."""
    p, q, r, s, grouped = 0.0, 0.0, 0.0, 0.0, stop - (stop - start) % 4
    for j in range(start, grouped, 4):
        p, q, r, s = p + a[j] * b[j], q + a[j + 1] * b[j + 1], r + a[j + 2] * b[j + 2], s + a[j + 3] * b[j + 3]
    for j in range(grouped, stop):
        p += a[j] * b[j]
    return (p + q) + (r + s)


@kernel
def perron_root(a: Floats, member: Floats, pattern: Pattern, lu: Floats, v: Floats, u: Floats) -> float:
    """Noda's (1971) inverse iteration from the positive vector `v`, which it destroys; `u` is scratch space.

    Each step narrows the bounds of Collatz and Wielandt. Where it fails to halve them, the next shift lies inside
    them, and the signs of its pivots say on which side the root is.
    """
    low, high, diagonal = perron_bounds(a, member, pattern, v)
    shift = high
    for _ in range(400):
        tolerance, width, before = _PRECISION * (diagonal + abs(high)), high - low, high
        if not width > tolerance:
            return chop(high, 0.1 * diagonal) if isfinite(high + low) else nan
        if factor(a, shift, member, pattern, lu):
            least, most = _inverse_step(lu, member, pattern, v, u)
            for _ in range(_REPEATS if is_dense(pattern) else 0):
                spread = most - least
                least, most = _inverse_step(lu, member, pattern, v, u)
                if not tolerance < most - least < 0.5 * spread:
                    break
            low, high = max(low, shift - most), shift - least
            slow = high - low > 0.5 * width
            shift = max(0.5 * (low + high), high - 4 * (before - high) - 0.5 * tolerance) if slow else high
        else:
            low, shift = shift, high
    return nan


@inlined
def perron_bounds(a: Floats, member: Floats, pattern: Pattern, v: Floats) -> tuple[float, float, float]:
    """A lower and an upper bound on the Perron root, and the largest magnitude on the diagonal."""
    low, high, top, diagonal = inf, -inf, -inf, 0.0
    for i in range(len(member)):
        if member[i] != 0:
            inflow = 0.0
            for column in others(pattern, i):
                inflow += a[i, int(column)] * v[int(column)] if member[int(column)] != 0 else 0.0
            ratio = a[i, i] + inflow / v[i]
            low, high, top, diagonal = min(low, ratio), max(high, ratio), max(top, a[i, i]), max(diagonal, abs(a[i, i]))
    return max(low, top), high, diagonal


@inlined
def _inverse_step(lu: Floats, member: Floats, pattern: Pattern, v: Floats, u: Floats) -> tuple[float, float]:
    """Move `v` on, and return the least and the greatest factor by which an entry shrank."""
    for i in range(len(member)):
        u[i] = v[i] if member[i] != 0 else 0.0
    substitute(lu, pattern, u)
    least, most, largest = inf, 0.0, 0.0
    for i in range(len(member)):
        if member[i] != 0:
            least, most, largest = min(least, v[i] / u[i]), max(most, v[i] / u[i]), max(largest, u[i])
    if not largest < inf:  # an overflow shows only that the shift is above the root
        return 0.0, inf
    for i in range(len(member)):
        v[i] = max(u[i] * (1 / largest), 1e-250)
    return least, most


@kernel
def next_block(a: Floats, first: int, waiting: Floats, pattern: Pattern, member: Floats, queue: Floats) -> int:
    """Move the rows that both affect `first` and are affected by it from `waiting` to `member`; returns their number.

    They are a strongly connected component of any matrix's graph, so its eigenvalues include theirs.
    """
    size = 0
    for i in range(len(member)):
        member[i], size = 0.0, size + int(waiting[i])
    for mark in range(2):  # outwards, then back among those reached
        member[first], queue[0], size, done, most = mark + 1, first, 1, 0, size
        while done < size < most:
            i, done = int(queue[done]), done + 1
            for column in others(pattern, i):
                j = int(column)
                if waiting[j] != 0 and member[j] == mark and (a[j, i] if mark else a[i, j]) != 0:
                    member[j], queue[size], size = mark + 1, j, size + 1
    for i in range(len(member)):
        member[i] = 1.0 if member[i] == 2 else 0.0
        waiting[i] -= member[i]
    return size
