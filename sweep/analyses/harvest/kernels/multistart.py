"""The greatest objective over all the equilibria that no absent state can invade, by multistart.

Every equilibrium that beats its neighbours on the grid starts a local search, on every face: the topographical method
of Törn and Viitanen (1994), Journal of Global Optimization 5, 267-276. An infeasible start is first made feasible, and
a search that ends on the edge of its face goes on across it. Faces so narrow that they lie between the nodes are
reached from their edges.
"""

from math import inf
from typing import Annotated

from sweep.analyses.harvest.kernels import surface
from sweep.analyses.harvest.kernels.records import POINT, STATES, Record, layout
from sweep.analyses.harvest.kernels.surface import MARGINAL, SURFACE, TINY, Answers, Starts, Surface
from sweep.analyses.harvest.kernels.tableau import ITERATE, OBJECTIVE, Iterate, rescale, shadow_prices, watched_abscissa
from sweep.analyses.harvest.outcomes import Outcome
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, copy, entry, inlined, kernel, record_at

# Clear of MARGINAL, so that the answer is stable beyond doubt, at a cost in the sixth digit.
MARGIN = 1e-6  # of the slowest process: how far inside the edge of stability a stable optimum lies
MAX_FACES = 64  # all those of six states; further faces are searched, but not remembered


class Search(Record):
    """The faces reached and the best point so far, for one sample."""

    local_search: int  # the address of `local_search_entry`
    invader: int  # the absent state to make room for, or -1 to raise the objective
    faces: int  # how many have been reached
    face: Annotated[Integers, MAX_FACES]
    face_point: Annotated[Floats, MAX_FACES, POINT]  # an equilibrium on each
    best: float
    error_scale: float  # of the best
    unconverged: float  # the most that a local search reached without converging
    point: Annotated[Floats, POINT]
    costate: Annotated[Floats, STATES]


SEARCH = layout(Search)


@kernel
def set_up_face(s: Surface, it: Iterate, present: int, stable: bool) -> float:
    """Give the equilibrium in `z` its slacks and bounds, and return its scaled violation of them."""
    n, inner, violation, slowest = s.n, s.n + s.m, 0.0, inf
    it.present, it.stable = present, stable
    it.rows = n + (surface.absent_group(s, present) != 0 or (stable and present != 0))
    if it.rows > n:
        it.z[inner] = -watched_abscissa(s, it)
    else:
        surface.evaluate(s, it.z, it.present)
    for j in range(inner):
        it.low[j], it.high[j], it.active[j] = s.low[j], s.high[j], 0
        if j >= n:
            continue
        slowest = min(slowest, surface.turnover(s, j))
        if it.present >> j & 1:
            violation += max(s.low[j] - it.z[j], 0.0) / s.typical[j]
        elif s.low[j] > 0:
            return inf
        elif s.per_capita >> j & 1:
            it.z[j], it.low[j] = -s.value[j], MARGIN * surface.turnover(s, j) if it.stable else 0.0
            violation += max(it.low[j] - it.z[j], 0.0) / (surface.turnover(s, j) + TINY)
        else:
            it.z[j], it.low[j] = 0.0, -inf
    if it.rows > n:
        margin = max(MARGIN * slowest, 10 * MARGINAL * surface.max_turnover(s))
        it.low[inner], it.high[inner], it.active[inner] = margin if it.stable else 0.0, inf, 0
        violation += max(it.low[inner] - it.z[inner], 0.0) / surface.max_turnover(s)
    return violation


@inlined
def local_search(s: Surface, it: Iterate, search: Search, present: int, stable: bool, invader: int) -> bool:
    """Returns whether it ended on the best point so far or, given an `invader`, where that can just enter."""
    it.present, it.stable, search.invader = present, stable, invader
    return call(search.local_search, (s.start, it.start, search.start)) != 0


@inlined
def _phase_one(s: Surface, it: Iterate) -> bool:
    """Find a feasible point: raise each variable that is below its bound in turn, keeping those that are not."""
    target_low, width = it.target_low, it.rows + s.m
    for j in range(width):
        target_low[j] = it.low[j]
        if it.z[j] < it.low[j]:
            it.low[j] = 0.0 if j < s.n and it.present >> j & 1 else -inf
    for j in range(width):
        if it.z[j] < target_low[j] - 1e-12 * it.scale[j]:  # the line search's own tolerance on bounds
            it.high[j], it.active[j] = target_low[j], 0
            it.goal, it.sense, it.goal_scale = j, 1.0, it.scale[j]
            call(it.optimise, (s.start, it.start))
            if not it.z[j] >= target_low[j] - 1e-12 * it.scale[j]:
                return False
            it.high[j], it.active[j] = inf, -it.active[j]
        elif it.low[j] != target_low[j]:
            it.active[j] = 0
        it.low[j] = target_low[j]
    return True


@inlined
def idle_controls(s: Surface, present: int) -> int:
    """The bits of the controls that act only through absent states, so that their derivatives are multiples of TINY."""
    bits = 0
    for j in range(s.n, s.n + s.m):
        idle = abs(s.jacobian[s.n, j]) < 1e-40
        for i in range(s.n):
            idle &= not present >> i & 1 or abs(s.jacobian[i, j]) < 1e-40
        bits |= idle << j
    return bits


@entry
def local_search_entry(surface_ptr: Floats, iterate_ptr: Floats, search_ptr: Floats) -> int:
    s, it, search = record_at(surface_ptr, SURFACE), record_at(iterate_ptr, ITERATE), record_at(search_ptr, SEARCH)
    present, stable = it.present, it.stable != 0
    n, inner = s.n, s.n + s.m
    if not set_up_face(s, it, present, stable) < inf:
        return 0
    rescale(s, it)
    if not _phase_one(s, it):
        return 0
    if search.invader >= 0:
        it.goal, it.sense, it.goal_scale = search.invader, -1.0, it.scale[search.invader]
        call(it.optimise, (s.start, it.start))
        return int(it.active[search.invader] < 0)
    surface.evaluate(s, it.z, it.present)
    start = s.value[n]
    it.goal, it.idle, it.goal_scale = OBJECTIVE, idle_controls(s, present), s.error_scale[n] + TINY
    converged = call(it.optimise, (s.start, it.start))
    surface.evaluate(s, it.z, it.present)
    value = s.value[n]
    if not converged or value != value:
        search.unconverged = max(search.unconverged, value if value > start else start)
        return 0
    if not value > search.best + 1e-12 * search.error_scale:  # within rounding it is a tie, which the earlier wins
        return 0
    search.best, search.error_scale = value, s.error_scale[n] + 1e-40
    for j in range(inner):
        search.point[j] = min(max(it.z[j], s.low[j]), s.high[j]) if j >= n or it.present >> j & 1 else 0.0
    it.idle = 0
    shadow_prices(s, it, search.costate)
    return 1


@kernel
def maximise(s: Surface, it: Iterate, search: Search, starts: Starts, stable: bool, into: Answers) -> None:
    """Fill `into` for every sample."""
    for sample in range(len(into.outcome)):
        if into.outcome[sample] != Outcome.FOUND:
            continue
        verdict = surface.load_sample(s, starts, sample)
        if verdict <= 0:
            into.outcome[sample] = Outcome.ALWAYS_ZERO if verdict == 0 else Outcome.INFEASIBLE
            continue
        for attempt in range(1 + stable):  # watching the eigenvalues is slow, and seldom needed
            _search(s, it, search, starts, sample, attempt == 1)
            rate = surface.max_real(s, search.point) if search.best > -inf else -1.0
            if rate < 0:
                break
        if rate == 0 and not stable:
            _prefer_stable(s, it, search)
        # A failed search matters only if it got clearly higher than the best converged one.
        if search.unconverged > search.best + 1e-9 * search.error_scale:
            into.outcome[sample] = Outcome.NOT_CONVERGED
        elif search.best == -inf:
            into.outcome[sample] = Outcome.INFEASIBLE
        else:
            copy(search.point, into.point[sample], s.n + s.m)
            copy(search.costate, into.costate[sample], s.n)
            surface.complete(s, into, sample)


@inlined
def _search(s: Surface, it: Iterate, search: Search, starts: Starts, sample: int, stable: bool) -> None:
    search.best, search.unconverged, search.error_scale = -inf, -inf, 0.0
    nodes, labels = starts.objective.shape
    search.faces = 0
    for label in range(labels - 1, -1, -1):  # the fullest face first, so that it wins a tie
        barren = True
        for node in range(nodes):
            starts.violation[node] = inf
            if surface.load_start(s, starts, sample, node, label, it.z):
                present = surface.present_at(it.z, s.n)
                barren &= starts.objective[node, label] == 0 or (present == 0 and starts.objective[node, label] < 0)
                starts.violation[node] = set_up_face(s, it, present, stable)
                if starts.violation[node] == 0 and not _reached(search, present, 0):
                    _note_face(s, it, search, present)
        if barren and search.best > 0:
            continue
        for node in range(nodes):
            if starts.violation[node] < inf and _beats_neighbours(s, starts, node, label):
                surface.load_start(s, starts, sample, node, label, it.z)
                _search_across_faces(s, it, search, surface.present_at(it.z, s.n), stable)
    _enter_new_faces(s, it, search, stable)


@inlined
def _reached(search: Search, present: int, first: int) -> bool:
    for k in range(first, search.faces):
        if search.face[k] == present:
            return True
    return False


@inlined
def _note_face(s: Surface, it: Iterate, search: Search, present: int) -> None:
    if search.faces < MAX_FACES:
        search.face[search.faces] = present
        for j in range(s.n + s.m):
            search.face_point[search.faces, j] = it.z[j] if j >= s.n or present >> j & 1 else 0.0
        search.faces += 1


@inlined
def _enter_new_faces(s: Surface, it: Iterate, search: Search, stable: bool) -> None:
    """Let each absent state in, if no start lay on that face. A face's stable part can be in pieces, so then always."""
    k, first = 0, search.faces if stable else 0
    while k < search.faces:
        present = search.face[k]
        for j in range(s.n):
            if (s.per_capita & ~present) >> j & 1 and not _reached(search, present | 1 << j, first):
                copy(search.face_point[k], it.z, s.n + s.m)
                if local_search(s, it, search, present, stable, j):
                    for i in range(s.n):
                        it.z[i] = it.z[i] if present >> i & 1 else 0.0
                    _note_face(s, it, search, present | 1 << j)
                    _search_across_faces(s, it, search, present | 1 << j, stable)
        k += 1


@inlined
def _beats_neighbours(s: Surface, starts: Starts, node: int, label: int) -> bool:
    stride, own, value = 1, starts.violation[node], starts.objective[node, label]
    for _ in range(s.m):
        index = node // stride % starts.side
        for way in range(-1, 2, 2):
            other = node + way * stride
            if 0 <= index + way < starts.side and starts.violation[other] <= own:
                ahead = starts.objective[other, label] - value
                if starts.violation[other] < own or ahead > 0 or (ahead == 0 and way < 0):
                    return False
        stride *= starts.side
    return True


@inlined
def _search_across_faces(s: Surface, it: Iterate, search: Search, present: int, stable: bool) -> None:
    """Search from the equilibrium in `z`, and on into the next face for as long as that improves on the best."""
    for _ in range(2 * s.n):
        if not local_search(s, it, search, present, stable, -1):
            return
        edge = -1
        for j in range(s.n):
            edge = j if it.active[j] and s.low[j] == 0 and s.per_capita >> j & 1 else edge
            it.z[j] = it.z[j] if present >> j & 1 else 0.0
        if edge < 0:
            return
        present ^= 1 << edge


@inlined
def _prefer_stable(s: Surface, it: Iterate, search: Search) -> None:
    """Leave a marginal optimum for a stable one where that costs nothing, as when an idle control can rise."""
    best, unconverged = search.best, search.unconverged
    copy(search.point, it.z, s.n + s.m)
    present = surface.present_at(it.z, s.n)
    surface.evaluate(s, it.z, present)
    if idle_controls(s, present):
        search.best = best - 3e-12 * search.error_scale  # undo the 1e-12 of a tie, so that this search wins one
        if not local_search(s, it, search, present, True, -1):
            search.best = best
        search.unconverged = unconverged
