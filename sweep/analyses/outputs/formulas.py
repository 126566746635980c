"""The outputs of a model that has no states."""

from typing import Any

import numpy as np

from sweep.analyses.base import Analysis, Block, Setup, Variable
from sweep.arrays import Arrays
from sweep.model.definition import definitions
from sweep.model.evaluate import evaluate
from sweep.model.expression import parse


class _Scope(dict[str, Any]):
    """Parameters by name, and terms and outputs as they are first needed."""

    definitions: dict[str, str]

    def __missing__(self, name: str) -> Any:
        return self.setdefault(name, evaluate(parse(self.definitions[name]), self, as_number=True))


class Formulas(Analysis):
    seconds_per_sample = 1e-7

    def __init__(self, setup: Setup, table: None) -> None:
        self.model, self.varied = setup.model, list(setup.space.extents)
        self.variables = [
            Variable(name, "float64", o.about, o.unit, role="output") for name, o in self.model.outputs.items()
        ]

    def fill(self, block: Block) -> Arrays:
        scope = _Scope(self.model.values | dict(zip(self.varied, block.values, strict=True)))
        scope.definitions = definitions(self.model)
        return {name: np.where(block.valid, scope[name], np.nan) for name in self.model.outputs}
