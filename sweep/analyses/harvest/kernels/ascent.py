"""One climb on one face, from an equilibrium that need not meet the demands yet."""

from math import inf

from sweep.analyses.harvest.kernels.records import POINT, STATES, Record, layout, record_at
from sweep.analyses.harvest.kernels.surface import (
    MARGINAL,
    SURFACE,
    TINY,
    Surface,
    absent_group,
    evaluate,
    fastest,
    pace,
)
from sweep.analyses.harvest.kernels.tableau import OBJECTIVE, WORK, Work, rescale, shadow_prices, watched
from sweep.arrays import Floats
from sweep.numerics.jit import call, entry, inlined, kernel

MARGIN = 1e-6  # of the slowest process: how far inside the edge of stability a stable optimum lies
MOST_FACES = 64

Search = Record
SEARCH = layout(
    ascend=int,  # the address of `ascend_entry`
    invader=int,  # the absent state to make room for, or -1 to climb the objective
    faces=int,  # how many have been reached
    face=(int, MOST_FACES),
    foothold=(float, MOST_FACES, POINT),  # an equilibrium on each
    best=float,
    size=float,  # of the best
    unfinished=float,  # the most that a climb reached without converging
    point=(float, POINT),
    costate=(float, STATES),
)


@kernel
def enter(s: Surface, w: Work, present: int, stable: bool) -> float:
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
def ascend(s: Surface, w: Work, search: Search, present: int, stable: bool, invader: int) -> bool:
    """Returns whether the climb ended on the best point so far or, given an `invader`, where that can just enter."""
    w.present, w.stable, search.invader = present, stable, invader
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
            w.goal, w.sense, w.worth = j, 1.0, w.scale[j]
            call(w.climb, (s.start, w.start))
            if not w.z[j] >= wanted[j] - 1e-12 * w.scale[j]:
                return False
            w.high[j], w.held[j] = inf, -w.held[j]
        elif w.low[j] != wanted[j]:
            w.held[j] = 0
        w.low[j] = wanted[j]
    return True


@inlined
def idle_controls(s: Surface, present: int) -> int:
    bits = 0
    for j in range(s.n, s.n + s.m):
        idle = abs(s.out[s.n, j]) < 1e-40
        for i in range(s.n):
            idle &= not present >> i & 1 or abs(s.out[i, j]) < 1e-40
        bits |= idle << j
    return bits


@entry
def ascend_entry(surface: Floats, work: Floats, searching: Floats) -> int:
    s, w, search = record_at(surface, SURFACE), record_at(work, WORK), record_at(searching, SEARCH)
    present, stable = w.present, w.stable != 0
    n, inner = s.n, s.n + s.m
    if not enter(s, w, present, stable) < inf:
        return 0
    rescale(s, w)
    if not _meet_demands(s, w):
        return 0
    if search.invader >= 0:
        w.goal, w.sense, w.worth = search.invader, -1.0, w.scale[search.invader]
        call(w.climb, (s.start, w.start))
        return int(w.held[search.invader] < 0)
    evaluate(s, w.z, w.present)
    start = s.out[n, inner]
    w.goal, w.idle, w.worth = OBJECTIVE, idle_controls(s, present), s.out[n, inner + 1] + TINY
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
