"""The outputs of a model that has no states."""

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.arrays import Arrays
from sweep.model.scope import Scope, trees_of


class Formulas(Analysis):
    seconds_per_sample = 1e-7

    def __init__(self, setup: Setup, table: None) -> None:
        self.model, self.varied = setup.model, list(setup.space.extents)
        self._trees = trees_of(self.model)
        self.variables = [
            Variable(name, "float64", o.about, o.unit, role="output") for name, o in self.model.outputs.items()
        ]

    def fill(self, block: Block) -> Arrays:
        scope = Scope(self._trees, self.model.values | dict(zip(self.varied, block.values, strict=True)))
        return {name: np.where(block.valid, scope[name], np.nan) for name in self.model.outputs}
