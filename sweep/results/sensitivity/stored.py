"""The stored rows that a method works on."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.conditions import Condition, computed
from sweep.arrays import Floats, Integers, Mask
from sweep.errors import SweepError
from sweep.execution.passes import map_reduce
from sweep.io.words import percent
from sweep.model.kinds import kind_of
from sweep.results.sensitivity.result import MOST_VALUES, Request
from sweep.results.sensitivity.screening import Screen
from sweep.results.sensitivity.targets import Targets
from sweep.results.statistics.dependence import Dependence, dependence_in, fingerprints, hashed, is_listed
from sweep.status import Status
from sweep.store.parts import Part, parts_of
from sweep.store.reading import blocks, names_with_role
from sweep.study.designs.choice import rows_per_draw
from sweep.study.designs.saltelli import REPLICATES
from sweep.study.designs.sampled import unit_random
from sweep.study.structure import correlated_pairs

T = TypeVar("T")

PARTS = 40  # into which the rows fall at random; the scatter between them measures sampling error
FEWEST_ROWS = 50  # with fewer, too many parts are empty for their scatter to mean anything


@dataclass(frozen=True)
class Rows:
    x: Floats  # (parameter, row)
    y: Floats  # (cell, row)
    parts: Integers
    positions: Integers  # in the store

    def __getitem__(self, chosen: NDArray[np.bool_] | Integers) -> "Rows":
        return Rows(self.x[:, chosen], self.y[:, chosen], self.parts[chosen], self.positions[chosen])


def in_order(request: Request, screen: Screen, most: int | None = None) -> tuple[Floats, list[str]]:
    """The outputs of a Saltelli or Morris design, shaped (cell, row): of every draw, or of the first that fit."""
    size, stored = rows_per_draw(request.pipeline), request.dataset.sizes["sample"]
    draws = min(stored // size, max(64, MOST_VALUES // (size * request.targets.width)), most or stored)
    matrix, start = np.empty((request.targets.width, draws * size)), 0
    for block in blocks(request.dataset.isel(sample=slice(draws * size)), request.targets.variables):
        if (block["status"] == Status.NOT_RUN.value).any():
            raise SweepError(f"the sweep is unfinished, and {request.method} needs every row. Run its pipeline again.")
        part = request.targets.matrix(block)
        matrix[:, start : start + part.shape[1]] = part
        screen.add(part, block["status"])
        start += part.shape[1]
    if kind_of(request.pipeline.model).imported and request.method == "sobol":
        matrix = _as_replicates(matrix.reshape(len(matrix), draws, size)).reshape(matrix.shape)
    return matrix, [f"Only the first {start:,} of {stored:,} stored rows are used."] if start < stored else []


def _as_replicates(draws: Floats) -> Floats:
    """SALib has one Sobol' sequence, not several in turn. Its stretches cover the space evenly, so they stand in."""
    dealt = np.empty_like(draws)
    for replicate, stretch in enumerate(np.array_split(draws, REPLICATES, axis=1)):
        dealt[:, replicate::REPLICATES] = stretch
    return dealt


class _Piece(NamedTuple):
    """A block's rows that are used, and which of its rows those are."""

    rows: Rows
    status: NDArray[np.int8]
    chosen: Mask
    not_run: int
    untested: int


@dataclass(frozen=True)
class _Reader:
    """Picks the rows from any part of a store, here or on a worker."""

    parameters: list[str]
    targets: Targets
    where: Condition | None
    per_draw: int
    saltelli: bool
    dependence: Dependence
    numbers: range  # of the samples, from the least to the greatest

    def pieces(self, part: Part) -> Iterator[_Piece]:
        where = self.where
        for block in part.blocks(
            ["sample", *self.parameters, *self.targets.variables, *(where.names if where else ())]
        ):
            chosen, untested = block["status"] != Status.NOT_RUN.value, 0
            not_run = int((~chosen).sum())
            if self.saltelli:
                chosen &= (block["sample"] + 1) % self.per_draw < 2
            if where and where.reaches_failures:
                chosen &= where(block)
            elif where:
                testable = computed(block, where.vocabulary.statuses(where.names) or self.targets.statuses)
                untested = int((chosen & ~testable).sum())
                chosen &= testable & where.unmasked(block)
            if not chosen.all():
                block = {name: values[chosen] for name, values in block.items()}
            x = np.array([block[name] for name in self.parameters], np.float64)
            rows = Rows(x, self.targets.matrix(block), self._parts(x, block["sample"]), block["sample"])
            yield _Piece(rows, block["status"], chosen, not_run, untested)

    def _parts(self, x: Floats, positions: Integers) -> Integers:
        """Rows that depend on each other share a part, so that the parts are independent."""
        if self.dependence.chain:
            return (positions - self.numbers.start) * PARTS // len(self.numbers)
        return _part_of(fingerprints(x) if self.dependence.repeats else positions // self.per_draw)


class _Survey:
    """Every row screened, and the `most` with the lowest random keys, which lie below `limit`."""

    def __init__(self, targets: Targets, most: int, limit: float) -> None:
        self.screen, self.most, self.limit, self.not_run, self.untested = Screen(targets), most, limit, 0, 0
        self._rows, self._keys = list[Rows](), list[Floats]()

    def add(self, piece: _Piece, keys: Floats, step: int) -> None:
        rows = piece.rows
        self.screen.add(rows.y, piece.status)
        self.not_run, self.untested = self.not_run + piece.not_run, self.untested + piece.untested
        chosen = (keys <= self.limit) & ~np.isnan(rows.y).all(axis=0) & (rows.positions % step == 0)
        self._keep([rows[chosen]], [keys[chosen]])

    def merged(self, other: "_Survey") -> "_Survey":
        self.screen.merge(other.screen)
        self.not_run, self.untested = self.not_run + other.not_run, self.untested + other.untested
        self._keep(other._rows, other._keys)
        return self

    def lowest(self) -> Rows:
        keys = np.concatenate(self._keys)
        order = np.argsort(keys, kind="stable")[: self.most]
        joined = (np.concatenate([getattr(rows, name) for rows in self._rows], -1) for name in vars(self._rows[0]))
        self._rows, self._keys = [Rows(*joined)[order]], [keys[order]]
        return self._rows[0]

    def _keep(self, rows: list[Rows], keys: list[Floats]) -> None:
        self._rows += rows
        self._keys += keys
        if sum(map(len, self._keys)) > 2 * self.most:
            self.lowest()
            self.limit = self._keys[0][-1]


class GivenData:
    """The rows that were run and meet `where`, without any that a Saltelli design made from others."""

    def __init__(self, request: Request) -> None:
        self.request, self.screen = request, Screen(request.targets)
        self.parameters = names_with_role(request.dataset, "parameter")
        if not self.parameters:
            raise SweepError("the dataset holds no varied parameter. Keep them when you select variables.")
        self._not_run = self._untested = 0
        self.dependence = Dependence()
        if is_listed(request.pipeline):
            self.dependence = dependence_in(request.dataset, self.parameters, request.targets.variables)
        design, index = request.pipeline.design.method, request.dataset.get_index("sample")
        self._parts, self._reader = (
            parts_of(request.dataset),
            _Reader(
                self.parameters,
                request.targets,
                request.where,
                1 if design == "grid" else rows_per_draw(request.pipeline),
                design == "saltelli",
                self.dependence,
                range(index.min(), index.max() + 1) if len(index) else range(0),
            ),
        )

    def survey(self, most: int, *, by_variance: bool, thinned: bool = False) -> Rows:
        """Screen every row, and return up to `most`, chosen and ordered at random; if `thinned`, independent ones."""
        most = min(most, max(2000, MOST_VALUES // (len(self.parameters) + self.request.targets.width) // 4))
        reader, seed, step = self._reader, self.request.seed, self.dependence.step if thinned else 1

        def surveyed(limit: float, part: Part) -> _Survey:
            survey, start = _Survey(reader.targets, most, limit), part.start
            for piece in reader.pieces(part):
                keys = unit_random(seed, ["subsample"], start, start := start + len(piece.chosen))[0]
                survey.add(piece, keys[piece.chosen], step)
            return survey

        # So that each part sends few rows, a limit is guessed. If fewer than 1 row in 20 is used, it proves too low.
        guess = 20 * most / self.request.dataset.sizes["sample"] if len(self._parts) > 1 else 1.0
        for limit in (guess, 1.0):
            survey = map_reduce(self._parts, partial(surveyed, limit), _Survey.merged)
            if limit >= 1 or len(survey.lowest().positions) == most:
                break
        self.screen, self._not_run, self._untested = survey.screen, survey.not_run, survey.untested
        if not self.screen.rows:
            cause = f"meets {self.request.where.text!r}. Widen it" if self.request.where else "has been run. Run some"
            raise SweepError(f"no sample {cause}.")
        sample = survey.lowest()
        if thinned and self.dependence.repeats:
            sample = sample[np.sort(np.unique(fingerprints(sample.x), return_index=True)[1])]
        self.screen.assess(sample.y, dropping=self.request.asked.undefined == "drop", by_variance=by_variance)
        return sample

    def map_reduce(self, function: Callable[[Iterator[Rows]], T], merge: Callable[[T, T], T]) -> T:
        """A pass in parallel over all the rows."""
        reader = self._reader
        return map_reduce(self._parts, lambda part: function(piece.rows for piece in reader.pieces(part)), merge)

    def notes(self) -> list[str]:
        request, notes = self.request, self.dependence.notes(self.request.dataset.sizes["sample"])
        design, stored = request.pipeline.design.method, request.dataset.sizes["sample"]
        if self._not_run:
            notes.append(f"{self._not_run:,} samples are masked or not yet run, and are left out.")
        if design == "saltelli":
            notes.append("Only the A and B rows of the Saltelli design are used; the others are made from them.")
        if request.where:
            share = "of these" if design == "saltelli" else f"({percent(self.screen.rows / stored)})"
            notes.append(f"{self.screen.rows:,} rows {share} meet {request.where.text}.")
        if self._untested:
            notes.append(f"{self._untested:,} samples failed, so they cannot be tested and are left out.")
        dropped = (self.screen.defined[self.screen.usable] < self.screen.rows).any()
        if request.where or request.sliced or dropped:
            cause = "Conditioning on a subset makes the parameters dependent"
        elif request.pipeline.fit:
            cause = "The parameters of a posterior depend on each other"
        elif correlated_pairs(request.pipeline):
            cause = "The parameters are correlated"
        elif design == "table":
            cause = "The columns of a table may be correlated"
        else:
            return notes
        meaning = "is what remains of a parameter's effect once the others are accounted for"
        if request.method != "prcc":
            meaning = "includes the effect of whatever varies with its parameter; together they can exceed 1"
        return [*notes, f"{cause}: each index {meaning}."]


def _part_of(draws: Integers) -> Integers:
    """By a hash, since neighbouring rows of a table or a Sobol' sequence are related."""
    return ((hashed(draws) >> np.uint64(32)) * np.uint64(PARTS) >> np.uint64(32)).astype(np.intp)
