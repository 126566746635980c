"""Whether a steady state that meets Pontryagin's first-order conditions is a maximum.

No small oscillation of the controls may gain, at any frequency: the pi test of periodic control,
shifted by half the discount rate. Its fast limit holds Legendre's condition and, for a singular control, Kelley's.
"""

from typing import Any

from sweep.analyses.harvest.kernels.balance import BALANCE, Balance
from sweep.analyses.harvest.kernels.records import CONTROLS, POINT, Record, layout, record_at
from sweep.analyses.harvest.kernels.surface import SURFACE, Surface
from sweep.arrays import Floats
from sweep.numerics.jit import call, entry, inlined, kernel
from sweep.numerics.linear import gauss_solve

NO_MAXIMUM, CYCLES_GAIN, MAXIMUM = 0, 1, 2


Curvature = Record
CURVATURE = layout(
    hamiltonian=int,  # address; 0 where there is nothing to maximise
    grade=int,  # the address of `grade_entry`
    out=(float, 3),  # the Hamiltonian, its size and the discount rate
    response=(complex, POINT, POINT),  # how each state, then each control, follows each control
    form=(complex, CONTROLS, CONTROLS),
)


@inlined
def _maximises_hamiltonian(s: Surface, b: Balance, c: Curvature) -> bool:
    """Over the whole range of each control, not just nearby."""
    limit, holds = c.out[0] + 1e-8 * c.out[1] + 1e-40, True
    for j in range(s.n, s.n + s.m):
        at = b.point[j]
        for k in range(17):
            b.point[j] = s.low[j] + (s.high[j] - s.low[j]) * k / 16
            call(c.hamiltonian, (b.point, s.p, c.out))
            holds &= not c.out[0] > limit + 1e-8 * c.out[1]
        b.point[j] = at
    return holds


@kernel
def _gains(s: Surface, b: Balance, c: Curvature, exponent: complex, discount: float) -> bool:
    """Whether some change in the free controls, in the shape exp(exponent t), raises the present value."""
    n, m, inner, r = s.n, s.m, s.n + s.m, c.response
    for i in range(n):  # the columns of the costates hold the rates' derivatives, transposed
        for j in range(n):
            r[i, j] = (exponent - discount if i == j else 0.0) - b.out[inner + j, inner + i]
        for j in range(n, inner):
            r[i, j] = b.out[j, inner + i] if b.held[j] == 0 else 0.0
    gauss_solve(r, n, inner)
    for i in range(n, inner):
        for j in range(n, inner):
            r[i, j] = 1.0 if i == j and b.held[j] == 0 else 0.0
    for one in range(m):
        for other in range(m):
            total, size = 0j, 1e-40
            for i in range(inner):
                for j in range(inner):
                    term = r[i, n + one].conjugate() * b.out[inner + i if i < n else i, j] * r[j, n + other]
                    total, size = total - term, size + abs(term.real) + abs(term.imag)
            c.form[one, other] = total + (1e-7 * size if one == other else 0.0)
    for i in range(n):
        if b.held[i] and b.z[i] > 0:
            _pin(c, i, n, m)
    return not _is_positive(c.form, m)


@inlined
def _pin(c: Curvature, state: int, n: int, m: int) -> None:
    """Rule out the changes that would move a state off its floor, by a heavy penalty."""
    weight, reach = 0.0, 1e-300
    for one in range(m):
        reach += abs(c.response[state, n + one]) ** 2
        for other in range(m):
            weight += abs(c.form[one, other])
    for one in range(m):
        for other in range(m):
            moved = c.response[state, n + one].conjugate() * c.response[state, n + other]
            c.form[one, other] += moved * (1e5 * weight / reach)


@inlined
def _is_positive(form: Any, m: int) -> bool:
    for pivot in range(m):
        if form[pivot, pivot].real <= 0:
            return False
        for i in range(pivot + 1, m):
            factor = form[i, pivot] * (1.0 / form[pivot, pivot].real)
            for j in range(pivot + 1, m):
                form[i, j] -= factor * form[pivot, j]
    return True


@entry
def grade_entry(surface: Floats, balance: Floats, curvature: Floats) -> int:
    """`balance` holds the steady state and its conditions."""
    s, b, c = record_at(surface, SURFACE), record_at(balance, BALANCE), record_at(curvature, CURVATURE)
    call(c.hamiltonian, (b.point, s.p, c.out))
    discount, slow, fast = c.out[2], 1e300, 0.0
    if _gains(s, b, c, complex(0.5 * discount, 0.0), discount):
        return NO_MAXIMUM
    if not _maximises_hamiltonian(s, b, c):
        return CYCLES_GAIN
    for i in range(s.n):
        if b.z[i] > 0:
            pace = b.out[i, b.unknowns + 1] / (1.0 if s.per_capita >> i & 1 else b.z[i])
            slow, fast = min(slow, pace), max(fast, pace)
    frequency = max(0.01 * slow, 1e-6 * fast)
    while frequency < 100 * fast:
        if _gains(s, b, c, complex(0.5 * discount, frequency), discount):
            return CYCLES_GAIN
        frequency *= 1.5
    return MAXIMUM
