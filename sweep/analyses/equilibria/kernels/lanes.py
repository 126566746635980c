"""The driver for plans that have only closed forms: many samples at once, in the lanes of vector instructions.

A tile has a column for each sample, and these rows: the parameters; the columns of `Solution.reference`; 1 where
the sample is unresolved; then for each *slot*, a root that the plan may find, its coordinates, its growth rate (NaN
if there is no such root) and its invasion rate. An unresolved sample fails, and is left to `driver`.
"""

from math import nan

from sweep.analyses.equilibria.kernels.driver import Kernels, Solution, record_failure
from sweep.analyses.equilibria.labels import ABSENT, MARGINAL, NO_REFERENCE, STABLE, UNSTABLE
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, copy, inlined, kernel, view_into
from sweep.numerics.newton import SAME_ROOT
from sweep.status import Status

LANES = 128
STRIDE = LANES + 8  # rows a power of two apart would compete for the same lines of the cache
TALLIES = 8

_OK, _FAILED = int(Status.OK), int(Status.SOLVER_FAILED)
_COUNT, _N_STABLE, _EXISTS, _STABLE, _REGIME, _RANK, _SUM, _ORDER = range(TALLIES)


@kernel
def solve_in_lanes(kernels: Kernels, values: Floats, tile: Floats, tally: Floats, n: int, into: Solution) -> None:
    """`kernels.faces` has a row for each slot. `tile` comes with the fixed parameters, and zeros elsewhere.

    `tally` has TALLIES rows, then one for each slot.
    """
    slots = kernels.faces
    first_root = len(tile) - len(slots) * (n + 2)
    roots = view_into(tile, first_root * STRIDE, (len(slots), n + 2, STRIDE))
    reference, unresolved = tile[first_root - 1 - len(into.reference) :], tile[first_root - 1]
    for start in range(0, values.shape[1], LANES):
        stop = min(start + LANES, values.shape[1])
        for k in range(len(kernels.varied)):
            copy(values[k, start:stop], tile[kernels.varied[k]], stop - start)
        for slot in range(len(slots)):
            _fill(roots[slot, n], nan)
        call(kernels.candidates, (tile,))
        for row in range(TALLIES):
            _fill(tally[row], NO_REFERENCE if row in (_REGIME, _RANK) else 0.0)
        for slot in range(len(slots)):
            _tally_slot(roots[slot], slots[slot, 0], tally[TALLIES + slot], tally, reference)
        call(kernels.outputs, (tile,))
        for slot in range(len(slots)):
            _order_on_face(slots, slot, tally, unresolved)
            _label(roots[slot, n], tally[_ORDER], into.verdicts[start:stop], slots[slot, 1])
        _record(reference, tally, into, start, stop)
        for lane in range(stop - start):
            status = into.status[start + lane]
            if status != _OK or unresolved[lane]:
                record_failure(into, start + lane, _FAILED if status == _OK else status)


@inlined
def _fill(row: Floats, value: float) -> None:
    for lane in range(LANES):
        row[lane] = value


@inlined
def _tally_slot(root: Floats, face: int, total: Floats, tally: Floats, reference: Floats) -> None:
    """Count a slot's roots, and make each the reference where it is the best so far."""
    n, present = len(root) - 2, 0
    rate, invasion, chosen = root[n], root[n + 1], tally[_ORDER]
    for lane in range(LANES):
        total[lane] = 0.0 if rate[lane] == rate[lane] else nan
        tally[_COUNT, lane] += rate[lane] == rate[lane]
    for lane in range(LANES):
        tally[_N_STABLE, lane] += rate[lane] < 0
    for i in range(n):
        present += face >> i & 1
        for lane in range(LANES):
            total[lane] += root[i, lane]
    for lane in range(LANES if present == n else 0):
        tally[_EXISTS, lane] += rate[lane] == rate[lane]
        tally[_STABLE, lane] += rate[lane] < 0
    candidates = 0
    for lane in range(LANES):
        chosen[lane] = present + (n + 1.0) * (rate[lane] < 0)
        candidates += (rate[lane] == rate[lane]) & (invasion[lane] <= 0)
    if candidates == 0:
        return
    for lane in range(LANES):
        rank, best = chosen[lane], tally[_RANK, lane]
        better = (rank > best) | ((rank == best) & (total[lane] > tally[_SUM, lane]))
        chosen[lane] = rank if better & (rate[lane] == rate[lane]) & (invasion[lane] <= 0) else -1.0
    _copy_where(chosen, chosen, tally[_RANK])
    _copy_where(chosen, total, tally[_SUM])
    for row in range(n + 1):
        _copy_where(chosen, root[row], reference[row])
    for lane in range(LANES):
        tally[_REGIME, lane] = face if chosen[lane] >= 0 else tally[_REGIME, lane]


@inlined
def _copy_where(chosen: Floats, source: Floats, target: Floats) -> None:
    for lane in range(LANES):
        new, old = source[lane], target[lane]
        target[lane] = new if chosen[lane] >= 0 else old


@inlined
def _order_on_face(slots: Integers, slot: int, tally: Floats, unresolved: Floats) -> None:
    """The rank of each root's sum of states on its face. Sums that nearly tie are unresolved."""
    order, own = tally[_ORDER], tally[TALLIES + slot]
    _fill(order, 0.0)
    for other in range(len(slots)):
        if other != slot and slots[other, 0] == slots[slot, 0]:
            theirs = tally[TALLIES + other]
            for lane in range(LANES):
                order[lane] += theirs[lane] < own[lane]
                unresolved[lane] += abs(theirs[lane] - own[lane]) <= SAME_ROOT * own[lane]


@inlined
def _label(rate: Floats, order: Floats, verdicts: Integers, first: int) -> None:
    """Adds, so that a slot without a root leaves alone the label that it would have had."""
    for lane in range(LANES):
        verdict = STABLE * (rate[lane] < 0) + MARGINAL * (rate[lane] == 0) + UNSTABLE * (rate[lane] > 0)
        rate[lane] = ABSENT + verdict
    for lane in range(len(verdicts)):
        verdicts[lane, first + int(order[lane])] += int(rate[lane])


@inlined
def _record(reference: Floats, tally: Floats, into: Solution, start: int, stop: int) -> None:
    for column in range(len(into.reference)):
        target, source = into.reference[column, start:stop], reference[column]
        for lane in range(stop - start):
            value = source[lane]
            target[lane] = nan if tally[_REGIME, lane] < 0 else value
    copy(tally[_COUNT], into.n_equilibria[start:stop], stop - start)
    copy(tally[_N_STABLE], into.n_stable[start:stop], stop - start)
    copy(tally[_EXISTS], into.exists[start:stop], stop - start)
    copy(tally[_STABLE], into.stable[start:stop], stop - start)
    copy(tally[_REGIME], into.regime[start:stop], stop - start)
