"""Morris's trajectories: each starts at random levels, and moves every group once by half of the levels."""

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats, Integers
from sweep.study.designs.base import covering
from sweep.study.designs.distributions import check_rows, marginals_of
from sweep.study.designs.sampled import unit_random
from sweep.study.pipeline import Pipeline
from sweep.study.structure import factors_of


class Morris:
    def __init__(self, pipeline: Pipeline) -> None:
        assert pipeline.design.samples is not None
        self.levels, self.factors = pipeline.design.levels or 4, factors_of(pipeline)
        self._seed, self._names = pipeline.design.seed, list(pipeline.vary)
        self._homes = [next(k for k, g in enumerate(self.factors.values()) if name in g) for name in self._names]
        values = {name: m.spaced(self.levels) for name, m in marginals_of(pipeline, self._names).items()}
        self._values = np.array(list(values.values()))
        self.space = Space(
            {name: (float(row[0]), float(row[-1])) for name, row in values.items()},
            check_rows(pipeline.design.samples * (len(self.factors) + 1)),
            tuple(name for name, row in values.items() if 0 in row),
        )

    def trajectories(self, first: int, last: int) -> Integers:
        """The level of each parameter, shaped (parameter, trajectory, step)."""
        start = (unit_random(self._seed, self._names, first, last) * self.levels).astype(np.int64)
        turns = unit_random(self._seed, [f"turn of {name}" for name in self.factors], first, last)
        turn = turns.argsort(axis=0).argsort(axis=0)[self._homes]
        moved = np.arange(len(self.factors) + 1) > turn[:, :, None]
        return (start[:, :, None] + moved * (self.levels // 2)) % self.levels

    def block(self, start: int, stop: int) -> Floats:
        first, last, wanted = covering(start, stop, len(self.factors) + 1)
        levels = self.trajectories(first, last).reshape(len(self._names), -1)[:, wanted]
        return np.take_along_axis(self._values, levels, axis=1)
