"""The surface that a model's equilibria form as the controls vary, and how stable its points are.

A *point* holds the states and then the controls. `out` has a row for each state's rate, per capita where it
has such a form, and one for the objective. A row holds the gradient, the value and its size.
"""

from math import inf

from sweep.analyses.harvest.kernels.records import PARAMETERS, POINT, ROW, STATES, Record, layout, record_at
from sweep.arrays import Floats
from sweep.numerics.eigen import abscissa_by_formula, abscissa_by_qr
from sweep.numerics.jit import call, entry, inlined, view_into

TINY = 1e-60  # stands for 0, so that 0/0 takes its limit
MARGINAL = 1e-9  # of the fastest process: an eigenvalue this near 0 has no sign


Surface = Record
SURFACE = layout(
    address=int,  # of the model's `surface`
    eigenvalues=int,  # the address of `abscissa_entry`, with its argument and result
    block=int,
    rate=float,
    n=int,  # states
    m=int,  # controls
    per_capita=int,  # as bits
    low=(float, POINT),  # bounds on a point
    high=(float, POINT),
    typical=(float, POINT),  # the magnitude of each coordinate
    worth=float,  # the magnitude of the objective
    point=(float, POINT),
    out=(float, STATES + 1, ROW),
    matrix=(float, STATES + 1, STATES + 3),
    p=(float, PARAMETERS),
)


@inlined
def copy(source: Floats, target: Floats, count: int) -> None:
    for i in range(count):
        target[i] = source[i]


@inlined
def evaluate(s: Surface, z: Floats, present: int) -> None:
    """Fill `out` at `z`, taking the states outside the bits of `present` as absent."""
    for i in range(s.n + s.m):
        s.point[i] = z[i] if z[i] != 0 and (i >= s.n or present >> i & 1) else TINY
    call(s.address, (s.point, s.p, s.out))


@inlined
def present_at(z: Floats, n: int) -> int:
    bits = 0
    for i in range(n):
        bits |= (z[i] > 0) << i
    return bits


@inlined
def abscissa(s: Surface, block: int) -> float:
    """The largest real part of the eigenvalues of the Jacobian among the states in `block`, as last evaluated."""
    s.block = block
    call(s.eigenvalues, (s.start,))
    return s.rate


@entry
def abscissa_entry(surface: Floats) -> int:
    s = record_at(surface, SURFACE)
    k, block, matrix = 0, s.block, view_into(s.matrix, 0, (s.n + 1, s.n + 3))
    for i in range(s.n):
        if block >> i & 1:
            column, factor = 0, s.point[i] if s.per_capita >> i & 1 else 1.0
            for j in range(s.n):
                matrix[k, column] = factor * s.out[i, j]
                column += block >> j & 1
            k += 1
    s.rate = abscissa_by_formula(matrix, k)
    if s.rate != s.rate:
        s.rate = abscissa_by_qr(matrix, k, matrix[s.n])
    return 0


@inlined
def absent_group(s: Surface, present: int) -> int:
    """The absent states that have no per-capita rate. They invade together, as migrating stocks do."""
    return ((1 << s.n) - 1) & ~present & ~s.per_capita


@inlined
def pace(s: Surface, i: int) -> float:
    """How fast the processes that change a state run, as last evaluated."""
    size = s.out[i, s.n + s.m + 1]
    return size if s.per_capita >> i & 1 else size / s.point[i]


@inlined
def fastest(s: Surface) -> float:
    most = TINY
    for i in range(s.n):
        most = max(most, pace(s, i))
    return most


@inlined
def invasion(s: Surface, present: int) -> float:
    """The fastest growth of the absent states when rare, as last evaluated; 0 if that is within rounding."""
    group = absent_group(s, present)
    rate = abscissa(s, group) if group else -inf
    rate = 0.0 if abs(rate) < MARGINAL * fastest(s) else rate
    for i in range(s.n):
        own = s.out[i, s.n + s.m]
        if (s.per_capita & ~present) >> i & 1:
            rate = max(rate, 0.0 if abs(own) <= MARGINAL * pace(s, i) else own)
    return rate


@inlined
def max_real(s: Surface, z: Floats) -> float:
    """The largest real part of all the eigenvalues at a point; exactly 0 on a bifurcation."""
    present = present_at(z, s.n)
    evaluate(s, z, present)
    rate = abscissa(s, present)
    return max(0.0 if abs(rate) < MARGINAL * fastest(s) else rate, invasion(s, present))
