"""Steady states at which no control wants to move: open access, and Pontryagin's conditions.

Both are mixed complementarity problems (Facchinei and Pang, Finite-Dimensional Variational Inequalities and
Complementarity Problems, 2003), as KKT conditions are. The unknowns are the states, the controls and perhaps the
costates. The rows are the rates, the incentive to raise each control, and perhaps the adjoint equations. An unknown on
a bound is held there and its row becomes an inequality: an absent state must not grow, and a control must be pushed
against its bound.
"""

from math import inf
from typing import Annotated

from sweep.analyses.harvest.kernels.records import ROW, UNKNOWNS, Record, layout
from sweep.analyses.harvest.kernels.surface import SURFACE, TINY, Surface
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, entry, inlined, kernel, record_at
from sweep.numerics.linear import gauss_solve


class Conditions(Record):
    """The unknowns, and the conditions on them as last evaluated."""

    address: int  # of the model's `conditions`
    newton: int  # the address of `newton_entry`
    singular: int  # guess the costates as if no control were on a bound
    unknowns: int
    z: Annotated[Floats, UNKNOWNS]
    active: Annotated[Integers, UNKNOWNS]  # the active set: -1 on the lower bound, 1 on the upper, else 0
    point: Annotated[Floats, UNKNOWNS]
    jacobian: Annotated[Floats, UNKNOWNS, ROW]
    value: Annotated[Floats, UNKNOWNS]  # of each row, as last evaluated
    error_scale: Annotated[Floats, UNKNOWNS]
    matrix: Annotated[Floats, UNKNOWNS, ROW]


CONDITIONS = layout(Conditions)


@inlined
def evaluate_conditions(s: Surface, kkt: Conditions) -> None:
    for i in range(kkt.unknowns):
        kkt.point[i] = kkt.z[i] if kkt.z[i] != 0 or i >= s.n + s.m else TINY
    call(kkt.address, (kkt.point, s.p, kkt.jacobian, kkt.value, kkt.error_scale))


@inlined
def _row_of(s: Surface, j: int) -> int:
    """A state on its floor still has a rate of 0. It is its adjoint equation that gives way."""
    return s.n + s.m + j if j < s.n and s.low[j] > 0 else j


@inlined
def _scale(s: Surface, kkt: Conditions, j: int) -> float:
    return (
        max(s.typical[j], abs(kkt.z[j]))
        if j < s.n + s.m
        else max(s.objective_scale / s.typical[j - s.n - s.m], abs(kkt.z[j]))
    )


@kernel
def _newton_step(s: Surface, kkt: Conditions) -> float:
    """Step as far as the first bound, and make it active. Returns the scaled length of the whole step."""
    inner, count, a = s.n + s.m, kkt.unknowns, kkt.matrix
    evaluate_conditions(s, kkt)
    for i in range(count):
        norm = 1e-300
        for j in range(count):
            a[i, j] = kkt.jacobian[i, j] * _scale(s, kkt, j) if kkt.active[j] == 0 else 0.0
            norm = max(norm, abs(a[i, j]))
        a[i, count] = -kkt.value[i]
        if s.n <= i < inner:
            # Where the rows cannot all be 0, as with two fleets on one stock, this sends a control to the
            # bound that its incentive points to. 1e-10 is above rounding, and too small to slow convergence.
            norm = max(norm, kkt.error_scale[i])
            a[i, i] -= 1e-10 * norm
        for j in range(count + 1):
            a[i, j] /= norm
    for j in range(inner):
        if kkt.active[j]:
            for column in range(count + 1):
                a[_row_of(s, j), column] = 1.0 if column == j else 0.0
    gauss_solve(a, count, count + 1)
    length, alpha, blocking = 0.0, 1.0, -1
    for j in range(count):
        if not abs(a[j, count]) < inf:
            return inf
        if j < inner:
            length = max(length, abs(a[j, count]))
        a[j, count] *= _scale(s, kkt, j)
        if j < s.n and a[j, count] > 0:
            alpha = min(alpha, _scale(s, kkt, j) / a[j, count])
        elif j < s.n and a[j, count] < 0 and kkt.z[j] > 0:  # a rare state's costate is steep: approach 0 by stages
            alpha = min(alpha, -0.75 * kkt.z[j] / a[j, count])
    for j in range(inner):
        room = ((s.high[j] if a[j, count] > 0 else s.low[j]) - kkt.z[j]) / a[j, count]
        if kkt.active[j] == 0 and a[j, count] != 0 and room < alpha:
            alpha, blocking = room, j
    for j in range(count):
        kkt.z[j] += alpha * a[j, count] if kkt.active[j] == 0 else 0.0
    if blocking < 0:
        return length
    kkt.active[blocking] = 1 if a[blocking, count] > 0 else -1
    kkt.z[blocking] = s.high[blocking] if kkt.active[blocking] > 0 else s.low[blocking]
    return 1.0


@inlined
def _most_violated(s: Surface, kkt: Conditions) -> int:
    """The unknown whose condition fails most, or -1."""
    count, worst, most = kkt.unknowns, -1, 1e-9  # far above the residual that two small steps leave
    for j in range(count):
        if j >= s.n + s.m and kkt.active[j - s.n - s.m] and s.low[j - s.n - s.m] > 0:
            continue
        row = _row_of(s, j) if kkt.active[j] else j
        # A row that is a multiple of an absent state is tiny, and yet has a sign. Any other in money gets a floor
        # under its error scale, which would vanish with the costates.
        priced = row >= s.n and kkt.error_scale[row] > 1e-45
        noise = 1e-4 * s.objective_scale / s.typical[j % (s.n + s.m)] if priced else 1e-300
        residual = kkt.value[row] / (kkt.error_scale[row] + noise)
        one_sided = kkt.active[j] != 0 and (row >= s.n or s.per_capita >> j & 1)
        violation = -kkt.active[j] * residual if one_sided else abs(residual)
        if not violation <= most:
            worst, most = j, violation
    return worst


@inlined
def _guess_costates(s: Surface, kkt: Conditions) -> None:
    """Least squares, by the normal equations, on the adjoint equations and, if `singular`, the incentives.

    Those rows are linear in the costates.
    """
    n, inner, a = s.n, s.n + s.m, kkt.matrix
    evaluate_conditions(s, kkt)
    for i in range(n):
        for j in range(n + 1):
            a[i, j] = 0.0
    for row in range(n if kkt.singular else inner, kkt.unknowns):
        norm = 1e-150
        for j in range(inner, kkt.unknowns):
            norm = max(norm, abs(kkt.jacobian[row, j]) * _scale(s, kkt, j))
        for i in range(n):
            for j in range(n + 1):
                other = kkt.jacobian[row, inner + j] if j < n else kkt.value[row]
                a[i, j] += kkt.jacobian[row, inner + i] / norm * other / norm * _scale(s, kkt, inner + i)
    gauss_solve(a, n, n + 1)
    for i in range(n):
        kkt.z[inner + i] = -a[i, n] if abs(a[i, n]) < inf else 0.0


@inlined
def _drop_vanishing(s: Surface, kkt: Conditions) -> bool:
    for j in range(s.n):
        if s.low[j] == 0 and 0 < kkt.z[j] < 1e-7 * s.typical[j]:  # a dozen stages towards 0: the state is being lost
            kkt.z[j], kkt.active[j] = 0.0, -1
            return True
    return False


@entry
def newton_entry(surface_ptr: Floats, kkt_ptr: Floats) -> int:
    """An active-set Newton method from the equilibrium in `z`. Returns whether it reached a steady state.

    It is not `numerics.newton`, since the equations change whenever a bound is met or dropped.
    """
    s, kkt = record_at(surface_ptr, SURFACE), record_at(kkt_ptr, CONDITIONS)
    inner, small_steps = s.n + s.m, 0
    for j in range(kkt.unknowns):
        kkt.z[j] = max(kkt.z[j], s.low[j]) if j < inner else 0.0
        kkt.active[j] = -1 if j < s.n and kkt.z[j] == 0 else 0
    if kkt.unknowns > inner:
        _guess_costates(s, kkt)
    for _ in range(50 + 10 * inner):  # each unknown may meet a bound, which costs several steps
        length = _newton_step(s, kkt)
        if not length < inf:
            return 0
        # The square root of the unit roundoff: a second such step ends at rounding.
        small_steps = small_steps + 1 if not _drop_vanishing(s, kkt) and length < 1e-8 else 0
        if small_steps == 2:
            evaluate_conditions(s, kkt)
            worst = _most_violated(s, kkt)
            cannot_enter = 0 <= worst < s.n and kkt.z[worst] == 0 and not s.per_capita >> worst & 1
            if worst < 0 or not kkt.active[worst] or cannot_enter:
                return int(worst < 0)
            kkt.active[worst], small_steps = 0, 0
    return 0
