"""A local maximum on one face: Newton's method on the reduced gradient, with an active set for the bounds."""

from math import inf, sqrt

from sweep.analyses.harvest.kernels.line_search import advance, aim
from sweep.analyses.harvest.kernels.records import record_at
from sweep.analyses.harvest.kernels.surface import SURFACE, Surface, copy
from sweep.analyses.harvest.kernels.tableau import OBJECTIVE, WORK, Work, linearise, reduce, rescale, restore
from sweep.arrays import Floats
from sweep.numerics.jit import entry, inlined, kernel

_PROBE = 1e-6  # of a variable's scale, for the Hessian


@inlined
def _largest(vector: Floats, count: int) -> float:
    most = 0.0
    for i in range(count):
        most = max(most, abs(vector[i]))
    return most


@kernel
def _free_variables(w: Work, k: int, width: int) -> int:
    """List them, each with its scaled tangent and slope, and return their number."""
    d = 0
    for j in range(width):
        free = w.held[j] == 0
        for i in range(k):
            free &= w.basis[i] != j
        if free:
            for other in range(width):
                w.tangent[d, other] = 0.0
            for i in range(k):
                w.tangent[d, w.basis[i]] = -w.tableau[i, j] * w.scale[j]
            w.tangent[d, j], w.free[d], w.gradient[d] = w.scale[j], j, w.tableau[k, j] * w.scale[j]
            d += 1
    return d


@inlined
def _release(w: Work, k: int, width: int) -> bool:
    """Let go of the bound that holds the goal back most."""
    worst, pull = -1, 1e-10 * w.sizes[k]
    for j in range(width):
        if -w.held[j] * w.tableau[k, j] * w.scale[j] > pull:
            worst, pull = j, -w.held[j] * w.tableau[k, j] * w.scale[j]
    if worst >= 0:
        w.held[worst] = 0
    return worst >= 0


@kernel
def _probe(s: Surface, w: Work, length: float) -> None:
    """Leave in the tableau the slopes a short way along `direction`."""
    width = w.rows + s.m
    for j in range(width):
        w.home[j], w.z[j] = w.z[j], w.z[j] + length * w.direction[j]
    linearise(s, w)
    reduce(w, w.rows, width, width, False)
    copy(w.home, w.z, width)


@kernel
def _newton_step(s: Surface, w: Work, d: int) -> float:
    """Fill `step`, shifting the Hessian until it is a maximum's. Returns the gain that the slopes promise."""
    h, norm = w.hessian, 0.0
    for a in range(d):
        copy(w.tangent[a], w.direction, w.rows + s.m)
        _probe(s, w, _PROBE)
        for b in range(d):
            h[a, b] = (w.gradient[b] - w.tableau[w.rows, w.free[b]] * w.scale[w.free[b]]) / _PROBE
            h[a, b] = h[a, b] if abs(h[a, b]) < inf else 0.0
            norm = max(norm, abs(h[a, b]))
    shift = 1e-9 * max(w.worth, norm)
    for _ in range(40):
        if _solve_if_positive(w, d, shift):
            break
        shift = max(4 * shift, 1e-4 * norm)
    gain = 0.0
    for a in range(d):
        gain += w.gradient[a] * w.step[a]
    return gain


@inlined
def _solve_if_positive(w: Work, d: int, shift: float) -> bool:
    """Cholesky's method, with the factor in the rows below the matrix."""
    h = w.hessian
    for a in range(d):
        for b in range(a + 1):
            total = 0.5 * (h[a, b] + h[b, a]) + (shift if a == b else 0.0)
            for c in range(b):
                total -= h[d + a, c] * h[d + b, c]
            if a == b and not total > 0:
                return False
            h[d + a, b] = sqrt(total) if a == b else total / h[d + b, b]
        total = w.gradient[a]
        for c in range(a):
            total -= h[d + a, c] * w.step[c]
        w.step[a] = total / h[d + a, a]
    for a in range(d - 1, -1, -1):
        for c in range(a + 1, d):
            w.step[a] -= h[d + c, a] * w.step[c]
        w.step[a] /= h[d + a, a]
    return True


@kernel
def _along_ridge(s: Surface, w: Work, value: float) -> float:
    """At a kink, made by `min` or by eigenvalues that cross, the way up is the shortest blend of nearby slopes.

    This is Wolfe's conjugate subgradient, on ever smaller neighbourhoods.
    """
    k, size, radius = w.rows, w.sizes[w.rows], 1e-2
    while radius > 1e-13:
        d = _free_variables(w, k, k + s.m)
        copy(w.gradient, w.step, d)
        for _ in range(30):
            length = aim(w, d, k + s.m)
            if not length > 1e-7 * size:
                break
            _probe(s, w, radius / length)
            if _blend(w, k, d):
                for a in range(d):
                    w.step[a] /= length
                new = advance(s, w, d, value)[0]
                if not new <= value + 1e-12 * size:
                    return new
                break
        value, radius = restore(s, w), 0.03 * radius
    return value


@inlined
def _blend(w: Work, k: int, d: int) -> bool:
    """Whether `step` still leads up at the probe. If not, shorten it towards the slopes there."""
    own, shared, other = 0.0, 0.0, 0.0
    for a in range(d):
        w.gradient[a] = w.tableau[k, w.free[a]] * w.scale[w.free[a]]
        own, shared, other = own + w.step[a] ** 2, shared + w.step[a] * w.gradient[a], other + w.gradient[a] ** 2
    if shared > 0.5 * own:
        return True
    share = min((own - shared) / (own - 2 * shared + other), 1.0)
    for a in range(d):
        w.step[a] += share * (w.gradient[a] - w.step[a])
    return False


@entry
def climb_entry(surface: Floats, work: Floats) -> int:
    """Move `z` uphill within its bounds. Returns whether it reached a top; if not, it is still on the surface."""
    s, w = record_at(surface, SURFACE), record_at(work, WORK)
    k, value = w.rows, restore(s, w)
    for _ in range(1000):
        if value != value:
            return 0
        if w.goal != OBJECTIVE and w.held[w.goal] == w.sense:
            return 1
        rescale(s, w)
        size, d = w.sizes[k], _free_variables(w, k, k + s.m)
        slope = _largest(w.gradient, d)
        if slope > 1e-13 * size:
            gain = _newton_step(s, w, d)
            asked = _largest(w.step, d)
            last = gain < 1e-13 * size or asked < _PROBE
            value, moved = advance(s, w, d, value)
            if moved == inf or (not last and moved > 0.02 * min(asked, 1.0)):
                continue
            if slope > 1e-5 * size:  # steep, and yet Newton's step leads almost nowhere
                before, value = value, _along_ridge(s, w, value)
                if value > before + 1e-12 * size:
                    continue
            elif moved > 0 and not last:
                continue
        if not _release(w, k, k + s.m):
            return int(value == value)
    return 0
