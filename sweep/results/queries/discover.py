"""`sweep.discover`."""

from collections.abc import Iterator, Sequence
from functools import partial
from operator import add

import numpy as np
import pandas as pd

from sweep.analyses.conditions import Condition
from sweep.arrays import Arrays, Floats, Integers, Mask
from sweep.errors import SweepError, suggest
from sweep.execution.engines import Scheduler
from sweep.execution.passes import passes_on
from sweep.model.elements import members
from sweep.results.queries.answer import Names, check_whole
from sweep.results.queries.columns import listed
from sweep.results.queries.prim import Box, Rows, best_box, cuts_of
from sweep.results.queries.selection import Selection
from sweep.status import Status
from sweep.store.reading import Source
from sweep.store.subsample import random_keys

_MOST_FITTED = 30_000  # hits, and as many misses: a rare condition keeps all its cases
_FEWEST_CASES = 20  # half go to the fit, and PRIM's smallest box has ten rows
_STANDARD_ERRORS = 3  # a box with no merit passes the test about once in 700 times


def discover(
    store: Source,
    condition: str,
    *,
    parameters: Names = None,
    ranges: int = 4,
    boxes: int = 1,
    density: float | None = None,
    seed: int = 0,
    workers: int | None = None,
    scheduler: Scheduler = None,
) -> pd.DataFrame:
    """Find the few ranges of parameters that best explain a condition, by PRIM (Friedman and Fisher 1999).

    Parameters
    ----------
    store : str, path or xarray.Dataset
        A store, or a Dataset from `sweep.open` or `sweep.run`, which may be sliced or masked.
    condition : str
        What is to be explained, such as `"not stable"`. The samples that meet it are its cases.
    parameters : str or list of str, optional
        The parameters that a box may restrict. By default, all that are varied.
    ranges : int
        The most parameters that one box restricts.
    boxes : int
        The most boxes. Each is fitted to the samples outside those before it.
    density : float, optional
        Cover as many cases as is possible at this density, above 0 and at most 1. By default a box balances coverage
        and density.
    seed : int
        Chooses which samples are used for the fit, and which for the test.
    workers : int, optional
        The number of threads that read the store. By default, one for each core.
    scheduler : distributed.Client, str or path, optional
        A dask cluster whose workers read it instead, as for `sweep.run`. By default the current Client, if any.

    Returns
    -------
    pandas.DataFrame
        A row for each box: its `query`, the share of the cases that it holds (`coverage`), the share of its samples
        that are cases (`density`), and its `share` of all samples. These are measured on samples that played no part
        in the fit. With several boxes, the last row is their union. There are no rows if no box does better than
        chance; `attrs["notes"]` then says so.

    Examples
    --------
    >>> model = sweep.Model(parameters={"r": 0.8, "K": 100}, outputs={"msy": "r*K/4"})
    >>> vary = {"r": [0.2, 1.0], "K": [80, 120]}
    >>> store = sweep.run(sweep.Pipeline(model=model, vary=vary, design={"samples": 1000}), "discover.zarr")
    >>> print(sweep.discover(store, "msy < 10", ranges=1).loc[0, "query"])
    r < 0...
    """
    for name, value, least in (("ranges", ranges, 1), ("boxes", boxes, 1), ("seed", seed, 0)):
        check_whole(name, value, least)
    if density is not None and not 0 < density <= 1:
        raise SweepError(f"density must be above 0 and at most 1, not {density}. Write 0.9 for 90%.")
    with passes_on(workers, scheduler):
        return _explained(_Cases(Selection(store, condition), parameters, seed), ranges, boxes, density)


def _explained(cases: "_Cases", ranges: int, boxes: int, density: float | None) -> pd.DataFrame:
    if reason := cases.too_few():
        return _table([], [reason, *cases.selection.notes()])
    rows, cuts = cases.training_set()
    queries: list[str] = []
    while len(queries) < boxes and 0 < rows.hit.sum() < len(rows.hit) and (box := best_box(rows, ranges, density)):
        queries.append(" and ".join(_ranges(box, cases.names, cuts)))
        rows = rows.where(~rows.inside(box))
    found, notes = cases.validate(queries)
    if density is not None and found and found[0][3] < density - 0.02:  # less may be the test set's noise
        notes.append(f"The box falls short of density {density:g}. Allow more ranges, or ask for less.")
    return _table(found, [*notes, *cases.selection.notes()])


class _Cases:
    """Samples are drawn at random for the fit, never more than half of them. The rest are for the test."""

    def __init__(self, selection: Selection, parameters: Names, seed: int) -> None:
        if not selection.where:
            raise SweepError('there is no condition to explain. Give one, such as "not stable".')
        self.selection, self.seed = selection, seed
        varied = selection.with_role("parameter")
        self.names = members(listed(parameters), varied) or varied
        for name in set(self.names) - set(varied):
            raise SweepError(f"parameters: {name!r} is not varied in this store. {suggest(name, varied)}")
        self.totals = selection.map_reduce(_misses_and_hits, add)
        self.chances = np.minimum(0.5, _MOST_FITTED / np.maximum(self.totals, 1))

    def too_few(self) -> str:
        misses, hits = self.totals
        if min(hits, misses) >= _FEWEST_CASES:
            return ""
        return (
            f"The condition holds in {hits:,} of {hits + misses:,} samples. "
            f"To explain it takes at least {_FEWEST_CASES} where it holds and {_FEWEST_CASES} where it does not."
        )

    def training_set(self) -> tuple[Rows, list[Floats]]:
        def drawn(part: Selection) -> Iterator[tuple[Floats, Mask]]:
            for block, hit, known in _labelled(part, self.names):
                chosen = np.flatnonzero(known & self._in_training_set(block, hit))
                yield np.array([block[name][chosen] for name in self.names]), hit[chosen]

        parts, hits = zip(*self.selection.map_reduce(lambda part: list(drawn(part)), add), strict=True)
        values, hit = np.hstack(parts), np.concatenate(hits)
        finite = np.isfinite(values).all(axis=0)
        values, hit = values[:, finite], hit[finite]
        cuts = [cuts_of(row) for row in values]
        classes = [np.digitize(row, marks) for marks, row in zip(cuts, values, strict=True)]
        return Rows(np.array(classes, np.int16), hit, 1 / self.chances[hit.astype(int)]), cuts

    def validate(self, queries: Sequence[str]) -> tuple[list[tuple[str, str, float, float, float]], list[str]]:
        """A row for each box that adds more than chance would to those before it, and one for their union."""
        boxes = [self.selection.vocabulary.condition(query) for query in queries]
        counts, held_out = self.selection.map_reduce(
            partial(self._held_out_counts, boxes), lambda a, b: (a[0] + b[0], a[1] + b[1])
        )
        weights = self.totals / np.maximum(held_out, 1)  # hits and misses were held out at different rates
        rows, covered = [], np.zeros(2)
        for number, (query, (inside, union)) in enumerate(zip(queries, counts, strict=True), 1):
            if not _beats_chance(union - covered, held_out - covered):
                break
            rows.append((str(number), query, *self._measures(inside * weights)))
            covered = union
        if len(rows) > 1:
            rows.append(("any", " or ".join(f"({row[1]})" for row in rows), *self._measures(covered * weights)))
        overall = f"The condition holds in {100 * self.totals[1] / self.totals.sum():.3g}% of the samples."
        if not rows:
            return [], [f"{overall} No box of parameter ranges explains it better than chance."]
        return rows, [
            f"{overall} The figures are measured on {held_out.sum():,} samples that were not used for the fit."
        ]

    def _held_out_counts(self, boxes: Sequence[Condition], part: Selection) -> tuple[Floats, Integers]:
        """The misses and hits in each box and in the union so far, and their numbers in all."""
        counts, held_out = np.zeros((len(boxes), 2, 2)), np.zeros(2, np.int64)
        for block, hit, known in _labelled(part, [name for box in boxes for name in box.names]):
            test, union = known & ~self._in_training_set(block, hit), np.zeros(len(hit), bool)
            held_out += np.bincount(hit[test], minlength=2)
            for k, box in enumerate(boxes):
                inside = box(block | {"status": test.astype(np.int8)})  # status 1 is ok
                union |= inside
                counts[k] += [np.bincount(hit[mask], minlength=2) for mask in (inside, union)]
        return counts, held_out

    def _measures(self, inside: Floats) -> tuple[float, float, float]:
        return inside[1] / self.totals[1], inside[1] / inside.sum(), inside.sum() / self.totals.sum()

    def _in_training_set(self, block: Arrays, hit: Mask) -> Mask:
        return random_keys(block["sample"], self.seed) < np.where(hit, self.chances[1], self.chances[0])


def _labelled(part: Selection, names: Sequence[str]) -> Iterator[tuple[Arrays, Mask, Mask]]:
    """Blocks, with where the condition holds, and where it is known whether it does."""
    opposite = part.vocabulary.condition(f"not ({part.condition.text})")
    for block, _ in part.masks(["sample", *names]):
        hit, run = part.condition(block), block["status"] != Status.NOT_RUN.value
        known = (hit | opposite(block)) & run
        yield block, hit & run, known


def _misses_and_hits(part: Selection) -> Integers:
    counts = ((np.count_nonzero(known & ~hit), np.count_nonzero(hit)) for _, hit, known in _labelled(part, []))
    return sum(map(np.array, counts), np.zeros(2, np.int64))


def _beats_chance(inside: Floats, everywhere: Floats) -> bool:
    """The z test of two proportions: whether the box holds a greater share of the hits than of the misses."""
    if not everywhere.all():
        return False
    pooled, (misses, hits) = inside.sum() / everywhere.sum(), inside / everywhere
    return bool(hits - misses > _STANDARD_ERRORS * np.sqrt(pooled * (1 - pooled) * (1 / everywhere).sum()))


def _ranges(box: Box, names: Sequence[str], cuts: Sequence[Floats]) -> Iterator[str]:
    for k, (start, stop) in box.items():
        low = repr(float(cuts[k][start - 1])).removesuffix(".0") if start > 0 else ""
        high = repr(float(cuts[k][stop - 1])).removesuffix(".0") if stop <= len(cuts[k]) else ""
        yield f"{f'{low} <= ' if low else ''}{names[k]} < {high}" if high else f"{names[k]} >= {low}"


def _table(rows: Sequence[tuple[str, str, float, float, float]], notes: list[str]) -> pd.DataFrame:
    table = pd.DataFrame(rows, columns=["box", "query", "coverage", "density", "share"])
    table.attrs["notes"] = notes
    return table
