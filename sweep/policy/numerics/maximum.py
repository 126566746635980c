"""The greatest objective over all the equilibria that no absent state can invade.

Every equilibrium that beats its neighbours on the grid starts a climb, on every face. A start that breaks a
demand first climbs to where it meets it, and a climb that ends on the edge of its face goes on across it.
"""

from math import inf

from sweep.kernels.jit import Floats, call, entry, inlined, kernel
from sweep.policy.numerics.records import POINT, STATES, Record, layout, record_at
from sweep.policy.numerics.starts import Answers, Starts, record, survey, take
from sweep.policy.numerics.surface import (
    MARGINAL,
    SURFACE,
    TINY,
    Surface,
    absent_group,
    copy,
    evaluate,
    fastest,
    max_real,
    pace,
    present_at,
)
from sweep.policy.numerics.tableau import OBJECTIVE, WORK, Work, rescale, shadow_prices, watched
from sweep.policy.outcomes import Outcome

MARGIN = 1e-6  # of the slowest process: how far inside the edge of stability a stable optimum lies

_FOUND, _ALWAYS_ZERO, _INFEASIBLE = int(Outcome.FOUND), int(Outcome.ALWAYS_ZERO), int(Outcome.INFEASIBLE)
_NOT_CONVERGED = int(Outcome.NOT_CONVERGED)


Search = Record
SEARCH = layout(
    ascend=int,  # the address of `ascend_entry`
    best=float,
    size=float,  # of the best
    unfinished=float,  # the most that a climb reached without converging
    point=(float, POINT),
    costate=(float, STATES),
)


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
    for label in range(labels - 1, -1, -1):  # the fullest face first, so that it wins a tie
        barren = True
        for node in range(nodes):
            starts.shortfall[node] = inf
            if take(s, starts, sample, node, label, w.z):
                present = present_at(w.z, s.n)
                barren &= starts.worth[node, label] == 0 or (present == 0 and starts.worth[node, label] < 0)
                starts.shortfall[node] = _enter(s, w, present, stable)
        if barren and search.best > 0:
            continue
        for node in range(nodes):
            if starts.shortfall[node] < inf and _beats_neighbours(s, starts, node, label):
                take(s, starts, sample, node, label, w.z)
                _follow(s, w, search, present_at(w.z, s.n), stable)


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


@kernel
def _enter(s: Surface, w: Work, present: int, stable: bool) -> float:
    """Give the equilibrium in `z` its slacks and bounds, and return how far it falls short of them."""
    n, inner, shortfall, slowest = s.n, s.n + s.m, 0.0, inf
    w.present, w.stable = present, stable
    w.rows = n + (absent_group(s, present) != 0 or (stable and present != 0))
    if w.rows > n:
        w.z[inner] = -watched(s, w)
    else:
        evaluate(s, w.z, w.present)
    for j in range(inner):
        w.low[j], w.high[j], w.held[j] = s.low[j], s.high[j], 0
        if j >= n:
            continue
        slowest = min(slowest, pace(s, j))
        if w.present >> j & 1:
            shortfall += max(s.low[j] - w.z[j], 0.0) / s.typical[j]
        elif s.low[j] > 0:
            return inf
        elif s.per_capita >> j & 1:
            w.z[j], w.low[j] = -s.out[j, inner], MARGIN * pace(s, j) if w.stable else 0.0
            shortfall += max(w.low[j] - w.z[j], 0.0) / (pace(s, j) + TINY)
        else:
            w.z[j], w.low[j] = 0.0, -inf
    if w.rows > n:
        margin = max(MARGIN * slowest, 10 * MARGINAL * fastest(s))
        w.low[inner], w.high[inner], w.held[inner] = margin if w.stable else 0.0, inf, 0
        shortfall += max(w.low[inner] - w.z[inner], 0.0) / fastest(s)
    return shortfall


@inlined
def _follow(s: Surface, w: Work, search: Search, present: int, stable: bool) -> None:
    """Climb from the equilibrium in `z`, and on into the next face for as long as that improves on the best."""
    for _ in range(2 * s.n):
        if not _ascend(s, w, search, present, stable):
            return
        edge = -1
        for j in range(s.n):
            edge = j if w.held[j] and s.low[j] == 0 and s.per_capita >> j & 1 else edge
            w.z[j] = w.z[j] if present >> j & 1 else 0.0
        if edge < 0:
            return
        present ^= 1 << edge


@inlined
def _ascend(s: Surface, w: Work, search: Search, present: int, stable: bool) -> bool:
    """Returns whether the climb ended on the best point so far."""
    w.present, w.stable = present, stable
    return call(search.ascend, (s.start, w.start, search.start)) != 0


@inlined
def _meet_demands(s: Surface, w: Work) -> bool:
    """Raise each variable that is below its bound in turn, keeping those that are not."""
    wanted, width = w.wanted, w.rows + s.m
    for j in range(width):
        wanted[j] = w.low[j]
        if w.z[j] < w.low[j]:
            w.low[j] = 0.0 if j < s.n and w.present >> j & 1 else -inf
    for j in range(width):
        if w.z[j] < wanted[j] - 1e-12 * w.scale[j]:
            w.high[j], w.held[j] = wanted[j], 0
            w.goal, w.worth = j, w.scale[j]
            call(w.climb, (s.start, w.start))
            if not w.z[j] >= wanted[j] - 1e-12 * w.scale[j]:
                return False
            w.high[j], w.held[j] = inf, -w.held[j]
        elif w.low[j] != wanted[j]:
            w.held[j] = 0
        w.low[j] = wanted[j]
    return True


@inlined
def _idle(s: Surface, present: int) -> int:
    bits = 0
    for j in range(s.n, s.n + s.m):
        idle = abs(s.out[s.n, j]) < 1e-40
        for i in range(s.n):
            idle &= not present >> i & 1 or abs(s.out[i, j]) < 1e-40
        bits |= idle << j
    return bits


@inlined
def _prefer_stable(s: Surface, w: Work, search: Search) -> None:
    """Leave a marginal optimum for a stable one where that costs nothing, as when an idle control can rise."""
    best, unfinished = search.best, search.unfinished
    copy(search.point, w.z, s.n + s.m)
    present = present_at(w.z, s.n)
    evaluate(s, w.z, present)
    if _idle(s, present):
        search.best = best - 3e-12 * search.size
        if not _ascend(s, w, search, present, True):
            search.best = best
        search.unfinished = unfinished


@entry
def ascend_entry(surface: Floats, work: Floats, searching: Floats) -> int:
    s, w, search = record_at(surface, SURFACE), record_at(work, WORK), record_at(searching, SEARCH)
    present, stable = w.present, w.stable != 0
    n, inner = s.n, s.n + s.m
    if not _enter(s, w, present, stable) < inf:
        return 0
    rescale(s, w)
    if not _meet_demands(s, w):
        return 0
    evaluate(s, w.z, w.present)
    start = s.out[n, inner]
    w.goal, w.idle, w.worth = OBJECTIVE, _idle(s, present), s.out[n, inner + 1] + TINY
    converged = call(w.climb, (s.start, w.start))
    evaluate(s, w.z, w.present)
    value = s.out[n, inner]
    if not converged or value != value:
        search.unfinished = max(search.unfinished, value if value > start else start)
        return 0
    if not value > search.best + 1e-12 * search.size:
        return 0
    search.best, search.size = value, s.out[n, inner + 1] + 1e-40
    for j in range(inner):
        search.point[j] = min(max(w.z[j], s.low[j]), s.high[j]) if j >= n or w.present >> j & 1 else 0.0
    w.idle = 0
    shadow_prices(s, w, search.costate)
    return 1
