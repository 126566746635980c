"""Every rest of many samples of a model that has pieces."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from functools import partial
from itertools import chain, repeat
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.base import StoredLabels
from sweep.analyses.equilibria.assumptions import Assumptions, Extents, equations_key, rate_parameters
from sweep.analyses.equilibria.kernels.driver import Solution
from sweep.analyses.equilibria.labels import (
    ABSENT,
    MARGINAL,
    MAX_BITS,
    NO_REFERENCE,
    STABLE,
    UNKNOWN_REGIME,
    UNSTABLE,
    Labels,
)
from sweep.analyses.equilibria.outcomes import ON_SWITCH, REGULAR, SINGULAR
from sweep.analyses.equilibria.outcomes.judging import Judge, groups
from sweep.analyses.equilibria.outcomes.screening import count_totals, may_have_pieces
from sweep.analyses.equilibria.solver import Solver
from sweep.arrays import Floats, Mask
from sweep.errors import SweepError
from sweep.model.definition import Model, initial_names
from sweep.model.kinds import kind_of
from sweep.numerics.cache import generated
from sweep.numerics.newton import SAME_ROOT
from sweep.status import NOT_COMPUTED, Status

_ENUMERATED, _PROVED = 2, 4  # switches, up to which every choice of sides is tried: always, and if that gives a proof
_CELLS = 2**19  # of the roots and Jacobians held at once
_SECONDS_JUDGING, _SECONDS_APPROACHING = 1e-5, 2e-5  # per sample, roughly


def pieces_of(model: Model, extents: Extents) -> ModuleType | None:
    """The module of `write_pieces`, or None for a plain model. `extents` may have starting values."""
    extents = {name: extent for name, extent in extents.items() if name in model.parameters}
    totals = count_totals(model, extents)
    if not totals and not may_have_pieces(model, extents):
        return None
    generic = Assumptions.of(model, extents)
    module = _generate(model, generic, totals > 0)
    if len(module.TOTALS) < totals:  # a fixed value can close the system too, such as an efficiency of 1
        fixed = {name: model.values[name] for name in rate_parameters(model) if name not in extents}
        module = max(module, _generate(model, generic.pinning(fixed), True), key=lambda module: len(module.TOTALS))
    return None if module.PLAIN else module


def _generate(model: Model, assumptions: Assumptions, conserving: bool) -> ModuleType:
    return generated(
        "sweep.analyses.equilibria.outcomes.write_pieces",
        [
            equations_key(model),
            kind_of(model).domain,
            sorted(assumptions.pinned.items()),
            assumptions.signs,
            conserving,
        ],
        lambda generator: generator.write(model, assumptions.pinned, assumptions.signs, conserving),
    )


class Rests(NamedTuple):
    """A row for each rest of each sample."""

    sample: NDArray[np.intp]
    columns: Floats  # as in `Solution`
    invasion: Floats
    kind: NDArray[np.int8]
    touching: Mask  # see `Verdicts`

    def rows(self, chosen: NDArray[np.intp] | Mask) -> Rests:
        return Rests._make(array[chosen] for array in self)


class Kinds(NamedTuple):
    each: NDArray[np.int8]  # (sample, label)
    reference: NDArray[np.int8]


class PiecewiseSolver:
    """Stands in for a `Solver`. `module` is from `pieces_of`, and `extents` may have starting values."""

    def __init__(
        self,
        model: Model,
        module: ModuleType,
        extents: Extents,
        zeros: Collection[str],
        samples: int,
        details: bool,
        stored: StoredLabels | None = None,
    ) -> None:
        self.model, self.varied, self.details, self._n = model, list(extents), details, len(model.states)
        self.columns = [*model.states, "max_real", *model.outputs]
        self._absent: list[list[int]] = [piece["absent"] for piece in module.PIECES]
        self._absent += [absent for absent, _ in module.UNLISTED]  # a root there is that of one arbitrary ratio
        self._judge = Judge(module, self._n, kind_of(model).discrete)
        names, values = _parameters_of_pieces(model, module, extents)
        used = {name: extent for name, extent in extents.items() if name in names}
        self._rows = [self.varied.index(name) for name in used]
        self._starts = [row for row in self._rows if self.varied[row] not in model.parameters]
        ranges, at_zero = {names[name]: extent for name, extent in used.items()}, [names[k] for k in zeros if k in used]
        solver = partial(Solver, extents=ranges, zeros=at_zero, samples=samples, details=True, roots_only=True)
        self._projected = len(module.SLIDES) > _PROVED
        if not self._projected:
            self._solvers = [solver(_as_model(model, piece, values)) for piece in module.PIECES]
            self._projected = len(module.SLIDES) > _ENUMERATED and not self._solvers[0].proven_complete
        if self._projected:
            self._solvers = [solver(_as_model(model, piece, values)) for piece in module.PROJECTED]
        self.labels, self._lists_all = self._labels(), True
        if stored and self._n <= MAX_BITS:
            self.labels = Labels.continuing(list(model.states), stored, self.labels.most_roots)
            self._lists_all = not stored.regular_only  # the store's note says so
        self._first = dict(zip(self.labels.most_roots, self.labels.table(list(self.labels.most_roots)), strict=True))
        self.proven_complete = all(solver.proven_complete for solver in self._solvers) and module.ALL_SINGULAR_FACES
        self.seconds_per_sample = sum(solver.seconds_per_sample for solver in self._solvers) + _SECONDS_JUDGING
        self.seconds_per_sample += _SECONDS_APPROACHING * (len(self._solvers) - 1)
        self.has_kinds = len(self._solvers) > 1 or any(module.SLIDES)
        width = max(len(solver.labels.names) for solver in self._solvers)
        self._batch = max(1, _CELLS // (max(width, 1) * (len(self.columns) + self._n) + 4 * self._n**2))

    def solve(self, values: Floats, status: NDArray[np.int8] | None = None) -> Solution:
        return self.solve_with_kinds(values, status)[0]

    def solve_with_kinds(self, values: Floats, status: NDArray[np.int8] | None = None) -> tuple[Solution, Kinds]:
        count, labels, columns = values.shape[1], len(self.labels.names), len(self.columns)
        solution = Solution(
            status=np.full(count, Status.OK if status is None else status, np.int8),
            n_equilibria=np.zeros(count, np.int16),
            n_stable=np.zeros(count, np.int16),
            exists=np.zeros(count, np.bool_),
            stable=np.zeros(count, np.bool_),
            regime=np.full(count, NO_REFERENCE, np.int32),
            verdicts=np.zeros((count, labels), np.int8),
            reference=np.full((columns, count), np.nan),
            details=np.full((columns if self.details else 0, count, labels), np.nan),
        )
        kinds = Kinds(np.zeros((count, labels), np.int8), np.zeros(count, np.int8))
        solution.status[(solution.status == Status.OK) & (values[self._starts] < 0).any(axis=0)] = Status.INVALID
        for start in range(0, count, self._batch):
            part = slice(start, start + self._batch)
            found = [self._rests(k, values[:, part], solution.status[part]) for k in range(len(self._solvers))]
            rests = Rests._make(map(np.concatenate, zip(*found, strict=True)))
            self._record(_in_order(rests._replace(sample=rests.sample + start), self._n), solution, kinds)
        _blank_failures(solution, kinds)
        return solution, kinds

    def _labels(self) -> Labels:
        most, spare = Counter[int](), 0
        for index, solver in enumerate(self._solvers):
            spare = max(spare, len(solver.labels.names) - solver.labels.first_spare)
            for bits, roots in solver.labels.most_roots.items():
                if self._piece_of(np.array([[not bits >> k & 1 for k in range(self._n)]]))[0] == index:
                    most[bits & ((1 << self._n) - 1)] += roots
        if most[0]:  # there is only one origin, whatever the sides of the switches
            most[0] = 1
        return Labels(list(self.model.states), most, spare)

    def _piece_of(self, absent: Mask) -> NDArray[np.intp]:
        """A point belongs to the piece with the most absent states, among those whose face it is on."""
        sizes = [np.where(absent[:, states].all(axis=1), len(states), -1) for states in self._absent]
        return np.argmax(sizes, axis=0)

    def _rests(self, piece: int, values: Floats, status: NDArray[np.int8]) -> Rests:
        """The rests among one piece's roots. Changes the status of the samples that fail."""
        solver, n = self._solvers[piece], self._n
        roots = solver.solve(values[self._rows], status)
        status[:] = roots.status
        sample, label = np.nonzero(roots.verdicts > ABSENT)
        columns, unknowns = roots.details[:, sample, label].T, len(solver.model.states)
        own = self._piece_of(columns[:, :n] == 0) == piece
        sample, columns = sample[own], columns[own]
        p = np.tile(np.array(list(self.model.values.values()), np.float64), (len(sample), 1))
        for k, name in enumerate(self.model.parameters):
            if name in self.varied:
                p[:, k] = values[self.varied.index(name), sample]
        columns[:, n:unknowns] -= self._projected
        verdicts = self._judge(columns[:, :unknowns], p, singular=piece > 0)
        status[sample[verdicts.is_rest & np.isnan(verdicts.rate)]] = Status.UNDEFINED
        kind = np.where(verdicts.held, ON_SWITCH, SINGULAR if piece else REGULAR).astype(np.int8)
        columns = np.column_stack([columns[:, :n], verdicts.rate, columns[:, unknowns + 1 :]])
        return Rests(sample, columns, verdicts.invasion, kind, verdicts.touching).rows(verdicts.is_rest)

    def _record(self, rests: Rests, into: Solution, kinds: Kinds) -> None:
        """As the solver's driver does."""
        n, sample, x, rate = self._n, rests.sample, rests.columns[:, : self._n], rests.columns[:, self._n]
        regime, label = self._label(rests)
        listed = label < len(self.labels.names)
        into.status[sample[(~listed & self._lists_all) | (regime == UNKNOWN_REGIME)]] = Status.TOO_MANY
        rows, label = sample[listed], label[listed]
        stable, interior = rate < 0, (x > 0).all(axis=1)
        into.verdicts[rows, label] = np.select([stable, rate == 0], [STABLE, MARGINAL], UNSTABLE)[listed]
        kinds.each[rows, label] = rests.kind[listed]
        if self.details:
            into.details[:, rows, label] = rests.columns[listed].T
        np.add.at(into.n_equilibria, sample, np.int16(1))
        np.add.at(into.n_stable, sample[stable], np.int16(1))
        into.exists[sample[interior]], into.stable[sample[interior & stable]] = True, True
        ranked = np.lexsort((_sums(x), np.count_nonzero(x, axis=1) + (n + 1) * stable, sample))
        ranked = ranked[rests.invasion[ranked] <= 0]
        best = ranked[np.diff(sample[ranked], append=-1) != 0]
        into.reference[:, sample[best]], into.regime[sample[best]] = rests.columns[best].T, regime[best]
        kinds.reference[sample[best]] = rests.kind[best]

    def _label(self, rests: Rests) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
        """The code of each rest's regime, and its label, which is a spare one if its face has too few."""
        count = len(rests.sample)
        regime, label, unforeseen = np.zeros(count, np.intp), np.zeros(count, np.intp), np.zeros(count, bool)
        for present, rows in groups(rests.columns[:, : self._n] > 0, np.arange(count)):
            bits = sum(1 << k for k in np.flatnonzero(present).tolist())
            code, first, room = self._first.get(bits, (self.labels.code(bits), 0, 0))
            order = _rank_within(rests.sample[rows])
            regime[rows], label[rows], unforeseen[rows] = code, first + order, order >= room
        label[unforeseen] = self.labels.first_spare + _rank_within(rests.sample[unforeseen])
        return regime, label


def _summed(model: Model, module: ModuleType) -> dict[int, str]:
    """The states that enter a conserved total, by their index."""
    return {k: name for k, name in enumerate(model.states) if any(k in total for total in module.TOTALS)}


def lacking_starts(model: Model, module: ModuleType, extents: Extents) -> list[str]:
    """The states of a conserved total whose starting values are neither given nor varied."""
    varied = [state for name, state in initial_names(model).items() if name in extents]
    return [x for x in _summed(model, module).values() if model.states[x].initial is None and x not in varied]


def _parameters_of_pieces(model: Model, module: ModuleType, extents: Extents) -> tuple[dict[str, str], dict]:
    """What the pieces call each parameter and each starting value that enters a total, and their values."""
    summed = _summed(model, module)
    if lacking := lacking_starts(model, module, extents):
        raise SweepError(
            f"{model.name} conserves a total of {', '.join(summed.values())}, so its equilibria form a continuum until "
            f"starting values fix that total. Give states.{lacking[0]} an `initial`."
        )
    names = {name: f"p{k}" for k, name in enumerate(model.parameters)}
    values = dict(zip(names.values(), model.values.values(), strict=True))
    start_of = {state: name for name, state in initial_names(model).items()}
    for k, name in summed.items():
        names[start_of.get(name, name)], values[f"start{k}"] = f"start{k}", model.states[name].initial or 0.0
    return names, values


def _as_model(model: Model, piece: dict[str, Any], values: dict[str, float]) -> Model:
    """Initial values tell a search where to look."""
    initials = chain((state.initial for state in model.states.values()), repeat(1.5))
    states = {
        x: {"rate": rate, "initial": at} for (x, rate), at in zip(piece["states"].items(), initials, strict=False)
    }
    return Model(name=model.name, parameters=values, states=states, terms=piece["terms"], outputs=piece["outputs"])


def _sums(x: Floats) -> Floats:
    return np.cumsum(x, axis=1)[:, -1]  # in one order, whatever the shape of the block


def _in_order(rests: Rests, n: int) -> Rests:
    """By sample and sum of states. A rest on a corner is a root of both sides, and is as stable as the worse."""
    rests = rests.rows(np.lexsort((_sums(rests.columns[:, :n]), rests.sample)))
    x, rate = rests.columns[:, :n], rests.columns[:, n]
    repeats = np.flatnonzero(rests.touching[1:] & (np.diff(rests.sample) == 0))
    repeats = repeats[(abs(x[repeats + 1] - x[repeats]) <= SAME_ROOT * x[repeats]).all(axis=1)]
    for row in repeats:
        rate[row + 1] = max(rate[row], rate[row + 1])
    return rests.rows(np.delete(np.arange(len(x)), repeats))


def _rank_within(samples: NDArray[np.intp]) -> NDArray[np.intp]:
    """For sorted samples, how many of the same come before each."""
    return np.arange(len(samples)) - np.searchsorted(samples, samples)


def _blank_failures(solution: Solution, kinds: Kinds) -> None:
    failed = solution.status != Status.OK
    for codes in (solution.n_equilibria, solution.n_stable, solution.verdicts, *kinds):
        codes[failed] = NOT_COMPUTED
    solution.exists[failed], solution.stable[failed], solution.regime[failed] = False, False, UNKNOWN_REGIME
    solution.reference[:, failed], solution.details[:, failed] = np.nan, np.nan
