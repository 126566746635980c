"""The loop over samples: list the equilibria, classify each, choose the reference, and record it all."""

from collections.abc import Sized
from math import inf, isnan, nan
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.equilibria.kernels.stability import growth_rates, simple_growth_rates, take_limits
from sweep.analyses.equilibria.labels import MARGINAL, NO_REFERENCE, STABLE, UNKNOWN_REGIME, UNSTABLE
from sweep.arrays import Floats, Integers
from sweep.numerics.jit import call, inlined, kernel, view_into
from sweep.numerics.newton import coincide, polish, rate_of
from sweep.numerics.rounding import CONTINUUM, UNDEFINED
from sweep.status import NOT_COMPUTED, Status

Reach = Integers | None  # scratch space for `growth_rates`

_OK, _FAILED, _TOO_MANY = int(Status.OK), int(Status.SOLVER_FAILED), int(Status.TOO_MANY)
_NOT_ISOLATED, _UNDEFINED = int(Status.NOT_ISOLATED), int(Status.UNDEFINED)


class Solution(NamedTuple):
    """Results by sample. A *column* is a state, then `max_real`, then an output."""

    status: NDArray[np.int8]
    n_equilibria: NDArray[np.int16]
    n_stable: NDArray[np.int16]
    exists: NDArray[np.bool_]
    stable: NDArray[np.bool_]
    regime: NDArray[np.int32]  # the code of the states present at the reference equilibrium
    verdicts: NDArray[np.int8]  # (sample, label): the stability of each equilibrium
    reference: Floats  # (column, sample)
    details: Floats  # (column, sample, label); no columns unless asked for


class Kernels(NamedTuple):
    candidates: int  # addresses; without `candidates`, the rows of `found` are given and exact
    system: int
    outputs: int
    growth: int  # 0 for generated code. A plan by structure judges its own roots, and reads `work` in place of `p`
    per_capita: int
    discrete: bool  # the model is a map
    roots_only: bool  # the caller judges their stability
    faces: Integers  # rows: the regime's code, the first label, the number of labels
    interior: int  # the code of the regime in which every state is present
    first_spare: int
    varied: Integers  # where each row of values goes among the parameters


class Scratch(NamedTuple):
    found: Floats  # a row for each root: its coordinates, then the two columns viewed below
    face: Floats  # its row in `Kernels.faces`
    invaded: Floats  # UNSTABLE where `candidates` has seen that an absent state can grow, else 0
    work: Floats  # for `candidates`
    out: Floats  # `system` at a root
    near: Floats  # and beside it
    matrix: Floats
    columns: Floats  # of one equilibrium

    @classmethod
    def allocate(cls, n: int, roots: int, work: int, columns: int) -> "Scratch":
        found, (out, near), matrix = np.zeros((roots, n + 2)), np.zeros((2, n, n + 2)), np.zeros((n + 3, 2 * n + 3))
        return cls(found, found[:, n], found[:, n + 1], np.zeros(work), out, near, matrix, np.zeros(columns))


@kernel
def solve_block(
    kernels: Kernels, p: Floats, values: Floats, given: int, space: Scratch, into: Solution, states: Sized, reach: Reach
) -> None:
    """Solve the samples whose status is OK, and change the status of those that cannot be solved.

    `states` has an item per state. Given as a tuple, its length is known to the compiler, which unrolls
    every loop. Without the scratch space `reach`, only closed forms are compiled, and a sample that needs
    more fails. Together these make the *quick* driver, for small models.
    """
    n = len(states)
    found, out = view_into(space.found, 0, (len(space.found), n + 2)), view_into(space.out, 0, (n, n + 2))
    matrix = view_into(space.matrix, 0, (n + 3, 2 * n + 3))  # the same arrays, with shapes that the compiler knows
    scratch = Scratch(found, space.face, space.invaded, space.work, out, space.near, matrix, space.columns)
    for sample in range(values.shape[1]):
        status = into.status[sample]
        if status == _OK:
            for k in range(len(kernels.varied)):
                p[kernels.varied[k]] = values[k, sample]
            count = call(kernels.candidates, (p, found, scratch.work)) if kernels.candidates else given
            if count >= 0:
                status = _classify(kernels, p, count, scratch, into, sample, reach)
            else:
                status = _NOT_ISOLATED if count == CONTINUUM else _UNDEFINED if count == UNDEFINED else _FAILED
        if status != _OK:
            record_failure(into, sample, status)


@inlined
def _classify(
    kernels: Kernels, p: Floats, count: int, scratch: Scratch, into: Solution, sample: int, reach: Reach
) -> int:
    """The reference is one that cannot be invaded: stable if any is, then with most states, then the largest sum."""
    found, n, detailed = scratch.found, len(scratch.out), len(into.details) > 0
    interior, spare = kernels.interior, kernels.first_spare
    n_stable, exists, stable = 0, False, False
    best, best_rate, best_rank, best_sum = -1, nan, -1, 0.0
    crowded = False  # some face has several roots
    for row in range(1, count):
        crowded |= scratch.face[row] == scratch.face[row - 1]
    for row in range(count):
        face = int(scratch.face[row])
        present, first_label, labels = kernels.faces[face, 0], kernels.faces[face, 1], kernels.faces[face, 2]
        verdict, rate, invasion = UNSTABLE, nan, inf
        if detailed or not scratch.invaded[row]:
            status, rate, invasion = _stability(kernels, p, found[row], scratch, reach)
            if status == _FAILED or (status != _OK and not scratch.invaded[row]):
                return status
            verdict = STABLE if rate < 0 else MARGINAL if rate == 0 else UNSTABLE
        order = _order_on_face(scratch, count, row, kernels.candidates == 0) if crowded else 0
        if order < 0:
            return _FAILED
        label = first_label + order
        if order >= labels:
            label, spare = spare, spare + 1
            if label >= into.verdicts.shape[1]:
                return _TOO_MANY
        into.verdicts[sample, label] = verdict
        if detailed:
            _fill_columns(kernels, p, found[row], rate, scratch)
            for column in range(len(scratch.columns)):
                into.details[column, sample, label] = scratch.columns[column]
        n_stable += verdict == STABLE
        exists |= present == interior
        stable |= present == interior and verdict == STABLE
        if invasion <= 0:
            rank, total = n + 1 if verdict == STABLE else 0, 0.0
            for i in range(n):
                rank, total = rank + (found[row, i] > 0), total + found[row, i]
            if rank > best_rank or (rank == best_rank and total > best_sum):
                best, best_rate, best_rank, best_sum = row, rate, rank, total
    into.n_equilibria[sample], into.n_stable[sample] = count, n_stable
    into.exists[sample], into.stable[sample] = exists, stable
    into.regime[sample] = kernels.faces[int(scratch.face[best]), 0] if best >= 0 else NO_REFERENCE
    if best >= 0:
        _fill_columns(kernels, p, found[best], best_rate, scratch)
    for column in range(len(scratch.columns)):
        into.reference[column, sample] = scratch.columns[column] if best >= 0 else nan
    return _OK


@inlined
def _stability(kernels: Kernels, p: Floats, x: Floats, scratch: Scratch, reach: Reach) -> tuple[int, float, float]:
    """Polish a root unless it is exact, and return a status and its `growth_rates`."""
    out, limits = scratch.out, 0
    if reach is not None and kernels.growth:
        status = call(kernels.growth, (x, scratch.work, scratch.columns))
        return _OK if kernels.roots_only and status == _UNDEFINED else status, scratch.columns[0], scratch.columns[1]
    call(kernels.system, (x, p, out))
    for i in range(len(out) if kernels.roots_only else 0):
        if x[i] != 0 and isnan(rate_of(out, i)):  # a root of the limits on its face, which cannot be polished
            return _OK, nan, nan
    if kernels.candidates and not polish(kernels.system, p, x, out, scratch.matrix):
        return _FAILED, nan, nan
    if kernels.roots_only:
        return _OK, nan, nan
    if reach is None:
        rate, invasion = simple_growth_rates(x, out, kernels.per_capita, kernels.discrete, scratch.matrix)
        return _OK if rate == rate else _FAILED, rate, invasion
    for attempt in range(2):
        rate, invasion = growth_rates(x, out, kernels.per_capita, kernels.discrete, scratch.matrix, reach)
        # Limits along several axes can show that a point repels, but not that it attracts.
        if rate == rate and (limits < 2 or invasion > 0):
            return _OK, rate, invasion
        if attempt == 0:
            limits = take_limits(kernels.system, p, x, out, kernels.per_capita, scratch.near)
    return _UNDEFINED, nan, nan


@kernel
def _order_on_face(scratch: Scratch, count: int, row: int, exact: bool) -> int:
    """How many roots on its face have a smaller sum of states, or -1 if a root cannot be told from another."""
    found, n, order = scratch.found, len(scratch.out), 0
    for other in range(count):
        if other != row and scratch.face[other] == scratch.face[row]:
            if not exact and coincide(found[row], found[other], n):
                return -1
            excess = 0.0
            for i in range(n):
                excess += found[row, i] - found[other, i]
            order += excess > 0 or (excess == 0 and other < row)
    return order


@inlined
def _fill_columns(kernels: Kernels, p: Floats, x: Floats, rate: float, scratch: Scratch) -> None:
    call(kernels.outputs, (x, scratch.work if kernels.growth else p, scratch.columns))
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
