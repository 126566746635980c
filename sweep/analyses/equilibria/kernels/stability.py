"""How fast small departures from an equilibrium grow, and whether an absent state can invade it."""

from math import inf, nan

from sweep.arrays import Floats, Integers
from sweep.numerics.eigen import growth_by_formula, growth_rate, log_modulus
from sweep.numerics.jit import call, inlined, kernel
from sweep.numerics.newton import rate_of, scale_of
from sweep.numerics.rounding import chop

_TINY = 1e-100  # stands in for 0 in a limit: far below any stock, and its cube does not underflow


@inlined
def growth_rates(
    x: Floats, out: Floats, per_capita: int, discrete: bool, a: Floats, reach: Integers
) -> tuple[float, float]:
    """The growth rate (see `eigen`) of all states, and of the absent ones alone.

    `out` is the system at `x` (see `newton`), and the bits of `per_capita` mark its per-capita rows.
    """
    largest, invasion = simple_growth_rates(x, out, per_capita, discrete, a)
    if largest == largest:
        return largest, invasion
    core, invasion = _split_off_invaders(x, out, per_capita, discrete)
    largest, among_absent = _growth_by_blocks(x, out, per_capita, discrete, core, a, reach)
    return _maximum(largest, invasion), _maximum(invasion, among_absent)


@inlined
def simple_growth_rates(x: Floats, out: Floats, per_capita: int, discrete: bool, a: Floats) -> tuple[float, float]:
    """The same where a closed form gives them; elsewhere the first is NaN."""
    core, invasion = _split_off_invaders(x, out, per_capita, discrete)
    absent = 0
    for i in range(len(out)):
        absent |= (x[i] == 0) << i
    if core & absent and core & ~absent:
        return nan, nan
    largest = _maximum(growth_by_formula(a, _jacobian_block(x, out, per_capita, core, a), discrete), invasion)
    return largest, largest if core & absent else invasion


@inlined
def _split_off_invaders(x: Floats, out: Floats, per_capita: int, discrete: bool) -> tuple[int, float]:
    """An absent state with a per-capita row is a block of the Jacobian by itself, and its rate is its eigenvalue.

    Returns the other states as bits, and the largest of those rates.
    """
    n, core, invasion = len(out), 0, -inf
    for i in range(n):
        if x[i] == 0 and per_capita >> i & 1:
            rate = chop(rate_of(out, i), min(scale_of(out, i), 1e300))
            invasion = _maximum(invasion, log_modulus(rate, 0.0) if discrete else rate)
        else:
            core |= 1 << i
    return core, invasion


@inlined
def _maximum(a: float, b: float) -> float:
    """The maximum, or NaN if either is."""
    return a if a > b or a != a else b


@inlined
def _jacobian_block(x: Floats, out: Floats, per_capita: int, block: int, a: Floats) -> int:
    k = 0
    for i in range(len(out)):
        if block >> i & 1:
            column, factor = 0, x[i] if per_capita >> i & 1 else 1.0
            for j in range(len(out)):
                a[k, column] = factor * out[i, j]
                column += block >> j & 1
            k += 1
    return k


@kernel
def _growth_by_blocks(
    x: Floats, out: Floats, per_capita: int, discrete: bool, core: int, a: Floats, reach: Integers
) -> tuple[float, float]:
    """Split the states in `core` into groups that all affect one another: the Jacobian's diagonal blocks.

    They are the strongly connected components of its graph, found by Warshall's transitive closure.
    """
    n = len(out)
    for i in range(n):
        reach[i] = 1 << i
        for j in range(n):
            if core >> i & core >> j & 1 and out[i, j] != 0:
                reach[i] |= 1 << j
    for via in range(n):
        for i in range(n):
            if reach[i] >> via & 1:
                reach[i] |= reach[via]
    largest, invasion = -inf, -inf
    for i in range(n):
        if core >> i & 1:
            block, absent = 0, True
            for j in range(n):
                if reach[i] >> j & reach[j] >> i & 1:
                    block, absent = block | 1 << j, absent and x[j] == 0
            core &= ~block
            rate = growth_rate(a, _jacobian_block(x, out, per_capita, block, a), a[n], discrete)
            largest = _maximum(largest, rate)
            invasion = _maximum(invasion, rate) if absent else invasion
    return largest, invasion


@kernel
def take_limits(system: int, p: Floats, x: Floats, out: Floats, per_capita: int, near: Floats) -> int:
    """Replace 0/0 at an absent state by the limit along its axis; returns how many states needed it."""
    n, count = len(out), 0
    for j in range(n):
        undefined = rate_of(out, j) != rate_of(out, j)
        for i in range(n):
            undefined |= not per_capita >> j & 1 and out[i, j] != out[i, j]
        if x[j] == 0 and undefined:
            x[j] = _TINY
            call(system, (x, p, near))
            x[j], count = 0.0, count + 1
            out[j, n], out[j, n + 1] = rate_of(near, j), scale_of(near, j)
            for i in range(n):
                out[i, j] = near[i, j] if abs(near[i, j]) > 1e-50 else 0.0  # what shrinks with _TINY tends to 0
    return count
