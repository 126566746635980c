"""How the rows of a table depend on each other: a Markov chain repeats rows, and keeps near those before."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import rankdata

from sweep.arrays import Floats, Integers

SURVEYED_ROWS = 2**18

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
    mixed = np.zeros(x.shape[1], np.uint64)
    for column in x:
        mixed = (mixed ^ (column + 0.0).view(np.uint64)) * np.uint64(0x9E3779B97F4A7C15)
        mixed ^= mixed >> np.uint64(29)
    return mixed


def _autocorrelation_time(column: Floats) -> float:
    """By the method of batch means, on ranks so that no tail decides it."""
    ranks = rankdata(column[: len(column) - len(column) % _BATCHES]).reshape(_BATCHES, -1)
    return float(ranks.shape[1] * ranks.mean(axis=1).var(ddof=1) / ranks.var())


def _is_sorted(column: Floats) -> bool:
    """Then the order of the rows is a user's, and says nothing of how they were drawn. A mere counter is no sign."""
    steps = np.diff(column[~np.isnan(column)])
    monotone = (steps >= 0).all() or (steps <= 0).all()
    return bool(monotone and np.count_nonzero(steps) > _BATCHES and len(np.unique(steps)) > 2)
