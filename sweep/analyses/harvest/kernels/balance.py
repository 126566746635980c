"""Steady states at which no control wants to move: open access, and Pontryagin's conditions.

The unknowns are the states, the controls and perhaps the costates. The rows are the rates, the incentive to
raise each control, and perhaps the adjoint equations. An unknown on a bound is held there and its row becomes
an inequality: an absent state must not grow, and a control must be pushed against its bound.
"""

from math import inf

from sweep.analyses.harvest.kernels.records import ROW, UNKNOWNS, Record, layout, record_at
from sweep.analyses.harvest.kernels.surface import SURFACE, TINY, Surface
from sweep.arrays import Floats
from sweep.numerics.jit import call, entry, inlined, kernel
from sweep.numerics.linear import gauss_solve

Balance = Record
BALANCE = layout(
    address=int,  # of the model's `conditions`
    settle=int,  # the address of `settle_entry`
    singular=int,  # guess the costates as if no control were on a bound
    unknowns=int,
    z=(float, UNKNOWNS),
    held=(int, UNKNOWNS),  # -1 on the lower bound, 1 on the upper, else 0
    point=(float, UNKNOWNS),
    out=(float, UNKNOWNS, ROW),  # each row's gradient, value and size
    matrix=(float, UNKNOWNS, ROW),
)


@inlined
def conditions(s: Surface, b: Balance) -> None:
    for i in range(b.unknowns):
        b.point[i] = b.z[i] if b.z[i] != 0 or i >= s.n + s.m else TINY
    call(b.address, (b.point, s.p, b.out))


@inlined
def _row_of(s: Surface, j: int) -> int:
    """A state on its floor still has a rate of 0. It is its adjoint equation that gives way."""
    return s.n + s.m + j if j < s.n and s.low[j] > 0 else j


@inlined
def _scale(s: Surface, b: Balance, j: int) -> float:
    return max(s.typical[j], abs(b.z[j])) if j < s.n + s.m else max(s.worth / s.typical[j - s.n - s.m], abs(b.z[j]))


@kernel
def _newton_step(s: Surface, b: Balance) -> float:
    """Step as far as the first bound, and hold it. Returns the scaled length of the whole step."""
    inner, size, a = s.n + s.m, b.unknowns, b.matrix
    conditions(s, b)
    for i in range(size):
        norm = 1e-300
        for j in range(size):
            a[i, j] = b.out[i, j] * _scale(s, b, j) if b.held[j] == 0 else 0.0
            norm = max(norm, abs(a[i, j]))
        a[i, size] = -b.out[i, size]
        if s.n <= i < inner:
            # Where the rows cannot all be 0, as with two fleets on one stock, this sends a control to the
            # bound that its incentive points to.
            norm = max(norm, b.out[i, size + 1])
            a[i, i] -= 1e-10 * norm
        for j in range(size + 1):
            a[i, j] /= norm
    for j in range(inner):
        if b.held[j]:
            for column in range(size + 1):
                a[_row_of(s, j), column] = 1.0 if column == j else 0.0
    gauss_solve(a, size, size + 1)
    length, share, blocker = 0.0, 1.0, -1
    for j in range(size):
        if not abs(a[j, size]) < inf:
            return inf
        if j < inner:
            length = max(length, abs(a[j, size]))
        a[j, size] *= _scale(s, b, j)
        if j < s.n and a[j, size] > 0:
            share = min(share, _scale(s, b, j) / a[j, size])
        elif j < s.n and a[j, size] < 0 and b.z[j] > 0:  # a rare state's costate is steep: approach 0 by stages
            share = min(share, -0.75 * b.z[j] / a[j, size])
    for j in range(inner):
        room = ((s.high[j] if a[j, size] > 0 else s.low[j]) - b.z[j]) / a[j, size]
        if b.held[j] == 0 and a[j, size] != 0 and room < share:
            share, blocker = room, j
    for j in range(size):
        b.z[j] += share * a[j, size] if b.held[j] == 0 else 0.0
    if blocker < 0:
        return length
    b.held[blocker] = 1 if a[blocker, size] > 0 else -1
    b.z[blocker] = s.high[blocker] if b.held[blocker] > 0 else s.low[blocker]
    return 1.0


@inlined
def _most_violated(s: Surface, b: Balance) -> int:
    """The unknown whose condition fails most, or -1."""
    size, worst, most = b.unknowns, -1, 1e-9
    for j in range(size):
        if j >= s.n + s.m and b.held[j - s.n - s.m] and s.low[j - s.n - s.m] > 0:
            continue
        row = _row_of(s, j) if b.held[j] else j
        # A row that is a multiple of an absent state is tiny, and yet has a sign.
        noise = 1e-4 * s.worth / s.typical[j % (s.n + s.m)] if row >= s.n and b.out[row, size + 1] > 1e-45 else 1e-300
        push = b.out[row, size] / (b.out[row, size + 1] + noise)
        one_sided = b.held[j] != 0 and (row >= s.n or s.per_capita >> j & 1)
        violation = -b.held[j] * push if one_sided else abs(push)
        if not violation <= most:
            worst, most = j, violation
    return worst


@inlined
def _guess_costates(s: Surface, b: Balance) -> None:
    """Least squares on the rows that are linear in them: the adjoint equations, and the incentives if `singular`."""
    n, inner, a = s.n, s.n + s.m, b.matrix
    conditions(s, b)
    for i in range(n):
        for j in range(n + 1):
            a[i, j] = 0.0
    for row in range(n if b.singular else inner, b.unknowns):
        norm = 1e-150
        for j in range(inner, b.unknowns):
            norm = max(norm, abs(b.out[row, j]) * _scale(s, b, j))
        for i in range(n):
            for j in range(n + 1):
                a[i, j] += b.out[row, inner + i] / norm * b.out[row, inner + j] / norm * _scale(s, b, inner + i)
    gauss_solve(a, n, n + 1)
    for i in range(n):
        b.z[inner + i] = -a[i, n] if abs(a[i, n]) < inf else 0.0


@inlined
def _drop_vanishing(s: Surface, b: Balance) -> bool:
    for j in range(s.n):
        if s.low[j] == 0 and 0 < b.z[j] < 1e-7 * s.typical[j]:
            b.z[j], b.held[j] = 0.0, -1
            return True
    return False


@entry
def settle_entry(surface: Floats, balance: Floats) -> int:
    """An active-set Newton method from the equilibrium in `z`. Returns whether it reached a steady state."""
    s, b = record_at(surface, SURFACE), record_at(balance, BALANCE)
    inner, calm = s.n + s.m, 0
    for j in range(b.unknowns):
        b.z[j] = max(b.z[j], s.low[j]) if j < inner else 0.0
        b.held[j] = -1 if j < s.n and b.z[j] == 0 else 0
    if b.unknowns > inner:
        _guess_costates(s, b)
    for _ in range(50 + 10 * inner):
        length = _newton_step(s, b)
        if not length < inf:
            return 0
        calm = calm + 1 if not _drop_vanishing(s, b) and length < 1e-8 else 0
        if calm == 2:
            conditions(s, b)
            worst = _most_violated(s, b)
            if worst < 0 or not b.held[worst] or (worst < s.n and b.z[worst] == 0 and not s.per_capita >> worst & 1):
                return int(worst < 0)
            b.held[worst], calm = 0, 0
    return 0
