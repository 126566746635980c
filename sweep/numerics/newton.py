"""Newton's method on the model's own equations: to polish a root, and to search where algebra gives out.

`system(x, p, out)` fills the rows of `out`, one per state, with a gradient, then the rate and its size.
The rate of a state that divides it is given per capita.
"""

from math import exp, isfinite, log, sqrt

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.codes import MAX_CONDITION, MAX_SEARCHED, UNRESOLVED
from sweep.numerics.jit import allocating, call, inlined, kernel
from sweep.numerics.linear import append_identity, gauss_solve, inverse_norm
from sweep.numerics.rounding import RESIDUAL_TOLERANCE, ZERO_TOLERANCE


@inlined
def is_solved(x: Floats, out: Floats, tolerance: float) -> bool:
    n = len(out)
    solved = True
    for i in range(n):
        solved &= x[i] == 0 or abs(out[i, n]) <= tolerance * out[i, n + 1]
    return solved


@kernel
def polish(system: int, p: Floats, x: Floats, out: Floats, m: Floats) -> bool:
    """Improve a root that has a few good digits. `out` is the system at `x`, before and after."""
    for _ in range(6):
        if not _step(x, out, m, 1.0) < 1e-2:
            return False
        call(system, (x, p, out))
        if is_solved(x, out, RESIDUAL_TOLERANCE):
            return True
    return is_solved(x, out, ZERO_TOLERANCE)


@kernel
def _linearise(x: Floats, out: Floats, m: Floats) -> int:
    """[Jacobian | rates] of the states present, in log coordinates; returns how many they are."""
    n, k = len(out), 0
    for i in range(n):
        if x[i] != 0:
            column, scale = 0, 1 / out[i, n + 1] if out[i, n + 1] > 0 else 1.0
            for j in range(n):
                if x[j] != 0:
                    m[k, column] = out[i, j] * x[j] * scale
                    column += 1
            m[k, column] = out[i, n] * scale
            k += 1
    return k


@kernel
def _step(x: Floats, out: Floats, m: Floats, longest: float) -> float:
    """A Newton step in log coordinates, cut to `longest`; returns its uncut length."""
    k = _linearise(x, out, m)
    gauss_solve(m, k, k + 1)
    length = 0.0
    for row in range(k):
        length += abs(m[row, k])
    share, row = min(1.0, longest / length), 0
    for i in range(len(out)):
        if x[i] != 0:
            x[i] *= exp(-share * m[row, k])
            row += 1
    return length


@allocating
def search_roots(system: int, p: Floats, per_capita: int, face: int, found: Floats, known: int) -> int:
    """Add the roots on a face to the `known` rows of `found`, from many starts; returns the new count.

    Starts are spread over many decades, around the roots known so far and between them. The search ends
    when a long run of them brings nothing new.
    """
    n = found.shape[1] - 2
    x, out, m = np.empty(n), np.empty((n, n + 2)), np.empty((n, 2 * n + 1))
    patience = 60
    for i in range(n):
        patience += 45 * (face >> i & 1)
    count, idle, attempt = known, 0, 0
    while idle < patience:
        idle, attempt = idle + 1, attempt + 1
        _choose_start(attempt, face, found, count, x)
        if not _converge(system, p, x, out, m) or _is_listed(x, found, known, count):
            continue
        if not _absent_stay_so(x, out, per_capita):
            continue
        silent = _silent_rate(x, out)
        if silent >= 0:
            if _is_dead_zone(system, p, x, out, silent):
                return UNRESOLVED
            continue
        k = _linearise(x, out, m)
        append_identity(m, k)
        gauss_solve(m, k, 2 * k + 1)
        if not inverse_norm(m, k) < 1e-4 * MAX_CONDITION:  # a double root stalls with a condition near 1e8
            if _is_on_boundary(system, p, x, out):
                continue
            return UNRESOLVED
        if count - known == MAX_SEARCHED:
            return UNRESOLVED
        for i in range(n):
            found[count, i] = x[i]
        count, idle = count + 1, 0
    return count


@inlined
def _uniform(attempt: int, draw: int) -> float:
    """A Weyl sequence, with a different irrational step for each draw."""
    return (attempt * sqrt(2.0 + 4 * draw) * (1 + draw) * 0.6180339887498949) % 1.0


@kernel
def _choose_start(attempt: int, face: int, found: Floats, count: int, x: Floats) -> None:
    kind = attempt % 4
    for i in range(len(x)):
        u, largest = _uniform(attempt, 3 * i + 1), 0.0
        for row in range(count):
            largest = max(largest, found[row, i])
        if kind == 0:
            x[i] = exp(log(10.0) * (18 * u - 8))
        elif kind == 1 or largest == 0:  # states are often in the same units
            x[i] = exp(log(10.0) * (14 * _uniform(attempt, 0) - 5 + 2 * u - 1))
        elif kind == 2:
            x[i] = largest * exp(log(10.0) * (3.5 * u - 3))
        else:  # the roots of weakly coupled patches mix each other's coordinates
            a = found[int(count * _uniform(attempt, 3 * i + 2)), i]
            b = found[int(count * _uniform(attempt, 3 * i + 3)), i]
            x[i] = u * a + (1 - u) * b + 1e-3 * u * largest
        x[i] *= face >> i & 1


@kernel
def _converge(system: int, p: Floats, x: Floats, out: Floats, m: Floats) -> bool:
    for _ in range(60):
        call(system, (x, p, out))
        if is_solved(x, out, RESIDUAL_TOLERANCE):
            for i in range(len(x)):
                if x[i] != 0 and not isfinite(out[i, len(x) + 1]):
                    return False
            return True
        if not isfinite(_step(x, out, m, 1.5)):
            return False
    return False


@inlined
def _absent_stay_so(x: Floats, out: Floats, per_capita: int) -> bool:
    """Newton's method solves only the rates of the states present."""
    n = len(x)
    for i in range(n):
        if x[i] == 0 and not per_capita >> i & 1 and abs(out[i, n]) > ZERO_TOLERANCE * min(out[i, n + 1], 1e300):
            return False
    return True


@inlined
def _silent_rate(x: Floats, out: Floats) -> int:
    """A present state whose rate has no terms left to balance, or -1."""
    for i in range(len(x)):
        if x[i] != 0 and out[i, len(x) + 1] < 1e-250:
            return i
    return -1


@kernel
def _is_dead_zone(system: int, p: Floats, x: Floats, out: Floats, row: int) -> bool:
    """Whether a rate that is 0 here sets in abruptly, like max(0, x - B), and has not just underflowed."""
    n = len(x)
    for i in range(n):
        value = x[i]
        for factor in (1 / 1.2, 1.2):
            for _ in range(200 if value != 0 else 0):
                x[i] *= factor
                call(system, (x, p, out))
                if out[row, n + 1] > 1e-250:
                    break
            x[i] = value
            if out[row, n + 1] > 1e-60:
                return True
    return False


@inlined
def _is_listed(x: Floats, found: Floats, first: int, count: int) -> bool:
    for row in range(first, count):
        if coincide(x, found[row], len(x), 1e-6):
            return True
    return False


@inlined
def coincide(a: Floats, b: Floats, n: int, tolerance: float) -> bool:
    same = True
    for i in range(n):
        same &= abs(a[i] - b[i]) <= tolerance * a[i]
    return same


@kernel
def _is_on_boundary(system: int, p: Floats, x: Floats, out: Floats) -> bool:
    """Whether some state is as good as zero, or as good as infinite."""
    for i in range(len(x)):
        value = x[i]
        for factor in (1e-3, 1e3):
            x[i] = value * factor
            call(system, (x, p, out))
            if value != 0 and is_solved(x, out, 1e3 * RESIDUAL_TOLERANCE):
                x[i] = value / factor**4
                call(system, (x, p, out))
                if not is_solved(x, out, 1e3 * RESIDUAL_TOLERANCE):  # else the state has no effect: a continuum
                    return True
        x[i] = value
    return False
