"""The stored rows that a method works on."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from sweep.analyses.conditions import computed
from sweep.arrays import Floats, Integers
from sweep.errors import SweepError
from sweep.io.words import percent
from sweep.model.kinds import kind_of
from sweep.results.sensitivity.dependence import SURVEYED_ROWS, Dependence, dependence_of, fingerprints
from sweep.results.sensitivity.result import MOST_VALUES, Request
from sweep.results.sensitivity.screening import Screen
from sweep.status import Status
from sweep.store.reading import blocks, names_with_role
from sweep.study.designs.choice import rows_per_draw
from sweep.study.designs.saltelli import REPLICATES
from sweep.study.designs.sampled import unit_random
from sweep.study.pipeline import Pipeline
from sweep.study.structure import correlated_pairs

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


class GivenData:
    """The rows that were run and meet `where`, without any that a Saltelli design made from others."""

    def __init__(self, request: Request) -> None:
        self.request, self.screen = request, Screen(request.targets)
        self.parameters = names_with_role(request.dataset, "parameter")
        if not self.parameters:
            raise SweepError("the dataset holds no varied parameter. Keep them when you select variables.")
        self._per_draw = 1 if request.pipeline.design.method == "grid" else rows_per_draw(request.pipeline)
        self._not_run = self._untested = 0
        self.dependence = self._dependence() if is_listed(request.pipeline) else Dependence()

    def survey(self, most: int, *, by_variance: bool, thinned: bool = False) -> Rows:
        """Screen every row, and return up to `most`, chosen and ordered at random; if `thinned`, independent ones."""
        most = min(most, max(2000, MOST_VALUES // (len(self.parameters) + self.request.targets.width) // 4))
        pieces, keys, limit, seen = list[Rows](), list[Floats](), 1.0, 0
        for rows, status in self._blocks():
            self.screen.add(rows.y, status)
            random_keys = unit_random(self.request.seed, ["subsample"], seen, seen := seen + len(status))[0]
            chosen = (random_keys <= limit) & ~np.isnan(rows.y).all(axis=0)
            chosen &= rows.positions % (self.dependence.step if thinned else 1) == 0
            pieces.append(rows[chosen])
            keys.append(random_keys[chosen])
            if sum(map(len, keys)) > 2 * most:
                pieces, keys = _lowest(pieces, keys, most)
                limit = keys[0][-1]
        if not seen:
            cause = f"meets {self.request.where.text!r}. Widen it" if self.request.where else "has been run. Run some"
            raise SweepError(f"no sample {cause}.")
        sample = _lowest(pieces, keys, most)[0][0]
        if thinned and self.dependence.repeats:
            sample = sample[np.sort(np.unique(fingerprints(sample.x), return_index=True)[1])]
        self.screen.assess(sample.y, dropping=self.request.asked.undefined == "drop", by_variance=by_variance)
        return sample

    def __iter__(self) -> Iterator[Rows]:
        return (rows for rows, _ in self._blocks())

    def notes(self) -> list[str]:
        request, notes = self.request, self.dependence.notes(self.request.dataset.sizes["sample"])
        design, stored = request.pipeline.design.method, request.dataset.sizes["sample"]
        if self._not_run:
            notes.append(f"{self._not_run:,} samples are masked or not yet run, and are left out.")
        if design == "saltelli":
            notes.append("Only the A and B rows of the Saltelli design are used; the others are made from them.")
        if request.where:
            notes.append(f"{self.screen.rows:,} rows ({percent(self.screen.rows / stored)}) meet {request.where.text}.")
        if self._untested:
            notes.append(f"{self._untested:,} samples failed, so they cannot be tested and are left out.")
        dropped = (self.screen.defined[self.screen.usable] < self.screen.rows).any()
        if request.where or request.sliced or dropped:
            cause = "Conditioning on a subset makes the parameters dependent"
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

    def _blocks(self) -> Iterator[tuple[Rows, NDArray[np.int8]]]:
        request, self._not_run, self._untested = self.request, 0, 0
        names = [*self.parameters, *request.targets.variables, *(request.where.names if request.where else ())]
        for block in blocks(request.dataset, [name for name in dict.fromkeys(names) if name != "sample"]):
            chosen = block["status"] != Status.NOT_RUN.value
            self._not_run += int((~chosen).sum())
            if request.pipeline.design.method == "saltelli":
                chosen &= (block["sample"] + 1) % self._per_draw < 2
            if request.where:
                where = request.where
                if where.reaches_failures:
                    chosen &= where(block)
                else:
                    testable = computed(block, where.vocabulary.statuses(where.names) or request.targets.statuses)
                    self._untested += int((chosen & ~testable).sum())
                    chosen &= testable & where.unmasked(block)
            if not chosen.all():
                block = {name: values[chosen] for name, values in block.items()}
            x = np.array([block[name] for name in self.parameters], np.float64)
            yield (
                Rows(x, request.targets.matrix(block), self._parts(x, block["sample"]), block["sample"]),
                block["status"],
            )

    def _parts(self, x: Floats, positions: Integers) -> Integers:
        """Rows that depend on each other share a part, so that the parts are independent."""
        if self.dependence.chain:
            index = self.request.dataset.get_index("sample")
            return (positions - index.min()) * PARTS // (index.max() - index.min() + 1)  # type: ignore[no-any-return]
        return _part_of(fingerprints(x) if self.dependence.repeats else positions // self._per_draw)

    def _dependence(self) -> Dependence:
        head, targets = self.request.dataset.isel(sample=slice(SURVEYED_ROWS)), self.request.targets
        plain = [name for name in targets.variables if name in head.data_vars and head[name].ndim == 1]
        names = list(dict.fromkeys([*self.parameters, *plain]))
        run = [
            np.array([b[name] for name in names], float)[:, b["status"] != Status.NOT_RUN.value]
            for b in blocks(head, names)
        ]
        return dependence_of(*np.split(np.hstack([np.empty((len(names), 0)), *run]), [len(self.parameters)]))


def is_listed(pipeline: Pipeline) -> bool:
    """Whether the rows come from no design of independent draws, and so may be those of a Markov chain."""
    return pipeline.design.method == "table"


def _part_of(draws: Integers) -> Integers:
    """By a hash, since neighbouring rows of a table or a Sobol' sequence are related."""
    mixed = draws.astype(np.uint64)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return ((mixed >> np.uint64(32)) * np.uint64(PARTS) >> np.uint64(32)).astype(np.intp)


def _lowest(pieces: list[Rows], keys: list[Floats], most: int) -> tuple[list[Rows], list[Floats]]:
    random_keys = np.concatenate(keys)
    order = np.argsort(random_keys)[:most]
    joined = Rows(*(np.concatenate([getattr(rows, name) for rows in pieces], -1) for name in vars(pieces[0])))
    return [joined[order]], [random_keys[order]]
