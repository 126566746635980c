"""The loop over samples: list the equilibria, judge each, choose the reference, and record it all."""

from collections.abc import Sized
from math import inf, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.equilibria.kernels.stability import growth_rates, simple_growth_rates, take_limits
from sweep.analyses.equilibria.labels import MARGINAL, NO_REFERENCE, STABLE, UNKNOWN_REGIME, UNSTABLE
from sweep.arrays import Floats, Integers
from sweep.numerics.codes import CONTINUUM, FACE, UNDEFINED, VERDICT
from sweep.numerics.jit import call, inlined, kernel, view_into
from sweep.numerics.newton import coincide, is_solved, polish
from sweep.numerics.rounding import RESIDUAL_TOLERANCE
from sweep.status import NOT_COMPUTED, Status

_OK, _FAILED, _TOO_MANY = int(Status.OK), int(Status.SOLVER_FAILED), int(Status.TOO_MANY)
_NOT_ISOLATED, _UNDEFINED = int(Status.NOT_ISOLATED), int(Status.UNDEFINED)


class Solution(NamedTuple):
    """Results by sample. A *column* is a state, then `max_real`, then an output."""

    status: NDArray[np.int8]
    n_equilibria: NDArray[np.int16]
    n_stable: NDArray[np.int16]
    exists: NDArray[np.bool_]
    stable: NDArray[np.bool_]
    regime: NDArray[np.int32]  # the states present at the reference equilibrium, as bits
    verdicts: NDArray[np.int8]  # (sample, label)
    reference: Floats  # (column, sample)
    details: Floats  # (column, sample, label); no columns unless asked for


class Kernels(NamedTuple):
    candidates: int  # addresses; without `candidates`, the rows of `found` are given and exact
    system: int
    outputs: int
    per_capita: int
    faces: Integers  # rows: the states present as bits, the first label, the number of labels
    first_spare: int


class Scratch(NamedTuple):
    found: Floats  # rows: the coordinates, FACE, VERDICT
    work: Floats  # for `candidates`
    out: Floats
    near: Floats
    matrix: Floats
    columns: Floats


@kernel
def solve_block(
    kernels: Kernels,
    p: Floats,
    varied: Integers,
    values: Floats,
    given: int,
    space: Scratch,
    into: Solution,
    states: Sized,
    links: Integers | None,
) -> None:
    """Solve the samples whose status is OK, and change the status of those that cannot be solved.

    `states` has an item per state. Given as a tuple, its length is known to the compiler, which unrolls
    every loop. Without the scratch space `links`, only closed forms are compiled, and a sample that needs
    more fails. Together these make the *quick* driver, for small models.
    """
    n = len(states)
    found, out = view_into(space.found, 0, (len(space.found), n + 2)), view_into(space.out, 0, (n, n + 2))
    scratch = Scratch(found, space.work, out, space.near, view_into(space.matrix, 0, (n + 3, 2 * n + 3)), space.columns)
    for sample in range(values.shape[1]):
        status = into.status[sample]
        if status == _OK:
            for k in range(len(varied)):
                p[np.uintp(varied[k])] = values[k, sample]
            count = call(kernels.candidates, (p, found, scratch.work)) if kernels.candidates else given
            if count >= 0:
                status = _judge_all(kernels, p, count, scratch, into, sample, links)
            else:
                status = _NOT_ISOLATED if count == CONTINUUM else _UNDEFINED if count == UNDEFINED else _FAILED
        if status != _OK:
            record_failure(into, sample, status)


@inlined
def _judge_all(
    kernels: Kernels, p: Floats, count: int, scratch: Scratch, into: Solution, sample: int, links: Integers | None
) -> int:
    found, n, detailed = scratch.found, len(scratch.out), len(into.details) > 0
    interior, spare = (1 << n) - 1, kernels.first_spare
    n_stable, exists, stable = 0, False, False
    best, best_rate, best_rank, best_sum = -1, nan, -1, 0.0
    crowded = False  # some face has several roots
    for row in range(1, count):
        crowded |= found[row, n + FACE] == found[row - 1, n + FACE]
    for row in range(count):
        face = np.uintp(np.intp(found[row, n + FACE]))  # unsigned indices skip the test for wrapping round
        verdict, rate, invasion = UNSTABLE, nan, inf
        if detailed or found[row, n + VERDICT] != UNSTABLE:  # else `candidates` has seen it invaded
            if links is None:
                status, rate, invasion = _judge_quickly(kernels, p, found[row], scratch)
            else:
                status, rate, invasion = _judge(kernels, p, found[row], scratch, links)
            if status == _FAILED or (status != _OK and found[row, n + VERDICT] != UNSTABLE):
                return status
            verdict = STABLE if rate < 0 else MARGINAL if rate == 0 else UNSTABLE
        place = 0
        if crowded:
            place = _place_on_face(found, count, row, n, kernels.candidates == 0)
            if place < 0:
                return _FAILED
        label = kernels.faces[face, 1] + place
        if place >= kernels.faces[face, 2]:
            label, spare = spare, spare + 1
            if label >= into.verdicts.shape[1]:
                return _TOO_MANY
        into.verdicts[sample, np.uintp(label)] = verdict
        if detailed:
            _fill_columns(kernels, p, found[row], rate, scratch)
            for column in range(len(scratch.columns)):
                into.details[column, sample, label] = scratch.columns[column]
        n_stable += verdict == STABLE
        exists |= kernels.faces[face, 0] == interior
        stable |= kernels.faces[face, 0] == interior and verdict == STABLE
        if invasion <= 0:
            rank, total = n + 1 if verdict == STABLE else 0, 0.0
            for i in range(n):
                rank, total = rank + (found[row, i] > 0), total + found[row, i]
            if rank > best_rank or (rank == best_rank and total > best_sum):
                best, best_rate, best_rank, best_sum = row, rate, rank, total
    into.n_equilibria[sample], into.n_stable[sample] = count, n_stable
    into.exists[sample], into.stable[sample] = exists, stable
    into.regime[sample] = kernels.faces[int(found[best, n + FACE]), 0] if best >= 0 else NO_REFERENCE
    if best >= 0:
        _fill_columns(kernels, p, found[best], best_rate, scratch)
    for column in range(len(scratch.columns)):
        into.reference[column, sample] = scratch.columns[column] if best >= 0 else nan
    return _OK


@inlined
def _judge_quickly(kernels: Kernels, p: Floats, x: Floats, scratch: Scratch) -> tuple[int, float, float]:
    out = scratch.out
    call(kernels.system, (x, p, out))
    if not is_solved(x, out, RESIDUAL_TOLERANCE) and not polish(kernels.system, p, x, out, scratch.matrix):
        return _FAILED, nan, nan
    rate, invasion = simple_growth_rates(x, out, kernels.per_capita, scratch.matrix)
    return _OK if rate == rate else _FAILED, rate, invasion


@kernel
def _judge(kernels: Kernels, p: Floats, x: Floats, scratch: Scratch, links: Integers) -> tuple[int, float, float]:
    out = scratch.out
    call(kernels.system, (x, p, out))
    polished = (
        not kernels.candidates
        or is_solved(x, out, RESIDUAL_TOLERANCE)
        or polish(kernels.system, p, x, out, scratch.matrix)
    )
    if not polished:
        return _FAILED, nan, nan
    limits = 0
    for attempt in range(2):
        rate, invasion = growth_rates(x, out, kernels.per_capita, scratch.matrix, links)
        # Limits along several axes can show that a point repels, but not that it attracts.
        if rate == rate and (limits < 2 or invasion > 0):
            return _OK, rate, invasion
        if attempt == 0:
            limits = take_limits(kernels.system, p, x, out, kernels.per_capita, scratch.near)
    return _UNDEFINED, nan, nan


@kernel
def _place_on_face(found: Floats, count: int, row: int, n: int, exact: bool) -> int:
    """The rank of a root's sum of states on its face, or -1 if it cannot be told from another root."""
    place = 0
    for other in range(count):
        if other != row and found[other, n + FACE] == found[row, n + FACE]:
            if not exact and coincide(found[row], found[other], n, 1e-6):
                return -1
            excess = 0.0
            for i in range(n):
                excess += found[row, i] - found[other, i]
            place += excess > 0 or (excess == 0 and other < row)
    return place


@inlined
def _fill_columns(kernels: Kernels, p: Floats, x: Floats, rate: float, scratch: Scratch) -> None:
    call(kernels.outputs, (x, p, scratch.columns))
    scratch.columns[len(scratch.out)] = rate


@kernel
def record_failure(into: Solution, sample: int, status: int) -> None:
    into.status[sample], into.regime[sample] = status, UNKNOWN_REGIME
    into.n_equilibria[sample], into.n_stable[sample] = NOT_COMPUTED, NOT_COMPUTED
    into.exists[sample], into.stable[sample] = False, False
    for column in range(len(into.reference)):
        into.reference[column, sample] = nan
    for label in range(into.verdicts.shape[1]):
        into.verdicts[sample, label] = NOT_COMPUTED
        for column in range(len(into.details)):
            into.details[column, sample, label] = nan
