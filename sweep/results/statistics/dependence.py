"""How the rows of a table depend on each other: a Markov chain repeats rows, and keeps near those before."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from sweep.arrays import Floats, Integers
from sweep.status import Status
from sweep.store.reading import blocks
from sweep.study.pipeline import Pipeline

SURVEYED_ROWS, _SURVEYED_VALUES = 2**18, 2**23
_BATCHES = 40
_CORRELATED = 2.5  # batch means of independent rows scatter so much more than expected once in a million columns
_RESOLVED = 5  # rows in a batch for each that is independent; with fewer, the batches hang together too


@dataclass(frozen=True)
class Dependence:
    """`rows` are worth one independent row. They follow each other in a `chain`, or are `repeats` of one."""

    rows: float = 1
    chain: bool = False
    repeats: float = 0  # the share of the rows that repeat an earlier one
    resolved: bool = True

    @property
    def step(self) -> int:
        """To thin by. Copies that lie far apart survive thinning by chance, so they need a longer one."""
        return round(self.rows if self.chain else 4 * self.rows - 3)

    def notes(self, total: int) -> list[str]:
        causes = [f"{self.repeats:.1%} of the rows repeat another"] * bool(self.repeats)
        causes += ["neighbouring rows are alike, as in a Markov chain"] * self.chain
        if not causes:
            return []
        worth = (
            f"{' and '.join(causes)}, so the {total:,} rows are worth about {total / self.rows:,.0f} independent ones"
        )
        if self.resolved:
            return [f"{worth[0].upper()}{worth[1:]}. The indices and their intervals allow for that."]
        return [
            f"Warning: {worth}, or fewer. The indices are unreliable: run the chain longer, or if it is none, shuffle."
        ]


def is_listed(pipeline: Pipeline) -> bool:
    """Whether the rows come from no design of independent draws, and so may be those of a Markov chain."""
    return pipeline.design.method == "table" or pipeline.fit is not None


def dependence_in(dataset: xr.Dataset, parameters: Sequence[str], results: Sequence[str]) -> Dependence:
    """Of a store, judged by its first rows."""
    plain = [name for name in results if name in dataset.data_vars and dataset[name].ndim == 1]
    names = list(dict.fromkeys([*parameters, *plain]))
    head = dataset.isel(sample=slice(min(SURVEYED_ROWS, _SURVEYED_VALUES // len(names))))
    run = [
        np.array([block[name] for name in names], float)[:, block["status"] != Status.NOT_RUN.value]
        for block in blocks(head, names)
    ]
    return dependence_of(*np.split(np.hstack([np.empty((len(names), 0)), *run]), [len(parameters)]))


def worth_of(taken: int, draws: int, ess: float) -> float:
    """How many independent draws are worth as much as those `taken` from a chain of that effective size.

    Taken at random, their mean has the variance 1/taken - 1/draws about the chain's, which has 1/ess. Evenly spaced
    ones do better. Any beyond the chain's length are repeats, and add nothing.
    """
    return 1 / (1 / min(taken, draws) - 1 / draws + 1 / min(ess, draws))


def dependence_of(x: Floats, y: Floats) -> Dependence:
    """Of consecutive rows of parameters and of outputs, both shaped (column, row)."""
    rows = x.shape[1]
    if rows < 2 * _BATCHES:
        return Dependence()
    copies = np.unique(fingerprints(x), return_counts=True)[1]
    # The few levels of a grid or of a choice recur by design. A column that was drawn has many values.
    many = min(2 * np.sqrt(rows), max(20, len(copies) * 0.75))
    drawn = [column for column in x if len(np.unique(column)) >= many]
    if not drawn or (len(x) == 1 and len(copies) < 2 * np.sqrt(rows)):
        return Dependence()
    repeats, repeated = 1 - len(copies) / rows, float(copies @ copies / rows)
    correlated = max(map(_autocorrelation_time, drawn))
    if correlated < max(_CORRELATED, repeated / 2) or any(map(_is_sorted, (*x, *y))):
        return Dependence(repeated, False, repeats)
    return Dependence(max(correlated, repeated), True, repeats, _RESOLVED * correlated <= rows / _BATCHES)


def fingerprints(x: Floats) -> Integers:
    """One integer for each row, the same for rows that are equal."""
    mixed: Integers = np.zeros(x.shape[1], np.uint64)
    for column in x:
        mixed = hashed(mixed ^ (column + 0.0).view(np.uint64))
    return mixed


def hashed(numbers: Integers) -> Integers:
    """Three rounds of xorshift and multiplication, after which each high bit depends on every bit."""
    mixed = numbers.astype(np.uint64)
    for _ in range(3):
        mixed = (mixed ^ (mixed >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
    return mixed


def _autocorrelation_time(column: Floats) -> float:
    """By the method of batch means, on ranks so that no tail decides it."""
    from scipy.stats import rankdata  # slow to import, and most summaries do not need it

    ranks = rankdata(column[: len(column) - len(column) % _BATCHES]).reshape(_BATCHES, -1)
    return float(ranks.shape[1] * ranks.mean(axis=1).var(ddof=1) / ranks.var())


def _is_sorted(column: Floats) -> bool:
    """Then the order of the rows is a user's, and says nothing of how they were drawn. A mere counter is no sign."""
    steps = np.diff(column[~np.isnan(column)])
    monotone = (steps >= 0).all() or (steps <= 0).all()
    return bool(monotone and np.count_nonzero(steps) > _BATCHES and len(np.unique(steps)) > 2)
