"""The model and the rows that each analysis is given: the pipeline's own, unless a start must be worked out."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from sweep.analyses.base import Setup
from sweep.arrays import Floats
from sweep.model.definition import initial_names
from sweep.model.evaluate import evaluate
from sweep.model.expression import Node, names_in, parse
from sweep.study.pipeline import Pipeline


class Scene:
    """`starts` has an expression of the design's rows for each starting value that takes the place of the design's."""

    def __init__(self, setup: Setup, starts: Mapping[str, Node]) -> None:
        space, self._starts = setup.space, starts
        self._names, self._fixed = list(space.extents), setup.model.values
        self._kept = [name for name in space.extents if name not in starts]
        extents = {name: space.extents[name] for name in self._kept} | dict.fromkeys(starts, (0.0, math.inf))
        self.setup = replace(setup, space=replace(space, extents=extents))

    def values(self, rows: Floats) -> Floats:
        """From the design's, shaped (row, sample)."""
        if not self._starts:
            return rows
        known = self._fixed | dict(zip(self._names, rows, strict=True))
        starts = [evaluate(tree, known, as_number=True) for tree in self._starts.values()]
        return np.array([*(known[name] for name in self._kept), *starts])


def scene_for(analysis: str, pipeline: Pipeline, setup: Setup) -> Scene:
    model, varied = setup.model, setup.space.extents
    formulas = {name: model.states[x].formula for name, x in initial_names(model).items() if name not in varied}
    trees = {name: parse(text) for name, text in formulas.items() if text}
    return Scene(setup, {name: tree for name, tree in trees.items() if varied.keys() & names_in(tree)})
