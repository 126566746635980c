"""A local maximum on one face, by the generalised reduced gradient method with an active set for the bounds.

See Lasdon, Waren, Jain and Ratner (1978), ACM Transactions on Mathematical Software 4, 34-50. Every iterate is an
equilibrium. The step is Newton's, from a finite-difference reduced Hessian. Tolerances are relative: to the goal's
error scale for values and gradients, and to each variable's `scale` for steps.
"""

from math import inf, nan

from sweep.analyses.harvest.kernels.surface import SURFACE, Surface
from sweep.analyses.harvest.kernels.tableau import ITERATE, OBJECTIVE, Iterate, linearise, pivot, rescale, restore
from sweep.arrays import Floats
from sweep.numerics.jit import call, copy, entry, inlined, kernel, record_at
from sweep.numerics.linear import cholesky_solve

# A longer step leaves the linearisation behind, and restoration may find another branch.
_MAX_STEP = 0.5  # in scaled variables
# About the square root of the gradient's error, as suits a forward difference.
_DIFFERENCE_STEP = 1e-6  # of a variable's scale, for the Hessian


@inlined
def line_search(s: Surface, it: Iterate, d: int, value: float) -> tuple[float, float]:
    """Search along `step`. Returns the new value and the distance moved, which is inf if a bound was met."""
    it.d, it.value = d, value
    call(it.line_search, (s.start, it.start))
    return it.value, it.moved


@inlined
def _expand_step(it: Iterate, d: int, width: int) -> float:
    """Turn `step` into a direction for all the variables, and return its scaled length."""
    length = 0.0
    for j in range(width):
        it.direction[j] = 0.0
        for a in range(d):
            it.direction[j] += it.step[a] * it.tangent[a, j]
        length = max(length, abs(it.direction[j]) / it.scale[j])
    return length


@inlined
def _activate(it: Iterate, j: int, side: int) -> None:
    it.z[j], it.active[j] = it.high[j] if side > 0 else it.low[j], side


@inlined
def _restore_within_bounds(s: Surface, it: Iterate) -> float:
    """The surface curves, so a step can cross a bound that its tangent does not."""
    for _ in range(s.m + 1):
        value, worst, excess = restore(s, it), -1, 1e-12  # a bound crossed by less is crossed by rounding
        for j in range(it.rows + s.m):
            beyond = max(it.low[j] - it.z[j], it.z[j] - it.high[j]) / it.scale[j]
            if beyond > excess:
                worst, excess = j, beyond
        if worst < 0 or value != value:
            return value
        _activate(it, worst, 1 if it.z[worst] > it.high[worst] else -1)
    return nan


@entry
def line_search_entry(surface_ptr: Floats, iterate_ptr: Floats) -> int:
    """Backtracking from the full step or the first bound, restoring feasibility at each trial. Any gain will do."""
    s, it = record_at(surface_ptr, SURFACE), record_at(iterate_ptr, ITERATE)
    d, value = it.d, it.value
    # Some fifty roundings. A full step may lose that much, as Newton's last one gains nothing visible.
    width, noise = it.rows + s.m, 1e-14 * it.error_scale[it.rows]
    length, max_alpha, blocking = _expand_step(it, d, width), inf, -1
    for j in range(width):
        it.base[j], it.base_active[j] = it.z[j], it.active[j]
        if abs(it.direction[j]) > 1e-11 * length * it.scale[j]:  # a smaller component is the elimination's rounding
            room = max(((it.high[j] if it.direction[j] > 0 else it.low[j]) - it.z[j]) / it.direction[j], 0.0)
            if room < max_alpha:
                max_alpha, blocking = room, j
    alpha, first = min(1.0, _MAX_STEP / length, max_alpha), True
    while first or alpha * length > 1e-14:  # a shorter step would not change `z`
        for j in range(width):
            it.z[j], it.active[j] = it.base[j] + alpha * it.direction[j], it.base_active[j]
        if alpha == max_alpha:
            _activate(it, blocking, 1 if it.direction[blocking] > 0 else -1)
        new = _restore_within_bounds(s, it)
        if new > value + (-noise if first else noise):
            # Below 1e-9 the gain is rounding, and the move does not count.
            it.moved = inf if alpha == max_alpha else alpha * length if alpha * length > 1e-9 else 0.0
            return 1
        alpha, first = 0.3 * alpha, False
    for j in range(width):
        it.z[j], it.active[j] = it.base[j], it.base_active[j]
    restore(s, it)
    it.moved = 0.0
    return 0


@inlined
def _largest(vector: Floats, count: int) -> float:
    most = 0.0
    for i in range(count):
        most = max(most, abs(vector[i]))
    return most


@kernel
def _free_variables(it: Iterate, k: int, width: int) -> int:
    """List the superbasic variables, each with its scaled tangent and reduced gradient, and return their number."""
    d = 0
    for j in range(width):
        free = it.active[j] == 0
        for i in range(k):
            free &= it.basis[i] != j
        if free:
            for other in range(width):
                it.tangent[d, other] = 0.0
            for i in range(k):
                it.tangent[d, it.basis[i]] = -it.tableau[i, j] * it.scale[j]
            it.tangent[d, j], it.free[d], it.gradient[d] = it.scale[j], j, it.tableau[k, j] * it.scale[j]
            d += 1
    return d


@inlined
def _drop_constraint(it: Iterate, k: int, width: int) -> bool:
    """Free the bound whose multiplier most violates the KKT conditions. False if none does."""
    # Above restoration's 1e-11, or a bound could be dropped and met for ever.
    worst, multiplier = -1, 1e-10 * it.error_scale[k]
    for j in range(width):
        if -it.active[j] * it.tableau[k, j] * it.scale[j] > multiplier:
            worst, multiplier = j, -it.active[j] * it.tableau[k, j] * it.scale[j]
    if worst >= 0:
        it.active[worst] = 0
    return worst >= 0


@kernel
def _gradient_nearby(s: Surface, it: Iterate, length: float) -> None:
    """Leave in the tableau the reduced gradient a short way along `direction`."""
    width = it.rows + s.m
    for j in range(width):
        it.base[j], it.z[j] = it.z[j], it.z[j] + length * it.direction[j]
    linearise(s, it)
    pivot(it, it.rows, width, width, False)
    copy(it.base, it.z, width)


@kernel
def _newton_step(s: Surface, it: Iterate, d: int) -> float:
    """Fill `step`, and return the gain that the gradient predicts for it.

    A multiple of the identity is added until the Hessian is a maximum's: Nocedal and Wright, Numerical Optimization,
    algorithm 3.3.
    """
    h, norm = it.hessian, 0.0
    for a in range(d):
        copy(it.tangent[a], it.direction, it.rows + s.m)
        _gradient_nearby(s, it, _DIFFERENCE_STEP)
        for b in range(d):
            h[a, b] = (it.gradient[b] - it.tableau[it.rows, it.free[b]] * it.scale[it.free[b]]) / _DIFFERENCE_STEP
            h[a, b] = h[a, b] if abs(h[a, b]) < inf else 0.0
            norm = max(norm, abs(h[a, b]))
    # Below the Hessian's own error, and yet a flat direction gets a finite step.
    shift = 1e-9 * max(it.goal_scale, norm)
    for _ in range(40):
        if cholesky_solve(h, it.gradient, it.step, d, shift):
            break
        shift = max(4 * shift, 1e-4 * norm)
    gain = 0.0
    for a in range(d):
        gain += it.gradient[a] * it.step[a]
    return gain


@kernel
def _subgradient_step(s: Surface, it: Iterate, value: float) -> float:
    """At a kink, made by `min` or by eigenvalues that cross, the way up is the shortest blend of nearby gradients.

    This is Wolfe's conjugate subgradient method (1975, Mathematical Programming Study 3, 145-173), on ever smaller
    neighbourhoods, down to rounding.
    """
    k, error_scale, radius = it.rows, it.error_scale[it.rows], 1e-2
    while radius > 1e-13:
        d = _free_variables(it, k, k + s.m)
        copy(it.gradient, it.step, d)
        for _ in range(30):
            length = _expand_step(it, d, k + s.m)
            if not length > 1e-7 * error_scale:  # 0 is among the blends, as far as nearby gradients can tell
                break
            _gradient_nearby(s, it, radius / length)
            if _update_subgradient(it, k, d):
                for a in range(d):
                    it.step[a] /= length
                new = line_search(s, it, d, value)[0]
                # A gain must be well clear of rounding, here and in `optimise_entry`.
                if not new <= value + 1e-12 * error_scale:
                    return new
                break
        value, radius = restore(s, it), 0.03 * radius
    return value


@inlined
def _update_subgradient(it: Iterate, k: int, d: int) -> bool:
    """Whether `step` still leads up nearby. If not, it becomes the shortest blend of itself and the gradient there."""
    own, shared, other = 0.0, 0.0, 0.0
    for a in range(d):
        it.gradient[a] = it.tableau[k, it.free[a]] * it.scale[it.free[a]]
        own, shared, other = own + it.step[a] ** 2, shared + it.step[a] * it.gradient[a], other + it.gradient[a] ** 2
    if shared > 0.5 * own:
        return True
    share = min((own - shared) / (own - 2 * shared + other), 1.0)
    for a in range(d):
        it.step[a] += share * (it.gradient[a] - it.step[a])
    return False


@entry
def optimise_entry(surface_ptr: Floats, iterate_ptr: Floats) -> int:
    """Raise the goal within the bounds. Returns whether `z` is a KKT point; if not, it is still on the surface."""
    s, it = record_at(surface_ptr, SURFACE), record_at(iterate_ptr, ITERATE)
    k, value = it.rows, restore(s, it)
    for _ in range(1000):
        if value != value:
            return 0
        if it.goal != OBJECTIVE and it.active[it.goal] == it.sense:
            return 1
        rescale(s, it)
        error_scale, d = it.error_scale[k], _free_variables(it, k, k + s.m)
        slope = _largest(it.gradient, d)
        if slope > 1e-13 * error_scale:  # a smaller gradient or gain is rounding
            gain = _newton_step(s, it, d)
            step_norm = _largest(it.step, d)
            last = gain < 1e-13 * error_scale or step_norm < _DIFFERENCE_STEP
            value, moved = line_search(s, it, d, value)
            # At most three backtracks: the quadratic model still holds.
            if moved == inf or (not last and moved > 0.02 * min(step_norm, 1.0)):
                continue
            if slope > 1e-5 * error_scale:  # steep, and yet Newton's step leads almost nowhere
                before, value = value, _subgradient_step(s, it, value)
                if value > before + 1e-12 * error_scale:
                    continue
            elif moved > 0 and not last:
                continue
        if not _drop_constraint(it, k, k + s.m):
            return int(value == value)
    return 0
