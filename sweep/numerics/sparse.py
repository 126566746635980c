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
from sweep.numerics.bundle import bundle, part, table
from sweep.numerics.jit import inlined, kernel
from sweep.numerics.rounding import chop

_PRECISION = 4e-15  # of a Perron root, relative to the diagonal: a little above the rounding of a pivot


class Pattern(NamedTuple):
    """The columns that each row can hold, beside the diagonal. It is symmetric, and includes the fill."""

    ranges: Floats  # rows: where a row's columns start, where those after the diagonal start, and where they end
    columns: Floats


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
    return order, bundle(ranges, columns)


def bits_of(bits: int) -> list[int]:
    return [k for k, digit in enumerate(reversed(f"{bits:b}")) if digit == "1"]


@inlined
def pattern_of(packed: Floats) -> Pattern:
    return Pattern(table(packed, 0, 3), part(packed, 1))


@inlined
def others(pattern: Pattern, i: int) -> Floats:
    return pattern.columns[int(pattern.ranges[i, 0]) : int(pattern.ranges[i, 2])]


@inlined
def _later(pattern: Pattern, i: int) -> Floats:
    return pattern.columns[int(pattern.ranges[i, 1]) : int(pattern.ranges[i, 2])]


@kernel
def clear(a: Floats, pattern: Pattern) -> None:
    for i in range(len(a)):
        a[i, i] = 0.0
        for column in others(pattern, i):
            a[i, int(column)] = 0.0


@kernel
def factor(a: Floats, shift: float, member: Floats, pattern: Pattern, lu: Floats) -> bool:
    """LU of shift I - A on the rows and columns where `member` is not 0. Returns whether every pivot is positive.

    The diagonal of `lu` gets the reciprocals of the pivots.
    """
    n, positive = len(lu), True
    for i in range(n):
        if member[i] != 0:
            lu[i, i] = shift - a[i, i]
            for column in others(pattern, i):
                lu[i, int(column)] = -a[i, int(column)] if member[int(column)] != 0 else 0.0
    for k in range(n):
        if member[k] != 0:
            positive &= lu[k, k] > 0
            lu[k, k] = 1 / lu[k, k] if lu[k, k] > 0 else 0.0
            later, pivot_row = _later(pattern, k), lu[k]
            for row in later:
                target = lu[int(row)]
                if member[int(row)] != 0 and target[k] != 0:
                    multiple = target[k] = target[k] * pivot_row[k]
                    if len(later) == n - k - 1:  # a full row, which vector instructions can take
                        for j in range(k + 1, n):
                            target[j] -= multiple * pivot_row[j]
                    else:
                        for column in later:
                            target[int(column)] -= multiple * pivot_row[int(column)]
    return positive


@kernel
def substitute(lu: Floats, member: Floats, pattern: Pattern, b: Floats) -> None:
    """Overwrite `b`, which is 0 outside the members, with the solution."""
    for k in range(len(lu)):
        if member[k] != 0:
            for row in _later(pattern, k):
                if member[int(row)] != 0:
                    b[int(row)] -= lu[int(row), k] * b[k]
    for k in range(len(lu) - 1, -1, -1):
        if member[k] != 0:
            total = b[k]
            for column in _later(pattern, k):
                total -= lu[k, int(column)] * b[int(column)]
            b[k] = total * lu[k, k]


@kernel
def perron_root(a: Floats, member: Floats, pattern: Pattern, lu: Floats, v: Floats, u: Floats) -> float:
    """Noda's (1971) inverse iteration from the positive vector `v`, which it destroys; `u` is scratch space.

    Each step narrows the bounds of Collatz and Wielandt. Where it fails to halve them, the next shift lies inside
    them, and the signs of its pivots say on which side the root is.
    """
    low, high, diagonal = _bounds(a, member, pattern, v)
    shift = high
    for _ in range(400):
        tolerance, width, before = _PRECISION * (diagonal + abs(high)), high - low, high
        if not width > tolerance:
            return chop(high, 0.1 * diagonal) if isfinite(high + low) else nan
        if factor(a, shift, member, pattern, lu):
            least, most = _inverse_step(lu, member, pattern, v, u)
            low, high = max(low, shift - most), shift - least
            slow = high - low > 0.5 * width
            shift = max(0.5 * (low + high), high - 4 * (before - high) - 0.5 * tolerance) if slow else high
        else:
            low, shift = shift, high
    return nan


@inlined
def _bounds(a: Floats, member: Floats, pattern: Pattern, v: Floats) -> tuple[float, float, float]:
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
    substitute(lu, member, pattern, u)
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
    for i in range(len(member)):
        member[i] = 0.0
    size = 1
    for mark in range(2):  # outwards, then back among those reached
        member[first], queue[0], size, done = mark + 1, first, 1, 0
        while done < size:
            i, done = int(queue[done]), done + 1
            for column in others(pattern, i):
                j = int(column)
                if waiting[j] != 0 and member[j] == mark and (a[j, i] if mark else a[i, j]) != 0:
                    member[j], queue[size], size = mark + 1, j, size + 1
    for i in range(len(member)):
        member[i] = 1.0 if member[i] == 2 else 0.0
        waiting[i] -= member[i]
    return size
