"""Saltelli's design for Sobol indices, with its rows in the order that SALib expects.

Each base sample gives the rows A, then A with each group in turn taken from B, then for second order B with
each group from A, then B. Base samples take turns among independently scrambled Sobol' sequences: the scatter
between those measures the error, which a bootstrap of quasi-random rows would overstate many times.
"""

import numpy as np

from sweep.arrays import Floats, Integers, Mask
from sweep.study.designs.base import covering
from sweep.study.designs.distributions import Joint
from sweep.study.designs.sampled import SobolSequence
from sweep.study.pipeline import Pipeline
from sweep.study.structure import sobol_factors

REPLICATES = 8  # more would steady the intervals, but shorten each sequence and so widen them


def rows_per_base(pipeline: Pipeline, second_order: bool) -> int:
    return len(sobol_factors(pipeline)) * (1 + second_order) + 2


def saltelli_streams(pipeline: Pipeline, second_order: bool, positions: Integers) -> Integers:
    """A and B of each base sample have a stream each, and a row takes B's where it takes chance from B."""
    is_chance = np.array([[not names for names in sobol_factors(pipeline).values()]])
    base, row = np.divmod(positions, rows_per_base(pipeline, second_order))
    return 2 * base + _from_b(is_chance, second_order)[0, row]  # type: ignore[no-any-return]


def _from_b(member: Mask, second_order: bool) -> Mask:
    """Which rows of a base sample take each input from B. `member` says, by input, which factor holds it."""
    never = np.zeros((len(member), 1), bool)
    return np.hstack([never, member, *([~member] if second_order else []), ~never])


class Saltelli:
    """A larger `base` with the same seed begins with the same rows."""

    def __init__(self, pipeline: Pipeline, base: int, second_order: bool, seed: int) -> None:
        self._joint = Joint(pipeline, list(pipeline.vary))
        self._size = rows_per_base(pipeline, second_order)
        self.space = self._joint.space(base * self._size)
        member = np.array([[name in group for group in sobol_factors(pipeline).values()] for name in pipeline.vary])
        self._from_b = _from_b(member, second_order)
        self._sequences = [
            SobolSequence(2 * len(member), -(-base // REPLICATES), stream)
            for stream in np.random.SeedSequence(seed).spawn(REPLICATES)
        ]

    def block(self, start: int, stop: int) -> Floats:
        first, last, wanted = covering(start, stop, self._size)
        unit = np.empty((2 * len(self._from_b), last - first))
        for offset, base in enumerate(range(first, last)[:REPLICATES]):
            indices = np.arange(base, last, REPLICATES) // REPLICATES
            unit[:, offset::REPLICATES] = self._sequences[base % REPLICATES].points(indices)
        a, b = map(self._joint.from_unit, np.split(unit, 2))
        rows = np.where(self._from_b[:, None, :], b[:, :, None], a[:, :, None])
        return np.ascontiguousarray(rows.reshape(len(a), -1)[:, wanted])
