"""Morris's trajectories: each starts at random levels, and moves every group once by half of the levels."""

import numpy as np

from sweep.analyses.base import Space
from sweep.arrays import Floats, Integers
from sweep.study.designs.base import covering
from sweep.study.designs.distributions import Marginal, check_rows, marginals_of
from sweep.study.designs.sampled import unit_random
from sweep.study.pipeline import Pipeline
from sweep.study.structure import factors_of

_SURVEYED = 1000  # trajectories, which visit every level
_MOST_LEVELS = 200  # that are worth advising; a wider range of whole numbers is as good as continuous


class Morris:
    def __init__(self, pipeline: Pipeline) -> None:
        assert pipeline.design.samples is not None
        self.levels, self.factors = pipeline.design.levels or 4, factors_of(pipeline)
        self._seed, self._names = pipeline.design.seed, list(pipeline.vary)
        self._homes = [next(k for k, g in enumerate(self.factors.values()) if name in g) for name in self._names]
        self._marginals = marginals_of(pipeline, self._names)
        values = {name: marginal.spaced(self.levels) for name, marginal in self._marginals.items()}
        self._values = np.array(list(values.values()))
        self.space = Space(
            {name: (float(row[0]), float(row[-1])) for name, row in values.items()},
            check_rows(pipeline.design.samples * (len(self.factors) + 1)),
            tuple(name for name, row in values.items() if 0 in row),
            tuple(self.unvisited(min(pipeline.design.samples, _SURVEYED))),
        )

    def unvisited(self, count: int) -> list[str]:
        """A warning for each parameter with separate values of which the first `count` trajectories miss some."""
        notes = []
        for (name, marginal), row, levels in zip(
            self._marginals.items(), self._values, self.trajectories(0, count), strict=True
        ):
            values, visited = _separate_values(marginal), row[np.unique(levels)]
            if missed := [f"{value:g}" for value in values if value not in visited]:
                remedy = "Raise samples" if set(values) <= set(row) else _more_levels(marginal, values)
                notes.append(
                    f"Warning: on {self.levels} levels the design never visits {name} = {', '.join(missed[:8])}"
                    f"{', ...' if missed[8:] else ''}, so its indices miss whatever happens there. {remedy}."
                )
        return notes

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


def _separate_values(marginal: Marginal) -> list[float]:
    low, high = marginal.extent
    if marginal.spec.dist == "integer" and high - low < _MOST_LEVELS:
        return list(range(int(low), int(high) + 1))
    return sorted(marginal.spec.values or ())


def _more_levels(marginal: Marginal, values: list[float]) -> str:
    enough = (n for n in range(2, _MOST_LEVELS + 1, 2) if n >= len(values) and set(values) <= set(marginal.spaced(n)))
    levels = next(enough, None)
    return f"Set levels = {levels} in [design]" if levels else 'Use method = "lhs" in [design]'
