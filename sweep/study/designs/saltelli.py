"""Saltelli's design for Sobol indices, with its rows in the order that SALib expects.

Each base sample gives the rows A, then A with each group in turn taken from B, then for second order B with
each group from A, then B. Base samples take turns among independently scrambled Sobol' sequences: the scatter
between those measures the error, which a bootstrap of quasi-random rows would overstate many times.
"""

import numpy as np

from sweep.arrays import Floats
from sweep.study.designs.base import covering
from sweep.study.designs.distributions import Joint
from sweep.study.designs.sampled import SobolSequence
from sweep.study.pipeline import Pipeline
from sweep.study.structure import factors_of

REPLICATES = 8  # more would steady the intervals, but shorten each sequence and so widen them


def rows_per_base(pipeline: Pipeline, second_order: bool) -> int:
    return len(factors_of(pipeline)) * (1 + second_order) + 2


class Saltelli:
    """A larger `base` with the same seed begins with the same rows."""

    def __init__(self, pipeline: Pipeline, base: int, second_order: bool, seed: int) -> None:
        self._joint = Joint(pipeline, list(pipeline.vary))
        self._size = rows_per_base(pipeline, second_order)
        self.space = self._joint.space(base * self._size)
        member = np.array([[name in group for group in factors_of(pipeline).values()] for name in pipeline.vary])
        never = np.zeros((len(member), 1), bool)
        self._from_b = np.hstack([never, member, *([~member] if second_order else []), ~never])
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
