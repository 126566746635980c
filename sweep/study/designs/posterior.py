"""The design of a fitted study: its own design, with draws from the posterior in place of the fitted parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from sweep.arrays import Floats
from sweep.errors import SweepError
from sweep.study.designs.base import some_rows
from sweep.study.designs.choice import design_of, rows_per_draw
from sweep.study.pipeline import Pipeline
from sweep.study.present import present_names


class Posterior:
    """`draws` has the fitted parameters and the present, chain after chain. The others keep their priors."""

    def __init__(self, pipeline: Pipeline, draws: Mapping[str, Floats], notes: Sequence[str] = ()) -> None:
        if pipeline.design.method not in ("lhs", "random", "sobol"):
            raise SweepError(
                f"design.method: the samples of a fitted study are posterior draws, so they cannot be a "
                f'{pipeline.design.method} design. Remove method; levers go on a grid with, say, grid = ["quota"].'
            )
        self._prior, self._draws = design_of(pipeline), draws
        self._per_draw, self._samples = rows_per_draw(pipeline), pipeline.design.samples or 1
        self._count = len(next(iter(draws.values()), [0]))
        prior = self._prior.space
        extents = prior.extents | {name: (float(row.min()), float(row.max())) for name, row in draws.items()}
        zeros = (*(x for x in prior.zeros if x not in draws), *(x for x, row in draws.items() if (row == 0).any()))
        if self._samples > self._count > 1:
            notes = [
                *notes,
                f"The fit has {self._count:,} draws, so the samples repeat them. `draws` in [fit] adds more.",
            ]
        self.space = replace(prior, extents=extents, zeros=zeros, notes=(*prior.notes, *notes))
        self.space = replace(self.space, examples=some_rows(self))

    def block(self, start: int, stop: int) -> Floats:
        draw = np.arange(start, stop) // self._per_draw
        chosen = draw * self._count // self._samples if self._samples <= self._count else draw % self._count
        rows = dict(zip(self._prior.space.extents, self._prior.block(start, stop), strict=True))
        return np.array(list((rows | {name: row[chosen] for name, row in self._draws.items()}).values()))


def before_fitting(pipeline: Pipeline) -> Posterior:
    """The priors, with 1 for the present: enough to check a study and to estimate its cost."""
    return Posterior(pipeline, {name: np.ones(1) for name in present_names(pipeline)})
