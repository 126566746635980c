"""The positive roots of any system on a `tape`, by Newton's method from many starts. It cannot prove that it has all.

The starts depend only on the arguments, so the same system always gives the same roots.
"""

from math import exp, inf, log
from typing import NamedTuple

from sweep.arrays import Floats
from sweep.numerics.bundle import part
from sweep.numerics.jit import copy, inlined, kernel
from sweep.numerics.linear import gauss_solve
from sweep.numerics.newton import coincide, is_root, newton, rate_of, scale_of, uniform, vet_root
from sweep.numerics.rounding import RESIDUAL_TOLERANCE, SIGN_TOLERANCE, UNRESOLVED
from sweep.numerics.tape import RESULTS, evaluate, linearise, result

_CONVERGED = 1e-9  # a relative step this short leaves an error of its square
_CAPTURED = 1e-3  # so close to a known root, and with so short a step, the rest is a foregone conclusion
_FALL, _RISE = 0.1, 6.0  # the most that one step changes a stock
_PRESSING = 2  # steps in a row that would take one stock ever further below 0, after which a start is given up


class Search(NamedTuple):
    system: int  # the address of `tape.system`
    tape: Floats  # of the rates per head
    states: Floats  # a tape for `is_admissible`
    n: int
    anchors: Floats  # rows: starts that are tried first, such as the roots of similar systems
    box: Floats  # the least and the greatest value that each stock is expected to take
    patience: int  # the search ends after so many other starts in a row bring nothing new, for each root found
    thorough: bool  # also start far outside the box, and with damped steps in log x


@kernel
def search(problem: Search, roots: Floats, x: Floats, out: Floats, m: Floats) -> int:
    """Fills the rows of `roots`, and returns their number or UNRESOLVED. `out` comes with zeros."""
    count, idle, attempt = 0, 0, -len(problem.anchors)
    while idle < problem.patience * max(1, count // (4 if problem.thorough else 1)):
        if attempt < 0:
            copy(problem.anchors[len(problem.anchors) + attempt], x, len(out))
        else:
            idle += 1
            _choose_start(problem, attempt + 1, roots, count, x)
        attempt += 1
        if problem.thorough and attempt > 0 and attempt % 3 == 0:
            linearise(problem.tape, x, out)
            if not (newton(problem.system, problem.tape, x, out, m, 59, inf) and is_root(x, out, RESIDUAL_TOLERANCE)):
                continue
        elif not _clipped_newton(problem, roots, count, x, out, m):
            continue
        known = False
        for row in range(count):
            known |= coincide(x, roots[row], len(out))
        wanted = not known and is_admissible(problem.states, problem.n, x)
        verdict = 0 if not wanted else vet_root(problem.system, problem.tape, x, out, m)
        if verdict < 0 or count + verdict > len(roots):
            return UNRESOLVED
        if verdict:
            copy(x, roots[count], len(out))
            count, idle = count + 1, 0
    return count


@kernel
def is_admissible(states: Floats, n: int, x: Floats) -> bool:
    """Whether the first n results of a tape are finite, and the others are 0."""
    evaluate(states, x)
    good = True
    for k in range(len(part(states, RESULTS))):
        value, scale = result(states, k)
        good &= value < inf if k < n else abs(value) <= SIGN_TOLERANCE * scale
    return good


@kernel
def _choose_start(problem: Search, attempt: int, roots: Floats, count: int, x: Floats) -> None:
    kind, level = attempt % (5 if problem.thorough else 3), uniform(attempt, 0)
    for i in range(problem.box.shape[1]):
        u, low, high = uniform(attempt, 3 * i + 1), problem.box[0, i], problem.box[1, i]
        for row in range(count):
            high = max(high, roots[row, i])
        if kind == 3:
            x[i] = exp(log(10.0) * (18 * u - 8))
        elif kind == 4:  # stocks are often in the same units
            x[i] = exp(log(10.0) * (14 * level - 5 + 2 * u - 1))
        elif kind == 0 and count > 1:  # the roots of weakly coupled patches mix each other's coordinates
            x[i] = roots[int(count * uniform(attempt, 3 * i + 2)), i] * (0.8 + 0.4 * u)
        elif kind == 1:
            x[i] = 1.2 * high * (u + 1e-3)
        else:  # all high or all low, on the whole
            x[i] = 2 * high * exp(log(0.1 * low / high) * (0.7 * level + 0.3 * u if kind == 0 else u))


@inlined
def _factor(fall: float, again: bool) -> float:
    """For a relative Newton step. A stock that falls `again` may be bound for a tiny root of a fractional power."""
    if again and fall > 1:
        return min(_FALL, max(exp(-fall), _FALL**3))
    return min(max(1 - fall, _FALL), _RISE)


@kernel
def _clipped_newton(problem: Search, roots: Floats, count: int, x: Floats, out: Floats, m: Floats) -> bool:
    """Whether it reaches a root. Rates per head are often near linear in x, so the steps are taken in x."""
    n, pressing, pressed, depth = len(out), 0, -1, 0.0
    for _ in range(60 if problem.thorough else 30):
        linearise(problem.tape, x, out)
        if is_root(x, out, RESIDUAL_TOLERANCE):
            return True
        for i in range(n):
            weight = 1 / scale_of(out, i) if scale_of(out, i) > 0 else 1.0
            for j in range(n):
                m[i, j] = out[i, j] * x[j] * weight
            m[i, n] = rate_of(out, i) * weight
        gauss_solve(m, n, n + 1)
        length, steepest = 0.0, 0
        for i in range(n):
            length += abs(m[i, n])
            steepest = i if m[i, n] > m[steepest, n] else steepest
            x[i] *= _factor(m[i, n], i == pressed)
        if length < _CONVERGED:
            linearise(problem.tape, x, out)
            return is_root(x, out, _CONVERGED)
        pressing = pressing + 1 if steepest == pressed and m[steepest, n] > 1.2 * depth else 0
        pressed, depth = steepest if m[steepest, n] > 1 else -1, m[steepest, n]
        if not length < inf or pressing == _PRESSING * (3 if problem.thorough else 1):
            return False
        for row in range(count if length < 10 * _CAPTURED else 0):
            distance = 0.0
            for i in range(n):
                distance += abs(x[i] / roots[row, i] - 1)
            if distance < min(_CAPTURED, 0.1 * length):
                return False
    return False
