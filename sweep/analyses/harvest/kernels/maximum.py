"""The greatest objective over all the equilibria that no absent state can invade.

Every equilibrium that beats its neighbours on the grid starts a climb, on every face. A start that breaks a
demand first climbs to where it meets it, and a climb that ends on the edge of its face goes on across it. Faces so
narrow that they lie between the nodes are reached from their edges.
"""

from math import inf

from sweep.analyses.harvest.kernels.ascent import MOST_FACES, Search, ascend, enter, idle_controls
from sweep.analyses.harvest.kernels.starts import Answers, Starts, record, survey, take
from sweep.analyses.harvest.kernels.surface import (
    Surface,
    copy,
    evaluate,
    max_real,
    present_at,
)
from sweep.analyses.harvest.kernels.tableau import Work
from sweep.analyses.harvest.outcomes import Outcome
from sweep.numerics.jit import inlined, kernel

_FOUND, _ALWAYS_ZERO, _INFEASIBLE = int(Outcome.FOUND), int(Outcome.ALWAYS_ZERO), int(Outcome.INFEASIBLE)
_NOT_CONVERGED = int(Outcome.NOT_CONVERGED)


@kernel
def maximise(s: Surface, w: Work, search: Search, starts: Starts, stable: bool, outputs: int, into: Answers) -> None:
    for sample in range(len(into.outcome)):
        if into.outcome[sample] != _FOUND:
            continue
        verdict = survey(s, starts, sample)
        if verdict <= 0:
            into.outcome[sample] = _ALWAYS_ZERO if verdict == 0 else _INFEASIBLE
            continue
        for attempt in range(1 + stable):  # watching the eigenvalues is slow, and seldom needed
            _search(s, w, search, starts, sample, attempt == 1)
            rate = max_real(s, search.point) if search.best > -inf else -1.0
            if rate < 0:
                break
        if rate == 0 and not stable:
            _prefer_stable(s, w, search)
        if search.unfinished > search.best + 1e-9 * search.size:
            into.outcome[sample] = _NOT_CONVERGED
        elif search.best == -inf:
            into.outcome[sample] = _INFEASIBLE
        else:
            copy(search.point, into.point[sample], s.n + s.m)
            copy(search.costate, into.costate[sample], s.n)
            record(s, outputs, into, sample)


@inlined
def _search(s: Surface, w: Work, search: Search, starts: Starts, sample: int, stable: bool) -> None:
    search.best, search.unfinished, search.size = -inf, -inf, 0.0
    nodes, labels = starts.worth.shape
    search.faces = 0
    for label in range(labels - 1, -1, -1):  # the fullest face first, so that it wins a tie
        barren = True
        for node in range(nodes):
            starts.shortfall[node] = inf
            if take(s, starts, sample, node, label, w.z):
                present = present_at(w.z, s.n)
                barren &= starts.worth[node, label] == 0 or (present == 0 and starts.worth[node, label] < 0)
                starts.shortfall[node] = enter(s, w, present, stable)
                if starts.shortfall[node] == 0 and not _reached(search, present, 0):
                    _note_face(s, w, search, present)
        if barren and search.best > 0:
            continue
        for node in range(nodes):
            if starts.shortfall[node] < inf and _beats_neighbours(s, starts, node, label):
                take(s, starts, sample, node, label, w.z)
                _follow(s, w, search, present_at(w.z, s.n), stable)
    _explore(s, w, search, stable)


@inlined
def _reached(search: Search, present: int, first: int) -> bool:
    for k in range(first, search.faces):
        if search.face[k] == present:
            return True
    return False


@inlined
def _note_face(s: Surface, w: Work, search: Search, present: int) -> None:
    if search.faces < MOST_FACES:
        search.face[search.faces] = present
        for j in range(s.n + s.m):
            search.foothold[search.faces, j] = w.z[j] if j >= s.n or present >> j & 1 else 0.0
        search.faces += 1


@inlined
def _explore(s: Surface, w: Work, search: Search, stable: bool) -> None:
    """Let each absent state in, if no start lay on that face. A face's stable part can be in pieces, so then always."""
    k, first = 0, search.faces if stable else 0
    while k < search.faces:
        present = search.face[k]
        for j in range(s.n):
            if (s.per_capita & ~present) >> j & 1 and not _reached(search, present | 1 << j, first):
                copy(search.foothold[k], w.z, s.n + s.m)
                if ascend(s, w, search, present, stable, j):
                    for i in range(s.n):
                        w.z[i] = w.z[i] if present >> i & 1 else 0.0
                    _note_face(s, w, search, present | 1 << j)
                    _follow(s, w, search, present | 1 << j, stable)
        k += 1


@inlined
def _beats_neighbours(s: Surface, starts: Starts, node: int, label: int) -> bool:
    stride, own, worth = 1, starts.shortfall[node], starts.worth[node, label]
    for _ in range(s.m):
        place = node // stride % starts.side
        for way in range(-1, 2, 2):
            other = node + way * stride
            if 0 <= place + way < starts.side and starts.shortfall[other] <= own:
                ahead = starts.worth[other, label] - worth
                if starts.shortfall[other] < own or ahead > 0 or (ahead == 0 and way < 0):
                    return False
        stride *= starts.side
    return True


@inlined
def _follow(s: Surface, w: Work, search: Search, present: int, stable: bool) -> None:
    """Climb from the equilibrium in `z`, and on into the next face for as long as that improves on the best."""
    for _ in range(2 * s.n):
        if not ascend(s, w, search, present, stable, -1):
            return
        edge = -1
        for j in range(s.n):
            edge = j if w.held[j] and s.low[j] == 0 and s.per_capita >> j & 1 else edge
            w.z[j] = w.z[j] if present >> j & 1 else 0.0
        if edge < 0:
            return
        present ^= 1 << edge


@inlined
def _prefer_stable(s: Surface, w: Work, search: Search) -> None:
    """Leave a marginal optimum for a stable one where that costs nothing, as when an idle control can rise."""
    best, unfinished = search.best, search.unfinished
    copy(search.point, w.z, s.n + s.m)
    present = present_at(w.z, s.n)
    evaluate(s, w.z, present)
    if idle_controls(s, present):
        search.best = best - 3e-12 * search.size
        if not ascend(s, w, search, present, True, -1):
            search.best = best
        search.unfinished = unfinished
