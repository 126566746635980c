"""Newton's method on the model's own equations: to polish a root, and to search where algebra gives out.

`system(x, p, out)` fills the rows of `out`, one per state, with a gradient, then the rate and its scale.
The rate of a state that divides it is given per capita. Steps are taken in log x, so that states stay positive,
absent ones stay absent, and no tolerance depends on units.
"""

from math import exp, inf, isfinite, log, sqrt

import numpy as np

from sweep.arrays import Floats
from sweep.numerics.jit import call, inlined, kernel
from sweep.numerics.linear import gauss_solve, solve_and_invert
from sweep.numerics.rounding import MAX_CONDITION, MAX_SEARCHED, RESIDUAL_TOLERANCE, UNRESOLVED, ZERO_TOLERANCE

SAME_ROOT = 1e-6  # relative; above the error of a root that is kept, and of a double root, which is about 1e-8
_MAX_STEP = 1.5  # in log x: a factor of 4.5, so that the steps allowed can cross some 40 decades
_UNDERFLOW = 1e-250  # a scale below this has lost its terms


@inlined
def rate_of(out: Floats, i: int) -> float:
    return out[i, len(out)]


@inlined
def scale_of(out: Floats, i: int) -> float:
    return out[i, len(out) + 1]


@inlined
def is_root(x: Floats, out: Floats, tolerance: float) -> bool:
    solved = True
    for i in range(len(out)):
        solved &= x[i] == 0 or abs(rate_of(out, i)) <= tolerance * scale_of(out, i)
    return solved


@kernel
def newton(system: int, p: Floats, x: Floats, out: Floats, m: Floats, steps: int, radius: float) -> bool:
    """Damped Newton iteration, until the residual is rounding or `steps` run out: the caller tests which.

    Returns False at a step longer than `radius`. `out` is the system at `x`, before and after; `m` is scratch space.
    """
    for _ in range(steps):
        if is_root(x, out, RESIDUAL_TOLERANCE):
            break
        k, length, row = _linearise(x, out, m), 0.0, 0
        gauss_solve(m, k, k + 1)
        for i in range(k):
            length += abs(m[i, k])
        if not length < radius:
            return False
        for i in range(len(out)):
            if x[i] != 0:
                x[i] *= exp(-min(1.0, _MAX_STEP / length) * m[row, k])
                row += 1
        call(system, (x, p, out))
    return True


@inlined
def polish(system: int, p: Floats, x: Floats, out: Floats, m: Floats) -> bool:
    """Improve a root that has a few good digits. One that moves by 1% had none, and may be bound for another root."""
    if is_root(x, out, RESIDUAL_TOLERANCE):
        return True
    return newton(system, p, x, out, m, 6, 1e-2) and is_root(x, out, ZERO_TOLERANCE)


@kernel
def _linearise(x: Floats, out: Floats, m: Floats) -> int:
    """[Jacobian | rates] of the states present, in log coordinates; returns how many they are."""
    n, k = len(out), 0
    for i in range(n):
        if x[i] != 0:
            column, weight = 0, 1 / scale_of(out, i) if scale_of(out, i) > 0 else 1.0
            for j in range(n):
                if x[j] != 0:
                    m[k, column] = out[i, j] * x[j] * weight
                    column += 1
            m[k, column] = rate_of(out, i) * weight
            k += 1
    return k


@kernel
def search_roots(system: int, p: Floats, per_capita: int, face: int, found: Floats, known: int) -> int:
    """Add the roots on a face to the `known` rows of `found`, by multistart Newton; returns the new count.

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
        call(system, (x, p, out))
        if not (newton(system, p, x, out, m, 59, inf) and _is_equilibrium(x, out, per_capita)):
            continue
        if _is_listed(x, found, known, count):
            continue
        verdict = vet_root(system, p, x, out, m)
        if verdict == 0:
            continue
        if verdict < 0 or count - known == MAX_SEARCHED:
            return UNRESOLVED
        for i in range(n):
            found[count, i] = x[i]
        count, idle = count + 1, 0
    return count


@kernel
def vet_root(system: int, p: Floats, x: Floats, out: Floats, m: Floats) -> int:
    """1 for a simple root, 0 for one that has slid off its face, and UNRESOLVED for a multiple root or a continuum."""
    vanished = _vanished_rate(x, out)
    if vanished >= 0:
        return UNRESOLVED if _is_dead_zone(system, p, x, out, vanished) else 0
    if solve_and_invert(m, _linearise(x, out, m)) < 1e-4 * MAX_CONDITION:  # a double root stalls near 1e8
        return 1
    return 0 if _is_on_boundary(system, p, x, out) else UNRESOLVED


@inlined
def uniform(attempt: int, draw: int) -> float:
    """A Weyl sequence, with a different irrational step for each draw."""
    return (attempt * sqrt(2.0 + 4 * draw) * (1 + draw) * 0.6180339887498949) % 1.0


@kernel
def _choose_start(attempt: int, face: int, found: Floats, count: int, x: Floats) -> None:
    kind = attempt % 4
    for i in range(len(x)):
        u, largest = uniform(attempt, 3 * i + 1), 0.0
        for row in range(count):
            largest = max(largest, found[row, i])
        if kind == 0:
            x[i] = exp(log(10.0) * (18 * u - 8))
        elif kind == 1 or largest == 0:  # states are often in the same units
            x[i] = exp(log(10.0) * (14 * uniform(attempt, 0) - 5 + 2 * u - 1))
        elif kind == 2:
            x[i] = largest * exp(log(10.0) * (3.5 * u - 3))
        else:  # the roots of weakly coupled patches mix each other's coordinates
            a = found[int(count * uniform(attempt, 3 * i + 2)), i]
            b = found[int(count * uniform(attempt, 3 * i + 3)), i]
            x[i] = u * a + (1 - u) * b + 1e-3 * u * largest
        x[i] *= face >> i & 1


@inlined
def _is_equilibrium(x: Floats, out: Floats, per_capita: int) -> bool:
    """`newton` solves only for the states present, and an overflow passes its test. Absent states must stay so."""
    for i in range(len(x)):
        noise = ZERO_TOLERANCE * min(scale_of(out, i), 1e300)
        if x[i] != 0 and not isfinite(scale_of(out, i)):
            return False
        if x[i] == 0 and not per_capita >> i & 1 and abs(rate_of(out, i)) > noise:
            return False
    return is_root(x, out, RESIDUAL_TOLERANCE)


@inlined
def _vanished_rate(x: Floats, out: Floats) -> int:
    """A present state whose rate has no terms left to balance, or -1."""
    for i in range(len(x)):
        if x[i] != 0 and scale_of(out, i) < _UNDERFLOW:
            return i
    return -1


@kernel
def _is_dead_zone(system: int, p: Floats, x: Floats, out: Floats, row: int) -> bool:
    """Whether a rate that is 0 here sets in abruptly, like max(0, x - B), and has not just underflowed."""
    for i in range(len(x)):
        value = x[i]
        for factor in (1 / 1.2, 1.2):
            for _ in range(200 if value != 0 else 0):
                x[i] *= factor
                call(system, (x, p, out))
                if scale_of(out, row) > _UNDERFLOW:
                    break
            x[i] = value
            if scale_of(out, row) > 1e-60:  # a fading term would not gain 190 decades in one step of 20%
                return True
    return False


@inlined
def _is_listed(x: Floats, found: Floats, first: int, count: int) -> bool:
    for row in range(first, count):
        if coincide(x, found[row], len(x)):
            return True
    return False


@inlined
def coincide(a: Floats, b: Floats, n: int) -> bool:
    same = True
    for i in range(n):
        same &= abs(a[i] - b[i]) <= SAME_ROOT * a[i]
    return same


@kernel
def _is_on_boundary(system: int, p: Floats, x: Floats, out: Floats) -> bool:
    """Whether some state is as good as zero, or as good as infinite: a thousandfold change leaves a root."""
    for i in range(len(x)):
        value = x[i]
        for factor in (1e-3, 1e3):
            x[i] = value * factor
            call(system, (x, p, out))
            if value != 0 and is_root(x, out, 1e3 * RESIDUAL_TOLERANCE):
                x[i] = value / factor**4
                call(system, (x, p, out))
                if not is_root(x, out, 1e3 * RESIDUAL_TOLERANCE):  # else the state has no effect: a continuum
                    return True
        x[i] = value
    return False
